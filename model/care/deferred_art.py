"""Antiretroviral therapy that waits until the infection has advanced, and is never stopped."""

import math
from collections.abc import Iterable

from ..measures.ratios import Measure
from ..process import CompiledProcess
from ..runtime.chance import uniform
from ..runtime.compiling import Record, Step, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import DurationTable, ProbabilityTable, Section
from ..state.actions import review_everyone, switch_art
from ..state.flags import DIAGNOSED, ON_ART
from ..state.world import GIVES_ART, World
from .measures import care_measures


class DeferredArt(CompiledProcess):
    """Some diagnosed men start ART, at a set time after infection or at a later diagnosis."""

    class Parameters(Section):
        coverage: ProbabilityTable
        after_infection: DurationTable

    duty = GIVES_ART

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        return care_measures(config)

    def bind_step(self) -> Step:
        return self.bind(_treat)

    def revise(self) -> None:
        self.sim.bind(review_everyone, self.sim.world.care_reviews, DIAGNOSED)()


@kernel
def _treat(world: World, params: Record) -> None:
    step = world.clock[0].step
    for man in take_due(world.care_reviews, step, world.due):
        record = world.men[man]
        is_covered = uniform(params.stream, record.identity) < value_for(params.coverage, record)
        if not is_covered or world.status[man] & (DIAGNOSED | ON_ART) != DIAGNOSED:
            continue
        due = world.chart[man].infected_at + math.ceil(value_for(params.after_infection, record))
        if due <= step:
            switch_art(world, man)
        else:
            schedule(world.care_reviews, man, due)
