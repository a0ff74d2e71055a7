"""A user's simulator that runs, but not as its study assumes, is named before it misleads."""

import numpy as np
import pandas as pd
import pytest

from cascadefit import calibrate, check_study, load_study, status
from cascadefit.calibration.diagnostics.reach import mistaken_unit
from cascadefit.targets import Target
from cascadefit.workflows.study.identity import installed_code
from cascadefit.workflows.study.own import ScriptSimulator


def endemic(factor):
    def simulate(parameters, seed):
        infected = np.random.default_rng(seed).binomial(5000, max(0.001, 1 - 1 / parameters["r0"]))
        return {"prevalence": factor * infected / 5000}

    return simulate


def study_of(factor, value, sd):
    targets = pd.DataFrame([{"measure": "prevalence", "value": value, "sd": sd}])
    return load_study(endemic(factor), priors={"r0": {"uniform": [0.9, 2]}}, targets=targets)


@pytest.mark.parametrize(
    ("factor", "value", "sd", "advice"),
    [
        (1, "25%", "2%", None),
        (100, 25, 2, None),
        (100, "25%", "2%", "return a fraction"),
        (1, 2, 0.6, "give its unit: 2%"),
    ],
)
def test_a_percentage_against_a_fraction_is_never_trusted(tmp_path, factor, value, sd, advice):
    study = study_of(factor, value, sd)
    assert [advice in note for note in check_study(study).notes] == ([True] if advice else [])
    run = calibrate(study, tmp_path, max_simulations=400, workers=1, progress=False)
    slips = [each.advice for each in run.diagnostics if each.code == "mistaken_unit"]
    assert [advice in each for each in slips] == ([True] if advice else [])
    assert not (advice and status(tmp_path).trustworthy)


@pytest.mark.parametrize(
    ("target", "values"),
    [
        (Target("share", 0.98, 0.01, kind="share"), np.linspace(0.8, 1.1, 50)),
        (Target("blows_up", 0.2, 0.01, kind="share"), [0.1, 0.3, 1e12]),
        (Target("count", 5, 1), [0, 1] * 20),
        (Target("ratio", 1.2, 0.1), np.linspace(0, 1, 50)),
        (Target("vague", 3, 5), np.linspace(0, 1, 50)),
        (Target("one_trial", 3, 0.1), [0.8]),
        (Target("trend", 30, 1, trend_only=True), np.linspace(0, 1, 50)),
    ],
)
def test_what_only_resembles_a_mistaken_unit_passes(target, values):
    assert mistaken_unit(target, np.array(values, float)) is None


def test_check_names_the_priors_that_the_simulator_ignores():
    def simulate(parameters, seed):
        noise = np.random.default_rng(seed).normal()
        total = parameters["plain"] + (parameters["when_low"] < 0.1) + noise
        return {"total": total, "later": parameters["forecast"], "undefined": float("nan")}

    priors = {name: {"uniform": [0, 1]} for name in ("plain", "unread", "when_low", "forecast")}
    targets = pd.DataFrame([{"measure": "total", "value": 1, "sd": 0.1}])
    (note,) = check_study(load_study(simulate, priors=priors, targets=targets)).notes
    assert note.startswith("warning") and "with unread at either end" in note


@pytest.mark.parametrize(("value", "warned"), [(3, False), (0.002, True), (73500, True)])
def test_check_names_a_target_that_is_far_off_every_trial(value, warned):
    targets = pd.DataFrame([{"measure": "total", "value": value, "sd": value / 10}])
    priors = {"rate": {"uniform": [1, 2]}}
    study = load_study(lambda p, seed: {"total": p["rate"]}, priors=priors, targets=targets)
    assert [f"total ({value:,} against" in note for note in check_study(study).notes] == [
        True
    ] * warned


def test_a_change_anywhere_in_an_installed_package_changes_the_digest(write, monkeypatch):
    files = {"lib/__init__.py": "", "lib/model.py": "", "lib/parts/helper.py": "K = 1"}
    folder = write(files)
    monkeypatch.syspath_prepend(folder.parent)
    simulator = ScriptSimulator("lib.model", "simulate")
    before = installed_code(simulator)
    (folder / "parts" / "helper.py").write_text("K = 2")
    assert installed_code(simulator) != before


@pytest.mark.parametrize(("unit", "said"), [("", "up to a shift"), ("count", "up to a factor")])
def test_a_trend_says_what_it_leaves_free(own, unit, said):
    folder = own("[priors]\nrate = { uniform = [0, 1] }\n[[errors]]\ntrend_only = true")
    rows = {"measure": "cases", "year": [1, 2, 3], "value": [10, 12, 15], "sd": 1, "unit": unit}
    notes = load_study(folder, targets=pd.DataFrame(rows)).notes
    assert any(said in note for note in notes)
    assert any(note.startswith("warning") for note in notes) == (not unit)
