"""Runs that cannot match the targets, as they failed, blew up or died out, and their probability.

All other runs are feasible, and ``p(y | theta) = P(feasible | theta) p(y | theta, feasible)``. That
is exact, and the feasible runs' noise is far nearer to normal than that of all runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull, QhullError
from scipy.special import expit, log_expit

from ..problem import Dataset, Problem
from ..weights import Array
from .features import Features, curved_axes, find_ridges
from .regression import Regression

LEAST_FEASIBLE = 30
#: A residual of this many times the usual one under the prior means that a run has blown up.
BLOWN_UP = 50
#: In more dimensions than this, most of a posterior lies outside the hull of its simulations.
MAX_HULL_DIMENSIONS = 4


@dataclass(frozen=True)
class DegenerateRuns:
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
    def find(cls, problem: Problem, data: Dataset) -> "DegenerateRuns":
        """Find them in the data. Piles count only for single runs, as a mean includes them."""
        runs, observed, sd = data.raw[data.succeeded], problem.observed, problem.likelihood.whole_sd
        usual = np.quantile(np.abs(data.raw[data.from_prior] - observed), 0.7, axis=0)
        is_far = np.abs(problem.likelihood.residuals(data.statistics[data.succeeded])) > 4 * sd
        piles = []
        for i, column in enumerate(runs.T) if problem.noise_share == 1 else ():
            levels, counts = np.unique(column, return_counts=True)
            for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1])) if len(levels) > 3 else ():
                piled = counts[end] > max(5, 0.01 * len(column), 5 * inner.max())
                if piled and is_far[column == levels[end], i].all():
                    piles.append((i, float(levels[end])))
        reach = BLOWN_UP * (usual + sd)
        for ends in (cls(observed, reach, tuple(piles)), cls(observed, reach)):
            if ends.feasible(runs).sum() >= min(LEAST_FEASIBLE, 0.8 * len(runs)):
                return ends
        return cls(observed, reach + np.inf)

    def feasible(self, statistics: Array) -> NDArray[np.bool_]:
        """Return which runs neither failed nor are degenerate."""
        feasible = (np.abs(statistics - self.observed) <= self.reach).all(axis=1)
        return feasible & ~np.any([statistics[:, i] == value for i, value in self.piles], axis=0)


@dataclass(frozen=True)
class FeasibilityClassifier:
    """The log odds that a run is feasible, by logistic regression."""

    features: Features
    coefficients: Array

    @classmethod
    def fit(
        cls, inputs: Array, feasible: NDArray[np.bool_], mahalanobis: Array
    ) -> "FeasibilityClassifier":
        size = inputs.shape[1]
        design = np.column_stack([inputs, np.ones(len(inputs))])
        slope = np.linalg.lstsq(design, feasible * 1.0, rcond=None)[0][:size]
        slopes = slope[None] / (np.linalg.norm(slope) + 1e-300)
        ridges = find_ridges(inputs, slopes, 1 / mahalanobis)
        axes = curved_axes(inputs, feasible[:, None] * 1.0, 1 / mahalanobis)
        regression = Regression.of(Features(size, ridges, axes=axes), inputs)
        odds, variances = np.full(len(inputs), np.log(feasible.sum() / (~feasible).sum())), None
        for _ in range(12):
            probability = expit(np.clip(odds, -15, 15))
            spread = probability * (1 - probability)
            working = odds + np.clip((feasible - probability) / spread, -30, 30)
            weights = spread / mahalanobis
            fit = regression.fit(working[:, None], weights, steps=1, start=variances, sd_known=True)
            odds, variances = regression.design @ fit.coefficients[:, 0], fit.variances
        return cls(regression.features, regression.mixing @ fit.coefficients[:, 0])

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        """Return the log probability of a feasible run, and its gradient."""
        features, backward = self.features(inputs)
        odds = features @ self.coefficients
        return log_expit(odds), backward(np.outer(expit(-odds), self.coefficients))


def inside_failures(
    data: Dataset, z: Array, probability: Callable[[Array], Array]
) -> tuple[Array, bool]:
    """Return which draws to keep, where the simulator always fails beyond some edge.

    The classifier's `probability` of a feasible run is soft, and would let draws cross the edge. So
    a draw that it doubts is kept only inside the convex hull of the successful runs. With too many
    parameters for that, the second result is True: a few draws may still lie beyond the edge.
    """
    everywhere, drawn = probability(data.z), probability(z)
    beyond, inside = data.succeeded[everywhere < 0.1], data.succeeded[everywhere > 0.9]
    is_sharp = len(beyond) >= 5 and beyond.mean() < 0.05 and len(inside) and inside.mean() > 0.95
    if not is_sharp or drawn.min() > 0.9:
        return np.ones(len(z), dtype=bool), False
    space, kept = data.problem.space, drawn > 0.5
    good, values = space.values(data.z[data.succeeded]), space.values(z)
    good, values = good / good.std(axis=0), values / good.std(axis=0)
    if good.shape[1] > MAX_HULL_DIMENSIONS:
        return kept, True
    is_in_hull = (values >= good.min(axis=0)).all(axis=1) & (values <= good.max(axis=0)).all(axis=1)
    if good.shape[1] > 1:
        try:
            faces = ConvexHull(good).equations
        except (QhullError, ValueError):
            return kept, True
        is_in_hull = (values @ faces[:, :-1].T + faces[:, -1] <= 1e-12).all(axis=1)
    return kept & (is_in_hull | (drawn > 0.9999)), False
