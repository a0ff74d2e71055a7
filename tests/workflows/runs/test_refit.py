"""The prior predictive check and the comparison of runs, on simulators whose answers are known."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cascadefit import CascadefitError, InputError, calibrate, compare, prior_predictive
from cascadefit.calibration.prior_predictive.check import partial_rank_correlations
from cascadefit.workflows.refit.page import Drawing
from cascadefit.workflows.runs.stored import stored_tables

pytestmark = pytest.mark.usefixtures("in_this_process")

RELEASED = Path(__file__).parents[2] / "released"
SIMULATOR = """
import numpy as np

def simulate(p, seed):
    noise = np.random.default_rng(seed).normal(size=3)
    return {
        "level": p["a"] + 0.5 * noise[0],
        "far": p["a"],
        "product": p["left"] * p["right"] + noise[1],
        "faint": p["faint"] + 20 * noise[2],
        "later": p["later"] + p["offset"],
        "reports@2020": 100.0,
        "reports@2021": 100.0,
    }
"""
TARGETS = """measure,year,value,sd,held_out
level,,0.3,1,no
far,,12,0.2,no
product,,0,1,no
faint,,0,1,no
later,,0,0.1,yes
reports,2020,130,1,no
reports,2021,130,1,no
"""
NAMES = ("a", "left", "right", "faint", "later", "idle")
STUDY = (
    'simulator = "m.py:simulate"\ntargets = "targets.csv"\nset.offset = 0\n'
    + "".join(f"priors.{name}.normal = [0, 1]\n" for name in NAMES)
    + '[[errors]]\nmeasure = "reports"\nbias = 20\n'
    + '[calibration]\nmethod = "adjusted"\nmax_simulations = 60\npopulation = 30\n'
)


@pytest.fixture(scope="module", autouse=True)
def without_plots():
    """They take most of the time. The test of the manual's loop draws them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Drawing, "images", lambda self: ["", ""])
        yield


def study(folder, *edits):
    folder.mkdir(exist_ok=True)
    for name, text in {"m.py": SIMULATOR, "targets.csv": TARGETS, "study.toml": STUDY}.items():
        for old, new in edits:
            text = text.replace(old, new)
        (folder / name).write_text(text)
    return folder


def contents(*folders):
    return {x: x.read_bytes() for folder in folders for x in folder.rglob("*") if x.is_file()}


@pytest.fixture(scope="module")
def check(tmp_path_factory, in_this_process, without_plots):
    root = tmp_path_factory.mktemp("check")
    return prior_predictive(study(root / "study"), root / "check", draws=1000, progress=False)


@pytest.fixture(scope="module")
def first(check):
    return calibrate(check.path.parent / "study", check.path.parent / "first", progress=False)


def test_the_intervals_are_those_of_the_priors_with_the_errors_and_the_bias(check):
    table = check.targets.set_index("target")[["predicted_lower", "predicted_upper"]]
    assert table.loc["level"].tolist() == pytest.approx([-1.96 * 1.5, 1.96 * 1.5], abs=0.25)
    # A bias that was learned from the data would centre this on 130.
    assert table.loc["reports@2020"].tolist() == pytest.approx([60.8, 139.2], abs=1.5)


def test_only_what_is_out_of_reach_or_idle_is_named(check):
    assert {
        each.code: each.subject for each in check.diagnostics if each.severity == "warning"
    } == {
        "unreachable_target": "far",
        "prior_moves_nothing": "idle",
    }
    assert check.parameters.set_index("parameter")["moves"].to_dict() == {
        "a": "targets",
        **dict.fromkeys(["left", "right", "faint"], "unclear"),  # No regression can see these.
        "later": "held-out targets",
        "idle": "nothing",
    }
    assert "The priors cannot reach 1 of 7" in (check.path / "prior_predictive.html").read_text()


def test_noise_seldom_gives_a_correlation_and_a_real_one_is_spearmans():
    rng = np.random.default_rng(1)
    tables = (map(rng.standard_normal, [(60, 8), (60, 30)]) for _ in range(100))
    assert sum(partial_rank_correlations(*each).any() for each in tables) <= 4
    x = rng.normal(size=(80, 1))
    y = x**3 + rng.normal(size=(80, 1))
    assert partial_rank_correlations(x, y).item() == pytest.approx(stats.spearmanr(x, y)[0])


def test_a_calibration_reuses_the_draws_but_not_the_pairs(check, first, tmp_path):
    ours, theirs = (stored_tables(each.path)["main"].batches for each in (check, first))
    assert not set(ours[0].seeds) & {seed for batch in theirs for seed in batch.seeds}
    run = calibrate(check.path.parent / "study", tmp_path / "run", reuse=check, progress=False)
    assert [(x["simulations"], x["as_data"]) for x in run.info["reused"]] == [(1000, 1000)]


def test_a_check_goes_on_in_its_folder_unless_its_simulations_would_differ(check, first, tmp_path):
    out = Path(shutil.copytree(check.path, tmp_path / "check"))
    corrected = study(tmp_path / "study", ("far,,12", "far,,1.2"))
    again = prior_predictive(corrected, out, draws=1000, progress=False)
    assert "unreachable" not in set(again.targets["result"])
    assert len(stored_tables(out)["main"]) == 1000
    before = contents(out, first.path)
    for edit, folder, message in [
        (("a.normal = [0, 1]", "a.normal = [0, 2]"), out, "the prior of a has changed"),
        (("offset = 0", "offset = 1"), out, "the fixed value of offset"),
        (("20 * noise", "2 * noise"), out, r"files have changed \(m.py\)"),
        (("", ""), first.path, "holds a run"),
    ]:
        with pytest.raises(InputError, match=message):
            prior_predictive(study(tmp_path / "study", edit), folder, progress=False)
    with pytest.raises(InputError, match="holds a prior predictive check"):
        calibrate(corrected, out, progress=False)
    assert contents(out, first.path) == before


