"""The emulator, linearised about each of many posterior draws.

About one draw the model is linear and normal, so the parameters can be integrated out and any
targets left out in closed form (Rasmussen and Williams 2006, section 5.4.2). With the slopes J, the
errors' covariance S and a standard normal prior, the targets have the precision
``P = (S + J J')^-1``. If r is their residual from the prior's prediction and ``g = P r``, the other
targets miss a group G by ``P_GG^-1 g_G``, with the covariance ``P_GG^-1``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr
from scipy.stats import truncnorm

from ..emulator.emulator import Emulator
from ..observation.censored import OPEN
from ..problem import Dataset
from ..weights import Array

#: The steps in `z` over which slopes are taken. An integer's must reach its neighbours.
STEP, INTEGER_STEP = 1e-3, 0.7
GIBBS_SWEEPS = 4
#: The tails of a run's noise are measured at this normal quantile, from at least so many runs.
TAIL, LEAST_RUNS = 2.5, 200
#: A tail counts as longer than a normal's from this many times its length.
LONG_TAIL = 1.2


@dataclass(frozen=True)
class Linearised:
    """The targets at each draw, in units of their sd there. Arrays are by draw and target.

    Attributes
    ----------
    z, slopes
        The draws, in coordinates in which the prior is a standard normal, and the means' gradients
        in those. For earlier stages' parameters that prior is their posterior.
    residuals
        Observed less expected. A range stands at its middle, and a censored value is imputed.
    lower, upper
        The ends of what was observed, which differ where it is `censored`.
    flat
        The part of the variance that stands for a range's width.
    log_scale
        The log of the sd, up to a constant for each target.
    long_tails
        By target: how many times longer than a normal's the longer tail of a run's noise is.
    """

    z: Array
    slopes: Array
    residuals: Array
    lower: Array
    upper: Array
    flat: Array
    log_scale: Array
    correlation: Array
    censored: Array
    long_tails: Array

    @classmethod
    def about(
        cls, z: Array, emulator: Emulator, data: Dataset, rng: np.random.Generator
    ) -> "Linearised":
        """Linearise the emulator, which was fitted to `data`, about each row of `z`."""
        problem, means = emulator.problem, emulator.mean(z)
        likelihood, sd = problem.likelihood, _sd(emulator, z, means)
        scale = np.sqrt(emulator.gaussian.covariance.diagonal())
        correlation = emulator.gaussian.covariance / np.outer(scale, scale)
        correlation += 1e-10 * np.eye(len(scale))
        centres, tails = _as_quantiles(emulator, data, z, means), _tails(emulator, data, rng)
        lower, upper = ((end - centres) / sd for end in (likelihood.lower, likelihood.upper))
        lower, upper = (end / np.where(end < 0, *tails) for end in (lower, upper))
        is_open = np.array([bool(each.censoring) for each in problem.targets])
        residuals = _imputed(lower, upper, is_open, correlation, rng)
        slopes, standard = _slopes(emulator, z, means) / sd[..., None], z.copy()
        if problem.earlier is not None:
            earlier, given = problem.earlier, problem.given
            covariance = np.cov(earlier.z.T, aweights=earlier.weights, ddof=0)
            root = np.linalg.cholesky(covariance + 1e-12 * np.eye(given))
            standard[:, :given] = np.linalg.solve(root, (z[:, :given] - earlier.mean).T).T
            slopes[..., :given] = slopes[..., :given] @ root
        return cls(
            standard,
            slopes,
            residuals,
            lower,
            upper,
            likelihood.flat / sd**2,
            np.log(sd * likelihood.widths(problem.errors(z))),
            correlation,
            likelihood.censored,
            tails.max(axis=0),
        )

    def integrated(self, free: Array, used: Array) -> "Integrated":
        """Integrate out the `free` parameters, given the `used` targets. Both are masks."""
        root = np.linalg.cholesky(self.correlation[np.ix_(used, used)])
        whitener = np.zeros((len(root), len(used)))
        whitener[:, used] = solve_triangular(root, np.eye(len(root)), lower=True)
        slopes = self.slopes * free
        prior = np.broadcast_to(np.eye(len(free)), (len(slopes), len(free), len(free)))
        # QR keeps the precision of a target that alone sets a parameter, which is nearly 0.
        basis = np.linalg.qr(np.concatenate([whitener @ slopes, prior], axis=1))[0]
        loadings, precision = whitener.T @ basis[:, : len(root)], whitener.T @ whitener
        gaps = self.residuals + (slopes @ self.z[..., None])[..., 0]
        explained = loadings @ (gaps[:, None] @ loadings).swapaxes(1, 2)
        return Integrated(
            precision, loadings, gaps @ precision - explained[..., 0], basis[:, len(root) :]
        )


@dataclass(frozen=True)
class Integrated:
    """The linear model about each draw, with parameters integrated out.

    Attributes
    ----------
    precision, loadings
        ``P = precision - loadings loadings'``.
    pulls
        ``g``, by draw and target.
    root
        A square root of the posterior's covariance, by draw.
    """

    precision: Array
    loadings: Array
    pulls: Array
    root: Array

    def left_out(self, rows: Array) -> tuple[Array, Array]:
        """Return some targets' residuals from what the rest predict, and their covariance."""
        loadings = self.loadings[:, rows]
        own = self.precision[np.ix_(rows, rows)]
        floor = 1e-13 * np.diag(own.diagonal())
        covariance = np.linalg.inv(own + floor - loadings @ loadings.swapaxes(1, 2))
        return (covariance @ self.pulls[:, rows, None])[..., 0], covariance

    def effect(self, rows: Array, directions: Array) -> tuple[Array, Array]:
        """Return what some targets do to the posterior along each row of `directions`.

        That is how far they move its mean, in sd, and how many times wider it is without them.
        """
        residuals, covariance = self.left_out(rows)
        root = directions @ self.root
        gains = root @ self.loadings[:, rows].swapaxes(1, 2)
        variance = (root**2).sum(axis=2).mean(axis=0) + 1e-300
        shift = np.median((gains @ residuals[..., None])[..., 0], axis=0)
        added = np.median((gains @ covariance * gains).sum(axis=2), axis=0)
        return shift / np.sqrt(variance), np.sqrt(1 + added / variance)


