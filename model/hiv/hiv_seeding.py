"""HIV that is introduced after a burn-in, and that arriving men then bring with them."""

import numpy as np

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.needs import wants
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section
from ..schema.sections import Span, within
from ..state.actions import establish_hiv
from ..state.flags import ALIVE, HIV
from ..state.world import World

_INFECTED, _WHEN, _DIAGNOSED = range(3)


class HivSeeding(CompiledProcess):
    """Each man has HIV with `prevalence` when this begins, or with `at_entry` if he comes later.

    None of them is treated, and they are not counted in incidence. After Beck et al. (2015),
    supplement Tables 35 and 40.
    """

    class Parameters(Section):
        begins: Duration
        """The time from the start of the run at which HIV is introduced."""
        prevalence: ProbabilityTable
        """The share with HIV, of the men present when it begins."""
        at_entry: ProbabilityTable
        """The share with HIV, of the men who enter later."""
        diagnosed: Probability
        """The share of those infections that are already diagnosed."""
        infected_for: Span
        """The time since those men were infected."""

    state = {"has_entered": np.bool_}
    needs = (wants("hiv_course"),)
    provides = ("hiv_introduction",)
    fixed = ("begins",)

    def bind_step(self) -> Step:
        return self.bind(_seed, self.columns["has_entered"], first_step=self.first_step())

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1


@kernel
def _seed(world: World, params: Record, has_entered: Array) -> None:
    step = world.clock[0].step
    prevalence = params.prevalence if step == params.first_step else params.at_entry
    for man in range(len(has_entered)):
        if has_entered[man] | (world.status[man] & ALIVE == 0):
            continue
        has_entered[man] = True
        key = derive(params.stream, world.men[man].identity)
        is_drawn = uniform(key, _INFECTED) < value_for(prevalence, world.men[man])
        if is_drawn and not world.status[man] & HIV:
            elapsed = max(within(params.infected_for, uniform(key, _WHEN)), 1.0)
            establish_hiv(world, man, elapsed, uniform(key, _DIAGNOSED) < params.diagnosed)
