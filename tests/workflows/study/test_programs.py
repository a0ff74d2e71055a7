"""Any program as a simulator: its contract, its files, its failures and its end."""

import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import cascadefit
from cascadefit import CascadefitError, InputError, check_study, init_study, load_study
from cascadefit.calibration.execution import ClusterSettings, open_executor
from cascadefit.workflows.runs.changes import differences

ANSWER = """echo '{"total": 1}' > "$2"\n"""


def has_r():
    probe = ["Rscript", "-e", "library(deSolve); library(jsonlite)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


@pytest.fixture
def program(write):
    def write_study(script=ANSWER, command=("sh", "model.sh"), files=None, more=""):
        study = (
            f"simulator = {{ command = {json.dumps(command)} }}\n{more}\n"
            'targets = [{ measure = "total", value = 1, sd = 0.1 }]\n'
            "[set]\nsize = 3\n[priors]\nrate = { uniform = [0, 1] }\n"
        )
        every = {"study.toml": study, "model.sh": script} | (files or {})
        return write({f"my study/{name}": text for name, text in every.items()})

    return write_study


def gone(pids):
    def running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while any(map(running, pids)) and time.monotonic() < deadline:
        time.sleep(0.02)
    return not any(map(running, pids))


def test_the_program_reads_parameters_and_seed_and_runs_in_a_fresh_folder(program, tmp_path):
    script = f"""#!/bin/sh
        cp "$1" {tmp_path}/given.json; pwd >> {tmp_path}/folders
        [ -e scratch.txt ] && exit 9
        total=$(bin/add < "$(dirname "$0")/data/n.txt")
        touch scratch.txt; echo 5 > data/n.txt
        echo "{{\\"total\\": [$total], \\"name\\": \\"A\\", \\"series\\": [1, 2]}}" > "$2"
        """
    files = {"bin/add": "#!/bin/sh\nread n; echo $((n + 1))", "data/n.txt": "1\n", "other.txt": ""}
    folder = program(script, ["./model.sh"], files)
    for name in ("model.sh", "bin/add"):
        (folder / name).chmod(0o755)
    study = load_study(init_study(tmp_path / "copy", folder))
    assert set(study.to_dict()["simulator"]["data"]) == {"model.sh", "bin/add", "data/n.txt"}
    simulator = cascadefit.Study.from_dict(json.loads(json.dumps(study.to_dict()))).own_simulator()
    shutil.rmtree(tmp_path / "copy")
    assert [simulator({"rate": 0.1 + 0.2}, seed) for seed in (6, 7)] == [{"total": 2}] * 2
    given = json.loads((tmp_path / "given.json").read_text())
    assert given == {"parameters": {"size": 3, "rate": 0.1 + 0.2}, "seed": 7}
    used = set((tmp_path / "folders").read_text().split())
    assert len(used) == 2 and not any(map(os.path.exists, used))


def test_scripts_bring_the_files_that_they_name_in_turn(program):
    files = {
        "run.R": "# It's here.\nsource('R/parts.R')",
        "R/parts.R": 'read.csv(file.path("data", "ages.csv")); system2("python", "tool.py")',
        "data/ages.csv": "",
        "tool.py": "import helper",
        "helper.py": "",
        "inputs/any.txt": "",
        "set.ini": "",
    }
    folder = program("", ["Rscript", "run.R", "inputs", "--config=set.ini"], files)
    assert set(load_study(folder).to_dict()["simulator"]["data"]) == set(files)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("seq 1000 >&2; exit 3", r"exit code 3.\n.*stderr:\n +986\n(?s:.*) 1000\n"),
        ("echo oops; exit 1", r"output:\n +oops"),
        ("kill -SEGV $$", "signal 11"),
        ("true", "without writing its output"),
        ('echo "total=1" > "$2"', "wrote 'total=1', which is not JSON"),
        ('echo "[1, 2]" > "$2"', "has no names"),
        ("""echo '{"total": 1, "total": 2}' > "$2" """, "'total' twice"),
        (
            """echo '{"total": "NA"}' > "$2"; echo NaNs produced >&2""",
            "'total' is 'NA', not a number.\n.*\n +NaNs produced\n.*To repeat it",
        ),
        ("""echo '{"totals": 1}' > "$2" """, "Did you mean 'totals'"),
        ("x=lost; cat $x.csv", "under `files`"),
    ],
)
def test_a_failure_is_explained(program, script, cause):
    with pytest.raises(InputError, match=cause):
        check_study(program(script))


def test_the_printed_command_repeats_the_failure(program):
    folder = program('cat "$1" >&2; exit 3')
    with pytest.raises(InputError) as refusal:
        check_study(folder)
    *_, seen, _, command = str(refusal.value).splitlines()
    again = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert (again.returncode, again.stderr.strip()) == (3, seen.strip())