def _sd(emulator: Emulator, z: Array, means: Array) -> Array:
    variances = emulator.gaussian.variances(emulator.inputs(z), means)[0]
    return np.broadcast_to(np.sqrt(variances), means.shape)


def _slopes(emulator: Emulator, z: Array, means: Array) -> Array:
    """Return the means' gradients. An unknown error scales residuals, and moves no mean."""
    problem, slopes = emulator.problem, np.zeros((*means.shape, z.shape[1]))
    for column, unit in enumerate(np.eye(z.shape[1])):
        if column in problem.space.integers:
            above, below = (emulator.mean(z + sign * INTEGER_STEP * unit) for sign in (1, -1))
            slopes[..., column] = (above - below) / (2 * INTEGER_STEP)
        elif column not in problem.error_columns:
            slopes[..., column] = (emulator.mean(z + STEP * unit) - means) / STEP
    return slopes


def _as_quantiles(emulator: Emulator, data: Dataset, z: Array, means: Array) -> Array:
    """Return the means on the scale of quantile residuals, whose tails are normal in any family.

    Where the emulator has averaged runs on the likelihood's scale, the simulations show how the
    one scale maps to the other.
    """
    likelihood, errors = emulator.problem.likelihood, emulator.problem.errors(z)
    if likelihood.is_plain.all():
        return means
    raw = emulator.raw_mean(z)
    if np.allclose(likelihood.compared(raw, errors), means, rtol=1e-9, atol=0):
        return likelihood.compared(raw, errors, quantiles=True)
    rows = np.flatnonzero(data.succeeded)[-1000:]
    roots = emulator.on_its_scale(data.z[rows], data.raw[rows])
    quantiles = likelihood.compared(data.raw[rows], quantiles=True)
    moved = means.copy()
    for i in np.flatnonzero((roots == data.statistics[rows]).all(axis=0)):
        order = np.argsort(roots[:, i])
        moved[:, i] += np.interp(means[:, i], roots[order, i], (quantiles - roots)[order, i])
    return moved


def _tails(emulator: Emulator, data: Dataset, rng: np.random.Generator) -> Array:
    """Return how many times longer than a normal's each residual's two tails are."""
    problem = emulator.problem
    rows = emulator.degenerate.feasible(data.raw) & (emulator.mahalanobis <= 1)
    if not problem.noise_share or data.is_deterministic or rows.sum() < LEAST_RUNS:
        return np.ones((2, len(problem.sd)))
    z = data.z[rows]
    means = emulator.mean(z)
    noise = emulator.on_its_scale(z, data.raw[rows]) - means
    seen = (noise + problem.likelihood.draw((4, len(z)), rng)) / _sd(emulator, z, means)
    lengths = np.abs(np.quantile(seen, ndtr([-TAIL, TAIL]), axis=(0, 1))) / TAIL
    return np.where(lengths > LONG_TAIL, lengths, 1)


def _imputed(
    lower: Array, upper: Array, is_open: Array, correlation: Array, rng: np.random.Generator
) -> Array:
    """Return residuals, with those censored on one side drawn given the rest by Gibbs sampling."""
    residuals = np.where(is_open, np.clip(0, lower, upper), (lower + upper) / 2)
    if is_open.any():
        precision = np.linalg.inv(correlation)
        for i in np.tile(np.flatnonzero(is_open), GIBBS_SWEEPS):
            sd = precision[i, i] ** -0.5
            mean = residuals[:, i] - residuals @ precision[i] * sd**2
            ends = (
                np.where(np.abs(end[:, i]) > OPEN**0.5, side * np.inf, (end[:, i] - mean) / sd)
                for side, end in ((-1, lower), (1, upper))
            )
            residuals[:, i] = mean + sd * truncnorm.ppf(rng.random(len(mean)), *ends)
    return residuals
