"""Starting, stopping and restarting antiretroviral therapy."""

from typing import Literal

from ..runtime.chance import derive, draws_below, uniform
from ..runtime.compiling import Record, Step, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.parameters import RateTable, Section
from ..state.actions import switch_art
from ..state.flags import AIDS, DIAGNOSED, ON_ART
from ..state.world import NEVER, World
from .common import Treatment

_CYCLE, _START = range(2)


class Art(Treatment):
    """Diagnosed men start ART at `start_rate`, from the step of diagnosis on.

    They then cycle off and on it at `stop_rate` and `restart_rate`. After Jenness et al. (2021),
    appendix 7.2 and 7.3.
    """

    class Parameters(Section):
        start_rate: RateTable
        """At which a diagnosed man starts ART for the first time."""
        stop_rate: RateTable
        """At which a man on ART stops it."""
        restart_rate: RateTable
        """At which a man who has stopped starts again."""
        starts_in_aids: bool = True
        """Whether a man with AIDS can still start or restart."""
        linkage_of: Literal["run", "year"] = "run"
        """Whether `linked_1m` is of all the run's diagnoses or, as in surveillance, the year's."""

    read_by_man = ("*",)

    def bind_step(self) -> Step:
        return self.bind(_treat)


@kernel
def _treat(world: World, params: Record) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    barred = 0 if params.starts_in_aids else AIDS

    largest = max(params.stop_rate.largest, params.restart_rate.largest)
    for drawn in draws_below(world.low_draws, derive(key, _CYCLE), largest):
        man, status = drawn.man, world.status[drawn.man]
        if status & ON_ART:
            if drawn.chance < value_for(params.stop_rate, world.men[man]):
                switch_art(world, man)
        elif status & (DIAGNOSED | barred) == DIAGNOSED:
            has_stopped = world.chart[man].art_began_at != NEVER
            if has_stopped and drawn.chance < value_for(params.restart_rate, world.men[man]):
                switch_art(world, man)

    for man in take_due(world.care_reviews, step, world.due):
        eligible = world.status[man] & (DIAGNOSED | barred) == DIAGNOSED
        if eligible and world.chart[man].art_began_at == NEVER:
            if uniform(derive(key, _START), man) < value_for(params.start_rate, world.men[man]):
                switch_art(world, man)
            else:
                schedule(world.care_reviews, man, step + 1)
