"""Who is indicated for PrEP, from the contacts of each step and from STI diagnoses."""

from collections.abc import Iterable

import numpy as np

from ..measures.ratios import Measure
from ..partnerships.contacts import ContactList, contact_uses_condom, contacts_of
from ..partnerships.search.partner_search import CASUAL
from ..process import CompiledProcess
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.model import Model
from ..schema.parameters import Duration, Section
from ..state.flags import ALIVE, DIAGNOSED, HIV, PREP_INDICATED, WAS_TREATED
from ..state.world import World
from .prep_indications import PrepIndications


class PrepEligibility(CompiledProcess):
    """An undiagnosed man is indicated while his stable partner has HIV, and after three events.

    They are a casual partnership, a contact without a condom, and the diagnosis of an STI.
    """

    class Parameters(Section):
        memory: Duration
        begins: Duration | None = None
        """When to start following contacts: by default, `memory` before the burn-in ends."""

    state = {"indicated_until": np.int32}
    follows = ("contacts",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        return PrepIndications.measures(name, config)

    def first_step(self) -> int:
        params, config = self.parameters, self.sim.config
        usual = config.years * config.steps_per_year - params.memory
        return int(usual if params.begins is None else params.begins) + 1

    def bind_step(self) -> Step:
        return self.bind(_assess, contacts_of(self.sim), self.columns["indicated_until"])


@kernel
def _assess(world: World, params: Record, contacts: ContactList, until: Array) -> None:
    step, memory = world.clock[0].step, int(params.memory)
    for pair in contacts.pairs[: contacts.lengths[0].all]:
        one, other = pair.first, pair.second
        is_risk = (pair.layer == CASUAL) | (not contact_uses_condom(world, contacts, pair))
        for man, partner in ((one, other), (other, one)):
            while_together = step * (world.status[partner] & HIV != 0)
            until[man] = max(until[man], (step + memory) * is_risk, while_together)
    for man in range(len(until)):
        if world.status[man] & WAS_TREATED:
            world.status[man] &= ~WAS_TREATED
            until[man] = max(until[man], world.chart[man].sti_treated_at + memory)
        is_undiagnosed = world.status[man] & (ALIVE | DIAGNOSED) == ALIVE
        indicated = is_undiagnosed & (until[man] >= step)
        world.status[man] = world.status[man] & ~PREP_INDICATED | PREP_INDICATED * indicated
