"""Starting PrEP, at a negative HIV test or apart from one."""

from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below, uniform
from ..runtime.compiling import Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.parameters import Duration, ProbabilityTable, RateTable, Section, default
from ..state.actions import is_tested_now, start_prep
from ..state.flags import ON_PREP, PREP_INDICATED
from ..state.world import World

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

    def bind_step(self) -> Step:
        return self.bind(_start)


@kernel
def _start(world: World, params: Record) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    for man in range(len(world.status)):
        is_eligible = world.status[man] & (PREP_INDICATED | ON_PREP) == PREP_INDICATED
        if is_tested_now(world, man) and is_eligible:
            chance = value_for(params.at_test, world.men[man])
            if uniform(derive(key, _AT_TEST), man) < chance:
                start_prep(world, man)
    for drawn in draws_below(world.low_draws, derive(key, _UNLINKED), params.unlinked.largest):
        is_eligible = world.status[drawn.man] & (PREP_INDICATED | ON_PREP) == PREP_INDICATED
        if is_eligible and drawn.chance < value_for(params.unlinked, world.men[drawn.man]):
            start_prep(world, drawn.man)
