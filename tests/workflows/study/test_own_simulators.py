"""A user's function travels with its modules and data, and is tried by `check_study`."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.study import check_study, load_study

SCATTERED = {
    "my_model.py": """
        import importlib
        from dataclasses import dataclass
        from pathlib import Path
        from parts.maths import double

        OFFSET = int((Path(__file__).parent / "data" / "offset.txt").read_text())

        @dataclass
        class Total:
            value: float

        def simulate(parameters, seed):
            import lazy
            listed = importlib.import_module("by" + "_name").VALUE + int(open("x" + "1.dat").read())
            found = OFFSET + lazy.VALUE + int(open("table.csv").read())
            return {"total": Total(double(parameters["rate"]) + found + listed).value}
        """,
    "parts/__init__.py": "",
    "parts/maths.py": "from .two import TWO\ndef double(x): return TWO * x",
    "parts/two.py": "TWO = 2",
    "lazy.py": "VALUE = 10",
    "data/offset.txt": "100",
    "table.csv": "1000",
    "by_name.py": "VALUE = 10_000",
    "x1.dat": "100000",
    "private.csv": "not needed",
}
ELSEWHERE = """
import pickle, sys
simulator = pickle.load(sys.stdin.buffer)
print(simulator({"rate": 0.5}, 1)["total"], *{"numpy", "pandas", "pydantic"} & set(sys.modules))
"""


def test_it_runs_in_a_process_that_cannot_see_its_files(own, tmp_path):
    folder = own('files = ["by_name.py", "*.dat"]\n[priors]\nrate = { beta = [1, 1] }', SCATTERED)
    study = load_study(folder)
    assert "private.csv" not in study.to_dict()["simulator"]["data"]
    sent = pickle.dumps(study.stages()[0].simulator)
    shutil.rmtree(folder)
    (scratch := tmp_path / "scratch").mkdir()
    done = subprocess.run(
        [sys.executable, "-c", ELSEWHERE],
        input=sent,
        capture_output=True,
        cwd=scratch,
        env=os.environ | {"TMPDIR": str(scratch)},
    )
    assert done.stdout.decode().strip() == "111111.0", done.stderr.decode()
    assert not list(scratch.iterdir())


def test_two_studies_with_the_same_file_names_stay_apart(own):
    code = """
        def simulate(parameters, seed):
            import shared_name
            return {"total": shared_name.VALUE + int(open("n.txt").read())}
        """
    simulators = []
    for number in (1, 2):
        files = {"my_model.py": code, "shared_name.py": f"VALUE = {number}", "n.txt": f"{number}0"}
        simulators.append(load_study(own(files=files, folder=f"s{number}")).own_simulator())
    home = os.getcwd()
    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(lambda seed: simulators[seed % 2]({}, seed)["total"], range(200)))
    assert totals == [11, 22] * 100
    assert os.getcwd() == home


def test_check_shows_the_study_and_times_it(own, capsys):
    code = """
        import time
        def simulate(parameters, seed):
            print("chatter")
            time.sleep(0.05)
            return {"total": 4 * parameters["rate"]}
        """
    result = check_study(own(files={"my_model.py": code}), workers=4)
    assert result.priors.loc[0, ["lower", "upper"]].tolist() == pytest.approx([0.025, 0.975])
    assert result.targets.loc[0, ["target", "value", "trial"]].tolist() == ["total", 1, 2]
    assert result.seconds_per_simulation >= 0.05
    assert result.minutes == pytest.approx(2400 * result.seconds_per_simulation / 4 / 60)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def simulate(:", "my_model.py, line 1"),
        ("\nimport no_such_module", "my_model.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def simulat(p, seed): pass", "Did you mean 'simulat'"),
        ("def simulate(p): pass", "two arguments"),
        ("def simulate(p, seed):\n return p['rat']", "line 2: KeyError"),
        ("def simulate(p, seed): return open('a' + 'b')", "under `files`"),
        ("def simulate(p, seed): return [1]", "must be simulate"),
        ("def simulate(p, seed): return {'totals': 1}", "Did you mean 'totals'"),
        ("def simulate(p, seed): return {'total': 'one'}", "not a number"),
    ],
)
def test_check_explains_a_faulty_simulator(own, code, cause):
    with pytest.raises(InputError, match=cause):
        check_study(own(files={"my_model.py": code}))
