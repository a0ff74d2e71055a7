"""An uneven age distribution at the start."""

from collections.abc import Iterable

import numpy as np

from ..process import SteplessProcess
from ..runtime.balance import evenly
from ..schema.model import Model
from ..schema.parameters import MultiplierTable, Section
from ..state.flags import ALIVE, CHANGED
from ..state.population import draw_men


class InitialAges(SteplessProcess):
    """Each of the first men is put in an age group with chance ``weight / sum of weights``.

    Starting near the stationary distribution spares a short burn-in a wave of births. It is our own
    device, in place of the 100-year burn-in of Kasaie et al. (2019).
    """

    class Parameters(Section):
        weight: MultiplierTable
        """The relative size of each age group. Within a group, ages are spread evenly."""

    fixed = ("*",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        weight = config.sections[name].weight
        by_age = len(weight.attributes) == 1 and weight.attributes[0].first_ages
        if not (by_age and weight.values.any()):
            yield "weight: give a number for each age group, and at least one above zero."
        if next(iter(config.classes)) != name:
            yield "kind: put this process first, since the others start from men's ages."

    def start(self) -> None:
        weight, world = self.parameters.weight, self.sim.world
        edges = [*weight.attributes[0].first_ages, self.sim.config.population.exit_age]
        men = np.flatnonzero(world.status & ALIVE)
        limits = weight.values.cumsum()
        draws = evenly(self.draw(men), -1) if self.sim.reduced_noise else self.draw(men)
        groups = np.searchsorted(limits, draws * limits[-1], "right")
        for group in np.unique(groups):
            draw_men(self.sim, men[groups == group], edges[group], edges[group + 1])
        world.status[men] |= ALIVE | CHANGED
