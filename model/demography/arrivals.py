"""Arrivals at sexual debut."""

import math
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ...errors import CascadefitError
from ..process import CompiledProcess
from ..runtime.chance import derive, poisson
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import pop
from ..schema.model import Model
from ..schema.parameters import Rate, Section, default, timed
from ..schema.settings import MOST_MEN, Age
from ..state.actions import note_change
from ..state.flags import ALIVE, CHANGED
from ..state.population import draw_men, give_identities
from ..state.world import World
from .ageing import schedule_next_milestone

_BATCH = 0.1  # Entrants are drawn ahead, in batches of this share of the slots.
_GROWTH = 1.15
_MOST_SLOTS = 2 * MOST_MEN


class Arrivals(CompiledProcess):
    """A Poisson number of men enter at each step."""

    class Parameters(Section):
        rate: Rate
        """Arrivals per man of the starting population."""
        growth: Annotated[float, PlainValidator(timed(is_rate=True, lower=-0.01, upper=0.01))] = (
            default("0 / year")
        )
        """The rate at which arrivals themselves grow."""
        oldest_age: Age | None = None
        """If given, ages at entry are spread evenly from `population.entry_age` up to this."""

    follows = ("ageing",)
    precedes = ("acts",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        oldest, population = config.sections[name].oldest_age, config.population
        if oldest is not None and not population.entry_age <= oldest <= population.exit_age:
            yield "oldest_age: it must lie between population.entry_age and population.exit_age."

    def bind_step(self) -> Step:
        return self._bind_admission(_arrive)

    def _bind_admission(self, kernel: Any) -> Step:
        ageing: Any = self.sim.processes["ageing"]
        self.waiting = self.sim.store.stack(f"{self.name}.waiting")
        size = float(self.sim.config.population.size)
        return self.bind(kernel, self.waiting, ageing.milestones, ageing.birthdays, size=size)

    def step(self) -> None:
        while shortfall := self.run_kernel():
            self._queue_entrants(shortfall + int(_BATCH * self.sim.store.slots))

    def revise(self) -> None:
        self._draw(self.waiting[1 : self.waiting[0] + 1])

    def _queue_entrants(self, count: int) -> None:
        sim = self.sim
        queued = self.waiting[1 : self.waiting[0] + 1].copy()
        free = ~sim.world.men["holds_slot"] & (sim.world.status & CHANGED == 0)
        for process in sim.processes.values():
            if isinstance(process, Arrivals):
                free[process.waiting[1 : process.waiting[0] + 1]] = False
        slots = np.flatnonzero(free)[:count]
        if len(slots) < count // 5 + 1:
            old_size = sim.store.slots
            sim.store.slots = max(int(old_size * _GROWTH), old_size + count)
            if sim.store.slots > _MOST_SLOTS:
                raise CascadefitError(
                    f"The population has outgrown memory: lower {self.name}.rate."
                )
            sim.connect()
            slots = np.append(slots, np.arange(old_size, old_size + count - len(slots)))
        give_identities(sim, slots)
        self._draw(slots)
        self.waiting[0] = len(slots) + len(queued)
        self.waiting[1 : self.waiting[0] + 1] = np.append(slots[::-1], queued)

    def _draw(self, slots: Array) -> None:
        youngest = self.sim.config.population.entry_age
        draw_men(self.sim, slots, youngest, self.parameters.oldest_age or youngest)


@kernel
def _arrive(
    world: World, params: Record, waiting: Array, milestones: Array, birthdays: Array
) -> int:
    step = world.clock[0].step
    expected = params.rate * params.size * math.exp(params.growth * step)
    arrivals = poisson(derive(params.stream, step), expected)
    return admit(world, arrivals, waiting, milestones, birthdays)


@helper
def admit(world: World, arrivals: int, waiting: Array, milestones: Array, birthdays: Array) -> int:
    """Admit so many men; if too few are waiting, do nothing and return the shortfall."""
    step = world.clock[0].step
    if arrivals > waiting[0]:
        return arrivals - waiting[0]
    for _ in range(arrivals):
        man = pop(waiting)
        world.men[man].born_at += step
        world.men[man].holds_slot = True
        world.status[man] |= ALIVE
        note_change(world, man)
        schedule_next_milestone(world, milestones, birthdays, man)
    world.clock[0].alive += arrivals
    return 0
