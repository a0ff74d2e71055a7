"""Conflict p-values and sensitivities, against closed forms and sums over a grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cascadefit.calibration.influence.conflict import holm, pareto_k
from cascadefit.calibration.influence.refitting import about
from cascadefit.calibration.influence.stage import StageInfluence
from cascadefit.calibration.influence.tables import parameter_table, target_table
from cascadefit.calibration.priors import Space, parse_prior
from cascadefit.calibration.priors.constraints import parse_constraint
from cascadefit.calibration.priors.joint import parse_joint
from cascadefit.calibration.problem import Dataset, Problem
from cascadefit.calibration.samplers.particles import Particles
from cascadefit.targets import Target

STANDARD = {"normal": [0, 1]}


def space_of(constraints=(), **priors):
    priors = {name: parse_prior(prior, name) for name, prior in priors.items()}
    return Space(priors, [parse_constraint(each, priors, "") for each in constraints])


def particles(z):
    return Particles(z, np.full(len(z), 1 / len(z)), np.zeros(len(z)), len(z))


def tables(toy, problem, simulate, z):
    """Return both tables, given exact draws `z` of the posterior and a table around them."""
    rng = np.random.default_rng(0)
    design = z.mean(axis=0) + 1.6 * (z[:600] - z.mean(axis=0))
    design = design[problem.space.allows(design)]
    design[1::10] = design[:-1:10]
    runs = simulate(problem.space.values(design), rng)
    table = toy.table(problem.space, design, dict(zip(problem.names, runs.T, strict=True)))
    data = Dataset(problem, table)
    stages = {"main": StageInfluence(data, about(data, particles(z), rng), rng)}
    return target_table(stages).set_index("target"), parameter_table(stages).set_index("parameter")


def drawn(space, log_likelihood):
    """Return a large sample of the prior, and draws of the posterior that are resampled from it."""
    rng = np.random.default_rng(1)
    z = space.draw(200_000, rng)
    logs = log_likelihood(space.values(z))
    weights = np.exp(logs - logs.max())
    return space.values(z), z[rng.choice(len(z), 2000, p=weights / weights.sum())]


def as_z(p):
    return stats.norm.isf(np.asarray(p) / 2)


class Linear:
    """Two series and a lone target, linear in three parameters. Nothing depends on a fourth."""

    space = space_of(a=STANDARD, b=STANDARD, c=STANDARD, idle={"uniform": [0, 1]})
    slopes = np.array(
        [[2, t, 0, 0] for t in range(4)] + [[1, -1, 0, 0]] * 3 + [[0, 0.5, 1, 0]], dtype=float
    )
    observed = np.array([1.2, 1.5, 5.5, 2.4, 0.9, 0.3, 0.8, 1.5])
    errors = np.diag([0.25] * 7 + [1.0])
    errors[:4, :4] = 0.25 * (0.6 * np.eye(4) + 0.4)
    errors[4:7, 4:7] += 0.3**2
    targets = [
        *(Target("x", y, 0.5, year=t, correlation=0.4) for t, y in enumerate(observed[:4], 1)),
        *(Target("y", y, 0.5, year=t, bias=0.3) for t, y in enumerate(observed[4:7], 1)),
        Target("lone", observed[7], 1.0),
    ]

    def __init__(self, noise):
        self.errors = self.errors + noise**2 * np.eye(8)

    def posterior(self, rows=slice(None), prior=1.0, likelihood=1.0):
        weighted = likelihood * np.linalg.solve(self.errors[rows][:, rows], self.slopes[rows]).T
        covariance = np.linalg.inv(prior * np.eye(4) + weighted @ self.slopes[rows])
        return covariance @ weighted @ self.observed[rows], covariance

    def conflict_p(self, rows):
        joint, rest = self.errors + self.slopes @ self.slopes.T, np.delete(np.arange(8), rows)
        gain = np.linalg.solve(joint[rest][:, rest], joint[rest][:, rows]).T
        gap = self.observed[rows] - gain @ self.observed[rest]
        covariance = joint[rows][:, rows] - gain @ joint[rest][:, rows]
        return stats.chi2.sf(gap @ np.linalg.solve(covariance, gap), len(rows))

    def sensitivity(self, column, factor):
        """The definition of Kallioinen et al., on the exact distribution functions."""
        (mean, covariance), (other, wider) = self.posterior(), self.posterior(**{factor: 1.01})
        x, found = np.linspace(-3.5, 3.5, 2001), []
        sd = covariance[column, column] ** 0.5
        shift, scale = (other - mean)[column] / sd, wider[column, column] ** 0.5 / sd
        for p, q in (stats.norm.cdf([x, (x - sign * shift) / scale]) for sign in (1, -1)):
            divergence = p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))
            found.append(np.sqrt(divergence.sum() / (p + q).sum()))
        return max(found) / np.log2(1.01)


@pytest.mark.parametrize(("noise", "share"), [(0, 1.0), (0.3, 1.0), (0.3, 0.0)])
def test_a_linear_normal_model_gives_its_closed_form(toy, noise, share):
    exact = Linear(noise * share)
    mean, covariance = exact.posterior()
    targets, parameters = tables(
        toy,
        Problem(exact.space, exact.targets, share),
        lambda values, rng: rng.normal(values @ exact.slopes.T, noise),
        np.random.default_rng(2).multivariate_normal(mean, covariance, 2000),
    )
    groups = {each.name: [i] for i, each in enumerate(exact.targets)}
    groups |= {"x": [0, 1, 2, 3], "y": [4, 5, 6]}
    right = as_z([exact.conflict_p(rows) for rows in groups.values()])
    close = {"rel": 0.05, "abs": 0.15} if noise else {"abs": 0.02}
    assert as_z(targets["conflict_p"][list(groups)]) == pytest.approx(right, **close)
    assert list(targets.index[:2]) == ["x@3", "x"]
    separate = targets["conflict"] & (targets["explained_by"] == "")
    assert list(targets.index[separate]) == ["x@3"]

    shifts = (mean - exact.posterior([0, 1, 3, 4, 5, 6, 7])[0]) / covariance.diagonal() ** 0.5
    assert targets["moves"]["x@3"] == "abc"[np.abs(shifts).argmax()]
    assert targets["shift"]["x@3"] == pytest.approx(max(shifts, key=abs), rel=0.02 + noise / 2)
    ratio = np.sqrt(exact.posterior([4, 5, 6, 7])[1][1, 1] / covariance[1, 1])
    assert parameters["sd_ratio"]["b"] == pytest.approx(ratio, rel=0.05)
    assert [parameters["informed_by"][x][:4] for x in ("c", "idle")] == ["lone", ""]
    assert list(parameters["rests_on"][["b", "c", "idle"]]) == ["data", "prior and data", "prior"]
    for factor in ("prior", "likelihood"):
        right = [exact.sensitivity(column, factor) for column in range(4)]
        found = parameters[f"{factor}_sensitivity"][exact.space.names]
        assert list(found) == pytest.approx(right, abs=0.015)


#: The keys of each family's targets, the distribution of a report, and what was reported.
FAMILIES = {
    "poisson": ({}, stats.poisson, [2, 0, 3, 1, 2, 9]),
    "negative_binomial": (
        {"dispersion": 4},
        lambda m: stats.nbinom(4, 4 / (4 + m)),
        [2, 5, 3, 1, 4, 16],
    ),
    "binomial": ({"n": 20}, lambda m: stats.binom(20, m / 20), [2, 3, 1, 4, 2, 9]),
    "student_t": ({"degrees_of_freedom": 3}, lambda m: stats.t(3, m), [2, 3, 2.5, 3.5, 3, 12]),
    "log_normal": (
        {"log_sd": 0.3},
        lambda m: stats.lognorm(0.3, scale=m),
        [2, 3, 2.5, 3.5, 3, 7],
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_gives_the_tail_of_its_own_distribution(toy, family):
    keys, distribution, seen = FAMILIES[family]
    space, size = space_of(level={"log_normal": [1, 0.4]}), keys.get("n", 1)
    is_count = hasattr(distribution(1.0).dist, "pmf")
    density = lambda m: getattr(distribution(m), "logpmf" if is_count else "logpdf")(seen)  # noqa: E731
    levels, z = drawn(space, lambda m: np.nan_to_num(density(m).sum(axis=1), nan=-np.inf))
    levels = levels[:5000]
    terms = density(levels)
    weights = np.exp(terms.sum(axis=1, keepdims=True) - terms)
    below = distribution(levels).cdf(seen) - is_count * np.exp(terms) / 2
    below = (weights * below).sum(axis=0) / weights.sum(axis=0)
    targets = [Target(f"t{i}", y / size, 1, likelihood=family, **keys) for i, y in enumerate(seen)]
    found, _ = tables(toy, Problem(space, targets), lambda m, _: np.tile(m / size, 6), z)
    found = found.sort_index()
    signed = as_z(found["conflict_p"]) * np.sign(found["residual"])
    assert list(signed) == pytest.approx(list(stats.norm.ppf(below)), abs=0.2 if is_count else 0.1)


def test_a_censored_value_and_a_range_are_tested_by_their_ends(toy):
    space = space_of(level={"normal": [5, 3]})
    targets = [
        Target("seen", 5, 0.5),
        Target("under", 3, 0.5, upper=3),
        Target("over", 1, 0.5, lower=1),
        Target("wide", 50, 100 / 12**0.5, likelihood="range", lower=0, upper=100),
    ]
    ends = lambda m: stats.norm.logcdf(3, m, 0.5) + stats.norm.logsf(1, m, 0.5)  # noqa: E731
    seen = lambda m: stats.norm.logpdf(5, m, 0.5)  # noqa: E731
    m, z = drawn(space, lambda m: (seen(m) + ends(m))[:, 0])
    found, _ = tables(toy, Problem(space, targets), lambda m, _: np.tile(m, 4), z)
    under = np.average(stats.norm.cdf(3, m, 0.5), weights=np.exp(seen(m)))
    above = np.average(stats.norm.sf(5, m, 0.5), weights=np.exp(ends(m)))
    p = found["conflict_p"]
    assert as_z(p[["under", "seen"]]) == pytest.approx(as_z([2 * under, 2 * above]), abs=0.2)
    assert list(p[["over", "wide"]]) == [1, 1]


def test_an_outlier_cannot_hide_by_widening_an_unknown_error(toy):
    space = space_of(level={"normal": [0, 2]}, error={"log_normal": [0, 0.7]})
    seen = np.array([0.3, -0.4, 0.1, 0.6, -0.2, -0.5, 0.2, 0.0, 0.4, -0.1, 4.5])
    keys = {"source_sd": 1, "fitted_error": "sd", "error_parameter": "error"}
    targets = [Target(f"t{i}", y, 1, **keys) for i, y in enumerate(seen)]
    terms = lambda x: stats.norm.logpdf(seen, x[:, :1], x[:, 1:])  # noqa: E731
    x, z = drawn(space, lambda x: terms(x).sum(axis=1))
    right = 2 * np.average(stats.norm.sf(4.5, *x.T), weights=np.exp(terms(x)[:, :-1].sum(axis=1)))
    found, parameters = tables(toy, Problem(space, targets), lambda x, _: np.tile(x[:, :1], 11), z)
    assert (found.index[0], found["method"].iloc[0]) == ("t10", "refitted")
    assert as_z(found["conflict_p"].iloc[0]) == pytest.approx(as_z(right), abs=0.25)
    assert parameters["informed_by"]["error"]


def test_a_conflict_that_only_a_constraint_makes_is_found(toy):
    space = space_of(["a < b"], a=STANDARD, b=STANDARD)
    targets = [Target("a", 0.8, 0.3), Target("b", -0.8, 0.3)]
    x, z = drawn(space, lambda x: stats.norm.logpdf([0.8, -0.8], x, 0.3).sum(axis=1))
    weights = stats.norm.pdf(-0.8, x[:, 1], 0.3)
    right = 2 * np.average(stats.norm.sf(0.8, x[:, 0], 0.3), weights=weights)
    found, _ = tables(toy, Problem(space, targets), lambda x, _: x, z)
    assert as_z(found["conflict_p"]) == pytest.approx(as_z([right, right]), abs=0.25)


def test_a_later_stage_is_predicted_from_the_posterior_of_the_earlier_one(toy):
    rng = np.random.default_rng(3)
    first = rng.normal(1, 0.2, 2000)
    z = np.column_stack([first, rng.normal((4 - 2 * first) / 2, 0.5**0.5)])
    problem = Problem(space_of(a=STANDARD, b=STANDARD), [Target("sum", 4, 1)])
    problem = replace(problem, earlier=particles(z[:, :1]))
    found, parameters = tables(toy, problem, lambda x, _: x @ [[2], [1]], z)
    assert found["residual"]["sum"] == pytest.approx(2 / np.sqrt(0.4**2 + 2), abs=0.03)
    assert parameters["sd_ratio"].to_dict() == pytest.approx({"b": 2**0.5}, abs=0.02)


def test_a_joint_prior_passes_on_what_a_target_says_of_one_parameter(toy):
    moments = {"mean": [0, 0], "covariance": [[1, 0.8], [0.8, 1]]}
    space = Space(parse_joint({"multivariate_normal": moments, "names": ["a", "b"]}, ""))
    _, z = drawn(space, lambda x: stats.norm.logpdf(0.5, x[:, 0], 0.5))
    _, parameters = tables(toy, Problem(space, [Target("a", 0.5, 0.5)]), lambda x, _: x[:, :1], z)
    left = np.array([0.2, 1 - 0.8**3])
    assert list(parameters["contraction"][["a", "b"]]) == pytest.approx(1 - left, abs=0.04)
    assert list(parameters["sd_ratio"][["a", "b"]]) == pytest.approx(left**-0.5, abs=0.03)


def test_a_posterior_with_two_modes_is_not_mistaken_for_the_prior(toy):
    space = space_of(a=STANDARD)
    _, z = drawn(space, lambda x: stats.norm.logpdf(1.5, x[:, 0] ** 2, 0.6))
    _, parameters = tables(toy, Problem(space, [Target("t", 1.5, 0.6)]), lambda x, _: x**2, z)
    assert parameters["contraction"]["a"] < 0.1
    assert parameters["rests_on"]["a"] != "prior"


@pytest.mark.parametrize("shape", [0.2, 1.0])
def test_the_pareto_shape_is_recovered(shape):
    weights = stats.genpareto(shape).ppf((np.arange(20_000) + 0.5) / 20_000)
    assert pareto_k(weights) == pytest.approx(shape, abs=0.03)


def test_p_values_are_adjusted_as_by_holm():
    assert holm(np.log([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])
