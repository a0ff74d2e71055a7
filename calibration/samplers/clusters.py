"""Splits points into Gaussian clusters.

This runs dozens of times in a calibration while the workers wait. scikit-learn's mixture model
spends most of its time on overhead at this size, and its random starts miss modes that differ in
only one of many parameters.
"""

import numpy as np

from ..weights import Array, normalised, resample, weighted_quantile

MAX_CLUSTERS = 10
#: Two modes give a kurtosis below this; the normal's is 3.
BIMODAL_KURTOSIS = 2.1
#: A core within a halo gives one above this in every direction.
PEAKED_KURTOSIS = 4.0


def memberships(
    points: Array, weights: Array, rng: np.random.Generator, *, most: int = 600, steps: int = 8
) -> Array:
    """Return how much each point belongs to each cluster, with as many clusters as BIC allows.

    The clusters are fitted to at `most` so many points, by so many `steps` of EM after each split.
    """
    # Repeated points would each be taken for a cluster.
    sample = np.unique(points[resample(weights, min(len(points), most), rng)], axis=0)
    count, size = sample.shape
    centre, spread = sample.mean(axis=0), sample.std(axis=0) + 1e-12
    sample = (sample - centre) / spread
    penalty = np.log(count) * (size + 1) * (size + 2) / 4

    parts = best = np.ones((count, 1))
    highest, failed = _log_total(_log_joint(sample, parts, sample)) - penalty, 0
    for clusters in range(2, min(MAX_CLUSTERS, count // (8 * (size + 1))) + 1):
        parts = _split(sample, parts)
        for _ in range(steps):
            joint = _log_joint(sample, parts, sample)
            parts = normalised(joint)
        if parts.sum(axis=0).min() < 2 * (size + 1):
            break
        if (score := _log_total(joint) - clusters * penalty) > highest + 5:
            best, highest, failed = parts, score, 0
        elif (failed := failed + 1) == (2 if size < 4 else 1):
            break
    if best.shape[1] == 1:
        return np.ones((len(points), 1))
    return normalised(_log_joint(sample, best, (points - centre) / spread))


def _log_joint(sample: Array, parts: Array, points: Array) -> Array:
    """Fit a Gaussian to each column of `parts`; return its log share and density at `points`."""
    totals = parts.sum(axis=0) + 1e-12
    means = parts.T @ sample / totals[:, None]
    gaps = sample - means[:, None]
    covariances = gaps.transpose(0, 2, 1) * (parts / totals).T[:, None] @ gaps
    roots = np.linalg.cholesky(covariances + 1e-10 * np.eye(sample.shape[1]))
    white = (points - means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
    heights = np.log(totals) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return heights - 0.5 * np.einsum("kij,kij->ik", white, white)


def _log_total(joint: Array) -> float:
    return float(np.logaddexp.reduce(joint, axis=1).sum())


def _split(sample: Array, parts: Array) -> Array:
    """Cut one cluster in two: between modes, around a core, or else the longest across."""
    options = []
    for index, part in enumerate(parts.T):
        weights = part / part.sum()
        gaps = sample - weights @ sample
        variances, axes = np.linalg.eigh(gaps.T * weights @ gaps)
        views = np.column_stack([gaps @ axes[:, -1], gaps])
        squares = views**2
        variance = weights @ squares + 1e-24
        # Less the squared skewness, so that unequal modes count as well.
        kurtosis = (
            weights @ squares**2 / variance**2 - (weights @ (squares * views)) ** 2 / variance**3
        )
        view = int(np.argmin(kurtosis)) if kurtosis.min() < BIMODAL_KURTOSIS else 0
        along, odd = views[:, view], kurtosis[view] < BIMODAL_KURTOSIS
        if kurtosis.min() > PEAKED_KURTOSIS:
            radii = (squares[:, 1:] / variance[1:]).mean(axis=1)
            along, odd = radii - weighted_quantile(radii, weights, [0.5])[0], True
        options.append((part.sum() * variances[-1] * (10 if odd else 1), index, along))
    _, index, along = max(options, key=lambda option: option[0])
    halves = parts[:, [index]] * np.column_stack([along > 0, along <= 0])
    return np.column_stack([np.delete(parts, index, axis=1), halves])
