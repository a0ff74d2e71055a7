"""HIV care in five steps: unaware, diagnosed, linked, engaged and on ART."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..agenda import schedule, take_due
from ..attributes import value_for
from ..chance import derive, geometric, uniform
from ..compiling import Array, Record, helper, kernel
from ..hiv_measures import care_measures
from ..measures import Measure, men_with, share
from ..parameters import Duration, MultiplierTable, Probability, RateTable, Section, default
from ..process import CompiledProcess
from ..world import DIAGNOSED, FIRST_SPARE_FLAG, GIVES_ART, HIV, ON_ART, World, switch_art

if TYPE_CHECKING:
    from ..config import ModelConfig

LINKED = FIRST_SPARE_FLAG << 0  # He has been in care at some time.
ENGAGED = FIRST_SPARE_FLAG << 1  # He is in care now.
_WAIT, _MOVE = range(2)

CARE = np.dtype([("gap_ends_at", "i4"), ("is_waiting", "?")], align=True)


class Initial(Section):
    """Of the men diagnosed at the start, the share linked; of those, engaged; of those, on ART."""

    linked: Probability = default(0)
    engaged: Probability = default(0)
    on_art: Probability = default(0)


class CareCascade(CompiledProcess):
    """Diagnosed men link to care, which engages them, and engaged men start ART.

    A man on ART may lapse, and stay engaged, or disengage. He is then out of care for at least
    `gap`. Each man is visited at the highest rate that his step of the cascade has, and moves
    with the share of it that is his own.
    """

    class Parameters(Section):
        linkage_rate: RateTable
        start_rate: RateTable
        """Of ART, for an engaged man."""
        lapse_rate: RateTable = default("0 / week")
        disengagement_rate: RateTable
        gap: Duration = default("0 weeks")
        reengagement_rate: RateTable
        access: MultiplierTable = default(1)
        """Multiplies the rates of linkage and of re-engagement."""
        initial: Initial = default({})

    state = {"care": CARE}
    fixed = ("initial.*",)

    duty = GIVES_ART

    @classmethod
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        given = config.sections[name]
        if given.lapse_rate.values.max() + given.disengagement_rate.values.max() > 1:
            yield "lapse_rate: with disengagement_rate it exceeds once a step. Lower either."

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        yield from care_measures(config)
        linked, engaged = men_with(LINKED), men_with(ENGAGED)
        infected, diagnosed = men_with(HIV), men_with(DIAGNOSED)
        yield share("ever_linked", "Ever linked to care, of diagnosed men", linked, diagnosed)
        yield share("in_care", "In care, of diagnosed men", engaged, diagnosed)
        yield share("linked_of_infected", "Ever linked to care, of men with HIV", linked, infected)
        yield share("in_care_of_infected", "In care, of men with HIV", engaged, infected)

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_advance, self.columns["care"])

    def start(self) -> None:
        given, world = self.parameters.initial, self.sim.world
        men = np.flatnonzero(world.status & DIAGNOSED)
        for flag, key in ((LINKED, "linked"), (ENGAGED, "engaged"), (ON_ART, "on_art")):
            men = men[self.draw(men, key) < getattr(given, key)]
            world.status[men] |= flag
        world.chart["art_began_at"][men] = world.chart["art_changed_at"][men] = 0

    def revise(self) -> None:
        self.bind(_book_everyone, self.columns["care"])()


@helper
def _highest_rate(given: Record, status: int) -> float:
    if status & ON_ART:
        return given.lapse_rate.largest + given.disengagement_rate.largest
    if status & ENGAGED:
        return given.start_rate.largest
    entry = given.reengagement_rate if status & LINKED else given.linkage_rate
    return min(entry.largest * given.access.largest, 1.0)


@helper
def _book(world: World, given: Record, care: Record, man: int) -> None:
    step = world.clock[0].step
    key = derive(derive(given.stream, step), man)
    wait = geometric(key, _WAIT, 1.0 / max(_highest_rate(given, world.status[man]), 1e-12))
    care.is_waiting = True
    schedule(world.care_reviews, man, max(step, care.gap_ends_at) + wait)


@helper
def _move(world: World, given: Record, care: Record, man: int) -> None:
    step, status, record = world.clock[0].step, world.status[man], world.men[man]
    chance = uniform(derive(derive(given.stream, step), man), _MOVE) * _highest_rate(given, status)
    if status & ON_ART:
        disengages = value_for(given.disengagement_rate, record)
        if chance < disengages + value_for(given.lapse_rate, record):
            switch_art(world, man)
        if chance < disengages:
            world.status[man] &= ~ENGAGED
            care.gap_ends_at = step + round(given.gap)
    elif status & ENGAGED:
        if chance < value_for(given.start_rate, record):
            switch_art(world, man)
    else:
        entry = given.reengagement_rate if status & LINKED else given.linkage_rate
        if chance < value_for(entry, record) * value_for(given.access, record):
            world.status[man] |= LINKED | ENGAGED


@kernel
def _advance(world: World, packed: Array, cares: Array) -> None:
    for man in take_due(world.care_reviews, world.clock[0].step, world.due):
        if world.status[man] & DIAGNOSED:
            if cares[man].is_waiting:  # Otherwise he has just been diagnosed.
                _move(world, packed[0], cares[man], man)
            _book(world, packed[0], cares[man], man)


@kernel
def _book_everyone(world: World, packed: Array, cares: Array) -> None:
    for man in range(len(cares)):
        if world.status[man] & DIAGNOSED and cares[man].is_waiting:
            _book(world, packed[0], cares[man], man)
