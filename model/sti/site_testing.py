"""Routine tests for bacterial STIs, of the rectum and of the urethra independently."""

import numpy as np

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.parameters import RateTable, Section
from ..state.flags import ANY_RECTAL, ANY_STI, ANY_URETHRAL, DIAGNOSED
from ..state.world import World

_RECTAL, _URETHRAL = range(2)


class ByDiagnosis(Section):
    """Rates for men without and with an HIV diagnosis."""

    undiagnosed: RateTable
    diagnosed: RateTable


class SiteTesting(CompiledProcess):
    """A test finds every pathogen at its site and none at the other. `single_site_sti` treats them.

    A negative test changes nothing, so only men with an STI are drawn.
    """

    class Parameters(Section):
        rectal: ByDiagnosis
        urethral: ByDiagnosis

    state = {"found": np.uint32}  # The flags of the infections that this step's tests found.

    def bind_step(self) -> Step:
        return self.bind(_test, self.columns["found"])


@helper
def _is_tested(world: World, rates: Record, man: int, chance: float) -> bool:
    if world.status[man] & DIAGNOSED:
        return chance < value_for(rates.diagnosed, world.men[man])
    return chance < value_for(rates.undiagnosed, world.men[man])


@kernel
def _test(world: World, params: Record, found: Array) -> None:
    step_key = derive(params.stream, world.clock[0].step)
    for man in range(len(found)):
        found[man] = 0
        if world.status[man] & ANY_STI:
            key = derive(step_key, man)
            if _is_tested(world, params.rectal, man, uniform(key, _RECTAL)):
                found[man] |= world.status[man] & ANY_RECTAL
            if _is_tested(world, params.urethral, man, uniform(key, _URETHRAL)):
                found[man] |= world.status[man] & ANY_URETHRAL
