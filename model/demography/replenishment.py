"""Arrivals at sexual debut that hold the population at its starting size."""

from ..runtime.chance import derive, poisson
from ..runtime.compiling import Record, Step, kernel
from ..schema.parameters import Section
from ..schema.settings import Age
from ..state.world import World
from .arrivals import Arrivals, Entry, admit


class Replenishment(Arrivals):
    """A Poisson number of men enter at each step, with the present shortfall as its mean.

    Unlike `arrivals`, who enters when depends on deaths, and so differs between scenarios. After
    Kasaie et al. (2019), appendix 1.1.
    """

    class Parameters(Section):  # type: ignore[override]
        oldest_age: Age | None = None
        """If given, ages at entry are spread evenly from `population.entry_age` up to this."""

    def bind_step(self) -> Step:
        return self._bind_admission(_replenish)


@kernel
def _replenish(world: World, params: Record, entry: Entry) -> int:
    clock = world.clock[0]
    shortfall = max(params.size - clock.alive, 0.0)
    return admit(world, poisson(derive(params.stream, clock.step), shortfall), entry)
