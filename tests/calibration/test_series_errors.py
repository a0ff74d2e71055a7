"""Correlated and biased series, against posteriors and predictions that algebra gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cascadefit import load_study
from cascadefit.calibration.diagnostics.predictive import died_out
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.calibration.problem import Problem
from cascadefit.targets import Target

YEARS = np.arange(2010, 2020)
TIME = (YEARS - 2014.5) / 5
NORMAL = {"normal": [0, 1]}
SIMULATOR = """
import numpy as np

def simulate(p, seed):
    noise = iter(0.05 * np.random.default_rng(seed).standard_normal(20))
    times = {year: (year - 2014.5) / 5 for year in range(2010, 2020)}
    lines = {"ours": (p["a"], p["b"]), "theirs": (p["a"] + p["c"], p["b"] - p["c"])}
    return {
        f"{name}@{year}": level + slope * time + next(noise)
        for name, (level, slope) in lines.items()
        for year, time in times.items()
    }
"""
STUDY = """
simulator = "lines.py:simulate"
targets = "targets.csv"
priors = { a = { normal = [0, 1] }, b = { normal = [0, 1] }, c = { normal = [0, 1] } }

[[errors]]
describes = "everyone"
bias = 0.6
correlation = 0.8
half_life = 4
"""


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    """Return a user's study of two straight series, with its design, covariance and data."""
    one, zero, gaps = np.ones(10), np.zeros(10), np.abs(YEARS - YEARS[:, None])
    design = np.vstack([np.c_[one, TIME, zero], np.c_[one, TIME, one - TIME]])
    same_source = (YEARS < 2014) == (YEARS < 2014)[:, None]
    covariance = np.zeros((20, 20))
    covariance[:10, :10] = 0.3**2 * np.where(gaps, np.where(same_source, 0.5, 0.25), 1)
    covariance[10:, 10:] = 0.3**2 * np.where(gaps, 0.8 * 0.5 ** (gaps / 4), 1) + 0.6**2
    data = np.random.default_rng(4).multivariate_normal(design @ [0.5, -0.4, 0.8], covariance)
    rows = [f"ours,{y},{x},0.3,MSM,{y < 2014}" for y, x in zip(YEARS, data[:10], strict=True)]
    rows += [f"theirs,{y},{x},0.3,everyone," for y, x in zip(YEARS, data[10:], strict=True)]
    folder = tmp_path_factory.mktemp("lines")
    (folder / "targets.csv").write_text(
        "\n".join(["measure,year,value,sd,describes,source", *rows])
    )
    (folder / "lines.py").write_text(SIMULATOR)
    (folder / "study.toml").write_text(STUDY)
    return folder, design, covariance, data


@pytest.mark.parametrize(
    ("settings", "off"),
    [
        ({"match": "expected", "budget": 200}, 0.2),
        ({"match": "run", "budget": 250}, 0.2),
        # Its regression on 16 targets leaves a mean about 0.35 sd off, by chance.
        ({"method": "adjusted", "budget": 1500, "population": 150}, 0.8),
    ],
)
def test_a_users_linear_simulator_gets_the_exact_posterior_and_forecast(toy, lines, settings, off):
    folder, design, covariance, data = lines
    if settings.get("match") != "expected":
        covariance = covariance + 0.05**2 * np.eye(20)
    result = toy.fit(*load_study(folder, fit_through=2017).stages(), **settings)

    fitted = np.tile(YEARS <= 2017, 2)
    joint = design @ design.T + covariance
    inverse = np.linalg.inv(joint[np.ix_(fitted, fitted)])
    means = design[fitted].T @ inverse @ data[fitted]
    sds = np.sqrt(1 - np.diag(design[fitted].T @ inverse @ design[fitted]))
    for name, mean, sd in zip("abc", means, sds, strict=True):
        found = toy.moments(result, name)
        assert abs(found[0] - mean) < off * sd and found[1] == pytest.approx(sd, rel=0.12)

    across, held = joint[np.ix_(~fitted, fitted)], result.fit[~fitted]
    sd = np.sqrt(np.diag(joint[np.ix_(~fitted, ~fitted)] - across @ inverse @ across.T))
    assert (abs(held.predicted_median - across @ inverse @ data[fitted]) < off * sd).all()
    assert np.allclose(held.predicted_upper - held.predicted_lower, 3.92 * sd, rtol=0.1)


