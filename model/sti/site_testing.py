"""Routine tests for bacterial STIs, of the rectum and of the urethra independently."""

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.needs import wants
from ..schema.parameters import RateTable, Section
from ..state.actions import take_sti_test
from ..state.flags import ALIVE, ANY_RECTAL, ANY_STI, ANY_URETHRAL, DIAGNOSED
from ..state.world import World, flagged


class ByDiagnosis(Section):
    """Rates for men without and with an HIV diagnosis."""

    undiagnosed: RateTable
    """Tests per man with no HIV diagnosis."""
    diagnosed: RateTable
    """Tests per man diagnosed with HIV."""


class SiteTesting(CompiledProcess):
    """A man's rectum and urethra are tested independently, each at its own rate.

    A test finds every STI at its site, and none at another. After Beck et al. (2015), supplement
    3.4.1.
    """

    class Parameters(Section):
        rectal: ByDiagnosis
        """Tests of the rectum."""
        urethral: ByDiagnosis
        """Tests of the urethra."""

    needs = (wants("sti"),)
    read_by_man = ("*",)

    def bind_step(self) -> Step:
        # A negative test matters only to a process that offers something to the men tested.
        offers = any("sti" in process.needs for process in self.sim.config.running.values())
        return self.bind(_test, among=ALIVE if offers else ANY_STI)


@kernel
def _test(world: World, params: Record) -> None:
    step_key = derive(params.stream, world.clock[0].step)
    for man in flagged(world, params.among):
        for rates, sites in ((params.rectal, ANY_RECTAL), (params.urethral, ANY_URETHRAL)):
            rate = rates.diagnosed if world.status[man] & DIAGNOSED else rates.undiagnosed
            if uniform(derive(step_key, man), sites) < value_for(rate, world.men[man]):
                take_sti_test(world, man, sites)
