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

    def draw_given(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from the earlier stages' posterior."""
        return np.empty((count, 0)) if self.earlier is None else self.earlier.draw(count, rng)

    def clipped(self, raw: Array) -> Array:
        """Return rows of the targets' statistics, held within `FARTHEST`."""
        limit = np.abs(self.observed) + FARTHEST * self.sd
        return np.clip(raw, -limit, limit)

    def distance(self, statistics: Array) -> Array:
        """Return each row's root mean square residual, in units of the targets' error."""
        return np.sqrt(-2 * self.likelihood.log_prob(statistics) / len(self.targets))


class Dataset:
    """A table's parameter sets in a problem's coordinates, with the statistics of its targets.

    Attributes
    ----------
    raw, statistics
        As they were simulated, and as the likelihood compares them. NaN where a simulation failed.
    from_prior
        Which sets are successful draws from the prior.
    """

    def __init__(self, problem: Problem, table: SimulationTable) -> None:
        self.problem, self.table = problem, SimulationTable(list(table.batches))
        batches, space = table.batches, problem.space
        self.z = np.vstack([np.empty((0, len(space.names))), *(each.z(space) for each in batches)])
        self.raw = problem.clipped(table.means(problem.names))
        self.statistics = problem.likelihood.compared(self.raw)
        self.succeeded = np.isfinite(self.raw.sum(axis=1))
        is_prior = [each.design is not None and each.design.proposal.is_prior for each in batches]
        sizes = np.array([len(each) for each in batches], dtype=int)
        self.from_prior = np.repeat(np.array(is_prior, dtype=bool), sizes) & self.succeeded

    def __len__(self) -> int:
        return len(self.z)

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
        far steadier than weighting it against its own.
        """
        z = self.z[self.succeeded]
        density = np.full(len(z), -np.inf)
        for batch in self.table.batches:
            assert batch.design is not None
            own = batch.design.log_density(z, self.problem.space)
            density = np.logaddexp(density, np.log(len(batch)) + own)
        return z, self.statistics[self.succeeded], log_prior(z[:, self.problem.given :]) - density
