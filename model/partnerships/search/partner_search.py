"""Stable and one-step partnerships, formed by men who search an area for each other."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ....errors import suggestion
from ...measures.ratios import Measure, Stock, mean, men_with
from ...process import CompiledProcess
from ...runtime.chance import derive, draws_below, geometric, uniform
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...runtime.event_queue import pop
from ...runtime.numba_internals import prefetch
from ...schema.attributes import value_for
from ...schema.factors import Factors, product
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
from ...schema.sections import Parts
from ...state.flags import ALIVE, CHANGED, FIRST_SPARE_FLAG, INSERTS, RECEIVES
from ...state.pairs import PAIR
from ...state.state import State
from ...state.world import RACE, World
from .matching import Search, enrol, match, open_search

PARTNERED = FIRST_SPARE_FLAG << 2  # He has a stable partner.
STABLE, CASUAL = range(2)  # The `layer` of a pair.
_JOINS, _SEEKS, _SEARCH, _LASTS = range(4)
_TICKETS = 2**15  # A slot's first draw is one of this many, so that one key gives four draws.

LENGTHS = np.dtype([("stable", "i8"), ("all", "i8")], align=True)


class Scope(Parts):
    """The chances of searching one's own area and a neighbouring one. The rest look elsewhere."""

    own: Probability
    neighbouring: Probability


class Seeking(Section):
    rate: Rate
    """Of joining the pool for one step. Not everyone in it finds a partner."""
    factors: Factors = default({})
    """Tables that multiply the rate, under names of your choice. It is capped at once a step."""
    age_gap: Annotated[float, PlainValidator(number(0.01, 100))]
    """The gap in the square root of age that is always accepted. None, or twice it, never is."""


class Stable(Seeking):
    duration: Duration


class Casual(Seeking):
    if_partnered: Probability = default(1)
    """Multiplies the rate of a man who has a stable partner."""


class Couples(NamedTuple):
    """The stable pairs, and after them this step's casual ones."""

    pairs: Array
    lengths: Array
    ends_at: Array  # For each stable pair.


class Lottery(NamedTuple):
    """A cheap first draw for every slot. Casual seeking is too common for `draws_below`."""

    tickets: Array  # By slot: how many of _TICKETS win, which is a bound on his rate.
    keys: Array
    draws: Array  # The memory of `keys`, as four numbers for each.


