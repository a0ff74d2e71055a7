"""One stage's emulator, fitted again to its simulations, with targets left out in turn."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...targets.target import Target
from ..methods.estimate import Emulated, Estimate, by_emulation, region_of
from ..priors.space import log_prior
from ..problem import Dataset
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import Array
from .conflict import Conflict, Predictions, by_bridging, by_reweighting
from .linearised import Linearised
from .power_scaling import power_scaling

#: The emulator is linearised about this many draws: as many as keep the slopes within their limit.
LEAST_DRAWS, MOST_DRAWS, MOST_SLOPES = 100, 1000, 2_000_000
MOST_LOOKS = 3


@dataclass(frozen=True)
class Group:
    """Targets that are left out together: one "row", or a whole "series"."""

    name: str
    kind: str
    rows: tuple[int, ...]


def groups_of(targets: Sequence[Target]) -> list[Group]:
    """Return each target, and each series that has several."""
    series, names = defaultdict(list), {each.name for each in targets}
    for i, target in enumerate(targets):
        series[target.series].append(i)
    return [Group(each.name, "row", (i,)) for i, each in enumerate(targets)] + [
        Group(name + "@*" * (name in names), "series", tuple(rows))
        for name, rows in series.items()
        if len(rows) > 1
    ]


class StageInfluence:
    """What each group of a stage's targets does to its posterior.

    Parameters
    ----------
    posterior
        That of the calibration, from which the search for the emulator's own begins.

    Attributes
    ----------
    emulated, failed_checks
        The emulator with its posterior, and what the simulations contradict in it.
    sensitivity
        Of each parameter to its prior and to the likelihood.
    shifts, widening
        By group and parameter: how far the group moves the posterior's mean, in sd, and how many
        times wider the posterior would be without it.
    """

    def __init__(self, data: Dataset, posterior: Particles, rng: np.random.Generator) -> None:
        self.data, self.problem, self._rng = data, data.problem, rng
        problem, space = self.problem, self.problem.space
        self.groups = groups_of(problem.targets)
        self.emulated, estimate = _emulated(data, posterior, rng, final=True)
        self.failed_checks = estimate.failed_checks
        emulator, particles = self.emulated.emulator, self.emulated.particles
        z = particles.z
        log_likelihood = emulator(z) - log_prior(z[:, problem.given :])
        self.sensitivity = power_scaling(problem, z, log_likelihood, particles.ess, rng)

        count = np.clip(MOST_SLOPES // (len(problem.sd) * z.shape[1]), LEAST_DRAWS, MOST_DRAWS)
        self._z = rng.permutation(z)[:count]
        self.linear = Linearised.about(self._z, emulator, data, rng)
        self._all = np.ones(len(problem.sd), dtype=bool)
        own = self.linear.integrated(np.arange(z.shape[1]) >= problem.given, self._all)
        directions = np.pad(self.sensitivity.directions, ((0, 0), (problem.given, 0)))
        effects = [own.effect(np.array(each.rows), directions) for each in self.groups]
        self.shifts, self.widening = np.swapaxes(effects, 0, 1)
        # The closed form knows no constraints, so their parameters are left to the weights.
        self._free = ~np.isin(space.names, [x for each in space.constraints for x in each.names])
        self._integrated = self.linear.integrated(self._free, self._all)

    def _free_levels(self, rows: Sequence[int]) -> int:
        biases = self.problem.likelihood.biases
        return sum(each.trend_only and set(each.rows) <= set(rows) for each in biases)

    def _predictions(self, rows: Sequence[int]) -> Predictions:
        levels = self._free_levels(rows)
        return Predictions.of(np.array(rows), self.linear, self._integrated, levels)

    def conflicts(self) -> list[Conflict]:
        """Test each group against the rest."""
        return [by_reweighting(self._predictions(each.rows)) for each in self.groups]

    def conflicts_without(self, dropped: Sequence[int], groups: Sequence[Group]) -> list[Conflict]:
        """Test what remains of some groups, once the `dropped` targets are left out too."""
        used: Array = ~np.isin(np.arange(len(self._all)), dropped)
        if not used.any():
            return [Conflict(0, 0)] * len(groups)
        integrated, found = self.linear.integrated(self._free, used), []
        log_weights = -self._predictions(dropped).log_density
        for group in groups:
            if rows := [i for i in group.rows if used[i]]:
                levels = self._free_levels(group.rows)
                predictions = Predictions.of(np.array(rows), self.linear, integrated, levels)
                found.append(by_reweighting(predictions, log_weights))
            else:
                found.append(Conflict(0, 0))
        return found

    def refitted(self, group: Group) -> Conflict:
        """Test a group with a posterior that is fitted to the table again, without it."""
        problem, rng = self.problem, self._rng
        if others := [x for i, x in enumerate(problem.targets) if i not in group.rows]:
            reduced = replace(problem, targets=others)
            unused = set(problem.likelihood.error_names) - set(reduced.likelihood.error_names)
            data = Dataset(replace(reduced, inert=[*problem.inert, *unused]), self.data.table)
            z = _emulated(data, self.emulated.particles, rng, final=False)[0].particles.z
        else:
            z = problem.space.draw(len(self._z), rng)
            z[:, : problem.given] = problem.draw_given(len(z), rng)
        z = np.vstack([self._z, rng.permutation(z)[: len(self._z)]])
        linear = Linearised.about(z, self.emulated.emulator, self.data, rng)
        integrated, rows = linear.integrated(self._free, self._all), np.array(group.rows)
        predictions = Predictions.of(rows, linear, integrated, self._free_levels(group.rows))
        return by_bridging(predictions, len(self._z))


def _emulated(
    data: Dataset, start: Particles, rng: np.random.Generator, *, final: bool
) -> tuple[Emulated, Estimate]:
    """Fit the emulator about its own posterior, which is sought from `start`."""

    def fit(region: Proposal, final: bool) -> tuple[Emulated, Estimate]:
        estimate = by_emulation(data, region, rng, final=final)
        if estimate.emulated is None:
            raise InputError("the statistics range too widely for an emulator to be fitted")
        return estimate.emulated, estimate

    region = Proposal.fit(start.z, start.weights, data.problem.given, rng).widened(3.0)
    for _ in range(MOST_LOOKS):
        emulated, estimate = fit(region, final=False)
        region, found = region_of(data.problem, estimate, 2.0, rng), emulated.particles
        is_near = (np.abs(found.mean - start.mean) < 1.5 * start.sd).all()
        if is_near and (np.abs(np.log(found.sd / start.sd)) < np.log(2)).all():
            break
        start = found
    return fit(region, final=True) if final else (emulated, estimate)
