"""HIV transmission as one risk for each partnership in each step."""

import math
from typing import Annotated

from pydantic import PlainValidator

from ..partnerships.contacts import ContactList, contact_uses_condom, contacts_of, insertive_man
from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.parameters import Multiplier, MultiplierTable, Probability, Section, default, number
from ..state.actions import infect_with_hiv
from ..state.flags import ALIVE, ANY_STI, HIV, ON_PREP
from ..state.pairs import identity, partner_of
from ..state.world import World
from .viral_load import Level


class ContactHiv(CompiledProcess):
    """The risk of a contact is the product of a base risk and of every factor that applies."""

    class Parameters(Section):
        risk: Probability
        """Of a condomless contact, to the receptive man, at the reference viral load."""
        insertive: Multiplier
        reference_viral_load: Level
        per_log10: Annotated[float, PlainValidator(number(1, 100))]
        """The factor for each tenfold rise in viral load."""
        condom: Multiplier
        on_prep: MultiplierTable = default(1)
        sti_transmissibility: Multiplier = default(1)
        """If the man with HIV has a rectal or urethral STI."""
        sti_susceptibility: Multiplier = default(1)
        """If the exposed man has one."""

    follows = ("contacts",)

    def bind_step(self) -> Step:
        params = self.parameters
        factors = [params.insertive, params.condom, params.on_prep.values.max()]
        factors += [params.sti_transmissibility, params.sti_susceptibility]
        return self.bind(
            _transmit,
            contacts_of(self.sim),
            log_per_log10=math.log(params.per_log10),
            highest_factor=float(math.prod(max(factor, 1) for factor in factors)),
        )


@helper
def _by_load(params: Record, load: float) -> float:
    return math.exp(params.log_per_log10 * (load - params.reference_viral_load))


@helper
def _risk(world: World, params: Record, contacts: ContactList, pair: Record, exposed: int) -> float:
    source = partner_of(pair, exposed)
    risk = params.risk * _by_load(params, world.viral_load[source])
    if insertive_man(world, contacts, pair) == exposed:
        risk *= params.insertive
    if contact_uses_condom(world, contacts, pair):
        risk *= params.condom
    if world.status[exposed] & ON_PREP:
        risk *= value_for(params.on_prep, world.men[exposed])
    if world.status[source] & ANY_STI:
        risk *= params.sti_transmissibility
    if world.status[exposed] & ANY_STI:
        risk *= params.sti_susceptibility
    return risk


@kernel
def _transmit(world: World, params: Record, contacts: ContactList) -> None:
    key = derive(params.stream, world.clock[0].step)
    usual_bound = params.risk * params.highest_factor  # For loads up to the reference.
    for index in contacts.hiv_pairs[: contacts.listed[0].hiv]:
        pair = contacts.pairs[index]
        draw = uniform(key, identity(pair))
        load = max(world.viral_load[pair.first], world.viral_load[pair.second])
        if (draw >= usual_bound) & (load <= params.reference_viral_load):
            continue
        exposed = pair.second if world.status[pair.first] & HIV else pair.first
        is_at_risk = world.status[exposed] & (ALIVE | HIV) == ALIVE  # Not just infected by another.
        if is_at_risk and draw < _risk(world, params, contacts, pair, exposed):
            infect_with_hiv(world, exposed)