class PartnerSearch(CompiledProcess):
    """Men join the pool of their area, and each picks an area and searches its pool.

    A seeker accepts a man of a compatible role with the product of a chance by age and a chance
    by race. A man has at most one stable partner and one casual partner in a step.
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
        casual: Casual

    state = {"tickets": np.uint16}

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        if name != "partner_search" or "networks" in config.classes:
            yield "kind: a model has one [partner_search], and then no [networks]."
        if params.area not in config.attributes:
            hint = suggestion(params.area, config.attributes)
            yield f"area: there is no attribute '{params.area}'. {hint}"
            return
        levels = config.attributes[params.area].levels
        for unknown in sorted({str(each) for group in params.groups for each in group} - {*levels}):
            yield f"groups: '{unknown}' is not a level of attributes.{params.area}."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        week = config.time.step.steps_in("week")
        layers = (("stable", 1.0, "partners"), ("casual", week, "contacts a week"))
        for layer, (key, scale, unit) in enumerate(layers):
            degrees = Stock(f"degree {key}", partial(_degrees, layer=layer, scale=scale))
            yield mean(f"mean_degree.{key}", f"Mean degree, {key}", degrees, men_with(), unit)

    def pairs(self) -> Array:
        """Return this step's partnerships, as records of `world.PAIR`."""
        return self.couples.pairs[: self.couples.lengths["all"][0]]

    def bind_step(self) -> Step:
        params, store = self.parameters, self.sim.store
        area = self.sim.config.attributes[params.area]
        groups = [[area.levels.index(str(each)) for each in group] for group in params.groups]
        self.couples = Couples(
            pairs=store.array(f"{self.name}.pairs", PAIR, (store.slots + 1,)),
            lengths=store.array(f"{self.name}.lengths", LENGTHS, (1,)),
            ends_at=store.array(f"{self.name}.ends_at", np.int32, (store.slots // 2 + 1,)),
        )
        self._casual_rate = product(params.casual.factors, params.casual.rate)
        keys = np.zeros(store.slots // 4 + 1, np.int64)
        return self.bind(
            _renew,
            self.couples,
            open_search(len(area.levels), groups, store.slots),
            Lottery(self.columns["tickets"], keys, keys.view(np.uint16)),
            area_index=area.index,
            stable_rate=product(params.stable.factors, params.stable.rate),
            casual_rate=self._casual_rate,
        )

    def revise(self) -> None:
        world = self.sim.world
        rate = np.minimum(self._casual_rate.for_men(world.men), 1)
        self.columns["tickets"][:] = np.ceil(rate * _TICKETS) * (world.status & ALIVE)
        stable = self.couples.lengths["stable"][0]
        if stable:  # Durations have no memory, so those under way can be drawn again.
            chance = self.draw(self.couples.pairs["first"][:stable], "duration")
            hazard = -math.log1p(-1 / max(self.parameters.stable.duration, 1 + 1e-12))
            left = np.minimum(-np.log1p(-chance) / hazard, 1e9).astype(int)
            self.couples.ends_at[:stable] = self.sim.now + 1 + left


def _degrees(sim: State, layer: int, scale: float) -> Array:
    search = sim.processes["partner_search"]
    assert isinstance(search, PartnerSearch)
    pairs = search.pairs()
    in_layer = pairs["layer"] == layer
    ends = np.concatenate([pairs["first"][in_layer], pairs["second"][in_layer]])
    return np.bincount(ends, minlength=sim.store.slots) * scale


@helper
def _take_in_changes(world: World, params: Record, tickets: Array) -> None:
    while world.changed[0]:
        man = pop(world.changed)
        world.status[man] &= ~CHANGED
        rate = min(value_for(params.casual_rate, world.men[man]), 1.0)
        tickets[man] = math.ceil(rate * _TICKETS) if world.status[man] & ALIVE else 0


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
    seeker.root_age = math.sqrt(np.float32((clock.step - record.born_at) / clock.steps_per_year))
    seeker.same_race = value_for(params.same_race, record)
    seeker.area, seeker.race = record.level[params.area_index], record.level[RACE]
    seeker.offers, seeker.needs = inserts + 2 * receives, receives + 2 * inserts


@helper
def _stable_seekers(world: World, params: Record, search: Search, key: int) -> int:
    count = 0
    for drawn in draws_below(world.low_draws, derive(key, _JOINS), params.stable_rate.largest):
        is_single = world.status[drawn.man] & (ALIVE | PARTNERED) == ALIVE
        if is_single and drawn.chance < value_for(params.stable_rate, world.men[drawn.man]):
            _join(world, params, search, count, drawn.man, derive(key, _SEARCH))
            count += 1
    return count


@helper
def _casual_seekers(
    world: World, params: Record, search: Search, lottery: Lottery, key: int
) -> int:
    tickets, keys, draws = lottery
    for index in range(len(keys)):
        keys[index] = derive(derive(key, _JOINS), index)
    drawn = 0
    for man in range(len(tickets)):
        world.due[np.uint32(drawn)] = man
        drawn += draws[man] & (_TICKETS - 1) < tickets[man]
    for man in world.due[:drawn]:
        prefetch(world.men, man)
    kept, cut = 0, (1.0 - params.casual.if_partnered) / PARTNERED  # The flag itself is a factor.
    for man in world.due[:drawn]:
        rate = min(value_for(params.casual_rate, world.men[man]), 1.0)
        rate -= rate * cut * (world.status[man] & PARTNERED)
        world.due[np.uint32(kept)] = man
        kept += uniform(derive(key, _SEEKS), man) * tickets[man] < rate * _TICKETS
    for count in range(kept):
        _join(world, params, search, count, world.due[count], derive(key, _SEARCH))
    return kept


@kernel
def _renew(
    world: World, params: Record, couples: Couples, search: Search, lottery: Lottery
) -> None:
    step = world.clock[0].step
    pairs, lengths = couples.pairs, couples.lengths[0]
    _end_stable(world, couples)
    _take_in_changes(world, params, lottery.tickets)
    lengths.all = lengths.stable
    for layer in (STABLE, CASUAL):
        key = derive(derive(params.stream, step), layer)
        if layer == STABLE:
            count, age_gap = _stable_seekers(world, params, search, key), params.stable.age_gap
        else:
            count, age_gap = (
                _casual_seekers(world, params, search, lottery, key),
                params.casual.age_gap,
            )
        first = lengths.all
        lengths.all += match(
            search, count, params.scope, age_gap, derive(key, _SEARCH), pairs[first:]
        )
        for index in range(first, lengths.all):
            pair = pairs[index]
            pair.began_at, pair.layer = step, layer
            if layer == STABLE:
                lasts = geometric(derive(key, _LASTS), pair.first, params.stable.duration)
                couples.ends_at[index] = step + lasts
                world.status[pair.first] |= PARTNERED
                world.status[pair.second] |= PARTNERED
                lengths.stable += 1
