"""Antiretroviral therapy that waits until the infection has advanced, and is never stopped."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..actions import review_everyone
from ..agenda import schedule, take_due
from ..attributes import value_for
from ..chance import uniform
from ..compiling import Array, bind, kernel
from ..hiv_measures import care_measures
from ..measures import Measure
from ..parameters import DurationTable, ProbabilityTable, Section
from ..process import CompiledProcess
from ..world import DIAGNOSED, GIVES_ART, ON_ART, World, switch_art

if TYPE_CHECKING:
    from ..config import ModelConfig


class DeferredArt(CompiledProcess):
    """Some diagnosed men start ART, at a set time after infection or at a later diagnosis."""

    class Parameters(Section):
        coverage: ProbabilityTable
        after_infection: DurationTable

    duty = GIVES_ART

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        return care_measures(config)

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_treat)

    def revise(self) -> None:
        world = self.sim.world
        bind(review_everyone, world, world.care_reviews, DIAGNOSED)()


@kernel
def _treat(world: World, packed: Array) -> None:
    given = packed[0]
    step = world.clock[0].step
    for man in take_due(world.care_reviews, step, world.due):
        record = world.men[man]
        is_covered = uniform(given.stream, record.identity) < value_for(given.coverage, record)
        if not is_covered or world.status[man] & (DIAGNOSED | ON_ART) != DIAGNOSED:
            continue
        due = world.chart[man].infected_at + math.ceil(value_for(given.after_infection, record))
        if due <= step:
            switch_art(world, man)
        else:
            schedule(world.care_reviews, man, due)
