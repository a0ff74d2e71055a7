"""Tests of a target, or of a series, against what the priors and all other targets predict.

The p-value is the cross-validatory one of Marshall and Spiegelhalter (2003). Each draw gives it in
closed form, and the draws are weighted by the inverse of the density with which they predict what
is left out: integrated importance sampling (Li et al. 2016). In a linear, normal model all draws
agree, so the weights need only make up for curvature and for what was not integrated out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc, gammaln, log_expit, log_ndtr, logsumexp, softmax

from ..observation.censored import log_interval
from ..weights import Array, effective_size
from .linearised import Integrated, Linearised

#: Importance weights are unreliable above this Pareto k (Vehtari et al. 2024) ...
MAX_PARETO_K = 0.7
#: ... unless they are so even that they keep this share of the draws.
EVEN = 0.5


@dataclass(frozen=True)
class Predictions:
    """How the other targets predict some that are left out, at each draw.

    Attributes
    ----------
    log_density
        Of what was observed.
    log_tails
        By tail and draw. One target has two tails, and a series has that of its chi-square.
    level
        By how many sd the observed values together lie above the prediction.
    """

    log_density: Array
    log_tails: Array
    level: Array

    @classmethod
    def of(
        cls, rows: Array, linear: Linearised, integrated: Integrated, free_levels: int = 0
    ) -> "Predictions":
        """Predict `rows`. Each of their `free_levels` takes away a degree of freedom.

        Censored values are predicted from the seen ones, and then taken as independent.
        """
        residuals, covariance = integrated.left_out(rows)
        seen, hidden = ~linear.censored[rows], linear.censored[rows]
        among, cross = covariance[:, seen][:, :, seen], covariance[:, seen][:, :, hidden]
        pulls = np.linalg.solve(among, residuals[:, seen, None])
        square = (pulls[..., 0] * residuals[:, seen]).sum(axis=1)
        log_density = -(square + np.linalg.slogdet(among)[1]) / 2
        log_density -= linear.log_scale[:, rows[seen]].sum(axis=1)

        predicted = linear.residuals[:, rows] - residuals
        predicted[:, hidden] += (cross * pulls).sum(axis=1)
        whole = covariance.diagonal(axis1=1, axis2=2)
        variance = whole - linear.flat[:, rows]
        variance[:, hidden] -= (cross * np.linalg.solve(among, cross)).sum(axis=1)
        sd = np.sqrt(np.maximum(variance, 1e-10 * whole))
        lower, upper = ((end[:, rows] - predicted) / sd for end in (linear.lower, linear.upper))
        log_density += log_interval(lower[:, hidden], upper[:, hidden]).sum(axis=1)
        outside = np.clip(0, lower, upper)
        if len(rows) == 1:
            log_tails = log_ndtr(np.stack([upper[:, 0], -lower[:, 0]])) + np.log(2)
        else:
            square += (outside[:, hidden] ** 2).sum(axis=1)
            log_tails = _log_chi_square_tail(square, max(len(rows) - free_levels, 1))[None]
        return cls(log_density, log_tails, outside.mean(axis=1))


@dataclass(frozen=True)
class Conflict:
    """The result of one test.

    Attributes
    ----------
    log_p, level
        The log of the p-value, and the mean residual in sd of the prediction.
    pareto_k
        That of the importance weights; NaN where they are nearly even, or were not needed.
    """

    log_p: float
    level: float
    pareto_k: float = np.nan

    @property
    def is_reliable(self) -> bool:
        return not self.pareto_k > MAX_PARETO_K


def by_reweighting(predictions: Predictions, log_weights: Array | float = 0.0) -> Conflict:
    """Return the test from draws of the whole posterior, which may have weights already."""
    logs = log_weights - predictions.log_density
    weights = softmax(logs)
    is_even = effective_size(weights) > EVEN * len(weights)
    return _averaged(predictions, logs, np.nan if is_even else pareto_k(weights))


def by_bridging(predictions: Predictions, count: int) -> Conflict:
    """Return the test from `count` draws of the whole posterior, and then some of the refitted one.

    The first kind covers the tail that the second seldom reaches. All are weighted against the
    mixture of the two, whose normalising constant is found as by Meng and Wong (1996).
    """
    logs = predictions.log_density
    low, high = logs.min() - 20, logs.max() + 20
    for _ in range(100):
        middle = (low + high) / 2
        is_low = np.exp(log_expit(logs - middle)).sum() > count
        low, high = (middle, high) if is_low else (low, middle)
    return _averaged(predictions, log_expit(middle - logs), np.nan)


def _averaged(predictions: Predictions, log_weights: Array, k: float) -> Conflict:
    log_weights = log_weights - logsumexp(log_weights)
    log_p = logsumexp(predictions.log_tails + log_weights, axis=1).min()
    return Conflict(min(float(log_p), 0), float(np.exp(log_weights) @ predictions.level), k)


def _log_chi_square_tail(square: Array, freedom: int) -> Array:
    """Where the tail underflows, it is the first term of its expansion."""
    shape, half = freedom / 2, np.maximum(square / 2, 1e-300)
    tail = gammaincc(shape, half)
    far = (shape - 1) * np.log(half) - half - gammaln(shape)
    return np.where(tail > 1e-280, np.log(np.maximum(tail, 1e-280)), far)


def pareto_k(weights: Array) -> float:
    """Return the shape of the weights' upper tail, by the method of Zhang and Stephens (2009)."""
    size = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    top = np.sort(weights)[-size - 1 :]
    excess = top[1:] - top[0]
    if (quartile := excess[int(size / 4 + 0.5) - 1]) <= 1e-100 * excess[-1]:
        return np.inf
    points = 30 + int(np.sqrt(size))
    steps = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + steps / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = softmax(size * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((np.log1p(-rate * excess).sum() + 5) / (size + 10))


def holm(log_p: Array) -> Array:
    """Return p-values adjusted for their number (Holm 1979), which holds under any dependence."""
    order, adjusted = np.argsort(log_p, kind="stable"), np.empty(len(log_p))
    adjusted[order] = np.maximum.accumulate(np.exp(log_p[order]) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
