"""Who is indicated for PrEP, from the contacts of each step and from STI diagnoses."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiling import Array, kernel
from ..measures import Measure
from ..parameters import Duration, Section
from ..process import CompiledProcess
from ..world import ALIVE, DIAGNOSED, HIV, PREP_INDICATED, WAS_TREATED, World
from .contacts import ContactList, contacts_of, uses_condom
from .partner_search import CASUAL
from .prep_indications import PrepIndications

if TYPE_CHECKING:
    from ..config import ModelConfig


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
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        return PrepIndications.measures(name, config)

    def first_step(self) -> int:
        given, config = self.parameters, self.sim.config
        usual = config.years * config.steps_per_year - given.memory
        return int(usual if given.begins is None else given.begins) + 1

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_assess, contacts_of(self.sim), self.columns["indicated_until"])


@kernel
def _assess(world: World, packed: Array, contacts: ContactList, until: Array) -> None:
    step, memory = world.clock[0].step, int(packed[0].memory)
    for pair in contacts.pairs[: contacts.lengths[0].all]:
        one, other = pair.first, pair.second
        is_risk = (pair.layer == CASUAL) | (not uses_condom(world, contacts, pair))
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
