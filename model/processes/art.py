"""Starting, stopping and restarting antiretroviral therapy."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..agenda import schedule, take_due
from ..attributes import value_for
from ..chance import derive, draw_lots, uniform
from ..compiling import Array, kernel
from ..hiv_measures import care_measures
from ..measures import Measure
from ..parameters import RateTable, Section
from ..process import CompiledProcess
from ..world import AIDS, DIAGNOSED, GIVES_ART, NEVER, ON_ART, World, switch_art

if TYPE_CHECKING:
    from ..config import ModelConfig

_CYCLE, _START = range(2)


class Art(CompiledProcess):
    """Diagnosed men start ART, from the step of diagnosis on, and then cycle off and on it."""

    class Parameters(Section):
        start_rate: RateTable
        stop_rate: RateTable
        restart_rate: RateTable
        starts_in_aids: bool = True
        """Whether a man with AIDS can still start or restart."""

    duty = GIVES_ART

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        return care_measures(config)

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_treat)


@kernel
def _treat(world: World, packed: Array) -> None:
    given = packed[0]
    step = world.clock[0].step
    key = derive(given.stream, step)
    barred = 0 if given.starts_in_aids else AIDS

    largest = max(given.stop_rate.largest, given.restart_rate.largest)
    for lot in draw_lots(world.lots, derive(key, _CYCLE), largest):
        man, status = lot.man, world.status[lot.man]
        if status & ON_ART:
            if lot.chance < value_for(given.stop_rate, world.men[man]):
                switch_art(world, man)
        elif status & (DIAGNOSED | barred) == DIAGNOSED:
            has_stopped = world.chart[man].art_began_at != NEVER
            if has_stopped and lot.chance < value_for(given.restart_rate, world.men[man]):
                switch_art(world, man)

    for man in take_due(world.care_reviews, step, world.due):
        eligible = world.status[man] & (DIAGNOSED | barred) == DIAGNOSED
        if eligible and world.chart[man].art_began_at == NEVER:
            if uniform(derive(key, _START), man) < value_for(given.start_rate, world.men[man]):
                switch_art(world, man)
            else:
                schedule(world.care_reviews, man, step + 1)
