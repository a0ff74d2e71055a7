"""`influence` on run folders: what it writes, what it says, and what it refuses."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import cascadefit
from cascadefit.workflows.runs import folder

RELEASED = Path(__file__).parents[2] / "released"


def contents(path):
    files = (each for each in path.rglob("*") if each.is_file() and each.name != folder.LOCK)
    return {each: each.read_bytes() for each in files}


def test_it_simulates_nothing_and_gives_the_exact_p_value(undisturbed, finished, cli):
    calls, before = undisturbed[0].calls(), contents(finished)
    code, out, _ = cli("influence", finished)
    assert code == 0 and "No target was found to conflict" in out
    after = contents(finished)
    assert {each.name for each in after.keys() - before} == set(folder.INFLUENCE)
    assert before.items() <= after.items() and undisturbed[0].calls() == calls
    # Given the gap of 0.4, the total is 2 * rate - 0.4, with the two errors.
    rate = stats.uniform.ppf([(i + 0.5) / 1000 for i in range(1000)])
    weights = stats.norm.pdf(rate - 0.4)
    above = stats.norm.sf(0.8, 2 * rate - 0.4, 0.144) @ weights / weights.sum()
    targets = pd.read_csv(finished / folder.INFLUENCE[0], index_col="target")
    assert targets["conflict_p"]["total"] == pytest.approx(2 * above, abs=0.06)


def test_run_reports_a_conflict_in_a_reused_table(tmp_path):
    study = tmp_path / "study"
    study.mkdir()
    (study / "flat.py").write_text(
        "def simulate(p, seed):\n    return {f'y@{t}': p['level'] for t in range(2015, 2021)}\n"
    )
    (study / "study.toml").write_text(
        'simulator = "flat.py:simulate"\ntargets = "y.csv"\npriors.level.normal = [0, 1]\n'
        "[calibration]\nmax_simulations = 100\npopulation = 20\n"
    )
    options = {"workers": 1, "progress": False}

    def write(*values):
        rows = "".join(f"y,{2015 + t},{x},0.2\n" for t, x in enumerate(values))
        (study / "y.csv").write_text(f"measure,year,value,sd\n{rows}")

    write(0.5, 0.4, 0.6, 0.5, 0.5, 0.5)
    first = cascadefit.calibrate(study, tmp_path / "first", **options)
    write(0.5, 0.4, 0.6, 1.6, 0.5, 9)
    run = cascadefit.run(study, tmp_path / "second", reuse=first, fit_through=2019, **options)
    targets = pd.read_csv(run.path / folder.INFLUENCE[0], index_col="target")
    assert list(targets.index[:2]) == ["y@2018", "y"] and "y@2020" not in targets.index
    right = (1.6 - 50 / 101) / (0.04 + 1 / 101) ** 0.5
    assert targets["residual"]["y@2018"] == pytest.approx(right, abs=0.05)
    assert "it lies 4.9 sd above" in (run.path / "report.html").read_text(encoding="utf-8")
    assert (run.path / "plots" / "influence.png").exists()


@pytest.mark.parametrize("name", ["282bd72/runs/town", "530f694/runs/clinic"])
def test_it_reads_the_runs_of_earlier_releases(name, tmp_path):
    run = cascadefit.open_run(shutil.copytree(RELEASED / name, tmp_path / "run"))
    found = cascadefit.influence(run)
    fitted = {each.name for each in run.study.targets if not each.held_out}
    assert set(found.targets.query("kind == 'row'")["target"]) == fitted
    assert set(found.parameters["parameter"]) == set(run.study.priors)
    assert found.targets["conflict_p"].between(0, 1).all()


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("run.json", None, "is not a run folder"),
        ("run.json", "{", "cannot be read"),
        ("posterior.csv", "rate,weight\n0.5,1\n", "has no column 'shift'"),
        ("posterior.csv", "rate,shift,weight\n0.5,,1\n", "posterior.csv is damaged"),
        ("journals/calibration.journal", None, "calibration.journal cannot be read"),
        ("journals/calibration.journal", "nonsense", "calibration.journal is missing or damaged"),
        ("journals/proposals.npz", "nonsense", "proposals.npz is missing or damaged"),
    ],
)
def test_a_damaged_run_is_refused_and_left_as_it_is(finished, cli, file, text, message):
    (finished / file).unlink() if text is None else (finished / file).write_text(text)
    before = contents(finished)
    code, _, err = cli("influence", finished)
    assert code == 2 and message in err and contents(finished) == before


def test_an_unfinished_run_is_refused_with_the_command_that_finishes_it(tmp_path, cli):
    run = shutil.copytree(RELEASED / "530f694/runs/clinic-unfinished", tmp_path / "run")
    code, _, err = cli("influence", run)
    assert code == 2 and "is unfinished" in err and "cascadefit calibrate" in err
