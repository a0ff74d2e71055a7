"""A posterior from the simulations themselves: weighted, then adjusted by regression.

Weighting each simulation by the targets' likelihood gives the exact posterior (Wilkinson 2013),
but with many targets too few simulations keep any weight. So the likelihood is widened by a
*tolerance* until enough do, and a regression of parameters on statistics takes the widening out
again (Beaumont et al. 2002). At tolerance 0 the regression changes nothing.
"""

import numpy as np

from ..observation.kernel import WidenedLikelihood
from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..weights import Array, effective_size, effective_size_of_means, normalised, resample

MAX_PARTICLES = 4000
_TOLERANCES = np.concatenate([[0.0], np.geomspace(1e-3, 100, 52)])


def adjusted_posterior(data: Dataset, rng: np.random.Generator) -> tuple[Particles, float]:
    """Return the posterior and its tolerance, in units of the statistics' spread.

    The ESS asked for grows more slowly than the table, so the tolerance reaches 0 in the end.
    """
    problem = data.problem
    scale = spread(problem, data.statistics[data.succeeded][-500:])
    wanted = max(40.0, min(len(data) / 8, 4 * np.sqrt(len(data))))
    z, statistics, log_weights = data.as_prior_sample()
    kernel = WidenedLikelihood(problem.likelihood, scale, statistics, problem.errors(z))

    def weigh(tolerance: float) -> Array:
        return normalised(log_weights + kernel.log_prob(tolerance))

    sizes = np.array([effective_size(weigh(tolerance)) for tolerance in _TOLERANCES])
    tolerance = float(_TOLERANCES[np.argmax(sizes >= min(wanted, 0.7 * sizes.max()))])
    if sizes[0] >= 0.6 * wanted:  # Exactness is worth some of the sample.
        tolerance = 0.0
    weights = weigh(tolerance)
    size = effective_size(weights)
    rows = np.flatnonzero(weights > 1e-4 / size)
    weights = weights[rows]
    if len(rows) > MAX_PARTICLES:
        picked, counts = np.unique(resample(weights, MAX_PARTICLES, rng), return_counts=True)
        rows, weights = rows[picked], counts * 1.0
    weights = weights / weights.sum()
    size = min(size, effective_size(weights))

    if problem.given:  # Each row is about to get an earlier draw of its own: have plenty.
        rows = rows[resample(weights, MAX_PARTICLES // 2, rng)]
        weights = np.full(len(rows), 1 / len(rows))
    z = z[rows]
    if tolerance or problem.given:
        moved = _regress(problem, z, kernel.draw_accepted(rows, tolerance, rng), weights, size, rng)
        is_allowed = problem.space.allows(moved)  # A set that would break a constraint stays put.
        z = np.hstack(
            [moved[:, : problem.given], np.where(is_allowed[:, None], moved, z)[:, problem.given :]]
        )
    else:
        size = min(size, effective_size_of_means(z, weights))
    return Particles(z, weights, problem.distance(statistics[rows]), size), tolerance


def spread(problem: Problem, statistics: Array) -> Array:
    """Return a robust sd of each statistic, which is never below its observation error."""
    lower, upper = np.nanquantile(statistics, [0.16, 0.84], axis=0)
    return np.hypot((upper - lower) / 2, problem.likelihood.whole_sd)


def _straighten(problem: Problem, statistics: Array) -> Array:
    """Return about the log of rates and the logit of shares, but finite at and past their ends."""
    columns = []
    plain = problem.likelihood.is_plain
    for target, is_plain, column in zip(problem.targets, plain, statistics.T, strict=True):
        soft = max(target.sd, 0.1 * abs(target.value))
        if target.factor or not is_plain:  # The likelihood has transformed it already.
            columns.append(column)
            continue
        if target.kind == "share":
            soft = max(target.sd, 0.1 * min(target.value, 1 - target.value))
            column = np.arcsinh(column / soft) - np.arcsinh((1 - column) / soft)
        columns.append(np.arcsinh(column / soft) if target.kind == "rate" else column)
    return np.column_stack(columns)


def _regress(
    problem: Problem,
    z: Array,
    seen: Array,
    weights: Array,
    size: float,
    rng: np.random.Generator,
) -> Array:
    """Move each set to where it would be had it matched the targets, and a fresh earlier draw."""
    given = problem.draw_given(len(z), rng)
    gaps = _straighten(problem, seen) - _straighten(problem, problem.observed[None])
    causes = np.hstack([z[:, : problem.given], gaps])
    goals = np.hstack([given, np.zeros_like(gaps)])
    count = causes.shape[1]
    if size < count + 3:
        return z

    centre = weights @ causes
    scale = np.sqrt(weights @ (causes - centre) ** 2) + 1e-12
    causes, goals = (causes - centre) / scale, (goals - centre) / scale
    own = z[:, problem.given :]
    mean = weights @ own
    gram = causes.T * weights @ causes + np.eye(count) * (count / size) ** 2
    slope = np.linalg.solve(gram, causes.T * weights @ (own - mean))
    # A regression's residuals are smaller than its errors.
    residuals = (own - mean - causes @ slope) * np.sqrt(size / (size - count - 1))
    # Far outside the simulations a straight line says nothing.
    return np.hstack([given, mean + np.clip(goals, -5, 5) @ slope + residuals])
