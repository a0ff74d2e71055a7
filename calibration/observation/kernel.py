"""The likelihood widened by a tolerance, as the kernel of ABC."""

import numpy as np

from ..weights import Array
from .likelihood import Likelihood


class WidenedLikelihood:
    """Adds to each target's error an independent one, with the sd ``tolerance * scale``."""

    def __init__(self, likelihood: Likelihood, scale: Array) -> None:
        self._observed, self._scale = likelihood.values, scale
        # Along these axes, both the targets' errors and the tolerance are independent.
        self._variances, self._axes = likelihood.sd**2 / scale**2, None
        if not likelihood.independent:
            variances, self._axes = np.linalg.eigh(likelihood.covariance / np.outer(scale, scale))
            self._variances = np.maximum(variances, 1e-15 * variances.max())

    def residuals(self, statistics: Array) -> Array:
        """Return the residuals of `compared` statistics along those axes."""
        residuals = (statistics - self._observed) / self._scale
        return residuals if self._axes is None else residuals @ self._axes

    def log_prob(self, residuals: Array, tolerance: float) -> Array:
        """Return the log likelihood of each row of `residuals`, up to a constant."""
        return -0.5 * residuals**2 @ (1 / (self._variances + tolerance**2))

    def draw_accepted(self, statistics: Array, tolerance: float, rng: np.random.Generator) -> Array:
        """Return each row with observation error added, given that it fell within the tolerance."""
        open_share = 1 - self._variances / (self._variances + tolerance**2)
        noise = np.sqrt(self._variances * open_share) * rng.standard_normal(statistics.shape)
        seen = self.residuals(statistics) * open_share + noise
        return self._observed + self._scale * (seen if self._axes is None else seen @ self._axes.T)
