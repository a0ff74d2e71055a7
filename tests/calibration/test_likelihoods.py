"""Each family, censoring and unknown errors, against scipy's distributions and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.calibration.observation.prediction import Reports, sized
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.verification import coverage, rank_truths
from cascadefit.targets import Target


def target(value, likelihood="normal", name="y", **more):
    return Target(name, value, more.pop("sd", 1.0), likelihood=likelihood, **more)


def log_normal(m, cv):
    return stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=m / np.sqrt(1 + cv**2))


def negative_binomial(m, k):
    return stats.nbinom(k, k / (k + m))


#: A target, and its log likelihood at the model's value m.
FAMILIES = {
    "relative normal": (target(4, relative_sd=0.2), lambda m: stats.norm.logpdf(4, m, 0.2 * m)),
    "log-normal": (
        target(4, "log_normal", relative_sd=0.4),
        lambda m: log_normal(m, 0.4).logpdf(4),
    ),
    "log interval": (
        target(4, "log_normal", log_sd=0.5),
        lambda m: stats.lognorm.logpdf(4, 0.5, scale=m),
    ),
    "t": (
        target(4, "student_t", degrees_of_freedom=3, sd=0.5),
        lambda m: stats.t.logpdf(4, 3, m, 0.5),
    ),
    "relative t": (
        target(4, "student_t", degrees_of_freedom=3, relative_sd=0.2),
        lambda m: stats.t.logpdf(4, 3, m, 0.2 * m),
    ),
    "Poisson": (target(3, "poisson"), lambda m: stats.poisson.logpmf(3, m)),
    "Poisson zero": (target(0, "poisson"), lambda m: -m),
    "rate": (target(2, "poisson", n=250), lambda m: stats.poisson.logpmf(5, 2.5 * m)),
    "source's error": (
        target(3, "poisson", relative_sd=0.5),
        lambda m: negative_binomial(m, 4).logpmf(3),
    ),
    "negative binomial": (
        target(3, "negative_binomial", dispersion=2),
        lambda m: negative_binomial(m, 2).logpmf(3),
    ),
    "<5": (target(5, "poisson", upper=4), lambda m: stats.poisson.logcdf(4, m)),
    "1 to 4": (
        target(2.5, "poisson", lower=1, upper=4),
        lambda m: logsumexp([stats.poisson.logpmf(k, m) for k in range(1, 5)], axis=0),
    ),
    "2 to 9, overdispersed": (
        target(5.5, "negative_binomial", lower=2, upper=9, dispersion=2),
        lambda m: logsumexp([negative_binomial(m, 2).logpmf(k) for k in range(2, 10)], axis=0),
    ),
    ">=5": (target(5, "poisson", lower=5), lambda m: stats.poisson.logsf(4, m)),
    "normal <5": (target(5, upper=5), lambda m: stats.norm.logcdf(5, m)),
    "log-normal >5": (
        target(5, "log_normal", lower=5, relative_sd=0.3),
        lambda m: log_normal(m, 0.3).logsf(5),
    ),
    "blurred range": (
        target(4, "range", lower=3, upper=5, source_sd=1.0),
        lambda m: np.log(stats.norm.cdf(5, m) - stats.norm.cdf(3, m)),
    ),
}
SHARES = {
    "binomial": (target(0.1, "binomial", n=30), lambda m: stats.binom.logpmf(3, 30, m)),
    "1 to 4 of n": (
        target(0.1, "binomial", n=25, lower=0.04, upper=0.16),
        lambda m: logsumexp([stats.binom.logpmf(k, 25, m) for k in range(1, 5)], axis=0),
    ),
    "all of n": (target(1, "binomial", n=30), lambda m: stats.binom.logpmf(30, 30, m)),
    ">=0.9": (target(0.9, "binomial", n=25, lower=0.9), lambda m: stats.binom.logsf(22, 25, m)),
}


@pytest.mark.parametrize("name", FAMILIES | SHARES)
def test_the_log_likelihood_is_that_of_its_family(name):
    chosen, exact = (FAMILIES | SHARES)[name]
    means = np.linspace(0.05, 0.95, 40) * (1 if name in SHARES else 10)
    likelihood = Likelihood([chosen])
    found = likelihood.log_prob(likelihood.compared(means[:, None]))
    assert np.ptp(found - exact(means)) < 1e-4
    assert likelihood.pointwise(means[:, None])[:, 0] == pytest.approx(exact(means), abs=1e-4)


def test_pointwise_terms_of_a_series_are_given_its_other_years():
    series = [
        target(
            y, year=year, correlation=0.6, source_sd=1.0, bias=0.5, upper=y if year == 3 else None
        )
        for year, y in enumerate([1.0, 3.0, 2.5, 2.0])
    ]
    means, seen = np.array([1.5, 2.0, 2.0, 3.0]), np.array([1.0, 3.0, 2.5])
    covariance = 0.6 + 0.25 + 0.4 * np.eye(4)

    def density(rows):
        return stats.multivariate_normal.logpdf(seen[rows], means[rows], covariance[rows][:, rows])

    exact = [density([0, 1, 2]) - density(rest) for rest in ([1, 2], [0, 2], [0, 1])]
    gain = np.linalg.solve(covariance[:3, :3], covariance[:3, 3])
    sd = np.sqrt(covariance[3, 3] - gain @ covariance[:3, 3])
    exact += [stats.norm.logcdf(2, 3 + gain @ (seen - means[:3]), sd)]
    assert Likelihood(series).pointwise(means[None])[0] == pytest.approx(exact, abs=1e-6)


def test_a_count_that_was_stored_as_normal_keeps_its_sd_and_shares_only_its_sources_error():
    stored = {"sd": np.sqrt(100 + 5**2), "counted": True, "error_from": "series"}
    series = [target(100, year=t, relative_sd=0.05, correlation=0.5, **stored) for t in (1, 2)]
    likelihood = Likelihood(series)
    assert likelihood.is_linear
    assert likelihood.covariance == pytest.approx(np.array([[125, 12.5], [12.5, 125]]))


@pytest.mark.parametrize(
    ("family", "n", "predicted", "size"),
    [("binomial", 20, 1.2, 1), ("binomial", 20, -0.1, 0), ("poisson", None, -3, 0)],
)
def test_a_held_out_count_is_sized_within_its_range(family, n, predicted, size):
    held = target(1, family, n=n, held_out=True)
    assert sized(held, np.full(5, predicted)).value == size


def moments(grid, log_density):
    weights = np.exp(log_density - logsumexp(log_density))
    return (mean := weights @ grid), np.sqrt(weights @ (grid - mean) ** 2)


def assert_near(found, exact, off=0.2, ratio=0.15):
    assert abs(found[0] - exact[0]) < off * exact[1] and found[1] == pytest.approx(
        exact[1], rel=ratio
    )


GRID, UP_TO_12 = np.linspace(0.005, 11.995, 1200), {"a": {"uniform": [0, 12]}}
RANGE = (
    target(4, "range", lower=3, upper=5, sd=2 / 12**0.5),
    lambda m: np.where(abs(m - 4) < 1, 0, -1e9),
)


def noisy(p, seed):
    return {"y": p["a"] * np.random.default_rng(seed).gamma(25, 1 / 25)}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("log-normal", {"match": "expected"}),
        ("t", {"match": "expected"}),
        ("Poisson zero", {"match": "expected"}),
        ("<5", {"match": "expected"}),
        ("range", {"match": "expected"}),
        ("negative binomial", {}),
        (">=5", {}),
        ("range", {}),
        ("<5", {"method": "adjusted", "population": 300, "budget": 1500}),
        ("range", {"method": "abc", "population": 300, "budget": 3000}),
        ("Poisson", {"method": "abc", "population": 300, "budget": 6000}),
    ],
)
def test_a_noisy_simulator_gets_the_posterior_of_quadrature(toy, name, settings):
    chosen, exact = RANGE if name == "range" else FAMILIES[name]
    logs = exact(GRID)
    if settings.get("match") != "expected":
        factors = stats.gamma.ppf((np.arange(300) + 0.5) / 300, 25, scale=1 / 25)
        logs = logsumexp(exact(np.outer(GRID, factors)), axis=1)
    result = toy.fit(toy.stage(noisy, UP_TO_12, [chosen]), **({"budget": 400} | settings))
    assert_near(toy.moments(result, "a"), moments(GRID, logs))


COUNTS = [3, 3, 0, 5, 2, 4, 1, 7, 3, 2]


def yearly(likelihood, values=COUNTS, **more):
    return [target(x, likelihood, year=2010 + i, **more) for i, x in enumerate(values)]


def flat(p, seed):
    return {f"y@{year}": p["a"] for year in range(2010, 2050)}


def test_simulated_counts_may_be_zero_where_cases_were_seen(toy):
    def simulate(p, seed):
        drawn = np.random.default_rng(seed).poisson(p["a"], 3)
        return {f"y@{2010 + i}": x for i, x in enumerate(drawn)}

    runs = np.arange(60)
    chances = stats.poisson.pmf(runs, GRID[:, None])
    logs = sum(np.log(chances @ stats.poisson.pmf(x, runs)) for x in (1, 3, 0))
    result = toy.fit(toy.stage(simulate, UP_TO_12, yearly("poisson", [1, 3, 0])), budget=500)
    assert_near(toy.moments(result, "a"), moments(GRID, logs))


@pytest.mark.parametrize("bias", [0.1, 0.5])
def test_small_counts_with_a_shared_bias_and_hidden_cells(toy, bias):
    targets = yearly("poisson", [6, 5, 8, 5, 5, 5], bias=bias, factor=True)
    targets[3:] = [replace(each, upper=4) for each in targets[3:]]
    means = np.outer(GRID, np.exp(bias * stats.norm.ppf((np.arange(200) + 0.5) / 200)))
    logs = sum(stats.poisson.logpmf(x, means) for x in (6, 5, 8)) + 3 * stats.poisson.logcdf(
        4, means
    )
    result = toy.fit(toy.stage(flat, UP_TO_12, targets), budget=200)
    assert_near(toy.moments(result, "a"), moments(GRID, logsumexp(logs, axis=1)), off=0.25)


def test_correlated_censored_values_have_the_probability_of_their_orthant():
    targets = yearly("normal", [0.3, 0, 0, 0], correlation=0.8)
    targets[1:] = [replace(each, upper=0) for each in targets[1:]]
    means, shared = np.linspace(-1, 2, 7), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    centres, sd = means[:, None] + 0.8**0.5 * shared, 0.2**0.5
    exact = logsumexp(
        stats.norm.logpdf(0.3, centres, sd) + 3 * stats.norm.logcdf(0, centres, sd), axis=1
    )
    assert np.ptp(Likelihood(targets).log_prob(np.repeat(means[:, None], 4, axis=1)) - exact) < 0.1


SCATTERED = np.random.default_rng(1).negative_binomial(3, 3 / 9, 25)


@pytest.mark.parametrize("unknown", ["dispersion", "sd", "sd of noisy runs", "sd with a bias"])
def test_an_unknown_error_is_fitted(toy, unknown):
    errors, a = np.geomspace(0.5, 30, 150), GRID[::4, None]
    fields, simulate = {"fitted_error": "sd", "source_sd": 3.9}, flat
    logs = sum(stats.norm.logpdf(x, a, errors) for x in SCATTERED)
    if unknown == "dispersion":
        fields = {"fitted_error": "dispersion", "dispersion": 3.9}
        logs = sum(negative_binomial(a, errors).logpmf(x) for x in SCATTERED)
    elif unknown == "sd of noisy runs":
        logs = sum(stats.norm.logpdf(x, a, np.hypot(errors, 2)) for x in SCATTERED)

        def simulate(p, seed):
            noise = np.random.default_rng(seed).normal(0, 2, 40)
            return {name: x + e for (name, x), e in zip(flat(p, seed).items(), noise, strict=True)}
    elif unknown == "sd with a bias":
        fields |= {"bias": 1.0, "source_sd": 20}
        logs = logs - stats.norm.logpdf(SCATTERED.mean(), a, errors / 5)
        logs += stats.norm.logpdf(SCATTERED.mean(), a, np.hypot(errors / 5, 1))
    family = "negative_binomial" if unknown == "dispersion" else "normal"
    targets = yearly(family, SCATTERED.tolist(), error_parameter="e", **fields)
    result = toy.fit(
        toy.stage(simulate, UP_TO_12 | {"e": {"log_uniform": [0.5, 30]}}, targets),
        budget=900 if "noisy" in unknown else 500,
    )
    result.posterior["e"] = np.log(result.posterior["e"])
    assert_near(toy.moments(result, "a"), moments(a[:, 0], logsumexp(logs, axis=1)), off=0.25)
    assert_near(
        toy.moments(result, "e"), moments(np.log(errors), logsumexp(logs, axis=0)), 0.25, 0.2
    )


def test_the_gradient_of_the_comparison_is_that_of_its_values():
    rng = np.random.default_rng(1)
    targets = yearly(
        "poisson", [60, 75, 90], bias=0.5, factor=True, relative_sd=0.05, correlation=0.5
    )
    targets += yearly("binomial", [0.4, 0.5], name="s", n=200, bias=0.1)
    targets += yearly("log_normal", [5, 9], name="t", trend_only=True, factor=True, relative_sd=0.1)
    likelihood, weights = Likelihood(targets), rng.standard_normal(7)
    means = likelihood.values * rng.uniform(0.7, 1.4, (5, 7))
    slopes = [
        (likelihood.compared(means + step) - likelihood.compared(means - step)) @ weights / 2e-5
        for step in 1e-5 * np.eye(7)
    ]
    assert (
        pytest.approx(np.array(slopes), abs=2e-3)
        == likelihood.compare(means)[1](weights * np.ones((5, 1))).T
    )


@pytest.mark.parametrize(
    ("chosen", "exact"),
    [
        (target(9, "poisson"), stats.poisson(3.3)),
        (target(9, "negative_binomial", dispersion=2), negative_binomial(3.3, 2)),
        (target(9, "log_normal", relative_sd=0.4), log_normal(3.3, 0.4)),
        (target(9, "student_t", degrees_of_freedom=4), stats.t(4, 3.3)),
    ],
)
def test_a_predicted_interval_and_p_value_are_those_of_the_family(chosen, exact):
    runs = np.full((20, 1), 3.3)
    found = Reports([chosen], runs).predict(0, runs[:, 0], None, np.random.default_rng(1))
    assert [found.median, found.lower, found.upper] == pytest.approx(
        exact.ppf([0.5, 0.025, 0.975]), rel=0.09
    )
    assert found.p_value == pytest.approx(2 * exact.sf(9 - 1e-9), rel=1e-4)


def test_intervals_for_small_counts_cover_their_truths(toy):
    targets = yearly("poisson", COUNTS[:4])
    targets[0] = replace(targets[0], value=5, upper=4)
    stage = toy.stage(flat, {"a": {"gamma": [2, 1]}}, targets)
    ranks = rank_truths([stage], Settings(max_simulations=60), InlineExecutor(1), seed=1, truths=25)
    overall = coverage(ranks).iloc[-1]
    assert overall.coverage_90 >= 0.76 and overall.uniform_p > 0.01 and overall.sd_ratio < 0.7


def test_many_noisy_targets_give_the_right_width_and_no_warning(toy):
    times = np.linspace(0, 4, 200)

    def simulate(p, seed):
        noise = np.random.default_rng(seed).normal(0, 0.1, len(times))
        return {f"y{i}": x for i, x in enumerate(2 * np.exp(-p["a"] * times) + noise)}

    seen, grid = simulate({"a": 1.5}, 0), np.linspace(1, 2, 1001)
    squares = (2 * np.exp(-np.outer(grid, times)) - list(seen.values())) ** 2
    stage = toy.stage(
        simulate, {"a": {"uniform": [0.2, 4]}}, {k: (x, 0.01) for k, x in seen.items()}
    )
    result = toy.fit(stage, budget=700, predictive_draws=60)
    assert_near(toy.moments(result, "a"), moments(grid, -squares.sum(axis=1) / 0.0202), off=0.3)
    assert not [each.code for each in result.diagnostics if each.severity == "warning"]
