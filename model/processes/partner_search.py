"""Stable and one-step partnerships, formed by men who search an area for each other."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from ...errors import suggestion
from ..agenda import pop
from ..attributes import value_for
from ..chance import derive, draw_lots, geometric, uniform
from ..compiling import Array, Record, helper, kernel
from ..factors import Factors, product
from ..hardware import prefetch
from ..measures import Measure, Stock, mean, men_with
from ..parameters import Duration, Probability, ProbabilityTable, Rate, Section, default, number
from ..pools import Pools, enrol, match, open_pools
from ..process import CompiledProcess
from ..world import ALIVE, CHANGED, FIRST_SPARE_FLAG, INSERTS, PAIR, RACE, RECEIVES, World

if TYPE_CHECKING:
    from ..config import ModelConfig
    from ..simulation import Simulation

PARTNERED = FIRST_SPARE_FLAG << 2  # He has a stable partner.
STABLE, CASUAL = range(2)  # The `layer` of a pair.
_LOTS, _SEEKS, _SEARCH, _LASTS = range(4)
_TICKETS = 2**15  # A slot's first draw is one of this many, so that one key gives four draws.

LENGTHS = np.dtype([("stable", "i8"), ("all", "i8")], align=True)


class Parts(Section):
    """Shares of a whole, of which the last is left unwritten."""

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        shares = dict(self)
        if sum(shares.values()) > 1 + 1e-9:
            raise ValueError(f"{' and '.join(shares)} must sum to 1 at most")
        return self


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


class Partnerships(NamedTuple):
    """The stable pairs, and after them this step's casual ones."""

    pairs: Array
    lengths: Array
    ends_at: Array  # For each stable pair.


