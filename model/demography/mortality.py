"""Deaths from causes other than HIV."""

from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below
from ..runtime.compiling import Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.parameters import RateTable, Section
from ..state.actions import die
from ..state.flags import ALIVE
from ..state.world import World


class Mortality(CompiledProcess):
    """Each man dies at the rate of his race and age."""

    class Parameters(Section):
        rate: RateTable

    def bind_step(self) -> Step:
        return self.bind(_die)


@kernel
def _die(world: World, params: Record) -> None:
    key = derive(params.stream, world.clock[0].step)
    for drawn in draws_below(world.low_draws, key, params.rate.largest):
        if world.status[drawn.man] & ALIVE and drawn.chance < value_for(
            params.rate, world.men[drawn.man]
        ):
            die(world, drawn.man)
