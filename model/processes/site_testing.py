"""Routine tests for bacterial STIs, of the rectum and of the urethra independently."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..attributes import value_for
from ..chance import derive, uniform
from ..compiling import Array, Record, helper, kernel
from ..parameters import RateTable, Section
from ..process import CompiledProcess
from ..world import ANY_RECTAL, ANY_STI, ANY_URETHRAL, DIAGNOSED, World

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

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_test, self.columns["found"])


@helper
def _is_tested(world: World, rates: Record, man: int, chance: float) -> bool:
    if world.status[man] & DIAGNOSED:
        return chance < value_for(rates.diagnosed, world.men[man])
    return chance < value_for(rates.undiagnosed, world.men[man])


@kernel
def _test(world: World, packed: Array, found: Array) -> None:
    given = packed[0]
    step_key = derive(given.stream, world.clock[0].step)
    for man in range(len(found)):
        found[man] = 0
        if world.status[man] & ANY_STI:
            key = derive(step_key, man)
            if _is_tested(world, given.rectal, man, uniform(key, _RECTAL)):
                found[man] |= world.status[man] & ANY_RECTAL
            if _is_tested(world, given.urethral, man, uniform(key, _URETHRAL)):
                found[man] |= world.status[man] & ANY_URETHRAL
