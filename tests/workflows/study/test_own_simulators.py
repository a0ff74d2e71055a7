"""A user's function travels with its modules and data, and is tried by `check_study`."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import cascadefit
from cascadefit.errors import CascadefitError, InputError
from cascadefit.workflows.cli import main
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
        pauses = [1]
        def simulate(parameters, seed):
            print("chatter")
            time.sleep(pauses.pop() if pauses else 0.01)
            return {"total": 4 * parameters["rate"]}
        """
    result = check_study(own(files={"my_model.py": code}), workers=4)
    assert result.priors.loc[0, ["lower", "upper"]].tolist() == pytest.approx([0.025, 0.975])
    assert result.targets.loc[0, ["target", "value", "trial"]].tolist() == ["total", 1, 2]
    assert 0.01 <= result.seconds_per_simulation < 0.025  # With the warm-up it is above 0.026.
    assert result.minutes == pytest.approx(2400 * result.seconds_per_simulation / 4 / 60)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("def simulate(:", "my_model.py, line 1"),
        ("\nimport no_such_module", r"ModuleNotFoundError.*my_model.py, line 2"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def simulat(p, seed): pass", "Did you mean 'simulat'"),
        ("def simulate(p): pass", "two arguments"),
        ("def simulate(p, seed):\n return p['rat']", "KeyError.*my_model.py, line 2"),
        ("def simulate(p, seed): return open('a' + 'b')", "under `files`"),
        ("def simulate(p, seed): return [1]", "not a dict of name to number"),
        ("def simulate(p, seed): return {'totals': 1}", "Did you mean 'totals'"),
        ("def simulate(p, seed): return {'total': 'one'}", "not a number"),
        ("import os\ndef simulate(p, seed): os._exit(4)", "crashed its process"),
        ("from pathlib import Path\n(Path(__file__).parents[1] / 'k').open()", "absolute path"),
        (
            "import subprocess\ndef simulate(p, seed):\n"
            " subprocess.run('sh lost.sh', shell=True, check=True, capture_output=True)",
            r"line 3.*\n.*stderr:\n.*lost.sh.*\n.*under `files`",
        ),
    ],
)
def test_check_explains_a_faulty_simulator(own, code, cause):
    with pytest.raises(InputError, match=cause):
        check_study(own(files={"my_model.py": code}))


@pytest.mark.parametrize(
    ("returned", "accepted"),
    [
        ("{'total': rate, 'name': 'run A', 'path': [1, 2], 'none': None}", True),
        ("__import__('pandas').Series({'total': rate})", True),
        ("{'total': [rate]}", True),
        ("{'total': rate if rate != 0.5 else 1 / 0}", True),
        ("{'total': rate if abs(rate - 0.5) < 0.02 else 1 / 0}", False),
        ("{'total': float('nan')}", False),
    ],
)
def test_check_accepts_what_calibrate_accepts(own, tmp_path, returned, accepted):
    code = f"def simulate(p, seed):\n    rate = p['rate']\n    return {returned}"
    settings = {"calibration.method": "abc", "calibration.population": 20}
    study = load_study(own(files={"my_model.py": code}), set=settings)
    options = {"max_simulations": 60, "workers": 1, "progress": False}
    for attempt in (check_study, lambda s: cascadefit.calibrate(s, tmp_path / "run", **options)):
        if accepted:
            attempt(study)
        else:
            with pytest.raises(CascadefitError, match="fail"):
                attempt(study)


def test_check_warns_of_chance_that_is_not_the_seeds_and_of_a_hang(own, monkeypatch):
    monkeypatch.setattr("cascadefit.workflows.study.trial.SPARE_SECONDS", 1)
    code = """
        import os, time
        def simulate(p, seed):
            time.sleep(600 * (p["rate"] != 0.5))
            return {"total": 1 + int.from_bytes(os.urandom(6)) / 2**48}
        """
    first, second = check_study(own(files={"my_model.py": code})).notes
    assert "same seed" in first and "time_limit_seconds" in second


def test_a_script_keeps_its_mode_and_a_pool_ends_in_silence(own, capfd):
    code = """
        import multiprocessing, subprocess, time
        def simulate(p, seed):
            return {"total": p["rate"] * float(subprocess.check_output(["./tool.sh"]))}
        with multiprocessing.get_context("fork").Pool(1) as pool:
            pool.apply_async(time.sleep, [60])
            time.sleep(0.1)
        """
    folder = own(files={"my_model.py": code, "tool.sh": "#!/bin/sh\necho 4"})
    (folder / "tool.sh").chmod(0o755)
    assert main(["check", str(folder)]) == 0
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (
            "".join(f"[[stages]]\nname = 's{n}'\n" for n in range(21)),
            "more stages than the limit of 20",
        ),
        ("files = ['../data.txt']", "absolute path"),
        *(
            (f"[priors]\n{name} = {{ uniform = [0, 1] }}", "names a column of the results")
            for name in ("seed", "label", "error", "set", "replicate")
        ),
    ],
)
def test_a_refusal_is_in_plain_words(own, more, cause):
    with pytest.raises(InputError, match=cause):
        load_study(own(more))


def test_a_prior_may_set_a_name_that_it_cannot_have(own):
    study = load_study(own("[priors]\nsown = { uniform = [0, 1], sets = ['seed'] }"))
    assert study.own_simulator()({"sown": 0.25}, 1)["seed"] == 0.25
