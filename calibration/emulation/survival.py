"""Runs that cannot match the targets, because they failed or died out, and how likely those are.

The likelihood is the chance of surviving times the likelihood among survivors. That is exact, and
the survivors' noise is far nearer to normal than that of all runs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from ..space import Array
from .features import Features, place_bumps
from .regression import Regression

LEAST_SURVIVORS = 30


def dead_ends(statistics: Array, observed: Array, sd: Array) -> list[tuple[int, float]]:
    """Return each column and extreme value at which runs pile up, far from the target."""
    found = []
    for i, column in enumerate(statistics.T):
        levels, counts = np.unique(column, return_counts=True)
        for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1])) if len(levels) > 3 else ():
            piled = counts[end] > max(5, 0.01 * len(column), 5 * inner.max())
            if piled and abs(levels[end] - observed[i]) > 4 * sd[i]:
                found.append((i, float(levels[end])))
    return found if survivors(statistics, found).sum() >= LEAST_SURVIVORS else []


def survivors(statistics: Array, ends: list[tuple[int, float]]) -> NDArray[np.bool_]:
    """Return which runs neither failed nor came to one of the dead `ends`."""
    dead = [np.isnan(statistics[:, 0]), *(statistics[:, i] == value for i, value in ends)]
    return ~np.any(dead, axis=0)


@dataclass(frozen=True)
class Survival:
    """The log odds of surviving, by logistic regression."""

    features: Features
    coefficients: Array

    @classmethod
    def fit(
        cls, inputs: Array, alive: NDArray[np.bool_], remoteness: Array, rng: np.random.Generator
    ) -> "Survival":
        size = inputs.shape[1]
        slope = np.linalg.lstsq(np.column_stack([inputs, np.ones(len(inputs))]), alive)[0][:size]
        slopes = np.vstack([slope / (np.linalg.norm(slope) + 1e-300), 0.1 * np.eye(size)])
        regression = Regression.of(place_bumps(inputs, slopes[None], 1 / remoteness, rng), inputs)
        odds, variances = np.full(len(inputs), np.log(alive.sum() / (~alive).sum())), None
        for _ in range(12):
            chance = expit(np.clip(odds, -15, 15))
            spread = chance * (1 - chance)
            working = odds + np.clip((alive - chance) / spread, -30, 30)
            weights = spread / remoteness
            fit = regression.fit(working[:, None], weights, steps=1, start=variances, sd_known=True)
            odds, variances = regression.design @ fit.coefficients[:, 0], fit.variances
        return cls(regression.features, regression.mixing @ fit.coefficients[:, 0])

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        """Return the log chance of surviving, and its gradient."""
        features, backward = self.features(inputs)
        odds = features @ self.coefficients
        return log_expit(odds), backward(np.outer(expit(-odds), self.coefficients))
