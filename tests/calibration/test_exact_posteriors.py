"""Posteriors against algebra and quadrature."""

import numpy as np
import pytest
from scipy import stats

from cascadefit.calibration.emulator.counts import SmallCount
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.calibration.weights import (
    effective_size,
    effective_size_of_means,
    weighted_quantile,
)
from cascadefit.targets import Target

NORMAL = {"normal": [0, 1]}


@pytest.mark.parametrize(
    ("name", "budget", "method"),
    [
        ("linear, 10 parameters", 700, "emulator"),
        ("binomial, 1 of 50", 700, "emulator"),
        ("binomial, 0 of 50", 700, "emulator"),
        ("25 parameters, 3 targets", 400, "emulator"),
        ("curved ridge", 400, "emulator"),
        ("two modes", 500, "emulator"),
        ("two modes", 2400, "adjusted"),
    ],
)
def test_means_and_sds_match_the_exact_posterior(toy, exact_problems, name, budget, method):
    problem = exact_problems["PROBLEMS"][name]
    stage = toy.stage(problem.simulator, problem.priors, problem.targets)
    result = toy.fit(stage, budget=budget, method=method, population=60)
    posterior = result.posterior
    mean, sd = problem.errors(posterior[list(problem.priors)].to_numpy(), posterior.weight)
    assert mean < 0.25 and sd < 0.25
    assert result.simulations == budget and posterior.weight.sum() == pytest.approx(1)
    if name == "two modes":
        exact = (problem.exact(np.random.default_rng(0))[:, 0] > 0).mean()
        assert posterior.weight[posterior.x0 > 0].sum() == pytest.approx(exact, abs=0.08)
        assert posterior.weight[posterior.x0.abs() < 1].sum() < 0.01


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("outbreak that often dies out", 1500),
        ("noise with two modes", 700),
        ("correlation that moves", 1000),
        ("statistic that jumps", 1000),
    ],
)
def test_noise_that_is_not_normal_gives_the_exact_posterior(toy, exact_problems, name, budget):
    problem = exact_problems["HARD"][name]
    stage = toy.stage(problem.simulator, problem.priors, problem.targets)
    posterior = toy.fit(stage, budget=budget, population=150).posterior
    values = posterior[list(problem.priors)].to_numpy()
    mean, sd = problem.errors(values, posterior.weight)
    assert mean < 0.35 and sd < 0.25 and problem.least_cover(values, posterior.weight) > 0.88


def test_a_whole_number_gets_its_exact_chances(toy, exact_problems):
    problem = exact_problems["HARD"]["whole number of trials"]
    stage = toy.stage(problem.simulator, problem.priors, problem.targets)
    result = toy.fit(stage, budget=1500, population=200)
    exact = stats.binom.pmf(6, np.arange(31), 0.4)
    found = np.bincount(result.posterior.x0, result.posterior.weight, 31)
    assert np.abs(found - exact / exact.sum()).sum() / 2 < 0.05 and result.trustworthy


def test_a_parameter_that_the_simulator_rounds_keeps_off_impossible_values(toy):
    def heads(parameters, seed):
        return {"heads": np.random.default_rng(seed).binomial(round(parameters["n"]), 0.6), "no": 0}

    stage = toy.stage(heads, {"n": {"uniform": [0.5, 15.5]}}, {"heads": (4, 0.01), "no": (0, 1)})
    result = toy.fit(stage, budget=1200, population=200)
    exact = np.average(np.arange(16), weights=stats.binom.pmf(4, np.arange(16), 0.6))
    assert result.posterior.weight[result.posterior.n < 3.5].sum() < 0.01
    assert toy.moments(result, "n")[0] == pytest.approx(exact, abs=0.3)


def test_adjustment_loses_its_tolerance_as_simulations_are_added(toy):
    def patchy(parameters, seed):
        return {"y": parameters["x"] * (np.random.default_rng(seed).random() < parameters["x"])}

    stage = toy.stage(patchy, {"x": {"uniform": [0, 1]}}, {"y": (0.2, 0.01)})
    few, many = (toy.fit(stage, budget=n, method="adjusted", generations=9) for n in (100, 4000))
    assert (few.method, few.trustworthy) == ("adjusted", False) and many.method == "weighted"
    assert toy.moments(many, "x") == pytest.approx((0.2005, 0.01), abs=0.003)


