"""Who is indicated for PrEP, from recent sex and STIs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..partnerships.exposure import (
    ENCOUNTER,
    Sex,
    condom_chance,
    has_disclosed,
    keep_active,
    open_step,
    skips_a_condom,
)
from ..process import provider_of
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.needs import unknown_names
from ..schema.parameters import Duration, Section
from ..state.flags import WAS_TESTED
from ..state.pairs import is_outside, partner_of
from ..state.world import World, flagged
from .common import Indicator, is_undiagnosed, mark_indicated

THIS_STEP = np.dtype([("partners", "u1"), ("condomless", "u1")], align=True)


class Indications(NamedTuple):
    """The process's columns, and scratch for one step's work."""

    until: Array
    untested_from: Array
    is_casual: Array  # By layer: whether any condomless act in it is an indication.
    this_step: Array
    encounters: Array


class PrepIndications(Indicator):
    """An undiagnosed man is indicated for `memory` after any of several events.

    They are condomless sex with his only partner, if that partner has not tested lately, as one
    from outside is taken not to have; condomless sex with two or more partners in one step;
    treatment for an STI; and the optional ones below. After Jenness et al. (2017 and 2021), as
    their code has it.
    """

    class Parameters(Section):
        begins: Duration | None = None
        """When to start following behaviour. By default, `memory` before the burn-in ends."""
        memory: Duration
        """How long a man stays indicated after an event."""
        partner_untested_for: Duration
        """The time since his last HIV test after which a partner counts as untested."""
        monogamous_layers: list[str] | None = None
        """If given, all condomless sex indicates, but with an only partner in these layers."""
        known_discordant: bool = False
        """Whether any sex with a partner who has disclosed HIV is an indication."""

    state = {"indicated_until": np.int32, "untested_from": np.int32}

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        named = config.sections[name].monogamous_layers or ()
        return unknown_names("monogamous_layers", named, config.layers(name))

    def bind_step(self) -> Step:
        sex, safe = provider_of(self, "acts").sex, self.parameters.monogamous_layers
        scratch = np.zeros(self.sim.store.slots, THIS_STEP), np.empty(len(sex.pairs) + 1, ENCOUNTER)
        layers = self.sim.config.layers(self.name)
        is_casual = np.array([safe is not None and layer not in safe for layer in layers], bool)
        state = Indications._make([*self.columns.values(), is_casual, *scratch])
        return self.bind(_assess, sex, state, needs_monogamy=safe is not None)


@helper
def _is_untested(state: Indications, pair: Record, partner: int, step: int) -> bool:
    """Return whether the partner has not tested lately. One from outside is taken not to have."""
    return is_outside(pair) | (state.untested_from[partner] <= step)


@helper
def _list_relevant(world: World, params: Record, sex: Sex, state: Indications) -> int:
    """List the pairs whose acts could give either man an indication."""
    step, pairs = world.clock[0].step, sex.pairs[: sex.length[0]]
    for pair in pairs:
        state.this_step[pair.first].partners += 1
        state.this_step[pair.second].partners += not is_outside(pair)
    count = 0
    for index in range(len(pairs)):
        pair = pairs[index]
        matters = params.known_discordant | state.is_casual[pair.layer]
        for man, partner in ((pair.first, pair.second), (pair.second, pair.first)):
            is_open = (state.this_step[man].partners > 1) | _is_untested(state, pair, partner, step)
            matters |= is_open & is_undiagnosed(world, man)
        state.encounters[np.uint64(count)].index = index
        count += matters
    return count


@helper
def _note_condomless(params: Record, state: Indications, pair: Record, man: int, step: int) -> None:
    mine = state.this_step[man]
    mine.condomless += 1
    has_others = mine.partners > 1
    counts = has_others & (params.needs_monogamy | (mine.condomless > 1))
    counts |= ~has_others & _is_untested(state, pair, partner_of(pair, man), step)
    counts |= state.is_casual[pair.layer]
    state.until[man] = max(state.until[man], (step + int(params.memory)) * counts)


@kernel
def _assess(world: World, params: Record, sex: Sex, state: Indications) -> None:
    open_step(world, sex)
    step = world.clock[0].step
    for man in flagged(world, WAS_TESTED):
        tested_at = world.chart[man].tested_at
        state.untested_from[man] = tested_at + int(params.partner_untested_for) + 1
        world.status[man] &= ~(WAS_TESTED * (tested_at < step))
    active = keep_active(world, sex, state.encounters, _list_relevant(world, params, sex, state))
    condomless = 0
    for encounter in state.encounters[:active]:
        pair = sex.pairs[encounter.index]
        if params.known_discordant and has_disclosed(world, sex, pair):
            state.until[pair.first] = state.until[pair.second] = step + int(params.memory)
        sex.shortlist[np.uint64(condomless)] = encounter.index
        condomless += skips_a_condom(encounter.key, encounter.acts, condom_chance(world, sex, pair))
    for index in sex.shortlist[:condomless]:
        pair = sex.pairs[index]
        _note_condomless(params, state, pair, pair.first, step)
        if not is_outside(pair):
            _note_condomless(params, state, pair, pair.second, step)
    for man in range(len(state.until)):
        state.this_step[man].partners = state.this_step[man].condomless = 0
    mark_indicated(world, state.until, int(params.memory))
