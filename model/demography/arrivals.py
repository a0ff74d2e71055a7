"""Arrivals at sexual debut."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ...errors import CascadefitError
from ..process import CompiledProcess, Process, provider_of
from ..runtime.balance import count_with_mean
from ..runtime.chance import derive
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


class Entry(NamedTuple):
    """The men who are drawn and waiting to enter, and what `ageing` must be told when they do."""

    waiting: Array
    milestones: Array
    birthdays: Array


class Arrivals(CompiledProcess):
    """A Poisson number of men enter at each step, with mean ``rate * size * exp(growth * time)``.

    `size` is that of the starting population. If `growth` changes, arrivals go on from the level
    that they have reached. After Jenness et al. (2021), appendix 5.1.
    """

    class Parameters(Section):
        rate: Rate
        """Arrivals per man of the starting population."""
        growth: Annotated[float, PlainValidator(timed(is_rate=True, lower=-0.01, upper=0.01))] = (
            default("0 / year")
        )
        """The rate at which arrivals themselves grow."""
        oldest_age: Age | None = None
        """If given, ages at entry are spread evenly from `population.entry_age` up to this."""

    needs = ("ageing",)
    provides = ("arrivals",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        oldest, population = config.sections[name].oldest_age, config.population
        if oldest is not None and not population.entry_age <= oldest <= population.exit_age:
            yield "oldest_age: it must lie between population.entry_age and population.exit_age."

    def bind_step(self) -> Step:
        # Added to the log of the mean, so that a change of growth acts from its own time on.
        self._log_shift = self.sim.store.array(f"{self.name}.log_shift", float, (1,))
        return self._bind_admission(_arrive, self._log_shift)

    def _bind_admission(self, kernel: Any, *arrays: Array) -> Step:
        ageing = provider_of(self, "ageing")
        self.waiting = self.sim.store.stack(f"{self.name}.waiting")
        classes = self.sim.config.running
        self._greeters = [name for name in classes if classes[name].enter is not Process.enter]
        entry = Entry(self.waiting, ageing.milestones, ageing.birthdays)
        size = float(self.sim.config.population.size)
        return self.bind(kernel, entry, *arrays, size=size, is_balanced=self.sim.reduced_noise)

    def step(self) -> None:
        top = self.waiting[0]
        while shortfall := self.run_kernel():
            self._queue_entrants(shortfall + int(_BATCH * self.sim.store.slots))
            top = self.waiting[0]
        if self._greeters and self.waiting[0] < top:
            entrants = np.sort(self.waiting[self.waiting[0] + 1 : top + 1]).astype(np.intp)
            for name in self._greeters:
                self.sim.processes[name].enter(entrants)

    def revise(self) -> None:
        if hasattr(self.parameters, "growth"):
            was = self.sim.previous.sections[self.name].growth
            self._log_shift += (was - self.parameters.growth) * self.sim.now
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
def _arrive(world: World, params: Record, entry: Entry, log_shift: Array) -> int:
    step = world.clock[0].step
    expected = params.rate * params.size * math.exp(log_shift[0] + params.growth * step)
    arrivals = count_with_mean(derive(params.stream, step), expected, params.is_balanced)
    return admit(world, arrivals, entry)


@helper
def admit(world: World, arrivals: int, entry: Entry) -> int:
    """Admit so many men; if too few are waiting, do nothing and return the shortfall."""
    waiting, milestones, birthdays = entry
    if arrivals > waiting[0]:
        return arrivals - waiting[0]
    for _ in range(arrivals):
        man = pop(waiting)
        world.men[man].born_at += world.clock[0].step
        world.men[man].holds_slot = True
        world.status[man] |= ALIVE
        note_change(world, man)
        schedule_next_milestone(world, milestones, birthdays, man)
    world.clock[0].alive += arrivals
    return 0
