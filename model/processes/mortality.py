"""Deaths from causes other than HIV."""

from collections.abc import Callable
from typing import Any

from ..attributes import value_for
from ..chance import derive, draw_lots
from ..compiling import Array, kernel
from ..parameters import RateTable, Section
from ..process import CompiledProcess
from ..world import ALIVE, World, die


class Mortality(CompiledProcess):
    """Each man dies at the rate of his race and age."""

    class Parameters(Section):
        rate: RateTable

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_die)


@kernel
def _die(world: World, packed: Array) -> None:
    given = packed[0]
    key = derive(given.stream, world.clock[0].step)
    for lot in draw_lots(world.lots, key, given.rate.largest):
        if world.status[lot.man] & ALIVE and lot.chance < value_for(given.rate, world.men[lot.man]):
            die(world, lot.man)
