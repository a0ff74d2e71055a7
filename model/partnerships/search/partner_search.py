"""Stable and one-step partnerships, formed by men who search an area for each other."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ....errors import suggestion
from ...runtime.chance import derive, geometric, rescaled_wait, uniform
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...runtime.event_queue import pop
from ...runtime.numba_internals import prefetch
from ...schema.attributes import value_for
from ...schema.model import Model
from ...schema.parameters import (
    Duration,
    Probability,
    ProbabilityTable,
    Rate,
    Section,
    default,
    number,
)
from ...schema.sections import Factors, Parts, product
from ...state.flags import ALIVE, CHANGED, INSERTS, PARTNERED, RECEIVES
from ...state.pairs import PAIR
from ...state.world import RACE, World, men_at_rate
from ..source import PairSource
from .matching import Search, enrol, match, open_search

STABLE, CASUAL = range(2)  # The `layer` of a pair.
_JOINS, _SEEKS, _SEARCH, _LASTS = range(4)
_REVISION = 2  # The key of a step derives one for each layer, and this.
_LEVELS = 2**15  # A slot's first draw is one of this many, so that one key gives four draws.
_TOP_LEVEL = _LEVELS - 1  # As a mask it gives the remainder faster than a division.

LENGTHS = np.dtype([("stable", "i8"), ("all", "i8")], align=True)


class Scope(Parts):
    """The chances of searching one's own area and a neighbouring one. The rest look elsewhere."""

    own: Probability
    """The chance that a seeker searches his own area."""
    neighbouring: Probability
    """The chance that he searches a neighbouring area."""


class Seeking(Section):
    rate: Rate
    """At which a man seeks such a partner, for one step. Not every seeker finds one."""
    factors: Factors = default({})
    """Tables that multiply the rate, under names of your choice. It is capped at once a step."""
    age_gap: Annotated[float, PlainValidator(number(0.01, 100))]
    """The gap in the square root of age that is always accepted. None, or twice it, never is."""


class Stable(Seeking):
    duration: Duration
    """The mean length of a stable partnership."""


class Casual(Seeking):
    if_partnered: Probability = default(1)
    """Multiplies the rate of a man who has a stable partner."""


class Couples(NamedTuple):
    """The stable pairs, and after them this step's casual ones."""

    pairs: Array
    lengths: Array
    ends_at: Array  # For each stable pair.


class CoarseDraws(NamedTuple):
    """A cheap first draw for every slot. Casual seeking is too common for `men_at_rate`."""

    ceilings: Array  # By slot: his rate, rounded up to so many of _LEVELS.
    keys: Array
    draws: Array  # The memory of `keys`, as four numbers for each.


