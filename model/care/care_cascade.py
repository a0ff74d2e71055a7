"""HIV care in five steps: unaware, diagnosed, linked, engaged and on ART."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..measures.ratios import Measure, men_with, share
from ..measures.selection import Term, with_flags
from ..runtime.chance import derive, geometric, rescaled_wait, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import after
from ..schema.parameters import Duration, MultiplierTable, Probability, RateTable, Section, default
from ..state.actions import switch_art
from ..state.flags import DIAGNOSED, ENGAGED, HIV, LINKED, ON_ART
from ..state.world import World, flagged
from .common import Treatment

_WAIT, _MOVE, _REVISION = range(3)
_STAGE = LINKED | ENGAGED | ON_ART

# A man's next visit, and the stage and the rate for which it was booked.
CARE = np.dtype([("gap_ends_at", "i4"), ("due_at", "i4"), ("stage", "u4"), ("rate", "f4")], True)


class Initial(Section):
    """Of the men diagnosed at the start, the share linked; of those, engaged; of those, on ART."""

    linked: Probability = default(0)
    """The share linked to care, of the men diagnosed at the start."""
    engaged: Probability = default(0)
    """The share engaged in care, of those linked."""
    on_art: Probability = default(0)
    """The share on ART, of those engaged."""


class CareCascade(Treatment):
    """Diagnosed men link to care, which engages them, and engaged men start ART.

    A man on ART may lapse, and stay engaged, or disengage. He is then out of care for at least
    `gap`. One whom another process starts on ART is linked and engaged by that. Each man is visited
    at the highest rate that his step of the cascade has, and moves with the share of it that is his
    own. After Kasaie et al. (2019), appendix 1.4.2.
    """

    class Parameters(Section):
        linkage_rate: RateTable
        """At which a diagnosed man first enters care."""
        start_rate: RateTable
        """At which an engaged man starts or restarts ART."""
        lapse_rate: RateTable = default("0 / week")
        """At which a man stops ART but stays in care."""
        disengagement_rate: RateTable
        """At which a man on ART stops it and leaves care."""
        gap: Duration = default("0 weeks")
        """The least time out of care after disengaging."""
        reengagement_rate: RateTable
        """At which a man returns to care, once `gap` has passed."""
        access: MultiplierTable = default(1)
        """Multiplies the rates of linkage and of re-engagement."""
        initial: Initial = default({})

    state = {"care": CARE}
    needs = (*Treatment.needs, after("initial_hiv"))
    fixed = ("initial.*",)
    read_by_man = ("*",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        if params.lapse_rate.values.max() + params.disengagement_rate.values.max() > 1:
            yield "lapse_rate: with disengagement_rate it exceeds once a step. Lower either."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield from super().measures(name, config)
        linked, engaged = men_with(LINKED), men_with(ENGAGED)
        infected, diagnosed = men_with(HIV), men_with(DIAGNOSED)
        yield share("ever_linked", "Ever linked to care, of diagnosed men", linked, diagnosed)
        yield share("in_care", "In care, of diagnosed men", engaged, diagnosed)
        yield share("linked_of_infected", "Ever linked to care, of men with HIV", linked, infected)
        yield share("in_care_of_infected", "In care, of men with HIV", engaged, infected)

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        return {"in_care": with_flags(ENGAGED), "out_of_care": with_flags(DIAGNOSED, ENGAGED)}

    def bind_step(self) -> Step:
        return self.bind(_advance, self.columns["care"])

    def start(self) -> None:
        params, world = self.parameters.initial, self.sim.world
        men = np.flatnonzero(world.status & DIAGNOSED)
        for flag, key in ((LINKED, "linked"), (ENGAGED, "engaged"), (ON_ART, "on_art")):
            men = men[self.draw(men, key) < getattr(params, key)]
            world.status[men] |= flag
        world.chart["art_began_at"][men] = world.chart["art_changed_at"][men] = 0

    def revise(self) -> None:
        self.bind(_rebook_everyone, self.columns["care"])()


@helper
def _highest_rate(params: Record, status: int) -> float:
    if status & ON_ART:
        return params.lapse_rate.largest + params.disengagement_rate.largest
    if status & ENGAGED:
        return params.start_rate.largest
    entry = params.reengagement_rate if status & LINKED else params.linkage_rate
    return min(entry.largest * params.access.largest, 1.0)


@helper
def _book(world: World, params: Record, care: Record, man: int) -> None:
    step, status = world.clock[0].step, world.status[man]
    if status & ENGAGED:
        care.gap_ends_at = 0
    care.stage, care.rate = status & _STAGE, _highest_rate(params, status)
    wait = geometric(derive(derive(params.stream, step), man), _WAIT, 1.0 / max(care.rate, 1e-12))
    care.due_at = max(step, care.gap_ends_at) + wait
    schedule(world.care_reviews, man, care.due_at)


@helper
def _move(world: World, params: Record, care: Record, man: int) -> None:
    step, status, record = world.clock[0].step, world.status[man], world.men[man]
    chance = uniform(derive(derive(params.stream, step), man), _MOVE) * _highest_rate(
        params, status
    )
    if status & ON_ART:
        disengages = value_for(params.disengagement_rate, record)
        if chance < disengages + value_for(params.lapse_rate, record):
            switch_art(world, man)
        if chance < disengages:
            world.status[man] &= ~ENGAGED
            care.gap_ends_at = step + round(params.gap)
    elif status & ENGAGED:
        if chance < value_for(params.start_rate, record):
            switch_art(world, man)
    else:
        entry = params.reengagement_rate if status & LINKED else params.linkage_rate
        if chance < value_for(entry, record) * value_for(params.access, record):
            world.status[man] |= LINKED | ENGAGED


@kernel
def _advance(world: World, params: Record, cares: Array) -> None:
    step = world.clock[0].step
    due = take_due(world.care_reviews, step, world.due)
    for man in due:
        prefetch(cares, man)
        prefetch(world.men, man)
        prefetch(world.chart, man)
    for man in due:
        if world.status[man] & DIAGNOSED:
            # Otherwise he has just been diagnosed, or another process has moved him.
            if cares[man].due_at == step and cares[man].stage == world.status[man] & _STAGE:
                _move(world, params, cares[man], man)
            _book(world, params, cares[man], man)


@kernel
def _rebook_everyone(world: World, params: Record, cares: Array) -> None:
    step = world.clock[0].step
    for man in flagged(world, DIAGNOSED):
        care, rate = cares[man], np.float32(_highest_rate(params, world.status[man]))
        if care.due_at > step and care.stage == world.status[man] & _STAGE:
            start = max(step, care.gap_ends_at)
            chance = uniform(derive(derive(params.stream, step), man), _REVISION)
            care.due_at = start + rescaled_wait(
                care.due_at - start, float(care.rate), float(rate), chance
            )
            care.rate = rate
            schedule(world.care_reviews, man, care.due_at)
