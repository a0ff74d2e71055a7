"""Finds where a statistic jumps: a plane in the parameters, across which its mean has a step."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ..weights import Array

MAX_DISCONTINUITIES = 3
#: A step must rise within this many sd of the region, and fit clearly better than one this gentle,
#: which bases can follow.
WIDEST, GENTLE = 0.04, 0.25


def find_discontinuities(inputs: Array, design: Array, responses: Array, weights: Array) -> Array:
    """Return the planes of steps that `design` leaves, as columns of an offset and slopes."""
    found = np.empty((inputs.shape[1] + 1, 0))
    if weights.sum() < 3 * design.shape[1]:
        return found
    root, points = np.sqrt(weights)[:, None], np.column_stack([np.ones(len(inputs)), inputs])
    slopes = np.linalg.lstsq(points * root, responses * root, rcond=None)[0][1:]
    for _ in range(MAX_DISCONTINUITIES):
        basis = np.linalg.qr(np.hstack([design, points @ found > 0]) * root)[0]
        residuals = responses * root - basis @ (basis.T @ (responses * root))
        residuals /= np.sqrt((residuals**2).sum(axis=0) / weights.sum()) + 1e-9
        ways = np.hstack([np.eye(len(slopes)), slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)])
        column, plane = _likeliest(inputs, ways[:, : len(slopes) + 16], residuals * root)
        plane, gain = _sharpened(points, plane, basis, root[:, 0], residuals[:, column])
        # There are many ways to cut the runs with a plane, and the best gains this much by chance.
        chance = 10 + len(plane) * np.log(weights.sum())
        if gain < chance or np.linalg.norm(plane[1:]) < 1 / WIDEST:
            break
        found = np.column_stack([found, plane])
    return found


def _likeliest(inputs: Array, ways: Array, residuals: Array) -> tuple[int, Array]:
    """Return the column and a soft plane where the running sum of residuals strays furthest."""
    best = []
    for way in ways.T:
        order = np.argsort(inputs @ way, kind="stable")
        sums = np.abs(np.cumsum(residuals[order], axis=0))
        row, column = np.unravel_index(sums.argmax(), sums.shape)
        best.append((sums[row, column], int(column), np.r_[-inputs[order[row]] @ way, way] * 5))
    return max(best, key=lambda each: each[0])[1:]


def _sharpened(
    points: Array, plane: Array, basis: Array, root: Array, residuals: Array
) -> tuple[Array, float]:
    """Fit a logistic step to the residuals, and return it with its gain over a gentle one."""

    def cost(plane: Array) -> tuple[float, Array]:
        step = expit(points @ plane)
        novel = step * root - basis @ (basis.T @ (step * root))
        height = novel @ residuals / (novel @ novel + 1e-9)
        by_step = -2 * height * (residuals - height * novel) * root
        return -height * (novel @ residuals), (by_step * step * (1 - step)) @ points

    best = minimize(cost, plane, jac=True, method="L-BFGS-B", options={"maxiter": 60})
    gentle = best.x / (GENTLE * np.linalg.norm(best.x[1:]) + 1e-300)
    return best.x, cost(gentle)[0] - best.fun
