"""Arrivals who are older than the youngest age of the population."""

from collections.abc import Iterable

import numpy as np

from ..process import SteplessProcess
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.parameters import DurationTable, Section
from ..state.population import derive_from_levels, place_by_age


class LateEntry(SteplessProcess):
    """A man enters at the age that `arrivals` gives him plus his `delay`.

    The first men are left as they are. After Beck et al. (2015), supplement 4.3.2.3.
    """

    class Parameters(Section):
        delay: DurationTable
        """Added to a man's age at entry."""

    needs = ("arrivals",)
    fixed = ("*",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        population = config.population
        oldest = (
            config.sections[config.provider("arrivals", name)].oldest_age or population.entry_age
        )
        longest = config.sections[name].delay.values.max() / config.steps_per_year
        if oldest + longest >= population.exit_age:
            yield "delay: some men would enter after population.exit_age. Shorten it."

    def draw_ahead(self, men: Array) -> None:
        if self.sim.now == 0:
            return
        records = self.sim.world.men
        records["born_at"][men] -= np.round(self.value(self.parameters.delay, men)).astype(np.int32)
        place_by_age(self.sim, men)
        derive_from_levels(self.sim, men)
