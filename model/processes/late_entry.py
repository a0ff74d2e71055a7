"""Arrivals who are older than the youngest age of the population."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..compiling import Array
from ..parameters import DurationTable, Section
from ..process import Process
from ..world import AGE, NEVER

if TYPE_CHECKING:
    from ..config import ModelConfig


class LateEntry(Process):
    """Adds to the age at which `arrivals` admits each man. The first men are left as they are."""

    class Parameters(Section):
        delay: DurationTable

    follows = ("arrivals",)
    fixed = ("*",)

    @classmethod
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        population = config.population
        oldest = config.sections["arrivals"].oldest_age or population.entry_age
        longest = config.sections[name].delay.values.max() / config.steps_per_year
        if oldest + longest >= population.exit_age:
            yield "delay: some men would enter after population.exit_age. Shorten it."

    def enter(self, men: Array) -> None:
        if self.sim.now == 0:
            return
        config, records = self.sim.config, self.sim.world.men.take(men)
        records["born_at"] -= np.round(self.parameters.delay.for_men(records)).astype(np.int32)
        records["stratum"] -= records["level"][:, AGE]
        for attribute in config.attributes.values():
            if attribute.first_ages:
                starts = np.round(np.array(attribute.first_ages) * config.steps_per_year)
                level = np.searchsorted(starts, -records["born_at"], "right") - 1
                records["level"][:, attribute.index] = level
        records["stratum"] += records["level"][:, AGE]
        self.sim.world.men.put(men, records)

    def first_step(self) -> int:
        return -NEVER
