"""Men who move in and out, with their HIV."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..measures.ratios import Measure, events, yearly
from ..runtime.balance import count_with_mean
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import cancel, schedule
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import before
from ..schema.parameters import Rate, RateTable, Section, default, number
from ..schema.settings import Age
from ..state.actions import leave, note_change
from ..state.events import happens_to, rare_event
from ..state.flags import ACUTE, AIDS, ALIVE, DIAGNOSED, ENGAGED, HIV, LINKED, ON_ART
from ..state.world import AGE, NEVER, RACE, World
from .arrivals import Arrivals, Entry, admit

_HIV_STATUS = HIV | ACUTE | AIDS | DIAGNOSED | ON_ART | LINKED | ENGAGED
_MOST_TRIES = 20_000
_RESIDENTS = 6
_HAS_HIV = -2  # Counters from zero up are the tries'.
_COMING, _GOING, _LIKENESS = range(3)
_MOVES_IN, _MOVES_OUT = range(2)
LIKENESS = np.dtype([("newcomer", "u4"), ("resident", "u4")], align=True)


class Migration(Arrivals):
    """A Poisson number of men move in, with mean ``rate * size``. Each man leaves at `out_rate`.

    A newcomer has the HIV infection, diagnosis and treatment of a resident of his own race and age
    group, drawn with the odds `hiv_odds` in favour of one with HIV. Neither his infection nor his
    diagnosis is counted as new. He comes with no partner, STI or PrEP. The device is our own; its
    arrivals are those of Jenness et al. (2021), appendix 5.1.
    """

    class Parameters(Section):  # type: ignore[override]
        rate: Rate
        """Men who move in, per man of the starting population."""
        oldest_age: Age
        """Their ages are spread evenly from `population.entry_age` up to this."""
        hiv_odds: Annotated[float, PlainValidator(number(0, 100))] = default(1)
        """Their odds of having HIV, against residents of the same race and age group."""
        out_rate: RateTable = default("0 / year")
        """The rate at which a man moves away."""

    counts = ("moves_in", "moves_out")
    needs = ("ageing", before("pairs"))  # type: ignore[assignment]
    provides = ()  # type: ignore[assignment]

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        moves_in = replace(events("moves_in", name), by_subgroup=False)
        yield yearly("moves_in", "Men who move in", moves_in)
        yield yearly("moves_out", "Men who move away", events("moves_out", name))

    def bind_step(self) -> Step:
        self._likenesses = np.zeros(self.sim.store.slots + 1, LIKENESS)  # Row 0 has their number.
        config = self.sim.config
        keepers = [*config.providers("hiv_course"), *config.providers("art")]
        self._keepers = [name for name in keepers if config.classes[name].state]
        balances = self.balance("HIV in newcomers"), self.balance("moves out")
        return self._bind_admission(_move, self._likenesses, self.tally, *balances)

    def step(self) -> None:
        super().step()
        for name in self._keepers:
            alike = self._likenesses[1 : 1 + self._likenesses["newcomer"][0]]
            for column in self.sim.processes[name].columns.values():
                column[alike["newcomer"]] = column[alike["resident"]]


@helper
def _find_likeness(world: World, params: Record, balance: Array, newcomer: int) -> int:
    """Return a resident of the newcomer's race and age group, or the newcomer if there is none.

    A balanced draw is among several such residents, whose share with HIV is its probability.
    """
    key = derive(derive(params.stream, _LIKENESS), world.men[newcomer].identity)
    found = infected = 0
    with_hiv = without_hiv = newcomer
    for attempt in range(_MOST_TRIES):
        man = int(uniform(key, 2 * attempt) * world.clock[0].slots_used)
        his, theirs = world.men[man].level, world.men[newcomer].level
        is_alike = (his[RACE] == theirs[RACE]) & (his[AGE] == theirs[AGE])
        if is_alike and world.status[man] & ALIVE and man != newcomer:
            has_hiv = world.status[man] & HIV != 0
            weight = params.hiv_odds if has_hiv else 1.0
            if uniform(key, 2 * attempt + 1) * max(params.hiv_odds, 1.0) < weight:
                with_hiv = man if has_hiv and not infected else with_hiv
                without_hiv = without_hiv if has_hiv else man
                found, infected = found + 1, infected + has_hiv
                if found == (_RESIDENTS if len(balance) else 1):
                    break
    share, draw = infected / max(found, 1), uniform(key, _HAS_HIV)
    return with_hiv if happens_to(world, balance, newcomer, share, draw) else without_hiv


@helper
def _share_history(world: World, newcomer: int, resident: int) -> None:
    step = world.clock[0].step
    world.status[newcomer] |= world.status[resident] & _HIV_STATUS
    world.viral_load[newcomer] = world.viral_load[resident]
    world.chart[newcomer] = world.chart[resident]
    chart = world.chart[newcomer]
    chart.prep_began_at = chart.sti_treated_at = chart.tested_at = NEVER
    schedule(world.hiv_reviews, newcomer, step)
    if world.status[newcomer] & DIAGNOSED:
        chart.diagnosed_at = 0  # Not a diagnosis made in the run.
        schedule(world.care_reviews, newcomer, step)


@helper
def _settle(
    world: World, params: Record, balance: Array, newcomers: Array, likenesses: Array
) -> None:
    count = 0
    for newcomer in newcomers:
        resident = _find_likeness(world, params, balance, newcomer)
        if world.status[resident] & HIV:
            _share_history(world, newcomer, resident)
            count += 1
            likenesses[count].newcomer, likenesses[count].resident = newcomer, resident
    likenesses[0].newcomer = count


@helper
def _chance_of_leaving(world: World, params: Record, man: int) -> float:
    """The dead give up their slots at the same rate, so that slots never depend on the epidemic."""
    return value_for(params.out_rate, world.men[man]) * world.men[man].holds_slot


_leaving = rare_event(_chance_of_leaving, ALIVE)


@helper
def _move_out(world: World, leavers: Array, birthdays: Array, tally: Array) -> None:
    for man in leavers:
        world.men[man].holds_slot = False
        cancel(birthdays, man)
        note_change(world, man)
        if world.status[man] & ALIVE:
            tally[_MOVES_OUT, world.men[man].stratum] += 1
            leave(world, man)


@kernel
def _move(
    world: World,
    params: Record,
    entry: Entry,
    likenesses: Array,
    tally: Array,
    with_hiv: Array,
    going: Array,
) -> int:
    key = derive(params.stream, world.clock[0].step)
    coming = count_with_mean(derive(key, _COMING), params.rate * params.size, params.is_balanced)
    shortfall = admit(world, coming, entry)
    if shortfall == 0:
        first = entry.waiting[0] + 1  # They have just been taken off the top of this stack.
        newcomers = entry.waiting[first : first + coming]
        for newcomer in newcomers:
            tally[_MOVES_IN, world.men[newcomer].stratum] += 1
        _settle(world, params, with_hiv, newcomers, likenesses)
        leavers = _leaving(world, params, going, derive(key, _GOING), params.out_rate.largest)
        _move_out(world, leavers, entry.birthdays, tally)
    return shortfall
