"""Starting PrEP, at a negative HIV test or apart from one."""

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.needs import WARNING, Need, after, wants
from ..schema.parameters import Duration, ProbabilityTable, RateTable, Section, default
from ..state.actions import is_tested_now, start_prep
from ..state.events import happens_to, rare_event
from ..state.flags import ON_PREP, PREP_INDICATED, WAS_TESTED
from ..state.world import World, flagged

_AT_TEST, _UNLINKED = range(2)


class PrepUptake(CompiledProcess):
    """An indicated man starts PrEP with the chance `at_test` at a negative test, or at `unlinked`.

    After Jenness et al. (2021), as their code has it.
    """

    class Parameters(Section):
        begins: Duration | None = None
        """The time from the start of the run at which it begins. By default, the burn-in's end."""
        at_test: ProbabilityTable
        """The chance of starting at a negative test."""
        unlinked: RateTable = default("0 / week")
        """The rate of starting without a test."""

    needs = ("hiv_testing", after("hiv_tests"), Need("prep_indications", WARNING), wants("prep"))
    provides = ("prep_start",)
    read_by_man = ("*",)

    def first_step(self) -> int:
        begins = self.parameters.begins
        return int(self.sim.config.burn_in_steps if begins is None else begins) + 1

    def bind_step(self) -> Step:
        return self.bind(_start, self.balance("starts at a test"), self.balance("other starts"))


@helper
def _is_eligible(world: World, man: int) -> bool:
    return world.status[man] & (PREP_INDICATED | ON_PREP) == PREP_INDICATED


@helper
def _unlinked_rate(world: World, params: Record, man: int) -> float:
    return value_for(params.unlinked, world.men[man]) * _is_eligible(world, man)


_starting = rare_event(_unlinked_rate, PREP_INDICATED)


@kernel
def _start(world: World, params: Record, at_test: Array, unlinked: Array) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    for man in flagged(world, WAS_TESTED):
        if is_tested_now(world, man) and _is_eligible(world, man):
            chance = value_for(params.at_test, world.men[man])
            if happens_to(world, at_test, man, chance, uniform(derive(key, _AT_TEST), man)):
                start_prep(world, man)
    for man in _starting(world, params, unlinked, derive(key, _UNLINKED), params.unlinked.largest):
        start_prep(world, man)
