"""Predictions of held-out years, their errors, and the diagnostic of a series not followed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from cascadefit.calibration.diagnostics.fit_table import Simulated, fit_table
from cascadefit.calibration.diagnostics.forecast import (
    PREDICTED,
    SCORES,
    forecast_errors,
    forecast_table,
)
from cascadefit.calibration.diagnostics.series import residual_runs
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.calibration.observation.prediction import Reports
from cascadefit.calibration.observation.scoring import SCORED_LEVELS, weighted_interval_score
from cascadefit.calibration.stages import Stage
from cascadefit.targets import Target, TargetTable
from cascadefit.targets.errors.series import ErrorRule, with_series_errors

YEARS = np.arange(2010, 2023)
TRUE = 20000 * 1.04 ** (YEARS - 2010)
TREND = ErrorRule(["ng"], [], [], {"trend_only": True})
#: Each series' `describes`, the sd of its errors, and that of its bias.
SERIES = {"living_diagnosed": ("MSM", 0.08, 0), "prep": ("males", 0.05, 0.5)}
SERIES |= {"ng": ("males", 0.05, 2)}


def targets_of(data, through=2019):
    targets = [
        Target(name, x, 1, year=year, kind="rate", error_from="default", counted=True)
        for name, values in data.items()
        for year, x in zip(YEARS.tolist(), values.tolist(), strict=True)
    ]
    targets = [
        replace(t, describes=SERIES[t.measure][0], held_out=t.year > through) for t in targets
    ]
    return with_series_errors(TargetTable(targets, []), [TREND]).targets


def reported(rng):
    def one(sd, bias):
        errors = sd * (rng.standard_normal() + rng.standard_normal(len(YEARS))) / np.sqrt(2)
        return TRUE * np.exp(errors + bias * rng.standard_normal())

    return {name: one(sd, bias) for name, (_, sd, bias) in SERIES.items()}


def simulated(targets):
    """A posterior that knows the truth."""
    runs = np.tile(TRUE, (10, len(targets) // len(YEARS)))
    return Simulated("fresh", runs, runs, Reports(targets, runs))


def table(targets):
    return fit_table(Stage("main", {}, targets, None), simulated(targets))


def test_a_right_model_is_covered_and_seldom_accused():
    rng, alarms, inside = np.random.default_rng(1), 0, []
    for trial in range(120):
        targets = targets_of(reported(rng))
        alarms += bool(list(residual_runs(targets, simulated(targets), ())))
        if trial < 40:
            fit = table(targets).query("held_out")
            inside += fit.observed.between(fit.predicted_lower, fit.predicted_upper).tolist()
    assert alarms <= 3 and 0.91 < np.mean(inside) < 0.98


@pytest.mark.parametrize(
    ("name", "ratio", "said"),
    [
        (
            "living_diagnosed",
            np.linspace(1.16, 0.88, 10),
            "16% above the data in 2010 to 12% below",
        ),
        ("living_diagnosed", np.full(10, 0.7), "30% below the data from 2010 to 2019"),
        ("ng", np.where(abs(YEARS[:10] - 2014.5) < 2, 3.6, 3), "above the data from 2013 to 2016"),
        ("living_diagnosed", np.r_[4, 4, 4, 3, 1, 1, 0.5, 0.5, 0.5, 0.5], "to 50% below in 2019"),
        ("prep", np.full(10, 0.05), "95% below"),
        ("prep", np.full(10, 0.5), None),
        ("ng", np.full(10, 0.001), None),
    ],
)
def test_a_run_or_a_drift_names_its_series(name, ratio, said):
    targets = targets_of(dict.fromkeys(SERIES, TRUE) | {name: TRUE / np.r_[ratio, 9, 9, 9]})
    found = list(residual_runs(targets, simulated(targets), ()))
    assert [each.subject for each in found] == [name] * bool(said)
    assert not said or said in found[0].message


def test_a_held_out_value_does_not_move_its_own_prediction():
    data = reported(np.random.default_rng(2))
    other = {name: np.where(YEARS > 2019, 5 * values, values) for name, values in data.items()}
    one, two = (table(targets_of(each)).filter(like="predicted") for each in (data, other))
    assert one.equals(two) and one.notna().all(axis=None)


def test_a_source_with_no_fitted_year_keeps_its_whole_bias():
    fit = table(targets_of(dict.fromkeys(SERIES, TRUE), through=2009)).set_index("target")
    row = fit.loc["prep@2010"]
    assert row.predicted_upper / 20000 == pytest.approx(np.exp(1.96 * 0.5025), rel=0.04)
    assert row.predicted_lower / 20000 == pytest.approx(np.exp(-1.96 * 0.5025), rel=0.04)
    assert np.isnan(fit.loc["ng@2010", "predicted_median"])


def test_the_three_errors():
    values = {2010: 900, 2015: 10, 2016: 20, 2017: 30, 2018: 40, 2019: 50, 2020: 50, 2021: 100}
    targets = [Target("a", x, 1, year=year, held_out=year > 2019) for year, x in values.items()]
    targets += [Target("a", 1, 1, year=2012, held_out=True), Target("b", 1, 1, held_out=True)]
    targets += [Target("new", 10, 1, year=2021, held_out=True)]
    fit = pd.DataFrame({"target": [each.name for each in targets], "predicted_median": 55.0})
    forecast = forecast_table(targets, fit.assign(predicted_lower=45.0, predicted_upper=65.0))
    assert forecast.target.tolist() == ["a@2020", "a@2021", "new@2021"]
    errors = forecast_errors(forecast).set_index("group").loc[:, "values":"width"]
    assert errors.index.tolist() == ["all", "a", "new", "2020", "2021"]
    assert errors.loc["all"].tolist() == pytest.approx([3, 2, 0.275, 0.25, 0.25, 1 / 3, 2.6 / 3])
    assert errors.loc["2020"].tolist() == pytest.approx([1, 1, 0.1, 0, 0.2, 1, 0.4])


def test_a_held_out_statistic_that_blows_up_in_a_few_runs_is_still_forecast(toy):
    def simulate(p, seed):
        noise = np.random.default_rng(seed).standard_normal(2)
        later = 1e25 if abs(p["a"]) > 1.8 else 2 * p["a"] + 0.5 * noise[1]
        return {"now": p["a"] + 0.05 * noise[0], "later": later}

    targets = [Target("now", 0.2, 0.1), Target("later", 0, 0.1, held_out=True)]
    stage = toy.stage(simulate, {"a": {"normal": [0, 1]}}, targets)
    row = toy.fit(stage, match="expected").fit.iloc[1]
    # The posterior's spread, the target's error, and that of the mean of 60 fresh runs.
    sd = np.sqrt(0.2**2 + 0.1**2 + 0.54**2 / 60)
    assert row.predicted_upper - row.predicted_lower == pytest.approx(3.92 * sd, rel=0.2)


def test_the_weighted_interval_score_is_that_of_the_paper():
    quantiles, value = 10 + 2 * norm.ppf(SCORED_LEVELS), 13.0
    total = 0.5 * abs(value - 10)
    for alpha in (0.02, 0.05, *np.arange(1, 10) / 10):
        lower, upper = norm.interval(1 - alpha, 10, 2)
        outside = max(lower - value, 0) + max(value - upper, 0)
        total += alpha / 2 * (upper - lower + 2 / alpha * outside)
    assert weighted_interval_score(quantiles, value) == pytest.approx(total / 11.5)


def test_the_plain_forecasts_have_the_intervals_of_a_random_walk_and_of_a_regression():
    values = {2015: 10, 2016: 13, 2017: 12, 2018: 15, 2019: 14, 2021: 21}
    targets = [Target("a", x, 1, year=year, held_out=year > 2019) for year, x in values.items()]
    fit = pd.DataFrame([["a@2021", 20, 15, 25]], columns=["target", *PREDICTED])
    row = forecast_table(targets, fit.assign(interval_score=0.7)).iloc[0]
    # The steps' mean square is 5. The line is 12.8 + (year - 2017), with residual variance 1.6.
    walk, line = norm(14, np.sqrt(2 * 5)), norm(16.8, np.sqrt(1.6 * (1 + 1 / 5 + 16 / 10)))
    expected = [weighted_interval_score(each.ppf(SCORED_LEVELS), 21) for each in (walk, line)]
    assert row[SCORES].tolist() == pytest.approx([0.7, *expected])
    assert (row.last_value_coverage, row.straight_line_coverage) == (0, 0)


def drifting(values, **rule):
    targets = [
        Target("a", x, 1, year=year, kind="rate", error_from="default", counted=True)
        for year, x in zip(YEARS.tolist(), values, strict=True)
    ]
    targets = [replace(each, held_out=each.year > 2018) for each in targets]
    rule = {"relative_sd": 0.002, "relative_discrepancy": 0.05} | rule
    return with_series_errors(TargetTable(targets, []), [ErrorRule([], [], [], rule)])


def test_a_forecast_starts_from_the_last_gap_and_widens_with_the_years_ahead():
    targets = drifting((100 * TRUE * np.linspace(1, 1.3, len(YEARS))).round().tolist()).targets
    runs = np.tile(100 * TRUE, (10, 1))
    fit = fit_table(
        Stage("", {}, targets, None), Simulated("fresh", runs, runs, Reports(targets, runs))
    )
    fit, kept = fit.query("held_out"), 0.5 ** (np.arange(1, 5) / 10)
    assert np.log(fit.predicted_median / (100 * TRUE[-4:])).tolist() == pytest.approx(
        np.log(1.2) * kept, abs=0.012
    )
    sds = np.log(fit.predicted_upper / fit.predicted_lower) / 3.92
    assert sds.tolist() == pytest.approx(
        0.05 * np.sqrt((1 - kept**2) / (1 - kept[0] ** 2)), rel=0.06
    )


def test_the_noise_of_small_runs_does_not_bias_a_forecast_of_the_expected_value():
    targets = drifting([200] * len(YEARS)).targets
    runs = 100.0 * np.random.default_rng(1).poisson(2, (4000, len(YEARS)))
    centres = Reports(targets, runs, expected=True).centres_of_runs(runs)
    assert centres.mean(axis=0) == pytest.approx(200, rel=0.04)


def test_a_year_of_failed_reporting_does_not_drag_the_fit():
    def best_level(values, **rule):
        table = drifting(values, **rule)
        likelihood, levels = Likelihood(table.targets[:9]), np.linspace(0.5, 1.5, 401)
        found = likelihood.log_prob(likelihood.compared(np.outer(levels, TRUE[:9])))
        return levels[found.argmax()], [each.year for each in table.targets if each.outlier]

    failed = (TRUE * np.where(YEARS == 2018, 0.55, 1)).round().tolist()
    assert best_level(failed)[0] < 0.85
    assert best_level(failed, outlier_sd=5) == (pytest.approx(1, abs=0.03), [2018])
    assert best_level(TRUE.round().tolist(), outlier_sd=5)[1] == []
