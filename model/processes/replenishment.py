"""Arrivals at sexual debut that hold the population at its starting size."""

from collections.abc import Callable
from typing import Any

from ..chance import derive, poisson
from ..compiling import Array, kernel
from ..parameters import Section
from ..settings import Age
from ..world import World
from .arrivals import Arrivals, admit


class Replenishment(Arrivals):
    """A Poisson number of men enter at each step, with the present shortfall as its mean.

    Unlike `arrivals`, who enters when depends on deaths, and so differs between scenarios.
    """

    class Parameters(Section):  # type: ignore[override]
        oldest_age: Age | None = None
        """If given, ages at entry are spread evenly from `population.entry_age` up to this."""

    def bind_step(self) -> Callable[[], Any]:
        return self._bind_admission(_replenish)


@kernel
def _replenish(
    world: World, packed: Array, waiting: Array, milestones: Array, birthdays: Array
) -> int:
    given, clock = packed[0], world.clock[0]
    arrivals = poisson(derive(given.stream, clock.step), max(given.size - clock.alive, 0.0))
    return admit(world, arrivals, waiting, milestones, birthdays)
