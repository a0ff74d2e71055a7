"""The likelihood widened by a tolerance, as the kernel of ABC."""

import numpy as np

from ..weights import Array
from .censored import log_interval
from .likelihood import Likelihood


class WidenedLikelihood:
    """Adds to each target's error an independent one, with the sd ``tolerance * scale``.

    It weighs given rows of `compared` statistics, which have the unknown `errors`.
    """

    def __init__(
        self, likelihood: Likelihood, scale: Array, compared: Array, errors: Array | None
    ) -> None:
        self._likelihood, self._scale, self._compared = likelihood, scale, compared
        self._errors, self._seen = errors, (seen := ~likelihood.censored)
        self._own = (likelihood.covariance.diagonal() - likelihood.flat) / scale**2
        # Along these axes, both the targets' errors and the tolerance are independent.
        self._variances, self._axes = self._own[seen], None
        self._residuals = ((compared - likelihood.values) / scale)[:, seen]
        if seen.any() and not likelihood.independent:
            scaled = (likelihood.covariance / np.outer(scale, scale))[np.ix_(seen, seen)]
            variances, self._axes = np.linalg.eigh(scaled)
            self._variances = np.maximum(variances, 1e-15 * variances.max())
            self._residuals = self._residuals @ self._axes
        self._squares = self._residuals**2

    def log_prob(self, tolerance: float) -> Array:
        """Return each row's log likelihood, up to a constant. At tolerance 0 it is exact."""
        likelihood, rows = self._likelihood, ~self._seen
        if not tolerance:
            return likelihood.log_prob(self._compared, self._errors)
        total = -0.5 * self._squares @ (1 / (self._variances + tolerance**2))
        sd = (self._scale * np.sqrt(self._own + tolerance**2))[rows]
        ends = (
            (end[rows] - self._compared[:, rows]) / sd
            for end in (likelihood.lower, likelihood.upper)
        )
        total += log_interval(*ends).sum(axis=1)
        kept = (self._own / (self._own + tolerance**2)).mean()
        return total + kept * likelihood.log_normaliser(self._errors)

    def draw_accepted(self, rows: Array, tolerance: float, rng: np.random.Generator) -> Array:
        """Return some rows with observation error, given that they fell within the tolerance."""
        open_share = 1 - self._variances / (self._variances + tolerance**2)
        residuals = self._residuals[rows]
        noise = np.sqrt(self._variances * open_share) * rng.standard_normal(residuals.shape)
        residuals = residuals * open_share + noise
        gaps = self._likelihood.residuals(self._compared[rows])
        gaps *= 1 - self._own / (self._own + tolerance**2)
        gaps[:, self._seen] = self._scale[self._seen] * (
            residuals if self._axes is None else residuals @ self._axes.T
        )
        return self._likelihood.values + gaps
