"""One sexual contact a step in every partnership, with or without a condom."""

from typing import NamedTuple

import numpy as np

from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.packing import pack
from ..schema.parameters import Probability, Section, default
from ..schema.sections import Parts
from ..state.flags import ALIVE, ANY_STI, FIRST_SPARE_FLAG, HIV, ON_PREP
from ..state.pairs import can_insert, identity
from ..state.state import State
from ..state.world import World
from .search.partner_search import STABLE, PartnerSearch

PHARYNGEAL = FIRST_SPARE_FLAG << 3
ANY_SITE = ANY_STI | PHARYNGEAL
_HABIT, _CONDOM, _POSITION = range(3)

LISTED = np.dtype([("hiv", "i8"), ("sti", "i8")], align=True)


class Habits(Parts):
    """The shares of partnerships that use condoms always and sometimes. The rest never do."""

    always: Probability
    sometimes: Probability


class ContactList(NamedTuple):
    """This step's contacts, for the processes that pass infections along them."""

    params: Record
    pairs: Array
    lengths: Array
    listed: Array
    hiv_pairs: Array  # The indices of the pairs in which just one man has HIV,
    sti_pairs: Array  # and of those in which just one has an STI.


class Contacts(CompiledProcess):
    """Each partnership has a lasting habit of condom use. Versatile pairs draw positions anew.

    Condom and position are drawn only when asked for, and are the same for every infection.
    """

    class Parameters(Section):
        stable_condoms: Habits
        casual_condoms: Habits
        sometimes: Probability = default(0.5)
        """The chance of a condom in a partnership that sometimes uses one."""
        condoms_on_prep: Probability = default(1)
        """Multiplies the chance of a condom if either man takes PrEP."""

    follows = ("partner_search",)

    def bind_step(self) -> Step:
        search = self.sim.processes["partner_search"]
        assert isinstance(search, PartnerSearch)
        pairs, lengths, _ = search.couples
        self.contacts = ContactList(
            pack(self.parameters, stream=self.stream),
            pairs,
            lengths,
            np.zeros(1, LISTED),
            np.zeros(len(pairs) + 1, np.uint32),
            np.zeros(len(pairs) + 1, np.uint32),
        )
        return self.sim.bind(_list_discordant, self.contacts)


def contacts_of(sim: State) -> ContactList:
    """Return the contacts of a simulation, for a process that follows `contacts`."""
    process = sim.processes["contacts"]
    assert isinstance(process, Contacts)
    return process.contacts


@helper
def _key(contacts: ContactList, pair: Record, step: int) -> int:
    return derive(derive(contacts.params.stream, step), identity(pair))


@helper
def contact_uses_condom(world: World, contacts: ContactList, pair: Record) -> bool:
    """Return whether the pair uses a condom in this step."""
    params = contacts.params
    habits = params.stable_condoms if pair.layer == STABLE else params.casual_condoms
    habit = uniform(_key(contacts, pair, pair.began_at), _HABIT)
    chance = params.sometimes * (habit < habits.always + habits.sometimes)
    if habit < habits.always:
        chance = 1.0
    if (world.status[pair.first] | world.status[pair.second]) & ON_PREP:
        chance *= params.condoms_on_prep
    return uniform(_key(contacts, pair, world.clock[0].step), _CONDOM) < chance


@helper
def insertive_man(world: World, contacts: ContactList, pair: Record) -> int:
    """Return the man who is insertive in this step."""
    one, other = world.status[pair.first], world.status[pair.second]
    first_inserts = can_insert(one, other)
    if first_inserts and can_insert(other, one):
        first_inserts = uniform(_key(contacts, pair, world.clock[0].step), _POSITION) < 0.5
    return pair.first if first_inserts else pair.second


@kernel
def _list_discordant(world: World, contacts: ContactList) -> None:
    hiv = sti = 0
    for index in range(contacts.lengths[0].all):
        pair = contacts.pairs[index]
        one, other = world.status[pair.first], world.status[pair.second]
        both_live = one & other & ALIVE != 0
        contacts.hiv_pairs[np.uint32(hiv)] = contacts.sti_pairs[np.uint32(sti)] = index
        hiv += both_live & ((one ^ other) & HIV != 0)
        sti += both_live & ((one & ANY_SITE != 0) != (other & ANY_SITE != 0))
    contacts.listed[0].hiv, contacts.listed[0].sti = hiv, sti
