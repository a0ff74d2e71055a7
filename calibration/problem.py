"""A stage's inference problem, and a table of simulations as that problem sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..targets.target import Target
from .observation.likelihood import Likelihood
from .priors.space import Space, log_prior
from .samplers.particles import Particles
from .simulations.table import SimulationTable
from .weights import Array

#: Statistics are clipped at this many sd, so that a simulation that blows up overflows nothing.
FARTHEST = 1e30
LEAST_FROM_PRIOR = 5


@dataclass(frozen=True)
class Problem:
    """What one stage infers.

    Attributes
    ----------
    space
        The earlier stages' parameters, then this stage's own.
    targets
        The fitted targets.
    noise_share
        How much of the simulator's variance is in the observations: 1 for one run, 1 / n for the
        mean of n, and 0 for the expected value.
    earlier
        The posterior of the earlier stages.
    inert
        The parameters that are known not to move the targets.
    """

    space: Space
    targets: Sequence[Target]
    noise_share: float = 1.0
    earlier: Particles | None = None
    inert: Sequence[str] = ()

    @property
    def given(self) -> int:
        """The number of parameters of earlier stages."""
        return 0 if self.earlier is None else self.earlier.z.shape[1]

    @property
    def own(self) -> int:
        """The number of this stage's parameters."""
        return len(self.space.names) - self.given

    @property
    def own_names(self) -> list[str]:
        return self.space.names[self.given :]

    @cached_property
    def names(self) -> list[str]:
        return [target.name for target in self.targets]

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.targets)

    @property
    def observed(self) -> Array:
        return self.likelihood.values

    @property
    def sd(self) -> Array:
        """Each target's error without its bias, as a scale for its statistic."""
        return self.likelihood.sd

    @cached_property
    def error_columns(self) -> list[int]:
        """The positions of the parameters that are the targets' unknown errors."""
        return [self.space.names.index(name) for name in self.likelihood.error_names]

    def errors(self, z: Array) -> Array | None:
        """Return those parameters' values in each row, or None if there are none."""
        return self.space.values(z)[:, self.error_columns] if self.error_columns else None

    def draw_given(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from the earlier stages' posterior."""
        return np.empty((count, 0)) if self.earlier is None else self.earlier.draw(count, rng)

    def clipped(self, raw: Array) -> Array:
        """Return rows of the targets' statistics, held within `FARTHEST`."""
        limit = np.abs(self.observed) + FARTHEST * self.sd
        return np.clip(raw, -limit, limit)

    def distance(self, statistics: Array) -> Array:
        """Return each row's root mean square residual, in units of the targets' error."""
        return np.sqrt(self.likelihood.mean_square(statistics))


class Dataset:
    """A table's parameter sets in a problem's coordinates, with the statistics of its targets.

    Sets that its priors rule out are left out.

    Attributes
    ----------
    raw, statistics
        As they were simulated, and as the likelihood compares them. NaN where a simulation failed.
    from_prior
        Which sets are successful draws from the prior; all successful ones, if too few are.
    """

    def __init__(self, problem: Problem, table: SimulationTable) -> None:
        self.problem, self.table = problem, SimulationTable(list(table.batches))
        space, batches = problem.space, table.batches
        none = np.empty((0, len(space.names)))
        z = np.vstack([none, *(each.z(space) for each in batches)])
        values = np.vstack([none, *(each.values(space.names) for each in batches)])
        self._inside = space.supports(values) & space.allows(z)
        self.z, self.raw = z[self._inside], problem.clipped(self.means(problem.names))
        self.statistics = problem.likelihood.compared(self.raw, problem.errors(self.z))
        self.succeeded = np.isfinite(self.raw.sum(axis=1))
        sizes = np.array([len(each) for each in batches], dtype=int)
        self._batch = np.repeat(np.arange(len(batches)), sizes)[self._inside]
        drawn = [i for i, x in enumerate(batches) if x.design and x.design.proposal.is_prior]
        self.from_prior = np.isin(self._batch, drawn) & self.succeeded
        if self.from_prior.sum() < LEAST_FROM_PRIOR:
            self.from_prior = self.succeeded

    def means(self, names: Sequence[str]) -> Array:
        """Return any statistics of the sets; NaN where one is unknown."""
        return self.table.means(names)[self._inside]

    def __len__(self) -> int:
        return len(self.z)

    def thinned(self) -> "Dataset":
        """Return three in five of the sets, evenly, with most sets that were run twice together."""
        batches = self.table.batches
        kept = (each.chosen(np.arange(len(each)) // 10 % 5 % 2 == 0) for each in batches)
        return Dataset(self.problem, SimulationTable(list(kept)))

    def pairs(self, rows: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return each set that was run twice, as two row numbers among the chosen `rows`."""
        repeats = (self.z[1:] == self.z[:-1]).all(axis=1) & rows[1:] & rows[:-1]
        return np.cumsum(rows)[1:][repeats, None] - [2, 1]

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether sets that were run twice differ by next to nothing, beside the targets' error."""
        runs = self.statistics[self.succeeded][self.pairs(self.succeeded)] / self.problem.sd
        return len(runs) >= 3 and bool(((runs[:, 0] - runs[:, 1]) ** 2).mean(axis=0).max() < 0.02)

    def as_prior_sample(self) -> tuple[Array, Array, Array]:
        """Return `z`, the statistics, and log weights that make them a sample of the prior.

        Each set is weighted against the mixture of all proposals (Cornuet et al. 2012), which is
        far steadier than weighting it against its own. A set from an unknown proposal is left out.
        """
        space, batches = self.problem.space, self.table.batches
        designs = {
            i: x.design for i, x in enumerate(batches) if x.design and x.design.is_known_in(space)
        }
        rows = self.succeeded & np.isin(self._batch, list(designs))
        z, density = self.z[rows], np.full(rows.sum(), -np.inf)
        for design in designs.values():
            density = np.logaddexp(density, np.log(len(design.z)) + design.log_density(z, space))
        return z, self.statistics[rows], log_prior(z[:, self.problem.given :]) - density
