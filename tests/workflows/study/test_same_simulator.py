"""`check`, `calibrate` and a resumed run see the simulator that the user sees."""

import base64
import shutil

import pytest

from cascadefit import InputError, calibrate, check_study, load_study
from cascadefit.calibration.execution import InlineExecutor
from cascadefit.workflows.study.left_behind import check_left_behind

IMPORTS = {"imports_2021.csv": "30", "imports_2022.csv": "20"}
SMALL = {
    "set": {"calibration.method": "abc", "calibration.population": 20},
    "workers": 1,
    "progress": False,
}


def summing(names, noise=0):
    return f"""
        import glob, os, pathlib
        def simulate(p, seed):
            return {{"total": p["rate"] + {noise} + sum(float(open(x).read()) for x in {names})}}
        """


@pytest.mark.parametrize(
    "names", ['glob.glob("imports_*.csv")', 'pathlib.Path(__file__).parent.glob("**/imports_*")']
)
def test_files_that_a_pattern_matches_travel_but_not_those_of_a_run(own, names):
    of_a_run = {"run/run.json": "{}", "run/imports_1.csv": "7"}
    study = load_study(own(files={"my_model.py": summing(names)} | IMPORTS | of_a_run))
    assert study.own_simulator()({"rate": 1}, 1) == {"total": 51}
    assert not list(check_left_behind(study, InlineExecutor(1)))


@pytest.mark.parametrize(
    "names",
    [
        '[x for x in os.listdir() if x.startswith("imports")]',
        'filter(os.path.exists, (f"imports_{year}.csv" for year in range(2000, 2030)))',
    ],
)
def test_other_files_that_change_the_result_are_named(own, names, monkeypatch):
    files = {"my_model.py": summing(names)} | IMPORTS
    monkeypatch.chdir(folder := own(files=files))  # Where the user is must not matter.
    with pytest.raises(InputError, match=r"50\.5 in place of 0\.5.*\n.*imports_2021.csv, imp"):
        list(check_left_behind(load_study(folder), InlineExecutor(1)))
    listed = own('files = ["imports_*"]\npriors.rate.uniform = [0, 1]', files | {"notes.txt": ""})
    assert not list(check_left_behind(load_study(listed), InlineExecutor(1)))


def test_check_and_calibrate_both_refuse(own, tmp_path):
    folder = own(
        files={"my_model.py": summing('[x for x in os.listdir() if "imp" in x]')} | IMPORTS
    )
    for attempt in (check_study, lambda study: calibrate(study, tmp_path / "run", **SMALL)):
        with pytest.raises(InputError, match=r"left behind: imports_2021\.csv"):
            attempt(folder)


def test_a_hidden_file_that_the_code_names_is_a_warning(own):
    code = summing('[x for x in [".imports"] if os.path.exists(x)]')
    study = load_study(own(files={"my_model.py": code, ".imports": "5", ".other": ""}))
    (found,) = check_left_behind(study, InlineExecutor(1))
    assert found.severity == "warning" and "read .imports." in found.message


def test_a_simulator_that_ignores_its_seed_is_warned_of_and_not_refused(own):
    code = summing("[]", noise="int.from_bytes(os.urandom(2)) + os.getpid() * os.urandom(1)[0]")
    study = load_study(own(files={"my_model.py": code} | IMPORTS))
    (found,) = check_left_behind(study, InlineExecutor(1))
    assert found.severity == "warning" and "imports_2021.csv" in found.message


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_an_r_project_starts_as_it_does_at_home_and_keeps_its_passwords(write):
    study = 'simulator = { command = ["Rscript", "model.R"] }'
    model = """
        values <- data.frame(a = from_profile, b = as.numeric(Sys.getenv("SCALE")))
        values$c <- length(dir(Sys.getenv("RENV_PATHS_LIBRARY")))
        write.csv(values, commandArgs(trailingOnly = TRUE)[2], row.names = FALSE)
        """
    files = {
        ".Rprofile": 'source("renv/activate.R")\n',
        "renv/activate.R": 'from_profile <- 3; parts <- c("library", "DESCRIPTION")\n',
        "renv/library/DESCRIPTION": "",
        ".Renviron": "SCALE=2\nGITHUB_PAT=secret\n",
    }
    study = load_study(write({"study.toml": study, "model.R": model} | files))
    assert study.own_simulator()({}, 1) == {"a": 3, "b": 2, "c": 1}
    saved = study.to_dict()["simulator"]["data"]
    assert base64.b64decode(saved[".Renviron"]) == b"SCALE=2\n"
    assert "renv/library/DESCRIPTION" not in saved


def test_resuming_sees_a_change_in_a_file_that_is_not_saved(own, tmp_path):
    (outside := tmp_path / "outside.txt").write_text("0.25")
    folder, out = own(files={"my_model.py": summing([str(outside)])}), tmp_path / "run"
    calibrate(folder, out, max_simulations=40, **SMALL)
    before = {file: file.read_bytes() for file in out.rglob("*.*")}
    outside.write_text("0.5")
    with pytest.raises(InputError, match=r"simulator has changed.* total is .* in place of"):
        calibrate(folder, out, max_simulations=60, **SMALL)
    assert {file: file.read_bytes() for file in out.rglob("*.*")} == before
    outside.write_text("0.25")
    assert calibrate(folder, out, max_simulations=60, **SMALL).info["budget"] == 60
