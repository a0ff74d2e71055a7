"""The table of simulations. It knows no targets, and serves any priors.

A row has the parameters' values, the seed and every statistic. Rows come in batches, which share a
simulator and a proposal.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..priors.space import Space, log_prior
from ..samplers.proposal import Proposal
from ..weights import Array

#: A row keeps this many statistics besides those that it was run for, so at most 16 kB more.
MAX_OTHER_STATISTICS = 2000


@dataclass(frozen=True)
class Design:
    """How a batch's parameter sets were chosen: as the draws `z` from a `proposal` in `space`."""

    space: Space
    proposal: Proposal
    z: Array

    def log_density(self, z: Array, space: Space) -> Array:
        """Return the proposal's log density at coordinates `z` of a space with any priors.

        With the priors p and p' of the design and of that space, and phi for the standard normal
        density, it is ``proposal(z_design) * p(value) / phi(z_design) * phi(z) / p'(value)``.
        """
        if space == self.space:
            return self.proposal.log_density(z)
        values, given = space.values(z), len(self.proposal.slope)
        ours = values[:, [space.names.index(name) for name in self.space.names]]
        here = self.space.to_z(ours)
        change = self.space.log_pdf(ours, given) - space.log_pdf(values, given)
        change += log_prior(z[:, given:]) - log_prior(here[:, given:])
        return self.proposal.log_density(here) + change


@dataclass(frozen=True)
class Batch:
    """Simulations that were asked for together.

    Attributes
    ----------
    simulator
        The simulator's identity.
    parameters, seeds, statistics
        A row per simulation. All statistics of one that failed are NaN.
    design
        How the sets were chosen, if that is known. Each was run `replicates` times in a row.
    """

    label: str
    simulator: str
    parameters: pd.DataFrame
    seeds: Array
    statistics: pd.DataFrame
    design: Design | None = None
    replicates: int = 1

    def __len__(self) -> int:
        """The number of parameter sets."""
        return len(self.parameters) // self.replicates

    def means(self, names: Sequence[str]) -> Array:
        """Return the named statistics of each set, averaged over its replicates."""
        values = self.statistics.reindex(columns=names).to_numpy(float)
        return values.reshape(len(self), self.replicates, len(names)).mean(axis=1)

    def z(self, space: Space) -> Array:
        """Return each set's coordinates in a space, which need not be that of the design."""
        if self.design is not None and self.design.space == space:
            return self.design.z
        return space.to_z(self.parameters[space.names].to_numpy(float)[:: self.replicates])


@dataclass
class SimulationTable:
    """Simulations of one stage, rejected and failed ones too."""

    batches: list[Batch] = field(default_factory=list)

    def __len__(self) -> int:
        """The number of parameter sets."""
        return sum(len(batch) for batch in self.batches)

    def means(self, names: Sequence[str]) -> Array:
        """Return the named statistics of every set; NaN where one is unknown."""
        return np.vstack([np.empty((0, len(names))), *(each.means(names) for each in self.batches)])


def kept_statistics(names: Collection[str], wanted: Collection[str]) -> list[str]:
    """Return which of a simulator's statistics the table keeps, within its bound.

    Those that are `wanted` always stay, and other years of their series come before the rest.
    """
    if len(names) <= MAX_OTHER_STATISTICS:
        return list(names)
    wanted = set(wanted)
    series = {name.partition("@")[0] for name in wanted}
    ranked = sorted(names, key=lambda x: (x not in wanted, x.partition("@")[0] not in series))
    return ranked[: len(wanted) + MAX_OTHER_STATISTICS]
