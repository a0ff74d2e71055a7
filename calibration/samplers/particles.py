"""A posterior as a weighted sample."""

from dataclasses import dataclass

import numpy as np

from ..weights import Array, resample


@dataclass(frozen=True)
class Particles:
    """Weighted parameter sets.

    Attributes
    ----------
    z
        A row per set: the earlier stages' parameters, then this stage's own.
    weights
        They sum to 1.
    distance
        Each set's root mean square residual, in units of their sd.
    ess
        The number of independent, equally weighted draws that the sets are worth.
    """

    z: Array
    weights: Array
    distance: Array
    ess: float

    @property
    def mean(self) -> Array:
        return self.weights @ self.z

    @property
    def sd(self) -> Array:
        return np.sqrt(self.weights @ (self.z - self.mean) ** 2) + 1e-12

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` equally weighted sets, in random order."""
        order = rng.permutation(len(self.weights))
        return self.z[rng.permutation(order[resample(self.weights[order], count, rng)])]
