"""How the variance between runs changes with the parameters, and how much of it is misfit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ..weights import Array

#: A variance may differ from its usual value by this much on the log scale.
MOST_CHANGE = 6.0
#: Inputs and levels count as far as this many sd from their usual values.
REACH = 4.0
#: A term fades away unless its square is over this multiple of its sampling variance.
CAUTION = 2.0


@dataclass(frozen=True)
class Variances:
    """For each column, a log variance that is linear in the inputs and quadratic in its level.

    The log of the Mahalanobis distance is one more variable, for the misfit far from the posterior.
    """

    usual: Array
    coefficients: Array
    centre: Array
    spread: Array

    @classmethod
    def fit(cls, inputs: Array, levels: Array, squares: Array, mahalanobis: Array) -> "Variances":
        """Fit positive squared residuals by gamma regression, shrinking what may be noise."""
        near, weights = mahalanobis <= 1, 1 / mahalanobis
        centre, spread = levels[near].mean(axis=0), levels[near].std(axis=0) + 1e-12
        shared, own = (
            _shared(inputs, mahalanobis),
            np.clip((levels - centre) / spread, -REACH, REACH),
        )
        owns, count = (own, own**2), shared.shape[1]

        def products(values: Array) -> Array:
            values = values * weights[:, None]
            return np.column_stack([values.T @ shared, *((values * o).sum(axis=0) for o in owns)])

        gram = np.zeros((len(centre), count + 2, count + 2))
        gram[:, :count, :count] = shared.T * weights @ shared
        for i, variable in enumerate(owns):
            gram[:, count + i] = gram[:, :, count + i] = products(variable)
        model = cls(squares[near].mean(axis=0), np.zeros(gram.shape[:2]), centre, spread)
        prior = np.full(gram.shape[:2], 0.02)
        prior[:, [0, 1, count]] = 100, 10, 1
        logs = np.zeros_like(squares)
        for step in range(8):
            excess = np.minimum(squares / (model.usual * np.exp(logs)) - 1, 3 + 4 * step)
            dispersion = np.maximum(weights @ excess**2 / weights.sum(), 1)[:, None]
            inverse = np.linalg.inv(gram + np.eye(count + 2) * (dispersion / prior)[:, None])
            coefficients = np.einsum("tij,tj->ti", inverse, products(logs + excess))
            used = 1 - np.einsum("tii->ti", inverse) * dispersion / prior
            prior[:, 2:] *= ((coefficients**2 / prior + 0.05) / (CAUTION * used + 0.05))[:, 2:]
            model = replace(model, coefficients=coefficients)
            logs = np.log(model(inputs, levels, mahalanobis)[0] / model.usual)
        return model

    def __call__(
        self, inputs: Array, levels: Array, mahalanobis: Array | None = None
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """Return the variances, and the map from a gradient in them to the inputs and levels."""
        shared = _shared(inputs, np.ones(len(inputs)) if mahalanobis is None else mahalanobis)
        own = np.minimum(np.maximum((levels - self.centre) / self.spread, -REACH), REACH)
        linear, square = self.coefficients[:, -2], self.coefficients[:, -1]
        logs = shared @ self.coefficients[:, :-2].T + own * (linear + own * square)
        most = MOST_CHANGE * (1 if mahalanobis is None else 5)
        variances = self.usual * np.exp(np.minimum(np.maximum(logs, -MOST_CHANGE), most))

        def backward(gradient: Array) -> tuple[Array, Array]:
            gradient = gradient * variances * (np.abs(logs) < MOST_CHANGE)
            by_level = gradient * (linear + 2 * own * square) / self.spread * (np.abs(own) < REACH)
            return gradient @ self.coefficients[:, 2:-2] * (np.abs(inputs) < REACH), by_level

        return variances, backward


def _shared(inputs: Array, mahalanobis: Array) -> Array:
    held = np.minimum(np.maximum(inputs, -REACH), REACH)
    return np.column_stack([np.ones(len(inputs)), np.log(mahalanobis), held])


def recurring_share(residuals: Array, pairs: Array) -> Array:
    """Return the share of each column's variance that recurs when a parameter set is run again.

    That part is the fit's fault, and not noise. `pairs` has the two row numbers of each repeat.
    """
    if len(pairs) < 3:
        return np.zeros(residuals.shape[1])
    most = np.quantile(np.abs(residuals[pairs]), 0.9, axis=(0, 1))  # Or a few would decide.
    clipped = np.clip(residuals[pairs.T], -most, most)
    first, second = clipped - clipped.mean(axis=(0, 1))  # Clipping moves the mean of skewed noise.
    sums, gaps = ((first + second) ** 2).sum(axis=0), ((first - second) ** 2).sum(axis=0)
    clear = sums > gaps * stats.f.isf(stats.norm.sf(4), len(pairs), len(pairs))
    return np.where(clear, (sums - gaps) / (sums + gaps + 1e-300), 0.0)
