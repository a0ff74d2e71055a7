"""The functions of the parameters from which every statistic's mean is built.

They are a quadratic, and Gaussian radial basis functions for what a quadratic cannot follow. Those
lie along the directions in which single statistics change, which captures a threshold that depends
on many parameters.

With many parameters a full quadratic has more terms than noisy runs can determine. The simpler one
is linear, with each parameter's square, and with products only along the few directions in which
the statistics curve most.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..weights import Array

MAX_DIRECTIONS = 12
#: Up to this many inputs, the quadratic is always full.
FEW_INPUTS = 21
#: The simpler one has a product for every so many runs, along at most so many axes.
RUNS_PER_PRODUCT, MAX_AXES = 12, 14
#: The axes are found from this many principal components of the residuals.
CURVED_COMPONENTS = 8
#: The width of the basis functions, in sd of the simulations; and their centres, in widths.
WIDTH, CENTRES = 1.5, np.linspace(-2, 2, 5)


@dataclass
class Features:
    """A column each for the constant, the inputs, their products in pairs, bases and steps.

    Attributes
    ----------
    ridges, discontinuities
        Planes, each a column with an offset and then slopes. The basis functions are of the
        distance from each ridge, and there is a step across each discontinuity.
    axes
        If given, the only products are the inputs' squares, and those along these directions.
    """

    size: int
    ridges: Array | None = None
    discontinuities: Array | None = None
    axes: Array | None = None

    def __post_init__(self) -> None:
        self._factors = np.eye(self.size)
        self.first, self.second = np.triu_indices(self.size)
        if self.axes is not None:
            self._factors = np.hstack([self._factors, self.axes])
            self.first, self.second = (
                np.r_[np.arange(self.size), self.size + each]
                for each in np.triu_indices(self.axes.shape[1])
            )
        self._plain = 1 + self.size + len(self.first)
        self._to_first, self._to_second = (self._factors.T[i] for i in (self.first, self.second))
        none = np.empty((self.size + 1, 0))
        self._ridges = none if self.ridges is None else self.ridges
        self._steps = none if self.discontinuities is None else self.discontinuities

    def __call__(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the features, and a function from a gradient in them to one in the inputs."""
        size, plain = self.size, self._plain
        factors = inputs if self.axes is None else inputs @ self._factors
        first, second = factors[:, self.first], factors[:, self.second]
        gaps = (inputs @ self._ridges[1:] + self._ridges[0])[:, :, None] - CENTRES
        bases = np.exp(np.maximum(-0.5 * gaps**2, -50))
        flat, steps = bases.reshape(len(inputs), -1), inputs @ self._steps[1:] > -self._steps[0]
        features = np.hstack([np.ones((len(inputs), 1)), inputs, first * second, flat, steps])

        def backward(gradient: Array) -> Array:
            pairs = gradient[:, 1 + size : plain]
            products = (pairs * second) @ self._to_first + (pairs * first) @ self._to_second
            by_basis = gradient[:, plain : plain + flat.shape[1]].reshape(bases.shape)
            by_ridge = -(by_basis * bases * gaps).sum(axis=2)
            return gradient[:, 1 : 1 + size] + products + by_ridge @ self._ridges[1:].T

        return features, backward

    def for_fitting(self, inputs: Array) -> tuple[Array, Array, Array]:
        """Return the design to regress on, its columns' families, and its map to the features.

        The columns of a family share a prior variance. The constant and each input are a family,
        then the squares, the other products, each ridge's bases, and each step. The bases are mixed
        so that independent weights give a Gaussian process.
        """
        size, plain = self.size, self._plain
        variances, axes = np.linalg.eigh(np.exp(-0.5 * (CENTRES[:, None] - CENTRES) ** 2))
        blocks = [axes / np.sqrt(variances)] * self._ridges.shape[1]
        blocks += [np.full((1, 1), 10.0)] * self._steps.shape[1]
        families = [
            np.arange(size + 1),
            size + 1 + ((self.first != self.second) | (self.first >= size)),
        ]
        families += [np.full(len(block), size + 3 + i) for i, block in enumerate(blocks)]
        mixing, features = block_diag(np.eye(plain), *blocks), self(inputs)[0]
        design = np.hstack([features[:, :plain], features[:, plain:] @ mixing[plain:, plain:]])
        return design, np.concatenate(families), mixing


def curved_axes(inputs: Array, responses: Array, weights: Array) -> Array | None:
    """Return the `axes` of the simpler quadratic, or None if there are only a few inputs.

    They are the principal Hessian directions of a linear fit's residuals (Li 1992).
    """
    if inputs.shape[1] <= FEW_INPUTS:
        return None
    count = min(int(np.sqrt(2 * weights.sum() / RUNS_PER_PRODUCT)), MAX_AXES)
    weights = weights / weights.sum()
    variances, ways = np.linalg.eigh(np.cov(inputs.T, aweights=weights, bias=True))
    varies = variances > 1e-9 * variances[-1]
    whitener = ways[:, varies] / np.sqrt(variances[varies])
    white, residuals = (inputs - weights @ inputs) @ whitener, responses - weights @ responses
    residuals = residuals - white @ (white.T * weights @ residuals)
    residuals /= np.sqrt(weights @ residuals**2) + 1e-12
    components = np.linalg.eigh(residuals.T * weights @ residuals)[1][:, -CURVED_COMPONENTS:]
    hessians = [white.T * (weights * each) @ white for each in (residuals @ components).T]
    return whitener @ np.linalg.eigh(sum(each @ each for each in hessians))[1][:, ::-1][:, :count]


def find_ridges(inputs: Array, slopes: Array, weights: Array) -> Array:
    """Return ridges for simulations at `inputs`, which matter as much as their `weights`.

    `slopes` holds the mean gradients of a first fit, by statistic and input.
    """
    weights = weights / weights.sum()
    centred = (inputs - weights @ inputs) * np.sqrt(weights)[:, None]
    variances, axes = np.linalg.eigh(centred.T @ centred + 1e-9 * np.eye(inputs.shape[1]))
    root = axes * np.sqrt(variances)
    slopes, taken = slopes @ root, np.empty((0, len(root)))
    lengths = np.linalg.norm(slopes, axis=1)
    for i in np.argsort(-lengths, kind="stable"):
        way = slopes[i] / (lengths[i] + 1e-300)
        if len(taken) < MAX_DIRECTIONS and lengths[i] > 0.5 and (np.abs(taken @ way) < 0.97).all():
            taken = np.vstack([taken, way])
    directions = np.linalg.solve(root.T, taken.T) / WIDTH
    return np.vstack([-weights @ inputs @ directions, directions])
