"""The probability that correlated normal variables all lie inside their intervals."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from ..weights import Array

#: Stands for an open end, in sd.
OPEN = 1e100
#: Beyond this many sd outside an interval, the log probability falls along a straight line.
FAR = 1e4
DRAWS = 32
#: Variables count as independent if no one's correlations add up to more than this.
INDEPENDENT = 0.25


class CensoredNormal:
    """A normal distribution of which some variables are known only to lie in intervals.

    It gives the probability of that, given the values of the variables that were seen.

    Parameters
    ----------
    cross
        The covariance of the whitened variables that were seen with the censored ones.
    covariance
        That of the censored ones.
    """

    def __init__(self, cross: Array, covariance: Array) -> None:
        self.cross, left = cross, covariance - cross.T @ cross
        self._sd = np.sqrt(np.maximum(left.diagonal(), 1e-9 * covariance.diagonal()))
        correlation = left / np.outer(self._sd, self._sd)
        np.fill_diagonal(correlation, 1 + 1e-9)
        self.is_correlated = bool(np.abs(correlation).sum(axis=0).max() > 1 + INDEPENDENT)
        self._weights = 1 / (correlation**2).sum(axis=0) if self.is_correlated else 1.0
        self._root = np.linalg.cholesky(correlation)
        strata = np.tile((np.arange(DRAWS)[:, None] + 0.5) / DRAWS, len(left))
        self._uniforms = np.random.default_rng(0).permuted(strata, axis=0)

    def log_prob(self, white: Array, lower: Array, upper: Array) -> Array:
        """Return the log probability for each row, with the ends measured from the mean.

        For correlated variables this is the GHK estimate (Genz 1992), on fixed draws.
        """
        lower, upper = ((end - white @ self.cross) / self._sd for end in (lower, upper))
        if not self.is_correlated:
            return log_interval(lower, upper).sum(axis=-1)
        drawn = np.zeros((*lower.shape[:-1], *self._uniforms.shape))
        total = np.zeros(drawn.shape[:-1])
        for i, (row, uniform) in enumerate(zip(self._root, self._uniforms.T, strict=True)):
            centre = drawn[..., :i] @ row[:i]
            low, high = ((end[..., i, None] - centre) / row[i] for end in (lower, upper))
            total = total + log_interval(low, high)
            sign, low, high = _mirrored(low, high)
            share = np.where(sign > 0, uniform, 1 - uniform)
            level = np.logaddexp(np.log1p(-share) + log_ndtr(low), np.log(share) + log_ndtr(high))
            drawn[..., i] = sign * ndtri_exp(level)
        return logsumexp(total, axis=-1) - np.log(DRAWS)

    def each_log_prob(self, white: Array, lower: Array, upper: Array) -> Array:
        """Return the log probability of each variable's interval, apart from the others'."""
        return log_interval(*((end - white @ self.cross) / self._sd for end in (lower, upper)))

    def smoothed(
        self, white: Array, lower: Array, upper: Array, blur: Array
    ) -> tuple[Array, Array, Array]:
        """Return a smooth stand-in for `log_prob`, and its gradients in the two ends.

        It guides Hamiltonian moves, which a sharp end would throw off. Each end is blurred by at
        least the sd `blur`, and correlated variables count less, but are taken as independent.
        """
        sd = np.maximum(self._sd, blur)
        lower, upper = ((end - white @ self.cross) / sd for end in (lower, upper))
        logs = log_interval(lower, upper)
        by_lower, by_upper = (
            np.exp(np.minimum(-0.5 * (end**2 + np.log(2 * np.pi)) - logs, 10)) * self._weights / sd
            for end in (lower, upper)
        )
        return (logs * self._weights).sum(axis=-1), -by_lower, by_upper


def log_interval(lower: Array, upper: Array) -> Array:
    """Return ``log P(lower < Z < upper)`` for a standard normal Z, exact in the far tails."""
    nearest = np.minimum(upper, -lower)
    _, lower, upper = _mirrored(lower, upper)
    top = log_ndtr(upper)
    inside = top + np.log(-np.expm1(np.minimum(log_ndtr(lower) - top, -1e-300)))
    return inside + FAR * np.minimum(nearest + FAR, 0)


def _mirrored(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return a sign, and the interval times that sign, which then lies mostly below 0."""
    sign = np.where(lower + upper > 0, -1.0, 1.0)
    top = np.maximum(np.minimum(upper, -lower), -FAR)
    return sign, np.minimum(np.minimum(lower, -upper), top - 1e-9), top
