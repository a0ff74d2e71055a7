"""Being on PrEP: visits, reviews and stopping."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..attributes import value_for
from ..chance import derive, uniform
from ..compiling import Array, helper, kernel
from ..hiv_measures import prep_measures
from ..measures import Measure
from ..parameters import Duration, RateTable, Section
from ..process import CompiledProcess
from ..world import (
    ON_PREP,
    PREP_INDICATED,
    World,
    flagged,
    screen_for_stis,
    take_hiv_test,
)

if TYPE_CHECKING:
    from ..config import ModelConfig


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
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        return prep_measures()

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_follow_up, window=float(self.sim.config.sections["hiv_testing"].window))


@helper
def _is_due(elapsed: int, interval: float) -> bool:
    return interval >= 0 and np.uint32(elapsed) % np.uint32(max(np.rint(interval), 1.0)) == 0


@kernel
def _follow_up(world: World, packed: Array) -> None:
    given = packed[0]
    if world.clock[0].prep_offered == 0:
        return
    step = world.clock[0].step
    key = derive(given.stream, step)
    for man in flagged(world, ON_PREP):
        elapsed = step - world.chart[man].prep_began_at
        if elapsed > 0:
            is_indicated = world.status[man] & PREP_INDICATED
            fails_review = not is_indicated and _is_due(elapsed, given.review_interval)
            draw, rate = uniform(key, man), given.stop_rate
            if fails_review or (draw < rate.largest and draw < value_for(rate, world.men[man])):
                world.status[man] &= ~ON_PREP
                continue
            if _is_due(elapsed, given.hiv_test_interval):
                take_hiv_test(world, man, given.window)
        if _is_due(elapsed, given.sti_screening_interval):
            screen_for_stis(world, man)
