"""Keeps the posterior from shunning parameters only because the emulator is unsure of them.

The error of a fitted mean adds to the squared residual of a target, and is largest at the ends of a
ridge. Left alone, that would cut the ridge short. So its expected part is given back.
"""

from dataclasses import dataclass

import numpy as np

from ..weights import Array
from .compared_surface import ComparedSurface
from .features import Features, curved_axes
from .regression import Regression
from .surface import Surface

#: About this share of the error is scatter. The rest is shrinkage, which adds no variance.
SCATTER = 0.5
#: The correction levels off at this multiple of its usual size, so that ignorance attracts nothing.
MOST = 2.0


@dataclass(frozen=True)
class VarianceCorrection:
    """The log of the expected squared error of all means, as a quadratic in the inputs."""

    features: Features
    coefficients: Array
    most: float

    @classmethod
    def fit(
        cls, surface: Surface | ComparedSurface, inputs: Array, whitener: Array
    ) -> "VarianceCorrection":
        """Fit at the `inputs` of the region. `whitener` scales residuals as the likelihood does."""
        squares = np.mean(
            [((e @ whitener) ** 2).sum(axis=1) for e in surface.error_draws(inputs)], 0
        )
        logs = np.log(squares + 1e-9)[:, None]
        axes = curved_axes(inputs, logs, np.ones(len(inputs)))
        regression = Regression.of(Features(inputs.shape[1], axes=axes), inputs)
        fit = regression.fit(logs, np.ones(len(logs)), steps=2, least_sd=0.05)
        return cls(regression.features, fit.coefficients[:, 0], MOST * np.median(squares) + 1e-9)

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        """Return what to add to the log likelihood, and its gradient."""
        features, backward = self.features(inputs)
        squares = np.exp(np.clip(features @ self.coefficients, -30, 30))
        share = np.tanh(squares / self.most)
        slope = SCATTER / 2 * (1 - share**2) * squares
        return SCATTER / 2 * self.most * share, backward(np.outer(slope, self.coefficients))
