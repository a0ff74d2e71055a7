"""The table of simulations. It knows no targets, and serves any priors.

A row has the parameters' values, the seed and every statistic. Rows come in batches, which share a
simulator and a proposal.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..priors.space import MAX_Z, TRIAL_DRAWS, Space
from ..samplers.proposal import Proposal
from ..weights import Array

#: A row keeps this many statistics besides those that it was run for, so at most 16 kB more.
MAX_OTHER_STATISTICS = 2000
#: Begins the label of runs that repeat the seeds of others. They share their noise, so are no rows.
PAIRED = "paired-"


@dataclass(frozen=True)
class Design:
    """How a batch's parameter sets were chosen: as the draws `z` from a `proposal` in `space`."""

    space: Space
    proposal: Proposal
    z: Array

    def _changed(self, space: Space) -> list[str]:
        ours = dict(zip(self.space.names, self.space.priors, strict=True))
        return [
            name
            for name, prior in zip(space.names, space.priors, strict=True)
            if prior != ours[name]
        ]

    def is_prior_of(self, space: Space) -> bool:
        """Whether the sets are draws from the very prior of a space."""
        is_same = not self._changed(space) and set(self.space.constraints) == set(space.constraints)
        return self.proposal.is_prior and is_same

    def is_known_in(self, space: Space) -> bool:
        """Whether `log_density` can be had in a space: only priors of one real parameter differ."""
        changed = self._changed(space)
        if set(changed) & set(self.space.names[: len(self.proposal.slope)]):
            return False  # They are of an earlier stage, on which the proposal is conditional.
        priors = [each.priors[each.names.index(x)] for each in (self.space, space) for x in changed]
        return not any(prior.integer or prior.joint for prior in priors)

    def z_in(self, space: Space, values: Array) -> Array:
        """Return the coordinates in a space of the sets, which have these `values` there."""
        kept = self.z[:, [self.space.names.index(name) for name in space.names]]
        changed = np.isin(space.names, self._changed(space))
        return np.where(changed, space.to_z(values), kept) if changed.any() else kept

    def log_density(self, z: Array, space: Space) -> Array:
        """Return the proposal's log density at coordinates `z` of a space with other priors.

        Where a parameter has the prior p here and p' there, the density gains the factor
        ``p(value) / phi(z here) * phi(z there) / p'(value)``, for the standard normal density phi.
        """
        here, change = z[:, [space.names.index(name) for name in self.space.names]], 0.0
        for name in self._changed(space):
            i, j = self.space.names.index(name), space.names.index(name)
            ours, theirs = self.space.priors[i], space.priors[j]
            values = theirs.ppf(ndtr(z[:, j]))
            here[:, i] = np.clip(ndtri(ours.cdf(values)), -MAX_Z, MAX_Z)
            with np.errstate(divide="ignore"):
                ratio = np.log(ours.pdf(values) / np.maximum(theirs.pdf(values), 1e-300))
            change += ratio + (here[:, i] ** 2 - z[:, j] ** 2) / 2
        density = self.proposal.log_density(here) + change - self._log_allowed
        return np.where(self.space.allows(here), density, -np.inf)

    @cached_property
    def _log_allowed(self) -> float:
        """The log of the share of the proposal that meets the constraints."""
        if not self.space.constraints:
            return 0.0
        rng = np.random.default_rng(0)
        given = rng.choice(self.z[:, : len(self.proposal.slope)], TRIAL_DRAWS)
        return float(np.log(self.space.allows(self.proposal.draw(given, rng)).mean() + 1e-9))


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

    def values(self, names: Sequence[str]) -> Array:
        """Return the named parameters of each set."""
        return self.parameters[list(names)].to_numpy(float)[:: self.replicates]

    def chosen(self, sets: Array) -> "Batch":
        """Return the batch with only those sets that a mask chooses."""
        rows = np.repeat(sets, self.replicates)
        parameters, statistics = (
            x[rows].reset_index(drop=True) for x in (self.parameters, self.statistics)
        )
        design = self.design and replace(self.design, z=self.design.z[sets])
        return replace(
            self,
            parameters=parameters,
            seeds=self.seeds[rows],
            statistics=statistics,
            design=design,
        )

    def z(self, space: Space) -> Array:
        """Return each set's coordinates in a space, which need not be that of the design."""
        values = self.values(space.names)
        return space.to_z(values) if self.design is None else self.design.z_in(space, values)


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


@dataclass(frozen=True)
class Reused:
    """Simulations of a stage that other runs made, and the `stop_within` that they reached."""

    table: SimulationTable = field(default_factory=SimulationTable)
    within: float | None = None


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
