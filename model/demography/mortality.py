"""Deaths from causes other than HIV."""

from ..process import CompiledProcess
from ..runtime.chance import derive
from ..runtime.compiling import Record, Step, kernel
from ..schema.parameters import RateTable, Section
from ..state.actions import die
from ..state.flags import ALIVE
from ..state.world import World, men_at_rate


class Mortality(CompiledProcess):
    """Each man dies of causes other than HIV at his own `rate`, such as that of his race and age.

    After Jenness et al. (2021), appendix 5.3.
    """

    class Parameters(Section):
        rate: RateTable
        """Deaths per man, from causes other than HIV."""

    provides = ("mortality",)
    read_by_man = ("rate",)

    def bind_step(self) -> Step:
        return self.bind(_die)


@kernel
def _die(world: World, params: Record) -> None:
    key = derive(params.stream, world.clock[0].step)
    for man in men_at_rate(world, key, params.rate, ALIVE, 0):
        die(world, man)
