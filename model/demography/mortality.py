"""Deaths from causes other than HIV."""

from ..process import CompiledProcess
from ..runtime.chance import derive
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.parameters import RateTable, Section
from ..state.actions import die
from ..state.events import adjust_deaths, rare_event
from ..state.flags import ALIVE, HIV
from ..state.world import World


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
        return self.bind(_die, self.balance())


@helper
def _risk(world: World, params: Record, man: int) -> float:
    return value_for(params.rate, world.men[man]) * (world.status[man] & ALIVE)


_dying = rare_event(_risk, HIV, adjust_deaths)


@kernel
def _die(world: World, params: Record, balance: Array) -> None:
    key = derive(params.stream, world.clock[0].step)
    for man in _dying(world, params, balance, key, params.rate.largest):
        die(world, man)
