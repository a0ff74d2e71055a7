"""Studies and run folders that a release wrote keep opening.

Each folder here is named for the commit that wrote it, and is never edited. The one exception is
pyABC's note of the working directory, which was blanked in each `history/*.db`.
"""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cascadefit
from cascadefit.model import Simulator

HERE = Path(__file__).parent
STUDIES, RUNS = (
    sorted(f"{each.parts[-3]}/{each.name}" for each in HERE.glob(f"*/{kind}/*"))
    for kind in ("studies", "runs")
)


def stored_as(kind, name):
    return HERE / name.replace("/", f"/{kind}/")


#: How many warnings release 0.2.0 gave for each study that had any.
WARNINGS = {"282bd72/atlanta": 2, "282bd72/atlanta-2017": 2, "282bd72/baltimore": 1}
WARNINGS |= {"282bd72/houston": 1, "530f694/clinic": 1}


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copytree(stored_as("runs", name), tmp_path / name))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_loads_with_its_warnings_and_simulates(name):
    study = cascadefit.load_study(stored_as("studies", name))
    assert study.priors and study.targets
    warned = [note for note in study.notes if "warning: " in note]
    assert len(warned) == WARNINGS.get(name, 0), warned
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


@pytest.mark.parametrize("name", ["282bd72/town", "530f694/clinic"])
def test_a_run_exports_for_arviz(name, copy_of, tmp_path):
    xarray = pytest.importorskip("xarray")
    run = cascadefit.open_run(copy_of(name))
    cascadefit.export(run, tmp_path / "run.nc", draws=200)
    terms, predicted = (
        xarray.load_dataset(tmp_path / "run.nc", group=group)
        for group in ("log_likelihood", "posterior_predictive")
    )
    assert list(terms["target"]) == list(run.fit["target"][~run.fit["held_out"]])
    assert float(abs(terms["targets"]).mean(skipna=False)) < 10
    for row in run.fit.itertuples():
        assert abs(predicted[row.target].median() - row.observed) < 4 * predicted[row.target].std()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("282bd72/outreach", "more_outreach"),
        ("282bd72/outreach-unfinished", "best so far"),
        ("530f694/clinic", "Mean error on the held-out years"),
        ("530f694/outreach", "at least 50% in 2021"),
    ],
)
def test_a_run_reports(name, words, copy_of):
    assert words in cascadefit.report(copy_of(name)).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "scenario", "outcome", "sign"),
    [
        ("282bd72/town", "less_art", "suppressed", -1),
        ("282bd72/outreach", "more_outreach", "reached", 1),
        ("530f694/outreach", "more_outreach", "reached", 1),
    ],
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


@pytest.mark.parametrize("name", [name for name in RUNS if name.endswith("-unfinished")])
def test_an_unfinished_run_says_how_to_finish_it(name, copy_of):
    folder, study = copy_of(name), stored_as("studies", name.removesuffix("-unfinished"))
    stored = (folder / "posterior.csv").read_bytes()
    began = cascadefit.open_run(folder).info
    advice = f"with the cascadefit that began it ({began['versions']['cascadefit']}"
    with pytest.raises(cascadefit.InputError, match=re.escape(advice)):
        cascadefit.calibrate(study, folder, quick=began["quick"], workers=1, progress=False)
    assert (folder / "posterior.csv").read_bytes() == stored


def test_a_series_keeps_its_errors_and_its_forecast(copy_of):
    run = cascadefit.open_run(copy_of("530f694/clinic"))
    visits = [target for target in run.study.targets if target.measure == "visits"]
    assert {(target.correlation, target.half_life) for target in visits} == {(0.5, 3)}
    assert [target.year for target in visits if target.held_out] == [2021, 2022]
    assert list(run.forecast["target"]) == ["visits@2021", "visits@2022"]
    assert run.study.notes == run.info["study"]["notes"]


@pytest.mark.parametrize(("name", "statistic"), [("clinic", "positive"), ("program", "level")])
def test_a_saved_simulator_still_runs(name, statistic, copy_of):
    simulate = cascadefit.open_run(copy_of(f"530f694/{name}")).study.own_simulator()
    assert simulate({"share": 0.5, "rate": 0.25}, 1)[statistic] == pytest.approx(0.25, abs=0.07)