class PartnerSearch(PairSource):
    """Men seek a stable or a one-step partner, each among the other seekers of one area.

    A seeker tries them in turn, and accepts one of a compatible role with the chance ``by_race *
    max(0, 1 - |gap / age_gap - 1|)``, where the gap is between the square roots of their ages. A
    man has at most one partner of each kind in a step, and a stable partnership ends at ``1 /
    duration``. After Kasaie et al. (2019), appendix 1.3.
    """

    class Parameters(Section):
        area: str = "area"
        """The attribute that says where a man lives."""
        groups: list[list[str | int]] = default([])
        """Lists of areas that are all neighbours of each other."""
        scope: Scope
        same_race: ProbabilityTable
        """The chance of accepting a man of one's own race. Others have the rest."""
        stable: Stable
        """Lasting partnerships, which only men without one seek."""
        casual: Casual
        """Partnerships of one step."""

    state = {"ceilings": np.uint16}

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        if name != "partner_search":
            yield "kind: a model has one such table, named [partner_search]."
        if params.area not in config.attributes:
            hint = suggestion(params.area, config.attributes)
            yield f"area: there is no attribute '{params.area}'. {hint}"
            return
        levels = config.attributes[params.area].levels
        for unknown in sorted({str(each) for group in params.groups for each in group} - {*levels}):
            yield f"groups: '{unknown}' is not a level of attributes.{params.area}."

    @classmethod
    def layers(cls, name: str, config: Model) -> dict[str, bool]:
        return {"stable": True, "casual": False}

    def bind_step(self) -> Step:
        params, store = self.parameters, self.sim.store
        area = self.sim.config.attributes[params.area]
        groups = [[area.levels.index(str(each)) for each in group] for group in params.groups]
        self.couples = Couples(
            pairs=store.array(f"{self.name}.pairs", PAIR, (store.slots + 1,)),
            lengths=store.array(f"{self.name}.lengths", LENGTHS, (1,)),
            ends_at=store.array(f"{self.name}.ends_at", np.int32, (store.slots // 2 + 1,)),
        )
        self.listed, self.length = self.couples.pairs, self.couples.lengths["all"]
        self._casual_rate = product(params.casual.factors, params.casual.rate)
        keys = np.zeros(store.slots // 4 + 1, np.int64)
        return self.bind(
            _renew,
            self.couples,
            open_search(len(area.levels), groups, store.slots),
            CoarseDraws(self.columns["ceilings"], keys, keys.view(np.uint16)),
            area_index=area.index,
            stable_rate=product(params.stable.factors, params.stable.rate),
            casual_rate=self._casual_rate,
        )

    def revise(self) -> None:
        was = float(self.sim.previous.sections[self.name].stable.duration)
        arrays = self.couples, self.columns["ceilings"]
        self.bind(_revise, *arrays, casual_rate=self._casual_rate, earlier_duration=was)()


@helper
def _ceiling(world: World, params: Record, man: int) -> int:
    rate = min(value_for(params.casual_rate, world.men[man]), 1.0)
    return math.ceil(rate * _LEVELS) if world.status[man] & ALIVE else 0


@kernel
def _revise(world: World, params: Record, couples: Couples, ceilings: Array) -> None:
    for man in range(len(ceilings)):
        ceilings[man] = _ceiling(world, params, man)
    step, old, new = world.clock[0].step, 1 / params.earlier_duration, 1 / params.stable.duration
    for index in range(couples.lengths[0].stable):
        chance = uniform(derive(derive(params.stream, step), _REVISION), couples.pairs[index].first)
        couples.ends_at[index] = step + rescaled_wait(
            couples.ends_at[index] - step, old, new, chance
        )


@helper
def _end_stable(world: World, couples: Couples) -> None:
    pairs, lengths, ends_at = couples
    step, kept = world.clock[0].step, lengths[0].stable
    for index in range(kept - 1, -1, -1):
        pair = pairs[np.uint32(index)]
        both = world.status[pair.first] & world.status[pair.second]
        if (both & PARTNERED == 0) | (ends_at[np.uint32(index)] <= step):  # Leaving clears flags.
            world.status[pair.first] &= ~PARTNERED
            world.status[pair.second] &= ~PARTNERED
            kept -= 1
            pairs[index] = pairs[kept]
            ends_at[index] = ends_at[kept]
    lengths[0].stable = kept


@helper
def _join(world: World, params: Record, search: Search, count: int, man: int, key: int) -> None:
    record, seeker, clock = world.men[man], enrol(search, count, key), world.clock[0]
    inserts, receives = world.status[man] & INSERTS != 0, world.status[man] & RECEIVES != 0
    seeker.man = man
    seeker.root_age = math.sqrt(np.float32((clock.step - record.born_at) * clock.years_per_step))
    seeker.same_race = value_for(params.same_race, record)
    seeker.area, seeker.race = record.level[params.area_index], record.level[RACE]
    seeker.offers, seeker.needs = inserts + 2 * receives, receives + 2 * inserts


@helper
def _casual_seekers(world: World, params: Record, coarse: CoarseDraws, key: int) -> int:
    """List in `world.due` the men who seek a casual partner, and count them.

    A man passes the coarse draw at his ceiling, and a second at his rate over that ceiling.
    """
    ceilings, keys, draws = coarse
    slots = world.clock[0].slots_used
    for index in range(slots // 4 + 1):
        keys[index] = derive(derive(key, _JOINS), index)
    passed = seeking = 0
    for man in range(slots):
        world.due[np.uint32(passed)] = man
        passed += draws[man] & _TOP_LEVEL < ceilings[man]
    for man in world.due[:passed]:
        prefetch(world.men, man)
    for man in world.due[:passed]:
        rate = min(value_for(params.casual_rate, world.men[man]), 1.0)
        rate *= 1.0 - (1.0 - params.casual.if_partnered) * (world.status[man] & PARTNERED != 0)
        world.due[np.uint32(seeking)] = man
        seeking += uniform(derive(key, _SEEKS), man) * ceilings[man] < rate * _LEVELS
    return seeking


@kernel
def _renew(
    world: World, params: Record, couples: Couples, search: Search, coarse: CoarseDraws
) -> None:
    step, pairs, lengths = world.clock[0].step, couples.pairs, couples.lengths[0]
    _end_stable(world, couples)
    while world.changed[0]:
        man = pop(world.changed)
        world.status[man] &= ~CHANGED
        coarse.ceilings[man] = _ceiling(world, params, man)
    lengths.all = lengths.stable
    for layer in (STABLE, CASUAL):
        key, first = derive(derive(params.stream, step), layer), lengths.all
        if layer == STABLE:
            men = men_at_rate(world, derive(key, _JOINS), params.stable_rate, ALIVE, PARTNERED)
        else:
            men = world.due[: _casual_seekers(world, params, coarse, key)]
        search_key = derive(key, _SEARCH)
        for count in range(len(men)):
            _join(world, params, search, count, men[count], search_key)
        age_gap = params.stable.age_gap if layer == STABLE else params.casual.age_gap
        lengths.all += match(search, len(men), params.scope, age_gap, search_key, pairs[first:])
        for index in range(first, lengths.all):
            pair = pairs[index]
            pair.began_at, pair.layer = step, layer
            if layer == STABLE:
                lasts = geometric(derive(key, _LASTS), pair.first, params.stable.duration)
                couples.ends_at[index] = step + lasts
                world.status[pair.first] |= PARTNERED
                world.status[pair.second] |= PARTNERED
                lengths.stable += 1