class Lottery(NamedTuple):
    """A cheap first draw for every slot. Casual seeking is too common for `draw_lots`."""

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
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        given = config.sections[name]
        if name != "partner_search" or "networks" in config.classes:
            yield "kind: a model has one [partner_search], and then no [networks]."
        if given.area not in config.attributes:
            hint = suggestion(given.area, config.attributes)
            yield f"area: there is no attribute '{given.area}'. {hint}"
            return
        levels = config.attributes[given.area].levels
        for unknown in sorted({str(each) for group in given.groups for each in group} - {*levels}):
            yield f"groups: '{unknown}' is not a level of attributes.{given.area}."

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        week = config.time.step.steps_in("week")
        layers = (("stable", 1.0, "partners"), ("casual", week, "contacts a week"))
        for layer, (key, scale, unit) in enumerate(layers):
            degrees = Stock(f"degree {key}", partial(_degrees, layer=layer, scale=scale))
            yield mean(f"mean_degree.{key}", f"Mean degree, {key}", degrees, men_with(), unit)

    def pairs(self) -> Array:
        """Return this step's partnerships, as records of `world.PAIR`."""
        return self.partnerships.pairs[: self.partnerships.lengths["all"][0]]

    def bind_step(self) -> Callable[[], Any]:
        given, store = self.parameters, self.sim.store
        area = self.sim.config.attributes[given.area]
        groups = [[area.levels.index(str(each)) for each in group] for group in given.groups]
        self.partnerships = Partnerships(
            pairs=store.array(f"{self.name}.pairs", PAIR, (store.slots + 1,)),
            lengths=store.array(f"{self.name}.lengths", LENGTHS, (1,)),
            ends_at=store.array(f"{self.name}.ends_at", np.int32, (store.slots // 2 + 1,)),
        )
        self._casual_rate = product(given.casual.factors, given.casual.rate)
        keys = np.zeros(store.slots // 4 + 1, np.int64)
        return self.bind(
            _renew,
            self.partnerships,
            open_pools(len(area.levels), groups, store.slots),
            Lottery(self.columns["tickets"], keys, keys.view(np.uint16)),
            area_index=area.index,
            stable_rate=product(given.stable.factors, given.stable.rate),
            casual_rate=self._casual_rate,
        )

    def revise(self) -> None:
        world = self.sim.world
        rate = np.minimum(self._casual_rate.for_men(world.men), 1)
        self.columns["tickets"][:] = np.ceil(rate * _TICKETS) * (world.status & ALIVE)
        stable = self.partnerships.lengths["stable"][0]
        if stable:  # Durations have no memory, so those under way can be drawn again.
            chance = self.draw(self.partnerships.pairs["first"][:stable], "duration")
            hazard = -math.log1p(-1 / max(self.parameters.stable.duration, 1 + 1e-12))
            left = np.minimum(-np.log1p(-chance) / hazard, 1e9).astype(int)
            self.partnerships.ends_at[:stable] = self.sim.now + 1 + left


def _degrees(sim: "Simulation", layer: int, scale: float) -> Array:
    search = sim.processes["partner_search"]
    assert isinstance(search, PartnerSearch)
    pairs = search.pairs()
    in_layer = pairs["layer"] == layer
    ends = np.concatenate([pairs["first"][in_layer], pairs["second"][in_layer]])
    return np.bincount(ends, minlength=sim.store.slots) * scale


@helper
def _take_in_changes(world: World, given: Record, tickets: Array) -> None:
    while world.changed[0]:
        man = pop(world.changed)
        world.status[man] &= ~CHANGED
        rate = min(value_for(given.casual_rate, world.men[man]), 1.0)
        tickets[man] = math.ceil(rate * _TICKETS) if world.status[man] & ALIVE else 0


@helper
def _end_stable(world: World, partnerships: Partnerships) -> None:
    pairs, lengths, ends_at = partnerships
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
def _join(world: World, given: Record, pools: Pools, count: int, man: int, key: int) -> None:
    record, seeker, clock = world.men[man], enrol(pools, count, key), world.clock[0]
    inserts, receives = world.status[man] & INSERTS != 0, world.status[man] & RECEIVES != 0
    seeker.man = man
    seeker.root_age = math.sqrt(np.float32((clock.step - record.born_at) / clock.steps_per_year))
    seeker.same_race = value_for(given.same_race, record)
    seeker.area, seeker.race = record.level[given.area_index], record.level[RACE]
    seeker.offers, seeker.needs = inserts + 2 * receives, receives + 2 * inserts


@helper
def _pool_stable(world: World, given: Record, pools: Pools, key: int) -> int:
    count = 0
    for lot in draw_lots(world.lots, derive(key, _LOTS), given.stable_rate.largest):
        is_single = world.status[lot.man] & (ALIVE | PARTNERED) == ALIVE
        if is_single and lot.chance < value_for(given.stable_rate, world.men[lot.man]):
            _join(world, given, pools, count, lot.man, derive(key, _SEARCH))
            count += 1
    return count


@helper
def _pool_casual(world: World, given: Record, pools: Pools, lottery: Lottery, key: int) -> int:
    tickets, keys, draws = lottery
    for index in range(len(keys)):
        keys[index] = derive(derive(key, _LOTS), index)
    drawn = 0
    for man in range(len(tickets)):
        world.due[np.uint32(drawn)] = man
        drawn += draws[man] & (_TICKETS - 1) < tickets[man]
    for man in world.due[:drawn]:
        prefetch(world.men, man)
    kept, cut = 0, (1.0 - given.casual.if_partnered) / PARTNERED  # The flag itself is a factor.
    for man in world.due[:drawn]:
        rate = min(value_for(given.casual_rate, world.men[man]), 1.0)
        rate -= rate * cut * (world.status[man] & PARTNERED)
        world.due[np.uint32(kept)] = man
        kept += uniform(derive(key, _SEEKS), man) * tickets[man] < rate * _TICKETS
    for count in range(kept):
        _join(world, given, pools, count, world.due[count], derive(key, _SEARCH))
    return kept


@kernel
def _renew(
    world: World, packed: Array, partnerships: Partnerships, pools: Pools, lottery: Lottery
) -> None:
    given = packed[0]
    step = world.clock[0].step
    pairs, lengths = partnerships.pairs, partnerships.lengths[0]
    _end_stable(world, partnerships)
    _take_in_changes(world, given, lottery.tickets)
    lengths.all = lengths.stable
    for layer in (STABLE, CASUAL):
        key = derive(derive(given.stream, step), layer)
        if layer == STABLE:
            count, age_gap = _pool_stable(world, given, pools, key), given.stable.age_gap
        else:
            count, age_gap = _pool_casual(world, given, pools, lottery, key), given.casual.age_gap
        first = lengths.all
        lengths.all += match(
            pools, count, given.scope, age_gap, derive(key, _SEARCH), pairs[first:]
        )
        for index in range(first, lengths.all):
            pair = pairs[index]
            pair.began_at, pair.layer = step, layer
            if layer == STABLE:
                lasts = geometric(derive(key, _LASTS), pair.first, given.stable.duration)
                partnerships.ends_at[index] = step + lasts
                world.status[pair.first] |= PARTNERED
                world.status[pair.second] |= PARTNERED
                lengths.stable += 1
