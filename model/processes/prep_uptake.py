"""Starting PrEP, at a negative HIV test or apart from one."""

from collections.abc import Callable
from typing import Any

from ..attributes import value_for
from ..chance import derive, draw_lots, uniform
from ..compiling import Array, kernel
from ..parameters import Duration, ProbabilityTable, RateTable, Section, default
from ..process import CompiledProcess
from ..world import ON_PREP, PREP_INDICATED, World, is_tested_now, start_prep

_AT_TEST, _UNLINKED = range(2)


class PrepUptake(CompiledProcess):
    """Indicated men who are not on PrEP start it."""

    class Parameters(Section):
        begins: Duration | None = None
        """By default, at the end of the burn-in."""
        at_test: ProbabilityTable
        """The chance of starting at a negative test."""
        unlinked: RateTable = default("0 / week")
        """The rate of starting without a test."""

    follows = ("hiv_testing",)
    precedes = ("prep",)

    def first_step(self) -> int:
        begins = self.parameters.begins
        return int(self.sim.config.burn_in_steps if begins is None else begins) + 1

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_start)


@kernel
def _start(world: World, packed: Array) -> None:
    given = packed[0]
    step = world.clock[0].step
    key = derive(given.stream, step)
    for man in range(len(world.status)):
        is_eligible = world.status[man] & (PREP_INDICATED | ON_PREP) == PREP_INDICATED
        if is_tested_now(world, man) and is_eligible:
            chance = value_for(given.at_test, world.men[man])
            if uniform(derive(key, _AT_TEST), man) < chance:
                start_prep(world, man)
    for lot in draw_lots(world.lots, derive(key, _UNLINKED), given.unlinked.largest):
        is_eligible = world.status[lot.man] & (PREP_INDICATED | ON_PREP) == PREP_INDICATED
        if is_eligible and lot.chance < value_for(given.unlinked, world.men[lot.man]):
            start_prep(world, lot.man)