def noisy(parameters, seed):
    return {"y": parameters["x"] + np.random.default_rng(seed).normal(0, 0.4)}


@pytest.mark.parametrize(
    ("settings", "variance"),
    [
        ({"match": "run"}, 0.1**2 + 0.4**2),
        ({"match": "expected", "budget": 2400}, 0.1**2),
        ({"replicates": 4}, 0.1**2 + 0.4**2 / 4),
        ({"method": "abc", "population": 150, "budget": 5000}, 0.1**2 + 0.4**2),
    ],
)
def test_each_meaning_of_a_target_gives_its_own_posterior(toy, settings, variance):
    result = toy.fit(toy.stage(noisy, {"x": NORMAL}, {"y": (1, 0.1)}), **{"budget": 900} | settings)
    mean, sd = toy.moments(result, "x")
    assert sd == pytest.approx(np.sqrt(variance / (1 + variance)), rel=0.2)
    assert mean == pytest.approx(1 / (1 + variance), abs=0.3 * sd)
    assert bool(toy.found(result, "noisy_simulator")) == (settings == {"match": "run"})


def test_the_expected_value_of_a_skewed_statistic_with_zeros_is_unbiased(toy):
    def outbreak(parameters, seed):
        rng = np.random.default_rng(seed)
        return {"y": parameters["x"] * rng.exponential(1.25) * (rng.random() < 0.8)}

    stage = toy.stage(outbreak, {"x": {"log_uniform": [1, 100]}}, {"y": (10, 1.5)})
    # Fitting the mean of the logs would give twice this. The runs' mean is known to about 5%.
    mean = toy.moments(toy.fit(stage, budget=900, match="expected"), "x")[0]
    assert mean == pytest.approx(9.76, rel=0.1)


@pytest.mark.parametrize("method", ["emulator", "adjusted"])
def test_a_later_stage_is_conditional_on_the_earlier_and_leaves_it_alone(toy, method):
    first = toy.stage(lambda p, seed: {"y": p["a"]}, {"a": NORMAL}, {"y": (1, 0.5)}, "first")
    second = toy.stage(
        lambda p, seed: {"z": p["a"] + p["b"]}, {"b": NORMAL}, {"z": (-1, 0.1)}, "second"
    )
    result = toy.fit(first, second, budget=1200 if method == "adjusted" else 500, method=method)
    # Fitted together, the second target would pull a down to 0.5.
    assert toy.moments(result, "a") == pytest.approx((0.8, np.sqrt(0.2)), abs=0.1)
    result.posterior["rest"] = result.posterior.b - (-1 - result.posterior.a) / 1.01
    assert toy.moments(result, "rest") == pytest.approx((0, 0.1), abs=0.03)
    assert list(result.fit.stage) == ["first", "second"]
    assert list(result.abc_posterior) == ["a", "b", "weight"]


@pytest.mark.parametrize("match", ["run", "expected"])
def test_runs_that_blow_up_do_not_spoil_the_fit_to_the_rest(toy, match):
    def unstable(parameters, seed):
        return {"y": parameters["a"] - np.exp(200 * (parameters["b"] - 1.5))}

    stage = toy.stage(unstable, {"a": NORMAL, "b": NORMAL}, {"y": (0.5, 0.1)})
    result = toy.fit(stage, budget=400, match=match)
    assert toy.moments(result, "a") == pytest.approx((0.495, 0.0995), abs=0.03)
    assert result.posterior.weight[result.posterior.b > 1.7].sum() < 0.005


def test_parameter_sets_that_fail_are_kept_out_of_the_posterior(toy):
    def fragile(parameters, seed):
        if parameters["x"] > 1.5:
            raise ValueError("too high")
        return {"y": parameters["x"]}

    result = toy.fit(toy.stage(fragile, {"x": NORMAL}, {"y": (1, 0.6)}), budget=500)
    centre, spread = 1 / 1.36, 0.6 / np.sqrt(1.36)
    exact = stats.truncnorm(-np.inf, (1.5 - centre) / spread, centre, spread)
    assert toy.moments(result, "x") == pytest.approx((exact.mean(), exact.std()), abs=0.05)
    assert result.posterior.weight[result.posterior.x > 1.6].sum() < 0.005
    (failed,) = (each for each in result.diagnostics if each.code == "failed_simulations")
    assert result.failures > 0 and "too high" in failed.message


