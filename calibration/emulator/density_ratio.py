"""A last correction of the likelihood, by contrastive density-ratio estimation.

A density for the noise can describe the runs well and yet bias the posterior, for instance where it
lacks a skew. So each run is set among the parameters of a few dozen others, and a conditional
logistic regression finds the log ratio h that best picks out its own (Durkan et al. 2020), with
``P(own = j) ~ p(x | theta_j) exp(h(theta_j, x))``. Runs count by their nearness to the targets. A
ratio that sampling error could explain is shrunk to 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..weights import Array, normalised
from .regression import ERROR_DRAWS

CONTRASTS = 64
#: The log ratio changes with this many principal components of a run's statistics.
MOST_VIEWS = 10
#: With more parameters than this, the log ratio has no products of two.
MOST_PAIRED = 5
#: A run at the median squared distance from the targets has the weight ``exp(-FOCUS)``.
FOCUS = 1.0
#: A run that the density cannot explain at all must not decide the rest.
LEAST_PROBABILITY = 1e-5


@dataclass(frozen=True)
class DensityRatio:
    """A quadratic in the inputs, which levels off far from the region, and draws of its error."""

    coefficients: Array
    errors: Array

    @classmethod
    def fit(
        cls, inputs: Array, offsets: Array, gaps: Array, caution: float, rng: np.random.Generator
    ) -> "DensityRatio":
        """Fit runs that come in blocks. Each argument is by block and run.

        Parameters
        ----------
        offsets
            The log likelihood so far of the run's statistics, at each set in its block.
        gaps
            The run's statistics, with observation error, less the targets, on a common scale.
        caution
            A kind of term is kept if its square is over this multiple of its sampling variance.
        """
        blocks, size, count = inputs.shape
        terms = _terms(inputs.reshape(-1, count))[0].reshape(blocks, size, -1)
        views, weights, here = _views(gaps.reshape(blocks * size, -1))
        own, width = np.eye(size), terms.shape[2]
        kinds = np.r_[0, 1, np.full(len(here) - 2, 2)]
        families = (2 * kinds[:, None] + (np.arange(width) >= count)).ravel()
        squares = (terms[..., None] * terms[:, :, None]).reshape(blocks, size, -1)
        view_squares = (views[..., None] * views[:, None]).reshape(len(views), -1)

        coefficients, prior = np.zeros(len(families)), np.full(6, 0.01)
        for _ in range(5):
            ratios = (views @ coefficients.reshape(-1, width)).reshape(terms.shape)
            probabilities = normalised(offsets + ratios @ terms.swapaxes(1, 2))
            right = np.einsum("bii->bi", probabilities).ravel()
            trust = (weights * right / (right + LEAST_PROBABILITY))[:, None]
            pull = (views * trust).T @ ((own - probabilities) @ terms).reshape(-1, width)
            means = (probabilities @ terms).reshape(-1, width, 1)
            spread = (probabilities @ squares).reshape(-1, width, width) - means * means.swapaxes(
                1, 2
            )
            information = (view_squares * trust).T @ spread.reshape(len(views), -1)
            information = information.reshape(len(here), len(here), width, width).swapaxes(1, 2)
            information = information.reshape(len(families), -1)
            aim = pull.ravel() + information @ coefficients
            for _ in range(3):
                covariance = np.linalg.inv(information + np.diag(1 / prior[families]))
                best = covariance @ aim
                used = np.bincount(families, 1 - covariance.diagonal() / prior[families])
                sizes = np.bincount(families, best**2 / prior[families])
                prior = np.clip(prior * (sizes + 1e-3) / (caution * used + 1e-3), 1e-6, 0.3)
            step = best - coefficients
            coefficients += step * min(1, 1 / (np.abs(step).max() + 1e-300))

        reading = np.kron(here, np.eye(width))
        root = np.linalg.cholesky(reading @ covariance @ reading.T + 1e-12 * np.eye(width))
        return cls(reading @ coefficients, rng.standard_normal((ERROR_DRAWS, width)) @ root.T)

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        """Return the log ratio, and its gradient."""
        terms, backward = _terms(inputs)
        return terms @ self.coefficients, backward(self.coefficients)

    def error_effects(self, inputs: Array) -> Array:
        """Return what each draw of the error adds to the log likelihood."""
        return self.errors @ _terms(inputs)[0].T


def contrastive_score(offsets: Array) -> float:
    """Return the mean log probability of picking a run's own set, by these log likelihoods."""
    return float(np.log(np.einsum("bii->bi", normalised(offsets)) + LEAST_PROBABILITY).mean())


def _terms(inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Return the log ratio's terms, and the map from its coefficients to its gradient."""
    size, levelled = inputs.shape[1], 4 * np.tanh(inputs / 4)
    first, second = _pairs(size)

    def backward(coefficients: Array) -> Array:
        square = np.zeros((size, size))
        square[first, second] = coefficients[size:] / 2
        return (coefficients[:size] + levelled @ (square + square.T)) * (1 - levelled**2 / 16)

    return np.hstack([levelled, levelled[:, first] * levelled[:, second] / 2]), backward


@cache
def _pairs(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size) if size <= MOST_PAIRED else np.diag_indices(size)


def _views(gaps: Array) -> tuple[Array, Array, Array]:
    """Return what the log ratio may change with, each run's weight, and the former at the targets.

    That is a constant, the squared distance from the targets, and the leading components.
    """
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(gaps.T)))
    white = gaps @ axes / np.sqrt(variances + 0.01 * variances[-1])
    distances = (white**2).sum(axis=1)
    distances /= np.median(distances)
    weights = np.exp(-FOCUS * distances)
    views = np.column_stack([distances, white[:, -MOST_VIEWS:]])
    centre = weights @ views / weights.sum()
    scale = np.sqrt(weights @ (views - centre) ** 2 / weights.sum())
    views = np.column_stack([np.ones(len(views)), (views - centre) / scale])
    return views, weights * weights.sum() / (weights @ weights), np.r_[1, -centre / scale]
