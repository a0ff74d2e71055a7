"""What the processes that say who is indicated for PrEP have in common."""

from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from ..measures.ratios import Measure, men_with, share
from ..process import CompiledProcess
from ..runtime.compiling import Array, helper
from ..schema.model import Model
from ..state.flags import ALIVE, DIAGNOSED, ON_PREP, PREP_INDICATED, WAS_TREATED
from ..state.world import World, flagged


class Indicator(CompiledProcess):
    """Keeps the date until which each man is indicated. Its parameters are `begins`, `memory`."""

    state: ClassVar[Mapping[str, DTypeLike]] = {"indicated_until": np.int32}
    needs = ("pairs", "acts")
    provides = ("prep_indications",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        indicated = men_with(PREP_INDICATED)
        yield share("prep_indicated", "Indicated for PrEP", indicated, men_with(without=DIAGNOSED))
        yield share("prep_coverage", "PrEP coverage", men_with(ON_PREP), indicated)

    def first_step(self) -> int:
        params = self.parameters
        usual = self.sim.config.burn_in_steps - params.memory
        return int(usual if params.begins is None else params.begins) + 1


@helper
def is_undiagnosed(world: World, man: int) -> bool:
    """Return whether a man is alive and has no HIV diagnosis."""
    return world.status[man] & (ALIVE | DIAGNOSED) == ALIVE


@helper
def mark_indicated(world: World, until: Array, memory: int) -> None:
    """Add treatment for an STI to the indications, and flag the undiagnosed men who have one."""
    step = world.clock[0].step
    for man in flagged(world, WAS_TREATED):
        world.status[man] &= ~WAS_TREATED
        until[man] = max(until[man], world.chart[man].sti_treated_at + memory)
    for man in range(world.clock[0].slots_used):
        indicated = is_undiagnosed(world, man) & (until[man] >= step)
        world.status[man] = world.status[man] & ~PREP_INDICATED | PREP_INDICATED * indicated
