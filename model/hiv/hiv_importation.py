"""HIV from outside the modelled population."""

from collections.abc import Iterable

from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below, uniform
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import ProbabilityTable, RateTable, Section, default
from ..state.actions import begin_hiv, infect_with_hiv
from ..state.flags import ALIVE, HIV
from ..state.world import World

_AT_ENTRY = -2  # Not a step, so that its draws are apart from those of any step.


class HivImportation(CompiledProcess):
    """Some men arrive with HIV, and any man can be infected by an outside partner."""

    class Parameters(Section):
        at_entry: ProbabilityTable = default(0)
        """These infections are new, but are not counted in incidence."""
        rate: RateTable = default("0 / year")

    state = {"has_arrived": bool}
    follows = ("arrivals",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        order = list(config.classes)
        if "networks" in order[order.index("arrivals") : order.index(name)]:
            yield "at_entry: list this process after arrivals and before networks."

    def start(self) -> None:
        self.columns["has_arrived"][self.men()] = True

    def bind_step(self) -> Step:
        return self.bind(_import, self.columns["has_arrived"])


@kernel
def _import(world: World, params: Record, has_arrived: Array) -> None:
    for man in world.changed[1 : world.changed[0] + 1]:
        if world.status[man] & (ALIVE | HIV) == ALIVE and not has_arrived[man]:
            has_arrived[man] = True
            draw = uniform(derive(params.stream, _AT_ENTRY), world.men[man].identity)
            if draw < value_for(params.at_entry, world.men[man]):
                begin_hiv(world, man)
    key = derive(params.stream, world.clock[0].step)
    for drawn in draws_below(world.low_draws, key, params.rate.largest):
        is_uninfected = world.status[drawn.man] & (ALIVE | HIV) == ALIVE
        if is_uninfected and drawn.chance < value_for(params.rate, world.men[drawn.man]):
            infect_with_hiv(world, drawn.man)
