"""Who is indicated for PrEP, from recent sex and STIs."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiling import Array, helper, kernel
from ..measures import Measure, men_with, share
from ..parameters import Duration, Section
from ..process import CompiledProcess
from ..sex import Sex, has_condomless_sex
from ..world import ALIVE, DIAGNOSED, ON_PREP, PREP_INDICATED, World
from .acts import sex_of

if TYPE_CHECKING:
    from ..config import ModelConfig

THIS_STEP = np.dtype([("partners", "u1"), ("condomless", "u1")], align=True)


class PrepIndications(CompiledProcess):
    """An undiagnosed man is indicated for a while after any of three events.

    They are condomless sex with his only partner, if that partner has not tested lately;
    condomless sex with two or more partners in one step; and treatment for an STI.
    """

    class Parameters(Section):
        begins: Duration
        """When to start following behaviour: at least `memory` before PrEP is offered."""
        memory: Duration
        partner_untested_for: Duration

    state = {"indicated_until": np.int32}
    follows = ("acts",)

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        indicated = men_with(PREP_INDICATED)
        yield share("prep_indicated", "Indicated for PrEP", indicated, men_with(without=DIAGNOSED))
        yield share("prep_coverage", "PrEP coverage", men_with(ON_PREP), indicated)

    def first_step(self) -> int:
        return int(self.parameters.begins) + 1

    def bind_step(self) -> Callable[[], Any]:
        this_step = np.zeros(self.sim.store.slots, THIS_STEP)
        return self.bind(_assess, sex_of(self.sim), self.columns["indicated_until"], this_step)


@helper
def _is_undiagnosed(world: World, man: int) -> bool:
    return world.status[man] & (ALIVE | DIAGNOSED) == ALIVE


@kernel
def _assess(world: World, packed: Array, sex: Sex, until: Array, this_step: Array) -> None:
    given = packed[0]
    step = world.clock[0].step
    lapses = step + int(given.memory)
    pairs = sex.pairs[: sex.now[0].pairs]
    for pair in pairs:
        this_step[pair.first].partners += 1
        this_step[pair.second].partners += 1
    for pair in pairs:
        one, other = pair.first, pair.second
        if world.status[one] & world.status[other] & DIAGNOSED:
            continue
        if has_condomless_sex(world, sex, pair):
            for man, partner in ((one, other), (other, one)):
                this_step[man].condomless += 1
                untested = step - world.chart[partner].tested_at > given.partner_untested_for
                only_partner = this_step[man].partners == 1
                if (only_partner & untested) | (this_step[man].condomless > 1):
                    until[man] = lapses
    for man in range(len(until)):
        this_step[man].partners = this_step[man].condomless = 0
        had_sti = step - world.chart[man].sti_treated_at <= given.memory
        indicated = _is_undiagnosed(world, man) & ((until[man] >= step) | had_sti)
        world.status[man] = world.status[man] & ~PREP_INDICATED | PREP_INDICATED * indicated
