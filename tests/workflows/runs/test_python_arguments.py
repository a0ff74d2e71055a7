"""What users of Python give to the public functions."""

import inspect

import numpy as np
import pandas as pd
import pytest

import cascadefit
from cascadefit import InputError

COUNTS = {
    "seed": lambda run, n: cascadefit.load_study(run.study, seed=n),
    "draws": lambda run, n: run.draws(n),
    "seed of draws": lambda run, n: run.draws(1, seed=n),
    "best": lambda run, n: run.best(n),
    "replicates": lambda run, n: cascadefit.simulate(run.study, replicates=n),
    "workers": lambda run, n: cascadefit.simulate(run.study, workers=n),
    "workers of check": lambda run, n: cascadefit.check_study(run.study, workers=n),
    "budget": lambda run, n: cascadefit.calibrate(run.study, run.path, max_simulations=n),
    "truths": lambda run, n: cascadefit.verify(run.study, run.path, truths=n),
}


@pytest.mark.parametrize("name", COUNTS)
def test_a_count_must_be_a_whole_number(undisturbed, name):
    for bad in (12.5, "12", True, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="must be a whole number"):
            COUNTS[name](undisturbed[1], bad)


def test_a_whole_number_may_be_of_any_type(undisturbed):
    run = undisturbed[1]
    assert run.best(1e1).equals(run.best(np.int64(10)))
    assert cascadefit.load_study(run.study, seed=np.int64(2**63 - 1)).seed == 2**63 - 1
    assert len(cascadefit.simulate(run.study, replicates=2.0, workers=1.0)) == 2


def test_an_object_in_place_of_a_file_is_explained(undisturbed):
    study, run = undisturbed
    for given, options, expected in (
        (run, {}, r"run\.study"),
        (run.path, {}, r"open_run\(folder\)\.study"),
        (study, {"targets": pd.Series({"total": 1})}, "or a DataFrame"),
        (study, {"set": ["rate=1"]}, "Give a dict"),
    ):
        with pytest.raises(InputError, match=expected):
            cascadefit.load_study(given, **options)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert cascadefit.init_study("~/city") == tmp_path / "city"
    assert cascadefit.read_targets("~/city/targets.csv").targets


def test_run_takes_the_arguments_of_calibrate():
    assert inspect.signature(cascadefit.run) == inspect.signature(cascadefit.calibrate)
