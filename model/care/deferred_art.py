"""Antiretroviral therapy that waits until the infection has advanced, and is never stopped."""

import math

from ..runtime.chance import uniform
from ..runtime.compiling import Record, Step, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.parameters import DurationTable, ProbabilityTable, Section
from ..state.actions import switch_art
from ..state.flags import DIAGNOSED
from ..state.world import NEVER, World
from .common import Treatment


class DeferredArt(Treatment):
    """A share of men start ART `after_infection`, or when they are diagnosed if that is later.

    This process never stops it, nor starts it a second time. After Beck et al. (2015), supplement
    3.2.1.2 and 3.4.2.
    """

    class Parameters(Section):
        coverage: ProbabilityTable
        """The share of men who start ART once they are diagnosed and it is due."""
        after_infection: DurationTable
        """The time from infection until ART is due."""

    def bind_step(self) -> Step:
        return self.bind(_treat)


@kernel
def _treat(world: World, params: Record) -> None:
    step = world.clock[0].step
    for man in take_due(world.care_reviews, step, world.due):
        record = world.men[man]
        is_covered = uniform(params.stream, record.identity) < value_for(params.coverage, record)
        is_waiting = world.status[man] & DIAGNOSED and world.chart[man].art_began_at == NEVER
        if not (is_covered and is_waiting):
            continue
        due = world.chart[man].infected_at + math.ceil(value_for(params.after_infection, record))
        if due <= step:
            switch_art(world, man)
        else:
            schedule(world.care_reviews, man, due)
