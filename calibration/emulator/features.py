"""The functions of the parameters from which every statistic's mean is built.

They are a full quadratic, and radial basis functions for what a quadratic cannot follow: along the
directions in which single statistics change, which captures a threshold that depends on many
parameters, and in the few directions in which all of them change most.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import block_diag

from ..weights import Array

MAX_RIDGES = 12
RIDGE_CENTRES = np.linspace(-3, 3, 5)
MAX_ACTIVE = 6
MAX_BASES = 120


@dataclass(frozen=True)
class RadialBases:
    """Gaussian radial basis functions of ``inputs @ directions``, of unit width at `centres`."""

    directions: Array
    centres: Array

    def whitener(self) -> Array:
        """Return the mixing of bases under which independent weights give a Gaussian process."""
        gaps = ((self.centres[:, None] - self.centres) ** 2).sum(axis=2)
        variances, axes = np.linalg.eigh(np.exp(-0.5 * gaps))
        kept = variances > 1e-6 * variances[-1]
        return axes[:, kept] / np.sqrt(variances[kept])


@dataclass
class Features:
    """A column each for the constant, the inputs, their products in pairs, bases and steps.

    Each column of `discontinuities` is a plane with a step across it: an offset, and then slopes.
    """

    size: int
    bases: list[RadialBases] = field(default_factory=list)
    discontinuities: Array | None = None

    def __post_init__(self) -> None:
        self.first, self.second = np.triu_indices(self.size)
        self._plain = 1 + self.size + len(self.first)
        self._to_first, self._to_second = (np.eye(self.size)[i] for i in (self.first, self.second))
        blocks = self.bases or [RadialBases(np.empty((self.size, 0)), np.empty((0, 0)))]
        self._directions = np.hstack([each.directions for each in blocks])
        self._centres = block_diag(*(each.centres.T for each in blocks))
        self._within = block_diag(*(np.ones(each.centres.T.shape) for each in blocks))
        self._offsets = -0.5 * (self._centres**2).sum(axis=0)

    def __call__(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the features, and a function from a gradient in them to one in the inputs."""
        size, plain = self.size, self._plain
        first, second, along = (
            inputs[:, self.first],
            inputs[:, self.second],
            inputs @ self._directions,
        )
        exponents = along @ self._centres - 0.5 * along**2 @ self._within + self._offsets
        bases = np.exp(np.maximum(exponents, -50))
        steps = (
            []
            if self.discontinuities is None
            else [inputs @ self.discontinuities[1:] > -self.discontinuities[0]]
        )
        features = np.hstack([np.ones((len(inputs), 1)), inputs, first * second, bases, *steps])

        def backward(gradient: Array) -> Array:
            pairs, heights = (
                gradient[:, 1 + size : plain],
                gradient[:, plain:][:, : bases.shape[1]] * bases,
            )
            pull = heights @ self._centres.T - along * (heights @ self._within.T)
            products = (pairs * second) @ self._to_first + (pairs * first) @ self._to_second
            return gradient[:, 1 : 1 + size] + products + pull @ self._directions.T

        return features, backward

    def for_fitting(self, inputs: Array) -> tuple[Array, Array, Array]:
        """Return the design to regress on, its columns' families, and its map to the features.

        The columns of a family share a prior variance. The constant and each input are a family,
        then the squares, the other products, each set of bases, and each step.
        """
        size, plain = self.size, self._plain
        whiteners = [each.whitener() for each in self.bases]
        whiteners += [np.full((1, 1), 10.0)] * (
            0 if self.discontinuities is None else self.discontinuities.shape[1]
        )
        families = [np.arange(size + 1), size + 1 + (self.first != self.second)]
        families += [np.full(w.shape[1], size + 3 + i) for i, w in enumerate(whiteners)]
        mixing, features = block_diag(np.eye(plain), *whiteners), self(inputs)[0]
        design = np.hstack([features[:, :plain], features[:, plain:] @ mixing[plain:, plain:]])
        return design, np.concatenate(families), mixing


def place_bases(inputs: Array, slopes: Array, weights: Array, rng: np.random.Generator) -> Features:
    """Return features for simulations at `inputs`, which matter as much as their `weights`.

    `slopes` holds the gradients of a first fit, by simulation, statistic and input.
    """
    count, size = inputs.shape
    weights = weights / weights.sum()
    centred = (inputs - weights @ inputs) * np.sqrt(weights)[:, None]
    variances, axes = np.linalg.eigh(centred.T @ centred + 1e-9 * np.eye(size))
    root = axes * np.sqrt(variances)
    to_white, slopes = np.linalg.inv(root).T, slopes @ root

    bases: list[RadialBases] = []
    taken = np.empty((0, size))
    means = slopes.mean(axis=0)
    lengths = np.linalg.norm(means, axis=1)
    for i in np.argsort(-lengths, kind="stable") if size > 1 else ():
        way = means[i] / (lengths[i] + 1e-300)
        if len(taken) < MAX_RIDGES and lengths[i] > 0.5 and (np.abs(taken @ way) < 0.97).all():
            taken = np.vstack([taken, way])
            direction = (to_white @ way)[:, None] / 1.5
            bases.append(
                RadialBases(
                    direction, (weights @ inputs @ direction + RIDGE_CENTRES / 1.5)[:, None]
                )
            )

    flat = slopes.reshape(-1, size)
    strengths, ways = np.linalg.eigh(flat.T @ flat + 1e-9 * np.eye(size))
    stretch = np.maximum(strengths / strengths[-1], 1e-3)[-MAX_ACTIVE:] ** 0.25
    active = to_white @ (ways[:, -MAX_ACTIVE:] * stretch) / np.linalg.norm(stretch)
    most = min(MAX_BASES, count // 6)
    chosen = inputs[rng.choice(count, most, replace=False, p=weights)]
    for width, number in ((1.0, most // 2), (0.3, most)) if size < 4 else ((1.0, most),):
        if number:
            bases.append(RadialBases(active / width, chosen[:number] @ active / width))
    return Features(size, bases)