def counts(values, **more):
    targets = [
        Target("cases", x, 0, year=year, kind="rate", held_out=year > 2017, error_from="series")
        for year, x in zip(YEARS.tolist(), values, strict=True)
    ]
    more |= {
        "likelihood": "log_normal",
        "relative_sd": 0.05,
        "correlation": 0.5,
        "factor": True,
        "describes": "all males",
    }
    return [replace(each, sd=0.05 * each.value, **more) for each in targets]


def growth(size):
    def simulate(p, seed):
        drawn = np.random.default_rng(seed).poisson(size * np.exp(p["a"] / 2 + p["b"] / 2 * TIME))
        return {f"cases@{year}": x for year, x in zip(YEARS, drawn.tolist(), strict=True)}

    return simulate


def on_the_log_scale(logs, bias):
    """Return the exact posterior's means and sds, if the errors are those of the logs."""
    design = np.c_[np.ones(8), TIME[:8]] / 2
    inverse = np.linalg.inv(0.05**2 * (np.eye(8) + 1) / 2 + bias**2)
    covariance = np.linalg.inv(np.eye(2) + design.T @ inverse @ design)
    return covariance @ design.T @ inverse @ logs[:8], np.sqrt(covariance.diagonal())


LOGS = 0.35 * TIME + 0.035 * np.random.default_rng(2).standard_normal(10)


def test_a_trend_gives_the_same_posterior_whatever_its_level(toy):
    results = [
        toy.fit(
            toy.stage(growth(1e5), {"a": NORMAL, "b": NORMAL}, counts(data, trend_only=True)),
            budget=160,
            match="expected",
        )
        for data in (500 * np.exp(LOGS), 5e6 * np.exp(LOGS))
    ]
    means, sds = on_the_log_scale(LOGS, 100)
    for result in results:
        for name, mean, sd in zip("ab", means, sds, strict=True):
            found = toy.moments(result, name)
            assert abs(found[0] - mean) < 0.2 * sd and found[1] == pytest.approx(sd, rel=0.1)
        assert {each.code for each in result.diagnostics} == {"uninformed_parameter"}
        fit = result.fit
        assert fit.observed.between(fit.predicted_lower, fit.predicted_upper).all()
        assert (fit.predicted_upper / fit.predicted_lower < 1.3).all()
        assert fit["median"].between(4e4, 2e5).all()


def test_a_counts_bias_is_a_factor(toy):
    targets = counts(2000 * np.exp(LOGS + 0.9), bias=0.4)
    stage = toy.stage(growth(2000), {"a": NORMAL, "b": NORMAL}, targets)
    result = toy.fit(stage, match="expected")
    for name, mean, sd in zip("ab", *on_the_log_scale(LOGS + 0.9, 0.4), strict=True):
        found = toy.moments(result, name)
        assert abs(found[0] - mean) < 0.2 * sd and found[1] == pytest.approx(sd, rel=0.1)
    assert result.trustworthy
    assert np.allclose(result.fit.predicted_median, result.fit.observed, rtol=0.12)


@pytest.mark.parametrize("bias", [{"trend_only": True}, {"bias": 0.3}])
def test_a_low_flat_or_empty_run_gains_nothing(bias):
    data = 900 * np.exp(0.5 * TIME)
    errors = Likelihood(counts(data, **bias)[:8])
    runs = np.array([data / 2, np.full(10, 5.0), np.zeros(10), np.r_[0, data[1:]]])[:, :8]
    compared = errors.compared(runs)
    misses = -2 * errors.log_prob(compared)
    assert misses[0] < 6 and (misses[1:] > 200).all() and np.isfinite(misses).all()


def test_verify_observes_truths_with_their_bias_and_shared_error():
    problem = Problem(None, counts(np.full(10, 50.0), bias=0.3)[:8])
    seen = problem.likelihood.sample(np.full((1000, 8), 4000.0), np.random.default_rng(1))
    covariance = np.cov(np.log(seen).T)
    assert covariance.mean() == pytest.approx(0.3**2, rel=0.15)
    assert np.log(seen[:, 0] / seen[:, 7]).std() == pytest.approx(0.05, rel=0.08)


def test_a_series_has_died_out_only_if_its_last_years_are_empty():
    targets, rng = counts(np.full(10, 900.0), trend_only=True), np.random.default_rng(1)
    runs = rng.poisson(2, (100, 10))
    for last, found in ((1, []), (0, ["cases@2019"])):
        runs[:20, 6:] *= last
        named = [{t.name: x for t, x in zip(targets, run, strict=True)} for run in runs]
        assert [each.subject for each in died_out(targets, pd.DataFrame(named))] == found
