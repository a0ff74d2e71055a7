"""Ageing from one age group to the next, and out of the population."""

import numpy as np

from ..process import CompiledProcess
from ..runtime.compiling import Array, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..runtime.numba_internals import prefetch
from ..schema.needs import wants
from ..state.actions import leave, note_change
from ..state.flags import ALIVE
from ..state.world import AGE, World

# An age at which one attribute moves to a level. The last is the exit age.
MILESTONE = np.dtype([("age", "i4"), ("attribute", "i4"), ("level", "i4")], align=True)


class Ageing(CompiledProcess):
    """Men move through the age groups, and leave at `population.exit_age`.

    Age follows from the date of birth, so a man is visited only when one of his groups changes.
    After Jenness et al. (2021), appendix 5.4.
    """

    provides = ("ageing",)
    needs = (wants("arrivals", lambda _, model: model.years >= model.population.span),)

    def bind_step(self) -> Step:
        config = self.sim.config
        year = config.steps_per_year
        milestones = sorted(
            (round(age * year), attribute.index, level)
            for attribute in config.attributes.values()
            for level, age in enumerate(attribute.first_ages)
            if level > 0
        )
        milestones.append((round(config.population.exit_age * year), 0, 0))
        self.milestones = np.array(milestones, MILESTONE)
        self.birthdays = self.sim.store.event_queue(f"{self.name}.birthdays")
        return self.sim.bind(_age, self.milestones, self.birthdays)

    def start(self) -> None:
        self.sim.bind(_schedule_everyone, self.milestones, self.birthdays)()


@helper
def schedule_next_milestone(world: World, milestones: Array, birthdays: Array, man: int) -> None:
    """Book the next age at which something changes for this man."""
    born_at = world.men[man].born_at
    index = 0
    while index < len(milestones) - 1 and born_at + milestones[index].age <= world.clock[0].step:
        index += 1
    schedule(birthdays, man, born_at + milestones[index].age)


@kernel
def _schedule_everyone(world: World, milestones: Array, birthdays: Array) -> None:
    for man in range(len(world.men)):
        if world.men[man].holds_slot:
            schedule_next_milestone(world, milestones, birthdays, man)


@kernel
def _age(world: World, milestones: Array, birthdays: Array) -> None:
    step = world.clock[0].step
    due = take_due(birthdays, step, world.due)
    for man in due:
        prefetch(world.men, man)
    for man in due:
        record = world.men[man]
        age = step - record.born_at
        note_change(world, man)
        if age >= milestones[len(milestones) - 1].age:
            record.holds_slot = False
            if world.status[man] & ALIVE:
                leave(world, man)
            continue
        record.stratum -= record.level[AGE]
        for index in range(len(milestones) - 1):
            if milestones[index].age == age:
                record.level[milestones[index].attribute] = milestones[index].level
        record.stratum += record.level[AGE]
        schedule_next_milestone(world, milestones, birthdays, man)