def test_failures_are_counted_and_too_many_end_the_check(tmp_path):
    def failing(above):
        return study(tmp_path / "s", ("    noise =", f"    assert p['a'] < {above}\n    noise ="))

    some = prior_predictive(failing(1), tmp_path / "some", draws=50, progress=False)
    failures = pd.read_csv(tmp_path / "some" / "failures.csv")
    assert failures["a"].min() > 1
    assert any(f"{len(failures)} of the 50 simulations" in x.message for x in some.diagnostics)
    with pytest.raises(CascadefitError, match="Every failure is listed"):
        prior_predictive(failing(-9), tmp_path / "all", progress=False)


def test_compare_lists_exactly_what_differs_and_measures_the_shift(first, tmp_path):
    edits = [("level,,0.3,1", "level,,0.4,1"), ("product,,0,1", "product,,0,2")]
    edits += [("faint,,0,1,no", "faint,,0,1,yes"), ("idle.normal = [0, 1]", "idle.normal = [3, 2]")]
    edits += [("offset = 0", "offset = 1"), ("20 * noise", "2 * noise")]
    second = calibrate(study(tmp_path / "s", *edits), tmp_path / "first", seed=5, progress=False)
    before = contents(first.path, second.path)
    table = compare([first, second], tmp_path / "out").table
    assert contents(first.path, second.path) == before and table["run"].nunique() == 2
    found = (
        table[table["section"] == "study"].groupby(["group", "name"])["text"].agg(list).to_dict()
    )
    assert len(set(found.pop(("simulator", "m.py")))) == 2
    assert found == {
        ("target", "faint"): ["fitted", "held out"],
        ("target's value", "level"): ["0.3", "0.4"],
        ("target's error", "product"): ["normal, sd 1", "normal, sd 2"],
        ("prior", "idle"): ["normal with mean 0 and sd 1", "normal with mean 3 and sd 2"],
        ("fixed value", "offset"): ["0", "1"],
        ("setting", "seed"): ["1", "5"],
    }
    then, now = (run.draws(20_000)["idle"] for run in (first, second))
    row = table[(table["section"] == "posterior") & (table["name"] == "idle")].iloc[1]
    expected = (now.mean() - then.mean()) / then.std(), now.std() / then.std()
    assert (row["shift"], row["sd_ratio"]) == pytest.approx(expected, rel=0.01)


def test_both_releases_compare_and_scenarios_are_of_one_kind(tmp_path):
    runs = [RELEASED / release / "runs/outreach" for release in ("282bd72", "530f694")]
    result = compare([*runs, RELEASED / "530f694/runs/outreach-unfinished"], tmp_path)
    codes = {each.code for each in result.diagnostics}
    assert codes >= {"no_verdict", "unfinished", "no_scenarios", "other_scenarios", "single_runs"}
    ours = result.table.query("group == 'more_outreach' and name == 'reached'")
    theirs = (pd.read_csv(x / "scenarios.csv").set_index(["scenario", "outcome"]) for x in runs)
    uppers = [each["upper"]["more_outreach", "reached"] for each in theirs]
    assert ours["upper"].tolist() == pytest.approx(uppers)


def test_forecasts_are_scored_on_the_values_that_the_runs_share(tmp_path):
    run = RELEASED / "530f694/runs/clinic"
    forecast = pd.read_csv(run / "forecast.csv")
    forecast[-1:].to_csv(shutil.copytree(run, tmp_path / "later") / "forecast.csv", index=False)
    table = compare([run, tmp_path / "later"], tmp_path / "out").table
    errors = table.query("name == 'model_error'").groupby("group")["value"].agg(list)
    each = abs(forecast["predicted_median"] / forecast["observed"] - 1)
    assert errors["shared held-out values"] == pytest.approx([each.iloc[-1]] * 2)
    assert errors["its own held-out values"] == pytest.approx([each.mean(), each.iloc[-1]])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "does not exist"),
        ("alone", "two or more"),
        ("twice", "given twice"),
        ("unrelated", "nothing to compare"),
        ("check", "has no posterior"),
        ("inside", "never changes a run"),
        ("run.json", "cannot be read"),
        ("posterior.csv", "damaged"),
        ("fit.csv", "damaged"),
        ("forecast.csv", "damaged"),
    ],
)
def test_a_run_that_cannot_be_compared_is_named(fault, message, check, tmp_path, cli):
    run = RELEASED / "530f694/runs/clinic"
    copy = Path(shutil.copytree(run, tmp_path / "copy"))
    if "." in fault:
        (copy / fault).write_text("spoilt\n1\n")
    others = {"missing": [tmp_path / "none"], "alone": [], "twice": [run], "check": [check.path]}
    others["unrelated"] = [RELEASED / "530f694/runs/program"]
    out = (copy if fault == "inside" else tmp_path) / "out"
    code, _, error = cli("compare", run, *others.get(fault, [copy]), "--out", out)
    assert code == 2 and message in error and not out.exists()
