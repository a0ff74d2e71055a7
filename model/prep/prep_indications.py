"""Who is indicated for PrEP, from recent sex and STIs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import suggestion
from ..measures.ratios import Measure, men_with, share
from ..partnerships.acts import sex_of
from ..partnerships.condoms import is_disclosed
from ..partnerships.exposure import (
    BATCH,
    ENCOUNTER,
    Sex,
    condom_chance,
    keep_active,
    skips_a_condom,
)
from ..process import CompiledProcess
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.parameters import Duration, Section
from ..state.flags import ALIVE, DIAGNOSED, ON_PREP, PREP_INDICATED, WAS_TESTED, WAS_TREATED
from ..state.pairs import partner_of
from ..state.world import World, flagged

THIS_STEP = np.dtype([("partners", "u1"), ("condomless", "u1")], align=True)


class Indications(NamedTuple):
    """The process's columns, and room for one step's work."""

    until: Array
    untested_from: Array
    this_step: Array
    encounters: Array
    condom_chances: Array


class PrepIndications(CompiledProcess):
    """An undiagnosed man is indicated for a while after any of several events.

    They are condomless sex with his only partner, if that partner has not tested lately;
    condomless sex with two or more partners in one step; treatment for an STI; and the optional
    ones below.
    """

    class Parameters(Section):
        begins: Duration | None = None
        """When to start following behaviour. By default, `memory` before the burn-in ends."""
        memory: Duration
        partner_untested_for: Duration
        monogamous_layers: list[str] | None = None
        """If given, so is any condomless sex but that with an only partner in these layers."""
        known_discordant: bool = False
        """Whether any sex with a partner who has disclosed HIV is an indication."""

    state = {"indicated_until": np.int32, "untested_from": np.int32}
    follows = ("networks", "acts")
    precedes = ("prep_uptake", "prep_quota")

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        indicated = men_with(PREP_INDICATED)
        yield share("prep_indicated", "Indicated for PrEP", indicated, men_with(without=DIAGNOSED))
        yield share("prep_coverage", "PrEP coverage", men_with(ON_PREP), indicated)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        layers = config.sections["networks"].layers
        for layer in set(config.sections[name].monogamous_layers or ()) - set(layers):
            yield f"monogamous_layers: there is no layer '{layer}'. {suggestion(layer, layers)}"

    def first_step(self) -> int:
        params = self.parameters
        usual = self.sim.config.burn_in_steps - params.memory
        return int(usual if params.begins is None else params.begins) + 1

    def bind_step(self) -> Step:
        state = Indications(
            until=self.columns["indicated_until"],
            untested_from=self.columns["untested_from"],
            this_step=np.zeros(self.sim.store.slots, THIS_STEP),
            encounters=np.empty(BATCH, ENCOUNTER),
            condom_chances=np.empty(BATCH),
        )
        safe = self.parameters.monogamous_layers
        layers = self.sim.config.sections["networks"].layers
        casual = sum(
            1 << i for i, layer in enumerate(layers) if safe is not None and layer not in safe
        )
        return self.bind(
            _assess,
            sex_of(self.sim),
            state,
            casual_layers=casual,
            needs_monogamy=safe is not None,
        )


@helper
def _is_undiagnosed(world: World, man: int) -> bool:
    return world.status[man] & (ALIVE | DIAGNOSED) == ALIVE


@helper
def _is_casual(params: Record, pair: Record) -> bool:
    return params.casual_layers >> pair.layer & 1 != 0


@helper
def _follow_charts(world: World, params: Record, state: Indications) -> None:
    """Take note of HIV tests and STI treatments."""
    step = world.clock[0].step
    for man in flagged(world, WAS_TESTED | WAS_TREATED):
        chart = world.chart[man]
        state.until[man] = max(state.until[man], chart.sti_treated_at + int(params.memory))
        state.untested_from[man] = chart.tested_at + int(params.partner_untested_for) + 1
        world.status[man] &= ~(WAS_TREATED | WAS_TESTED * (chart.tested_at < step))


@helper
def _list_relevant(world: World, params: Record, sex: Sex, state: Indications) -> int:
    """List the pairs whose acts could give either man an indication."""
    step, pairs = world.clock[0].step, sex.pairs[: sex.now[0].pairs]
    for pair in pairs:
        state.this_step[pair.first].partners += 1
        state.this_step[pair.second].partners += 1
    count = 0
    for index in range(len(pairs)):
        pair = pairs[index]
        matters = params.known_discordant | _is_casual(params, pair)
        matters |= _could_count(world, state, pair.first, pair.second, step)
        matters |= _could_count(world, state, pair.second, pair.first, step)
        sex.shortlist[np.uint64(count)] = index
        count += matters
    return count


@helper
def _could_count(world: World, state: Indications, man: int, partner: int, step: int) -> bool:
    is_open = (state.this_step[man].partners > 1) | (state.untested_from[partner] <= step)
    return is_open & _is_undiagnosed(world, man)


@helper
def _note_condomless(params: Record, state: Indications, pair: Record, man: int, step: int) -> None:
    mine = state.this_step[man]
    mine.condomless += 1
    has_others = mine.partners > 1
    counts = has_others & (params.needs_monogamy | (mine.condomless > 1))
    counts |= ~has_others & (state.untested_from[partner_of(pair, man)] <= step)
    counts |= _is_casual(params, pair)
    state.until[man] = max(state.until[man], (step + int(params.memory)) * counts)


@helper
def _follow_acts(world: World, params: Record, sex: Sex, state: Indications, batch: Array) -> None:
    """Give the indications that follow from the acts of some pairs. Overwrites `batch`."""
    step = world.clock[0].step
    for place in range(len(batch)):
        state.encounters[place].index = batch[place]
    active = keep_active(world, sex, state.encounters, len(batch))
    for place in range(active):
        pair = sex.pairs[state.encounters[place].index]
        state.condom_chances[place] = condom_chance(world, sex, pair)
        if params.known_discordant and is_disclosed(world, sex.behaviour[pair.layer].condom, pair):
            state.until[pair.first] = state.until[pair.second] = step + int(params.memory)
    condomless = 0
    for place in range(active):
        encounter = state.encounters[place]
        is_condomless = skips_a_condom(encounter, state.condom_chances[place])
        batch[np.uint64(condomless)] = encounter.index
        condomless += is_condomless
    for index in batch[:condomless]:
        pair = sex.pairs[index]
        _note_condomless(params, state, pair, pair.first, step)
        _note_condomless(params, state, pair, pair.second, step)


@kernel
def _assess(world: World, params: Record, sex: Sex, state: Indications) -> None:
    step = world.clock[0].step
    _follow_charts(world, params, state)
    relevant = _list_relevant(world, params, sex, state)
    for start in range(0, relevant, BATCH):
        _follow_acts(world, params, sex, state, sex.shortlist[start : min(start + BATCH, relevant)])
    for man in range(len(state.until)):
        state.this_step[man].partners = state.this_step[man].condomless = 0
    for man in range(len(state.until)):
        indicated = _is_undiagnosed(world, man) & (state.until[man] >= step)
        world.status[man] = world.status[man] & ~PREP_INDICATED | PREP_INDICATED * indicated
