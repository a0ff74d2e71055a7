"""HIV transmission as one risk for each partnership in each step."""

import math
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import PlainValidator

from ..attributes import value_for
from ..chance import derive, uniform
from ..compiling import Array, Record, helper, kernel
from ..parameters import Multiplier, MultiplierTable, Probability, Section, default, number
from ..process import CompiledProcess
from ..world import ALIVE, ANY_STI, HIV, ON_PREP, World, identity, infect_with_hiv, partner_of
from .contacts import ContactList, contacts_of, insertive_man, uses_condom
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

    def bind_step(self) -> Callable[[], Any]:
        given = self.parameters
        factors = [given.insertive, given.condom, given.on_prep.values.max()]
        factors += [given.sti_transmissibility, given.sti_susceptibility]
        return self.bind(
            _transmit,
            contacts_of(self.sim),
            log_per_log10=math.log(given.per_log10),
            highest_factor=float(math.prod(max(factor, 1) for factor in factors)),
        )


@helper
def _by_load(given: Record, load: float) -> float:
    return math.exp(given.log_per_log10 * (load - given.reference_viral_load))


@helper
def _risk(world: World, given: Record, contacts: ContactList, pair: Record, exposed: int) -> float:
    source = partner_of(pair, exposed)
    risk = given.risk * _by_load(given, world.viral_load[source])
    if insertive_man(world, contacts, pair) == exposed:
        risk *= given.insertive
    if uses_condom(world, contacts, pair):
        risk *= given.condom
    if world.status[exposed] & ON_PREP:
        risk *= value_for(given.on_prep, world.men[exposed])
    if world.status[source] & ANY_STI:
        risk *= given.sti_transmissibility
    if world.status[exposed] & ANY_STI:
        risk *= given.sti_susceptibility
    return risk


@kernel
def _transmit(world: World, packed: Array, contacts: ContactList) -> None:
    given = packed[0]
    key = derive(given.stream, world.clock[0].step)
    usual_bound = given.risk * given.highest_factor  # For loads up to the reference.
    for index in contacts.hiv_pairs[: contacts.listed[0].hiv]:
        pair = contacts.pairs[index]
        draw = uniform(key, identity(pair))
        load = max(world.viral_load[pair.first], world.viral_load[pair.second])
        if (draw >= usual_bound) & (load <= given.reference_viral_load):
            continue
        exposed = pair.second if world.status[pair.first] & HIV else pair.first
        is_at_risk = world.status[exposed] & (ALIVE | HIV) == ALIVE  # Not just infected by another.
        if is_at_risk and draw < _risk(world, given, contacts, pair, exposed):
            infect_with_hiv(world, exposed)
