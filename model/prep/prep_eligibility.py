"""Who is indicated for PrEP, from the contacts of each step and from STI diagnoses."""

import numpy as np

from ..partnerships.exposure import Sex, has_condomless_act, open_step
from ..process import provider_of
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.parameters import Duration, Section
from ..state.flags import HIV
from ..state.pairs import is_outside, partner_status
from ..state.world import World
from .common import Indicator, mark_indicated


class PrepEligibility(Indicator):
    """An undiagnosed man is indicated while a partner has HIV, and for `memory` after three events.

    They are a partnership of one step, an act without a condom, and the diagnosis of an STI. After
    Kasaie et al. (2019), appendix 1.7.
    """

    class Parameters(Section):
        memory: Duration
        """How long a man stays indicated after an event."""
        begins: Duration | None = None
        """When to start following contacts: by default, `memory` before the burn-in ends."""

    def bind_step(self) -> Step:
        lasts = np.array([*self.sim.config.layers(self.name).values()], bool)
        sex = provider_of(self, "acts").sex
        return self.bind(_assess, sex, lasts, self.columns["indicated_until"])


@kernel
def _assess(world: World, params: Record, sex: Sex, lasts: Array, until: Array) -> None:
    open_step(world, sex)
    step, memory = world.clock[0].step, int(params.memory)
    for pair in sex.pairs[: sex.length[0]]:
        is_risk = not lasts[pair.layer] or has_condomless_act(world, sex, pair)
        ends = (pair.first, partner_status(world, pair)), (pair.second, world.status[pair.first])
        for man, partner in ends:
            until[man] = max(until[man], (step + memory) * is_risk, step * (partner & HIV != 0))
            if is_outside(pair):
                break
    mark_indicated(world, until, memory)
