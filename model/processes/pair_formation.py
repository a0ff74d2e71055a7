"""Partnerships between two men of the cohort, from a logistic regression over all pairs."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..chance import derive, pick, poisson
from ..compiling import Array, Record, bind, helper, kernel
from ..parameters import MultiplierTable, pack
from ..partnering.covariates import OfPair, highest_for_pair, predict
from ..partnering.forming import (
    FORMATION,
    Attributes,
    Formation,
    count_diagnosed,
    logistic,
    open_row,
    settle_all,
)
from ..partnering.kinds import not_by_race
from ..partnering.ledger import Ledger, are_partners, ledger_of, note_partners
from ..world import ALIVE, RACE, World, can_insert

if TYPE_CHECKING:
    from ..config import ModelConfig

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
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        yield from super().check(name, config)
        yield from not_by_race({"sample": config.sections[name].sample})

    def bind_step(self) -> Callable[[], Any]:
        sim, regressions = self.sim, self.regressions()
        races = len(sim.config.attributes["race"].levels)
        population, step = sim.config.population, 1 / sim.config.steps_per_year
        highest = highest_for_pair(
            regressions[FORMATION], population.entry_age - step, population.exit_age + step
        )
        packed = pack(None, highest=highest, **self.common_fields())
        sample = np.full(races, self.parameters.sample.values)
        rosters = np.empty((races, sim.store.slots + 1), np.uint32)
        ledger = ledger_of(sim)
        return bind(_pair_up, sim.world, packed, ledger, regressions, sample, rosters, self.tally)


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
    ledger: Ledger,
    given: Record,
    formation: Record,
    rosters: Array,
    races: tuple[int, int],
    scale: float,
    key: int,
) -> bool:
    """Form the partnerships between two races. Return whether the ledger had room."""
    race, other_race = races
    men, others = rosters[race, 0], rosters[other_race, 0]
    bound = _hazard(given.highest + formation.races[race, other_race], scale)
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
        if ledger.used[0] == len(ledger.rows):
            return False
        pair = open_row(ledger, given, first, second, derive(draws, _PARTNERSHIP))
        pair.partner_race = other_race
        pair.diagnosed = count_diagnosed(world, pair)
        is_kept = chance * bound < _hazard(predict(world, ledger, formation, pair), scale)
        if is_kept and not are_partners(ledger, first, second):
            note_partners(ledger, first, second)
            ledger.used[0] += 1
    return True


@kernel
def _pair_up(
    world: World,
    packed: Array,
    ledger: Ledger,
    regressions: Array,
    sample: Array,
    rosters: Array,
    tally: Array,
) -> bool:
    given, formation = packed[0], regressions[FORMATION]
    step_key = derive(given.stream, world.clock[0].step)
    older = ledger.used[0]
    _list_by_race(world, rosters)
    for race in range(len(rosters)):
        for other in range(race, len(rosters)):
            pairs = float(rosters[race, 0]) * rosters[other, 0]
            scale = math.sqrt(sample[race] * sample[other] / max(pairs, 1.0)) / given.period
            key = derive(derive(step_key, race), other)
            if not _propose(world, ledger, given, formation, rosters, (race, other), scale, key):
                ledger.used[0] = older
                return True
    settle_all(world, ledger, given, regressions, tally, older)
    return False
