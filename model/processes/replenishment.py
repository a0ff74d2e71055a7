"""Arrivals at sexual debut that hold the population at its starting size."""

from collections.abc import Callable
from typing import Any

from ..agenda import pop
from ..chance import derive, poisson
from ..compiling import Array, kernel
from ..parameters import Section
from ..settings import Age
from ..world import ALIVE, World, note_change
from .ageing import schedule_next_milestone
from .arrivals import Arrivals


class Replenishment(Arrivals):
    """A Poisson number of men enter at each step, with the present shortfall as its mean.

    Unlike `arrivals`, who enters when depends on deaths, and so differs between scenarios.
    """

    class Parameters(Section):  # type: ignore[override]
        oldest_age: Age | None = None
        """If given, ages at entry are spread evenly from `population.entry_age` up to this."""

    def bind_step(self) -> Callable[[], Any]:
        ageing: Any = self.sim.processes["ageing"]
        self.waiting = self.sim.store.stack(f"{self.name}.waiting")
        size = int(self.sim.config.population.size)
        return self.bind(_replenish, self.waiting, ageing.milestones, ageing.birthdays, size=size)


@kernel
def _replenish(
    world: World, packed: Array, waiting: Array, milestones: Array, birthdays: Array
) -> int:
    """Admit this step's arrivals; if too few are waiting, do nothing and return how many lack."""
    given, clock = packed[0], world.clock[0]
    arrivals = poisson(derive(given.stream, clock.step), float(max(given.size - clock.alive, 0)))
    if arrivals > waiting[0]:
        return arrivals - waiting[0]
    for _ in range(arrivals):
        man = pop(waiting)
        world.men[man].born_at += clock.step
        world.men[man].holds_slot = True
        world.status[man] |= ALIVE
        note_change(world, man)
        schedule_next_milestone(world, milestones, birthdays, man)
    clock.alive += arrivals
    return 0