def test_a_program_that_is_killed_once_costs_nothing(program, tmp_path):
    script = f"[ -e {tmp_path}/once ] || {{ touch {tmp_path}/once; kill -9 $$; }}\n{ANSWER}"
    assert load_study(program(script)).own_simulator()({}, 1) == {"total": 1}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("sh model.sh", "in a list"),
        ([], "in a list"),
        (["sh model.sh"], r"\['sh', 'model.sh'\]"),
        (["sh", "modle.sh"], "Did you mean 'model.sh'"),
        (["./model.sh"], "chmod"),
        (["sh", "../outside.sh"], "absolute path"),
        (["no-such-program", "model.sh"], "'no-such-program' was not found"),
    ],
)
def test_check_and_calibrate_both_refuse_a_command_that_cannot_run(
    program, tmp_path, command, cause
):
    (tmp_path / "outside.sh").write_text(ANSWER)
    folder = program(command=command)
    with pytest.raises(InputError, match=cause):
        check_study(folder)
    with pytest.raises(InputError, match=cause):
        cascadefit.calibrate(folder, tmp_path / "run", workers=1, progress=False)


def test_a_script_with_windows_line_ends_is_explained(program):
    folder = program(command=["./model.sh"])
    (folder / "model.sh").write_bytes(b"#!/bin/sh\r\n")
    (folder / "model.sh").chmod(0o755)
    with pytest.raises(InputError, match="Unix line ends"):
        check_study(folder)


def hanging(tmp_path):
    """A script with a child, an orphan and a child in a session of its own."""
    return f"""
        sleep 600 & echo $! >> {tmp_path}/started
        (sleep 600 & echo $! >> {tmp_path}/started)
        [ -e {tmp_path}/apart ] && {{ setsid sleep 600 & echo $! >> {tmp_path}/started; }}
        echo $$ >> {tmp_path}/started; mv {tmp_path}/started {tmp_path}/pids; wait
        """


def test_a_time_limit_ends_the_programs_children(program, tmp_path):
    (tmp_path / "apart").touch()
    simulator = load_study(program(hanging(tmp_path))).own_simulator()
    with open_executor(1, workers=1, settings=ClusterSettings(time_limit_seconds=0.7)) as executor:
        (outcome,) = executor.simulate("a", simulator, [{}])
        assert "time limit" in outcome.error
        assert gone([int(pid) for pid in (tmp_path / "pids").read_text().split()])


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_programs_children_end_with_the_driver(program, tmp_path, ending):
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "cascadefit", "check", program(hanging(tmp_path))]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as driver:
        while not (tmp_path / "pids").exists():
            assert driver.poll() is None
            time.sleep(0.02)
        family = [each.pid for each in psutil.Process(driver.pid).children(recursive=True)]
        driver.send_signal(ending)
    assert gone([*family, *(int(pid) for pid in (tmp_path / "pids").read_text().split())])
    assert not list(scratch.iterdir())


def test_a_run_of_a_program_is_opened_without_running_it(program, tmp_path):
    script = f"""
        echo >> {tmp_path}/calls
        sed 's/.*"rate": \\([^,}}]*\\).*/{{"total": \\1}}/' "$1" > "$2"
        """
    folder = program(script)
    settings = {"calibration.method": "abc", "calibration.population": 20}
    options = {"set": settings, "max_simulations": 60, "workers": 1, "progress": False}
    run = cascadefit.calibrate(folder, tmp_path / "run", **options)
    assert run.best(1)["rate"].item() > 0.8
    (tmp_path / "calls").unlink()
    opened = cascadefit.open_run(run.path)
    assert opened.study.priors and cascadefit.status(opened).status == "complete"
    cascadefit.export(opened, tmp_path / "draws.csv", epimodel=True)
    assert not (tmp_path / "calls").exists()

    (folder / "model.sh").chmod(0o600)
    assert not differences(run.info["study"], load_study(folder, set=settings).to_dict())
    (folder / "model.sh").write_text(ANSWER)
    with pytest.raises(CascadefitError, match=r"model\.sh: the file has changed"):
        cascadefit.calibrate(folder, run.path, **options)


def test_the_example_in_r_agrees_with_the_same_model_in_python(tmp_path):
    if not has_r():
        pytest.skip("R is not installed, with deSolve and jsonlite")
    in_python = runpy.run_path(Path(__file__).parents[3] / "benchmarks/r_example.py")["in_python"]
    sets = pd.DataFrame(
        {"transmission": [0.3, 0.45], "months_infectious": [4, 6], "screening_rate": [0.4, 0.9]}
    )
    folder = init_study(tmp_path / "mine", "gonorrhea-r")
    found = cascadefit.simulate(folder, parameters=sets, workers=1, progress=False)
    for row, values in enumerate(sets.to_dict("records")):
        expected = in_python(values | {"assortativity": 0.3}, 0)
        assert found.loc[row, list(expected)].to_dict() == pytest.approx(expected, rel=1e-3)
    for target in load_study(folder).targets:
        assert found.loc[0, target.name] == pytest.approx(target.value, abs=0.0006)
