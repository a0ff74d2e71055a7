"""Standard normal coordinates, in which all inference is done.

A parameter with the prior distribution function F has the coordinate ``z = Phi^-1(F(value))``. So
every prior becomes a standard normal, and no proposal or adjustment can leave the prior's support.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from ..weights import Array
from .univariate import Prior

MAX_Z = 7.5
_GRID = np.linspace(-MAX_Z, MAX_Z, 15001)


class Space:
    """Converts between the values of some parameters and `z`, with a row per parameter set."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self.names = list(priors)
        self.priors = list(priors.values())
        self.integers = [i for i, prior in enumerate(self.priors) if prior.integer]
        table = self.values(np.repeat(_GRID[:, None], len(priors), axis=1)).T
        self._table = np.array(
            [
                np.log(row) if p.logarithmic else row
                for p, row in zip(self.priors, table, strict=True)
            ]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and (self.names, self.priors) == (other.names, other.priors)

    def log_pdf(self, values: Array, first: int = 0) -> Array:
        """Return the log prior density of each row's values, from the column `first` on."""
        with np.errstate(divide="ignore"):
            return np.log([p.pdf(values[:, i]) for i, p in enumerate(self.priors)][first:]).sum(0)

    def values(self, z: Array) -> Array:
        """Return parameter values."""
        ranks = ndtr(np.clip(z, -MAX_Z, MAX_Z))
        return np.column_stack([p.ppf(ranks[:, i]) for i, p in enumerate(self.priors)])

    def to_z(self, values: Array, rng: np.random.Generator | None = None) -> Array:
        """Return `z`. An integer has a range of them: take the middle, or draw one."""
        ranks = np.column_stack([p.cdf(values[:, i]) for i, p in enumerate(self.priors)])
        for i in self.integers:
            within = 0.5 if rng is None else rng.random(len(values))
            ranks[:, i] -= within * self.priors[i].pdf(values[:, i])
        return np.clip(ndtri(ranks), -MAX_Z, MAX_Z)

    def inputs(self, z: Array) -> tuple[Array, Array]:
        """Return values, or logs for log priors, by fast interpolation, and their slopes.

        Simulators are smoother in these than in `z`, so the emulator is built on them.
        """
        step = _GRID[1] - _GRID[0]
        place = (np.minimum(np.maximum(z, -MAX_Z), MAX_Z) + MAX_Z) / step
        cell = np.minimum(place.astype(np.intp), len(_GRID) - 2)
        columns = np.arange(len(self.names))
        left = self._table[columns, cell]
        rise = self._table[columns, cell + 1] - left
        inputs = left + (place - cell) * rise
        for i in self.integers:
            inputs[:, i], rise[:, i] = self.priors[i].ppf(ndtr(z[:, i])), 0
        return inputs, rise / step


def log_prior(z: Array) -> Array:
    """Return the prior's log density of each row of `z`."""
    return -0.5 * ((z**2).sum(axis=-1) + z.shape[-1] * np.log(2 * np.pi))
