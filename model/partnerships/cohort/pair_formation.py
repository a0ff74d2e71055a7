"""Partnerships between two men of the cohort, from a logistic regression over all pairs."""

import math
from collections.abc import Iterable

import numpy as np

from ...runtime.chance import derive, pick, poisson
from ...runtime.compiling import Array, Step, helper, kernel
from ...schema.model import Model
from ...schema.parameters import MultiplierTable
from ...state.flags import ALIVE
from ...state.pairs import can_insert
from ...state.world import RACE, World
from ..regression import logistic
from .covariates import Attributes, OfPair, highest_for_pair, not_by_race, predict_for_pair
from .forming import FORMATION, Formation, Forming, open_row, settle_all
from .records import are_partners, count_diagnosed, note_partners

_HIGHEST_PROBABILITY = 0.99
_FIRST, _SECOND, _PARTNERSHIP = range(3)
Races = tuple[int, int]


class PairFormation(Formation):
    """Any two men whose roles fit become partners with ``logistic(formation)`` in a `period`.

    The pairs are not visited. For each two races, a Poisson number of pairs is proposed at a bound
    on the hazard, and each is kept in proportion to its own. That gives every pair exactly its
    probability, at a cost that follows the partnerships formed. After Beck et al. (2015),
    supplement 2.2.5.
    """

    class Parameters(Attributes):
        formation: OfPair
        """Logistic: that a pair of the sample become partners in `period`."""
        sample: MultiplierTable
        """The men of each race among whom `formation` was estimated. A pair's probability is
        scaled by the geometric mean of sample / population for its two races."""

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from super().check(name, config)
        yield from not_by_race({"sample": config.sections[name].sample})

    def bind_step(self) -> Step:
        config, formation = self.sim.config, self.regressions()[FORMATION]
        population, step = config.population, 1 / config.steps_per_year
        highest = highest_for_pair(
            formation, population.entry_age - step, population.exit_age + step
        )
        sample = np.full(len(config.races), self.parameters.sample.values)
        rosters = np.empty((len(config.races), self.sim.store.slots + 1), np.uint32)
        return self.bind_forming(_pair_up, sample, rosters, highest=highest)


@helper
def _list_by_race(world: World, rosters: Array) -> None:
    """Fill each race's row with the number of its men, followed by their slots."""
    for race in range(len(rosters)):
        rosters[race, 0] = 0
    for man in range(world.clock[0].slots_used):
        roster = rosters[world.men[man].level[RACE]]
        roster[roster[0] + 1] = man
        roster[0] += world.status[man] & ALIVE != 0


@helper
def _hazard(predictor: float, scale: float) -> float:
    return -math.log1p(-min(logistic(predictor) * scale, _HIGHEST_PROBABILITY))


@helper
def _propose(world: World, forming: Forming, rosters: Array, races: Races, scale: float) -> bool:
    """Form the partnerships between two races. Return whether the list had room."""
    params, cohort, formation = forming.params, forming.cohort, forming.regressions[FORMATION]
    race, other_race = races
    key = derive(derive(derive(params.stream, world.clock[0].step), race), other_race)
    men, others = rosters[race, 0], rosters[other_race, 0]
    bound = _hazard(params.highest + formation.races[race, other_race], scale)
    # Within a race each pair can be proposed in two orders.
    proposals = poisson(key, bound * men * others * (0.5 if race == other_race else 1.0))
    for proposal in range(proposals):
        draws = derive(key, proposal)
        place, chance = pick(derive(draws, _FIRST), men)
        first = rosters[race, 1 + place]
        second = rosters[other_race, 1 + pick(derive(draws, _SECOND), others)[0]]
        one, other = world.status[first], world.status[second]
        if first == second or not (can_insert(one, other) | can_insert(other, one)):
            continue
        if cohort.used[0] == len(cohort.rows):
            return False
        pair = open_row(cohort, params, first, second, derive(draws, _PARTNERSHIP))
        pair.partner_race = other_race
        pair.diagnosed = count_diagnosed(world, pair)
        is_kept = chance * bound < _hazard(predict_for_pair(world, cohort, formation, pair), scale)
        if is_kept and not are_partners(cohort, first, second):
            note_partners(cohort, first, second)
            cohort.used[0] += 1
    return True


@kernel
def _pair_up(world: World, forming: Forming, sample: Array, rosters: Array) -> bool:
    params, cohort = forming.params, forming.cohort
    older = cohort.used[0]
    _list_by_race(world, rosters)
    for race in range(len(rosters)):
        for other in range(race, len(rosters)):
            pairs = float(rosters[race, 0]) * rosters[other, 0]
            scale = math.sqrt(sample[race] * sample[other] / max(pairs, 1.0)) / params.period
            if not _propose(world, forming, rosters, (race, other), scale):
                cohort.used[0] = older
                return True
    settle_all(world, forming, older)
    return False
