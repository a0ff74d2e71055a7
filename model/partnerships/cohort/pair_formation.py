"""Partnerships between two men of the cohort, from a logistic regression over all pairs."""

import math
from collections.abc import Iterable

import numpy as np

from ...runtime.chance import derive, pick, poisson
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...schema.model import Model
from ...schema.packing import pack
from ...schema.parameters import MultiplierTable
from ...state.flags import ALIVE
from ...state.pairs import can_insert
from ...state.world import RACE, World
from .covariates import OfPair, highest_for_pair, predict_for_pair
from .forming import (
    FORMATION,
    Attributes,
    Formation,
    count_diagnosed,
    logistic,
    open_row,
    settle_all,
)
from .kinds import not_by_race
from .records import Cohort, are_partners, cohort_of, note_partners

_HIGHEST_PROBABILITY = 0.99
_FIRST, _SECOND, _PARTNERSHIP = range(3)


class PairFormation(Formation):
    """Any two men whose roles fit may become partners, independently of all other pairs.

    The pairs are not visited. For each two races, a Poisson number of pairs is proposed at a
    bound on the hazard, and each is kept in proportion to its own. That gives every pair exactly
    its probability, at a cost that follows the partnerships formed.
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
        sim, regressions = self.sim, self.regressions()
        races = len(sim.config.races)
        population, step = sim.config.population, 1 / sim.config.steps_per_year
        highest = highest_for_pair(
            regressions[FORMATION], population.entry_age - step, population.exit_age + step
        )
        params = pack(None, highest=highest, **self.common_fields())
        sample = np.full(races, self.parameters.sample.values)
        rosters = np.empty((races, sim.store.slots + 1), np.uint32)
        cohort = cohort_of(sim)
        return sim.bind(_pair_up, params, cohort, regressions, sample, rosters, self.tally)


@helper
def _list_by_race(world: World, rosters: Array) -> None:
    """Fill each race's row with the number of its men, followed by their slots."""
    for race in range(len(rosters)):
        rosters[race, 0] = 0
    for man in range(len(world.status)):
        if world.status[man] & ALIVE:
            race = world.men[man].level[RACE]
            rosters[race, 0] += 1
            rosters[race, rosters[race, 0]] = man


@helper
def _hazard(predictor: float, scale: float) -> float:
    return -math.log1p(-min(logistic(predictor) * scale, _HIGHEST_PROBABILITY))


@helper
def _propose(
    world: World,
    cohort: Cohort,
    params: Record,
    formation: Record,
    rosters: Array,
    races: tuple[int, int],
    scale: float,
    key: int,
) -> bool:
    """Form the partnerships between two races. Return whether the ledger had room."""
    race, other_race = races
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
def _pair_up(
    world: World,
    params: Record,
    cohort: Cohort,
    regressions: Array,
    sample: Array,
    rosters: Array,
    tally: Array,
) -> bool:
    formation = regressions[FORMATION]
    step_key = derive(params.stream, world.clock[0].step)
    older = cohort.used[0]
    _list_by_race(world, rosters)
    for race in range(len(rosters)):
        for other in range(race, len(rosters)):
            pairs = float(rosters[race, 0]) * rosters[other, 0]
            scale = math.sqrt(sample[race] * sample[other] / max(pairs, 1.0)) / params.period
            key = derive(derive(step_key, race), other)
            if not _propose(world, cohort, params, formation, rosters, (race, other), scale, key):
                cohort.used[0] = older
                return True
    settle_all(world, cohort, params, regressions, tally, older)
    return False
