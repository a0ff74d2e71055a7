"""One stage's posterior, with its targets left out in turn."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...targets.target import Target
from ..priors.space import log_prior
from ..problem import Dataset
from ..weights import Array
from .conflict import Conflict, Predictions, by_bridging, by_reweighting
from .linearised import Linearised
from .power_scaling import power_scaling
from .refitting import Refit, sought_from

#: The emulator is linearised about this many draws: as many as keep the slopes within their limit.
LEAST_DRAWS, MOST_DRAWS, MOST_SLOPES = 100, 1000, 2_000_000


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

    Attributes
    ----------
    sensitivity
        Of each parameter to its prior and to the likelihood.
    shifts, widening
        By group and parameter: how far the group moves the posterior's mean, in sd, and how many
        times wider the posterior would be without it.
    """

    def __init__(self, data: Dataset, refit: Refit, rng: np.random.Generator) -> None:
        self.data, self.problem, self._refit, self._rng = data, data.problem, refit, rng
        problem, space = self.problem, self.problem.space
        self.groups = groups_of(problem.targets)
        emulator, particles, z = refit.emulator, refit.particles, refit.particles.z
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
            z = sought_from(data, self._refit.particles, rng).particles.z
        else:
            z = problem.space.draw(len(self._z), rng)
            z[:, : problem.given] = problem.draw_given(len(z), rng)
        z = np.vstack([self._z, rng.permutation(z)[: len(self._z)]])
        linear = Linearised.about(z, self._refit.emulator, self.data, rng)
        integrated, rows = linear.integrated(self._free, self._all), np.array(group.rows)
        predictions = Predictions.of(rows, linear, integrated, self._free_levels(group.rows))
        return by_bridging(predictions, len(self._z))
