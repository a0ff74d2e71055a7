"""How the statistics' noise varies together, estimated from few runs beside their number.

The inverse of a sample covariance is too large (Hartlap et al. 2007), and its error scatters the
posterior's centre (Dodelson and Schneider 2013). With many targets, both would make a posterior too
narrow.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ..weights import Array

#: Sparse estimates are tried from this many statistics, and this many for each run.
MANY, MANY_PER_RUN = 30, 0.03
#: In those, a statistic is regressed on so many of the ones before it.
NEIGHBOURS = (1, 3, 10, 30)


def correlation(residuals: Array) -> Array:
    """Return the correlation matrix, shrunk by its sampling variance (Schäfer & Strimmer 2005)."""
    count, size = residuals.shape
    scaled = np.clip(residuals / (np.sqrt((residuals**2).mean(axis=0)) + 1e-300), -6, 6)
    scaled /= np.sqrt((scaled**2).mean(axis=0)) + 1e-9
    sample = scaled.T @ scaled / count
    apart = ~np.eye(size, dtype=bool)
    noise = ((1 - sample[apart] ** 2) ** 2).sum() / count
    shrink = min(1.0, noise / ((sample[apart] ** 2).sum() + 1e-12))
    return np.where(apart, (1 - shrink) * sample, 1.0)


def validated_correlation(residuals: Array) -> Array:
    """Return the estimate that best predicts runs left out, scaled up to cover them.

    Beside the shrunk one it tries sparse inverse Cholesky factors (Vecchia 1988), which suit the
    years of a series.
    """
    count, size = residuals.shape
    if size < max(MANY, MANY_PER_RUN * count) or count < 40:
        return correlation(residuals)
    scaled = np.clip(residuals / (np.sqrt((residuals**2).mean(axis=0)) + 1e-300), -6, 6)
    is_left_out, trials = np.arange(count) // 2 % 4 == 0, []
    for neighbours in (None, *(each for each in NEIGHBOURS if 4 * each < count)):
        root = np.linalg.cholesky(_estimate(scaled[~is_left_out], neighbours) + 1e-9 * np.eye(size))
        squares = (solve_triangular(root, scaled[is_left_out].T, lower=True) ** 2).mean()
        scale = max(squares, 1)
        cost = 2 * np.log(root.diagonal()).mean() + np.log(scale) + squares / scale
        trials.append((cost, scale, neighbours))
    _, scale, neighbours = min(trials, key=lambda trial: trial[0])
    return scale * _estimate(scaled, neighbours)


def _estimate(scaled: Array, neighbours: int | None) -> Array:
    if neighbours is None:
        return correlation(scaled)
    count, size = scaled.shape
    sample, factor = scaled.T @ scaled / count + 1e-6 * np.eye(size), np.eye(size)
    for i in range(1, size):
        chosen = np.argsort(-np.abs(sample[i, :i]), kind="stable")[:neighbours]
        slopes = np.linalg.solve(sample[np.ix_(chosen, chosen)], sample[chosen, i])
        left = (sample[i, i] - slopes @ sample[chosen, i]) * count / (count - len(chosen))
        factor[i, chosen] = -slopes
        factor[i] /= np.sqrt(max(left, 1e-6))
    root = solve_triangular(factor, np.eye(size), lower=True)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
