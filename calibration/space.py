"""The unbounded scale on which all inference is done.

A parameter's *score* is the standard normal quantile of its prior rank. So every prior becomes a
standard normal, and no proposal or adjustment can leave the prior's support.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .priors import Prior

Array = NDArray[Any]

MAX_SCORE = 7.5
_GRID = np.linspace(-MAX_SCORE, MAX_SCORE, 15001)


class Space:
    """Converts between the values of some parameters and their scores, a row per parameter set."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.names = list(priors)
        self.priors = list(priors.values())
        self.whole = [i for i, prior in enumerate(self.priors) if prior.whole]
        table = self.values(np.repeat(_GRID[:, None], len(priors), axis=1)).T
        self._table = np.array(
            [
                np.log(row) if p.logarithmic else row
                for p, row in zip(self.priors, table, strict=True)
            ]
        )

    def values(self, scores: Array) -> Array:
        """Return parameter values."""
        ranks = ndtr(np.clip(scores, -MAX_SCORE, MAX_SCORE))
        return np.column_stack([p.ppf(ranks[:, i]) for i, p in enumerate(self.priors)])

    def scores(self, values: Array, rng: np.random.Generator | None = None) -> Array:
        """Return scores. A whole number has a range of them: take the middle, or draw one."""
        ranks = np.column_stack([p.cdf(values[:, i]) for i, p in enumerate(self.priors)])
        for i in self.whole:
            within = 0.5 if rng is None else rng.random(len(values))
            ranks[:, i] -= within * self.priors[i].pdf(values[:, i])
        return np.clip(ndtri(ranks), -MAX_SCORE, MAX_SCORE)

    def inputs(self, scores: Array) -> tuple[Array, Array]:
        """Return values, or logs for log priors, by fast interpolation, and their slopes.

        Simulators are smoother in these than in scores, so the emulator is built on them.
        """
        step = _GRID[1] - _GRID[0]
        place = (np.minimum(np.maximum(scores, -MAX_SCORE), MAX_SCORE) + MAX_SCORE) / step
        cell = np.minimum(place.astype(np.intp), len(_GRID) - 2)
        columns = np.arange(len(self.names))
        left = self._table[columns, cell]
        rise = self._table[columns, cell + 1] - left
        inputs = left + (place - cell) * rise
        for i in self.whole:
            inputs[:, i], rise[:, i] = self.priors[i].ppf(ndtr(scores[:, i])), 0
        return inputs, rise / step


@dataclass(frozen=True)
class Particles:
    """Weighted parameter sets.

    Attributes
    ----------
    scores
        A row per set: the earlier stages' parameters, then this stage's own.
    weights
        They sum to 1.
    distance
        Each set's root mean square miss of the targets, in units of their sd.
    ess
        The number of independent, equally weighted draws that the sets are worth.
    """

    scores: Array
    weights: Array
    distance: Array
    ess: float

    @property
    def mean(self) -> Array:
        return self.weights @ self.scores

    @property
    def sd(self) -> Array:
        return np.sqrt(self.weights @ (self.scores - self.mean) ** 2) + 1e-12

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` equally weighted sets, in random order."""
        order = rng.permutation(len(self.weights))
        return self.scores[rng.permutation(order[resample(self.weights[order], count, rng)])]


def resample(weights: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return `count` row numbers by systematic resampling."""
    edges = np.cumsum(weights)
    points = (rng.random() + np.arange(count)) / count * edges[-1]
    return np.minimum(np.searchsorted(edges, points, side="right"), len(weights) - 1)


def normalised(log_weights: Array) -> Array:
    """Return weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def log_prior(scores: Array) -> Array:
    """Return the prior's log density of each row of scores."""
    return -0.5 * ((scores**2).sum(axis=-1) + scores.shape[-1] * np.log(2 * np.pi))


def weighted_quantile(values: Array, weights: Array, levels: list[float]) -> Array:
    """Return quantiles of one weighted column."""
    order = np.argsort(values, kind="stable")
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(levels, middles, values[order])
