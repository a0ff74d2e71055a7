"""Studies and run folders that a release wrote keep opening.

Each folder here is named for the commit that wrote it, and is never edited. The one exception is
pyABC's note of the working directory, which was blanked in each `history/*.db`.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import cascadefit
from cascadefit.model import Simulator

RELEASE = Path(__file__).with_name("282bd72")
STUDIES = sorted(folder.name for folder in (RELEASE / "studies").iterdir())
RUNS = sorted(folder.name for folder in (RELEASE / "runs").iterdir())


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copytree(RELEASE / "runs" / name, tmp_path / name))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_loads_without_warnings_and_simulates(name):
    study = cascadefit.load_study(RELEASE / "studies" / name)
    assert study.priors and study.targets
    assert not [note for note in study.notes if note.startswith("warning")]
    if study.model:
        small = study.model.with_values({"population.size": 600})
        assert Simulator(small, ["population"], years=1)({}, 1)["population"] > 400


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole_and_exports(name, copy_of, tmp_path):
    folder = copy_of(name)
    run = cascadefit.open_run(folder)
    stored = pd.read_csv(folder / "posterior.csv")
    pd.testing.assert_frame_equal(run.posterior, stored)
    assert list(run.study.priors) == list(stored.columns[:-1])
    assert list(run.fit["target"]) == [target.name for target in run.study.targets]
    assert len(run.generations) and len(run.abc_posterior)
    assert cascadefit.status(folder).status == ("interrupted" if "-" in name else "complete")
    cascadefit.export(folder, tmp_path / "draws.csv", draws=7)
    draws = pd.read_csv(tmp_path / "draws.csv")
    assert len(draws) == 7 and list(draws.columns) == list(stored.columns)


@pytest.mark.parametrize(
    ("name", "words"), [("outreach", "more_outreach"), ("outreach-unfinished", "best so far")]
)
def test_a_run_reports(name, words, copy_of):
    assert words in cascadefit.report(copy_of(name)).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "scenario", "outcome", "sign"),
    [("town", "less_art", "suppressed", -1), ("outreach", "more_outreach", "reached", 1)],
)
def test_a_run_simulates_its_scenarios_again(name, scenario, outcome, sign, copy_of):
    folder = copy_of(name)
    before = pd.read_csv(folder / "scenarios.csv")
    cascadefit.scenarios(folder, draws=3, workers=1, progress=False)
    after = pd.read_csv(folder / "scenarios.csv")
    assert set(before.columns) <= set(after.columns)
    assert after[["expected_median", "expected_lower", "expected_upper"]].notna().any().all()
    medians = after.set_index(["scenario", "outcome"])["median"]
    assert sign * (medians[scenario, outcome] - medians["base", outcome]) > 0.1


@pytest.mark.parametrize(("name", "quick"), [("outreach", False), ("sir", True)])
def test_an_unfinished_run_continues_or_says_how_to_finish_it(name, quick, copy_of):
    folder = copy_of(f"{name}-unfinished")
    stored = (folder / "posterior.csv").read_bytes()
    try:
        run = cascadefit.calibrate(
            RELEASE / "studies" / name, folder, quick=quick, workers=1, progress=False
        )
    except cascadefit.InputError as error:
        assert "with the cascadefit that began it" in str(error)
        assert (folder / "posterior.csv").read_bytes() == stored
    else:
        assert run.info["status"] == "complete"
