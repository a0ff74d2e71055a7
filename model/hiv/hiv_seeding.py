"""HIV that is introduced after a burn-in, and that arriving men then bring with them."""

import math

import numpy as np

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, kernel
from ..runtime.event_queue import schedule
from ..schema.attributes import value_for
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section
from ..schema.sections import Span, within
from ..state.flags import ALIVE, DIAGNOSED, HIV
from ..state.world import World

_INFECTED, _WHEN, _DIAGNOSED = range(3)


class HivSeeding(CompiledProcess):
    """Infects men when it begins and as they enter, none of them treated. These are not counted."""

    class Parameters(Section):
        begins: Duration
        prevalence: ProbabilityTable
        """Among the men present when it begins."""
        at_entry: ProbabilityTable
        diagnosed: Probability
        infected_for: Span

    state = {"has_entered": np.bool_}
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
        if not is_drawn or world.status[man] & HIV:
            continue
        elapsed = max(math.ceil(within(params.infected_for, uniform(key, _WHEN))), 1)
        world.status[man] |= HIV
        world.chart[man].infected_at = step - elapsed
        schedule(world.hiv_reviews, man, step)
        if uniform(key, _DIAGNOSED) < params.diagnosed:
            world.status[man] |= DIAGNOSED
            world.chart[man].diagnosed_at = 0  # Not a diagnosis made in the run.
            schedule(world.care_reviews, man, step)
