"""Being on PrEP: visits, reviews and stopping."""

from collections.abc import Iterable

import numpy as np

from ..measures.ratios import Measure
from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import Duration, RateTable, Section
from ..state.actions import screen_for_stis, take_hiv_test
from ..state.flags import ON_PREP, PREP_INDICATED
from ..state.world import World, flagged
from .measures import prep_measures


class Prep(CompiledProcess):
    """Users are tested and screened at fixed intervals from their start, until they stop.

    They stop at random, on diagnosis, or at a review that finds no indication. An interval that
    is left out means no such visits. Protection is `hiv_transmission.on_prep`.
    """

    class Parameters(Section):
        stop_rate: RateTable
        hiv_test_interval: Duration | None = None
        sti_screening_interval: Duration | None = None
        """The first screening is at the start."""
        review_interval: Duration | None = None

    follows = ("hiv_testing",)
    precedes = ("sti",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        return prep_measures()

    def bind_step(self) -> Step:
        return self.bind(_follow_up, window=float(self.sim.config.sections["hiv_testing"].window))


@helper
def _is_due(elapsed: int, interval: float) -> bool:
    return interval >= 0 and np.uint32(elapsed) % np.uint32(max(np.rint(interval), 1.0)) == 0


@kernel
def _follow_up(world: World, params: Record) -> None:
    if world.clock[0].prep_offered == 0:
        return
    step = world.clock[0].step
    key = derive(params.stream, step)
    for man in flagged(world, ON_PREP):
        elapsed = step - world.chart[man].prep_began_at
        if elapsed > 0:
            is_indicated = world.status[man] & PREP_INDICATED
            fails_review = not is_indicated and _is_due(elapsed, params.review_interval)
            draw, rate = uniform(key, man), params.stop_rate
            if fails_review or (draw < rate.largest and draw < value_for(rate, world.men[man])):
                world.status[man] &= ~ON_PREP
                continue
            if _is_due(elapsed, params.hiv_test_interval):
                take_hiv_test(world, man, params.window)
        if _is_due(elapsed, params.sti_screening_interval):
            screen_for_stis(world, man)
