"""Antiretroviral therapy that waits until the infection has advanced, and is never stopped."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..agenda import schedule, take_due
from ..attributes import value_for
from ..chance import uniform
from ..compiling import Array, bind, kernel
from ..hiv_measures import care_measures
from ..measures import Measure
from ..parameters import DurationTable, ProbabilityTable, Section
from ..process import CompiledProcess
from ..world import DIAGNOSED, ON_ART, World, switch_art
from .art import Art
from .art_adherence import ArtAdherence
from .hiv_stages import review_everyone

if TYPE_CHECKING:
    from ..config import ModelConfig


class DeferredArt(CompiledProcess):
    """Some diagnosed men start ART, at a set time after infection or at a later diagnosis."""

    class Parameters(Section):
        coverage: ProbabilityTable
        after_infection: DurationTable

    @classmethod
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        return treats_alone(name, config)

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        return care_measures(config)

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_treat)

    def revise(self) -> None:
        world = self.sim.world
        bind(review_everyone, world, world.care_reviews, DIAGNOSED)()


def treats_alone(name: str, config: "ModelConfig") -> Iterable[str]:
    """Yield a problem if another process also takes the agenda of care."""
    kinds = (Art, ArtAdherence, DeferredArt, config.classes[name])
    if sum(issubclass(each, kinds) for each in config.classes.values()) > 1:
        yield "kind: only one process may start and stop ART. Remove the other."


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
