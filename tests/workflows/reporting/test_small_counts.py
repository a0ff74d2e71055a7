"""What a user is told of a fit to a few cases a year."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from cascadefit import calibrate, compare, plots
from cascadefit.workflows.reporting.fit_summary import fit_in_words
from cascadefit.workflows.reporting.results import Results

YEARS = np.arange(2016, 2024)


def expected(parameters, seed):
    return {"year": YEARS, "cases": np.full(len(YEARS), parameters["rate"])}


def drawn(parameters, seed):
    return {"year": YEARS, "cases": np.random.default_rng(seed).poisson(parameters["rate"], 8)}


def fitted(simulator, counts, out):
    targets = pd.DataFrame({"measure": "cases", "year": YEARS, "value": counts})
    return calibrate(
        simulator,
        out,
        priors={"rate": {"log_uniform": [0.01, 20]}},
        targets=targets.assign(likelihood="poisson"),
        set={"calibration.population": 30, "calibration.generations": 1},
        max_simulations=150,
        workers=1,
        progress=False,
    )


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    out = tmp_path_factory.mktemp("counts")
    rare = fitted(expected, [0, 0, 0, 0, 0, 0, 0, 3], out / "rare")
    return rare, fitted(drawn, [6, 4, 7, 5, 3, 6, 8, 5], out / "drawn")


def test_the_line_is_the_expected_count_and_not_a_rounded_zero(runs):
    line = plots.plot_series(runs[0]).axes[0].lines[0].get_ydata()
    assert line == pytest.approx(2.674 / 8, rel=0.3)  # The median of gamma(3, 8).


def test_a_last_year_that_the_model_has_not_followed_is_named(runs):
    said = " ".join(fit_in_words(Results(runs[0])))
    assert "fits worst is “Cases, 2023”" in said
    assert "latest fitted year is outside its interval: Cases, 2023" in said
    assert "latest fitted year" not in " ".join(fit_in_words(Results(runs[1])))


def test_counts_that_are_sampled_twice_are_noted(runs):
    noted = ["sampled_twice" in [each.code for each in run.diagnostics] for run in runs]
    assert noted == [False, True]


def test_a_shift_from_an_unconverged_run_may_be_monte_carlo_error(runs, tmp_path):
    rough = shutil.copytree(runs[1].path, tmp_path / "rough")
    (rough / "run.json").write_text(json.dumps(runs[1].info | {"trustworthy": False}))
    findings = " ".join(compare([runs[0], rough], tmp_path / "both").findings)
    assert "may be Monte Carlo error, which is large in “rough”" in findings
