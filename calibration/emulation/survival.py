"""Runs that cannot match the targets, as they failed, blew up or died out, and their chance.

The likelihood is the chance of surviving times the likelihood among survivors. That is exact, and
the survivors' noise is far nearer to normal than that of all runs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from ..bank import Bank, Problem
from ..space import Array
from .features import Features, place_bumps
from .regression import Regression

LEAST_SURVIVORS = 30
#: A miss of this many times the usual one under the prior means that a run has blown up.
BLOWN_UP = 50


@dataclass(frozen=True)
class DeadEnds:
    """What rules a run out, besides failing.

    Attributes
    ----------
    reach
        A run has blown up if a statistic is further than this from its `observed` value.
    piles
        Each column and extreme value at which runs pile up, far from the target.
    """

    observed: Array
    reach: Array
    piles: tuple[tuple[int, float], ...] = ()

    @classmethod
    def find(cls, problem: Problem, bank: Bank) -> "DeadEnds":
        """Find those of a bank. Piles count only for single runs: a mean includes them."""
        runs, observed = bank.statistics[bank.succeeded], problem.observed
        sd = problem.errors.whole_sd
        # The first runs are of the prior.
        usual = np.quantile(np.abs(runs[:100] - observed), 0.7, axis=0)
        piles = []
        for i, column in enumerate(runs.T) if problem.noise_share == 1 else ():
            levels, counts = np.unique(column, return_counts=True)
            for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1])) if len(levels) > 3 else ():
                piled = counts[end] > max(5, 0.01 * len(column), 5 * inner.max())
                if piled and abs(levels[end] - observed[i]) > 4 * sd[i]:
                    piles.append((i, float(levels[end])))
        reach = BLOWN_UP * (usual + sd)
        for ends in (cls(observed, reach, tuple(piles)), cls(observed, reach)):
            if ends.survivors(runs).sum() >= min(LEAST_SURVIVORS, 0.8 * len(runs)):
                return ends
        return cls(observed, reach + np.inf)

    def survivors(self, statistics: Array) -> NDArray[np.bool_]:
        """Return which runs neither failed nor came to a dead end."""
        alive = (np.abs(statistics - self.observed) <= self.reach).all(axis=1)
        return alive & ~np.any([statistics[:, i] == value for i, value in self.piles], axis=0)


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
        design = np.column_stack([inputs, np.ones(len(inputs))])
        slope = np.linalg.lstsq(design, alive * 1.0, rcond=None)[0][:size]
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
