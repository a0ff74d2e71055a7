"""How far the posterior moves when the prior or the likelihood is raised to a power.

The measure is that of Kallioinen et al. (2023): the cumulative Jensen-Shannon distance by which a
marginal posterior moves, for each doubling of the power. The prior is scaled in the coordinates in
which it is a standard normal, so that a uniform prior shows its hold on a parameter as well.

With many parameters, reweighted draws are too noisy for that. So each marginal is reweighted as it
would be in a normal posterior, unless the draws contradict this.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy
from scipy.stats import ks_2samp

from ..priors.space import Space, log_prior
from ..problem import Problem
from ..weights import Array, normalised
from .limits import SENSITIVE

POWER = 1.01
#: The Kolmogorov-Smirnov statistic at which the draws contradict the normal approximation.
CONTRADICTS = 2.0
#: The targets inform a parameter from this contraction, or from this gap between the distribution
#: functions of its prior and its posterior.
LEAST_CONTRACTION, LEAST_GAP = 0.2, 0.12
PRIOR_DRAWS = 20_000


@dataclass(frozen=True)
class Sensitivity:
    """For each of a stage's own parameters.

    Attributes
    ----------
    contraction
        The share of the prior's variance that the targets have removed.
    is_informed
        Whether the posterior differs from the prior by more than a little, in any respect.
    directions
        By parameter, its slope in each own coordinate. Only a joint prior mixes them.
    """

    prior: Array
    likelihood: Array
    contraction: Array
    is_informed: Array
    directions: Array


def power_scaling(
    problem: Problem, z: Array, log_likelihood: Array, ess: float, rng: np.random.Generator
) -> Sensitivity:
    """Return the sensitivities from posterior draws, each with its log likelihood.

    The posterior of earlier stages stays as it is.
    """
    given, count = problem.given, len(z)
    priors = dict(zip(problem.own_names, problem.space.priors[given:], strict=True))
    space = Space(priors, problem.space.constraints)
    own, before = z[:, given:], space.draw(PRIOR_DRAWS, rng)
    marginals = space.marginal_z(own)
    directions = np.linalg.lstsq(own - own.mean(axis=0), marginals, rcond=None)[0].T
    standard, along = own, directions
    if space.constraints:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(before.T)))
        standard, along = np.linalg.solve(root, (own - before.mean(axis=0)).T).T, directions @ root

    # The posterior given the earlier stages has this covariance, about means that vary with them.
    design = np.column_stack([np.ones(count), z[:, :given]])
    means = design @ np.linalg.lstsq(design, standard, rcond=None)[0]
    centre = means.mean(axis=0)
    within, between = (x.T @ x / count for x in (standard - means, means - centre))
    shift, narrowing = within @ centre, within @ within + 2 * within @ between
    changes = (
        (log_prior(own), -shift, -narrowing),
        (log_likelihood, shift, narrowing - within),
    )
    gaps, variances = marginals - marginals.mean(axis=0), marginals.var(axis=0)
    found = np.empty((2, problem.own))
    for row, (logs, by_mean, by_covariance) in zip(found, changes, strict=True):
        by_variance = (along @ by_covariance * along).sum(axis=1)
        normal = gaps * (along @ by_mean) / variances + gaps**2 * by_variance / (2 * variances**2)
        for i, order in enumerate(np.argsort(marginals, axis=0).T):
            residuals = (logs - normal[:, i])[order]
            use_draws = not given and _is_curved(gaps[order, i], residuals, ess)
            row[i] = sensitivity(marginals[order, i], (logs if use_draws else normal[:, i])[order])
    before = space.marginal_z(before)
    contraction = 1 - variances / before.var(axis=0)
    gap = ks_2samp(marginals, before, axis=0, method="asymp").statistic
    is_informed = (contraction >= LEAST_CONTRACTION) | (found[1] >= SENSITIVE)
    is_informed |= gap >= max(LEAST_GAP, CONTRADICTS / np.sqrt(ess))
    return Sensitivity(found[0], found[1], contraction, is_informed, directions)


def _is_curved(values: Array, residuals: Array, ess: float) -> bool:
    """Whether residuals depend on sorted, centred values other than along a line.

    A line shows only that the emulator was fitted anew, and so is a little off the draws.
    """
    residuals = residuals - values * (values @ residuals) / (values @ values)
    drift = np.abs(np.cumsum(residuals - residuals.mean())).max() / len(residuals)
    return bool(drift * np.sqrt(min(ess, len(residuals))) > CONTRADICTS * residuals.std())


def sensitivity(values: Array, logs: Array) -> float:
    """Return the sensitivity of sorted draws to a power of the factor that has these logs."""
    distances = [
        max(_distance(values, weights), _distance(-values[::-1], weights[::-1]))
        for weights in (normalised((power - 1) * logs) for power in (1 / POWER, POWER))
    ]
    return float(np.mean(distances) / np.log2(POWER))


def _distance(values: Array, weights: Array) -> float:
    """Return the cumulative Jensen-Shannon distance of sorted draws from their weighted selves."""
    widths = np.diff(values)
    plain, weighted = np.arange(1, len(values)) / len(values), np.cumsum(weights)[:-1]
    middle = (plain + weighted) / 2
    divergence = widths @ (xlogy(plain, plain / middle) + xlogy(weighted, weighted / middle))
    return float(np.sqrt(max(divergence, 0) / np.log(2) / (2 * widths @ middle + 1e-300)))
