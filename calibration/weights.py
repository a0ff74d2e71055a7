"""Weighted samples and seeded random streams, which every part of calibration uses."""

from hashlib import sha256
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def generator(seed: int, label: str) -> np.random.Generator:
    """Return a random stream that depends on the seed and the label alone."""
    return np.random.default_rng(list(sha256(f"{seed}/{label}".encode()).digest()))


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


def effective_size_of_means(values: Array, weights: Array) -> float:
    """Return the fewest independent draws that would give a column's mean as precisely.

    This is below `effective_size` when the heaviest weights are in a tail. The weights sum to 1.
    """
    squares = (values - weights @ values) ** 2 + 1e-24
    return float((weights @ squares / (weights**2 @ squares)).min())


def weighted_quantile(values: Array, weights: Array, levels: list[float]) -> Array:
    """Return quantiles of one weighted column."""
    order = np.argsort(values, kind="stable")
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(levels, middles, values[order])