@pytest.mark.parametrize(
    ("dispersion", "law"),
    [
        (-1 / 20, lambda mean: stats.binom(20, mean / 20)),
        (1e-12, stats.poisson),
        (1 / 3, lambda mean: stats.nbinom(3, 3 / (3 + mean))),
    ],
)
def test_small_counts_follow_their_textbook_laws(dispersion, law):
    means = np.linspace(0.2, 6, 4000)
    count = SmallCount(0, 1, np.array([0, 0, 1.0]), dispersion, 1)
    assert count.log_likelihood(means) == pytest.approx(law(means).logpmf(2))
    runs = law(means).rvs(random_state=1) * 1.0
    found = SmallCount.on_grid(runs, Likelihood([Target("y", 2, 0.01)])).fitted(runs, means)
    assert found.dispersion == pytest.approx(dispersion, abs=0.05)
    assert found.fitted(np.round(means), means) is None


def test_an_inert_parameter_keeps_its_prior_and_widens_the_forecast(toy):
    def simulator(parameters, seed):
        noise = np.random.default_rng(seed).normal(0, 0.5, 2)
        level = parameters["level"]
        return {"past": level + noise[0], "future": level + 2 * parameters["later"] + noise[1]}

    targets = [Target("past", 1, 0.5), Target("future", 0, 0.1, held_out=True)]
    stage = toy.stage(simulator, {"level": NORMAL, "later": NORMAL}, targets, inert=["later"])
    result = toy.fit(stage, budget=500, match="expected")
    assert toy.moments(result, "level") == pytest.approx((0.8, 0.2**0.5), abs=0.08)
    assert toy.moments(result, "later") == pytest.approx((0, 1), abs=0.08)
    assert not toy.found(result, "uninformed_parameter")
    future = result.fit.set_index("target").loc["future"]
    width = future["predicted_upper"] - future["predicted_lower"]
    assert width == pytest.approx(2 * 1.96 * (0.2 + 4 + 0.01) ** 0.5, rel=0.15)


def test_a_tail_that_skewed_noise_lacks_is_not_trusted(toy):
    def rate(x, rng):
        at_risk = np.maximum(rng.poisson(8 / x), 1)
        return 40 * rng.poisson(20, np.shape(x)) / at_risk * rng.lognormal(0, 0.15, np.shape(x))

    def simulate(parameters, seed):
        return {"y": float(rate(parameters["x"], np.random.default_rng(seed)))}

    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 3, 500_000)
    weights = stats.norm.pdf(rate(x, rng), 30, 3)
    mean, sd = np.average(x, weights=weights), np.sqrt(np.cov(x, aweights=weights))
    quartiles = [0.25, 0.5, 0.75]
    stage = toy.stage(simulate, {"x": {"uniform": [0.1, 3]}}, {"y": (30, 3)})

    few = toy.fit(stage, budget=120, seed=4, population=30)
    assert toy.found(few, "emulator_doubt") == ["y"] and not few.trustworthy
    # A run in which a few draws in the tail get most of its weight is rightly not trusted.
    runs = (toy.fit(stage, budget=2400, seed=seed, population=30) for seed in range(4))
    many = next(run for run in runs if run.trustworthy)
    assert toy.moments(many, "x")[0] == pytest.approx(mean, abs=0.25 * sd)
    # The sd is not compared: it rests on a tail that holds only a few of the simulations.
    found = weighted_quantile(*many.posterior[["x", "weight"]].to_numpy().T, quartiles)
    assert found == pytest.approx(weighted_quantile(x, weights, quartiles), abs=0.25 * sd)


def test_weights_in_a_tail_lower_the_effective_sample_size():
    # Draws of N(0, 0.85) are weighted to N(0, 1), where n draws give a mean a variance of 1 / n.
    z = np.random.default_rng(0).normal(0, 0.85, (2000, 2000))
    weights = stats.norm.pdf(z) / stats.norm.pdf(z, 0, 0.85)
    weights /= weights.sum(axis=1, keepdims=True)
    worth = 1 / (weights * z).sum(axis=1).var()
    stated = [effective_size_of_means(x[:, None], w) for x, w in zip(z, weights, strict=True)]
    assert np.median(stated) == pytest.approx(worth, rel=0.15)
    assert np.median([effective_size(w) for w in weights]) > 1.4 * worth
