"""Arrivals who are older than the youngest age of the population."""

from collections.abc import Iterable

import numpy as np

from ..process import Process
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.parameters import DurationTable, Section
from ..state.population import place_by_age
from ..state.world import NEVER


class LateEntry(Process):
    """Adds to the age at which `arrivals` admits each man. The first men are left as they are."""

    class Parameters(Section):
        delay: DurationTable

    follows = ("arrivals",)
    fixed = ("*",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        population = config.population
        oldest = config.sections["arrivals"].oldest_age or population.entry_age
        longest = config.sections[name].delay.values.max() / config.steps_per_year
        if oldest + longest >= population.exit_age:
            yield "delay: some men would enter after population.exit_age. Shorten it."

    def enter(self, men: Array) -> None:
        if self.sim.now == 0:
            return
        records = self.sim.world.men
        records["born_at"][men] -= np.round(self.value(self.parameters.delay, men)).astype(np.int32)
        place_by_age(self.sim, men)

    def first_step(self) -> int:
        return -NEVER
