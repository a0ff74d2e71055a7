"""HIV from outside the modelled population."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..attributes import value_for
from ..chance import derive, draw_lots, uniform
from ..compiling import Array, kernel
from ..parameters import ProbabilityTable, RateTable, Section, default
from ..process import CompiledProcess
from ..world import ALIVE, HIV, World, begin_hiv, infect_with_hiv

if TYPE_CHECKING:
    from ..config import ModelConfig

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
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        order = list(config.classes)
        if "networks" in order[order.index("arrivals") : order.index(name)]:
            yield "at_entry: list this process after arrivals and before networks."

    def start(self) -> None:
        self.columns["has_arrived"][self.men()] = True

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_import, self.columns["has_arrived"])


@kernel
def _import(world: World, packed: Array, has_arrived: Array) -> None:
    given = packed[0]
    for man in world.changed[1 : world.changed[0] + 1]:
        if world.status[man] & (ALIVE | HIV) == ALIVE and not has_arrived[man]:
            has_arrived[man] = True
            draw = uniform(derive(given.stream, _AT_ENTRY), world.men[man].identity)
            if draw < value_for(given.at_entry, world.men[man]):
                begin_hiv(world, man)
    key = derive(given.stream, world.clock[0].step)
    for lot in draw_lots(world.lots, key, given.rate.largest):
        is_uninfected = world.status[lot.man] & (ALIVE | HIV) == ALIVE
        if is_uninfected and lot.chance < value_for(given.rate, world.men[lot.man]):
            infect_with_hiv(world, lot.man)
