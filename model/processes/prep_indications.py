"""Who is indicated for PrEP, from recent sex and STIs."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import suggestion
from ..compiling import Array, Record, helper, kernel, prefetch
from ..condoms import is_disclosed
from ..measures import Measure, men_with, share
from ..parameters import Duration, Section
from ..process import CompiledProcess
from ..sex import Sex, count_acts, has_condomless_sex, pair_key
from ..world import ALIVE, DIAGNOSED, ON_PREP, PREP_INDICATED, WAS_TESTED, WAS_TREATED, World
from .acts import sex_of

if TYPE_CHECKING:
    from ..config import ModelConfig

_LOOK_AHEAD = 6
THIS_STEP = np.dtype([("partners", "u1"), ("condomless", "u1")], align=True)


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
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        indicated = men_with(PREP_INDICATED)
        yield share("prep_indicated", "Indicated for PrEP", indicated, men_with(without=DIAGNOSED))
        yield share("prep_coverage", "PrEP coverage", men_with(ON_PREP), indicated)

    @classmethod
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        layers = config.sections["networks"].layers
        for layer in set(config.sections[name].monogamous_layers or ()) - set(layers):
            yield f"monogamous_layers: there is no layer '{layer}'. {suggestion(layer, layers)}"

    def first_step(self) -> int:
        given = self.parameters
        usual = self.sim.config.burn_in_steps - given.memory
        return int(usual if given.begins is None else given.begins) + 1

    def bind_step(self) -> Callable[[], Any]:
        this_step = np.zeros(self.sim.store.slots, THIS_STEP)
        safe = self.parameters.monogamous_layers
        layers = self.sim.config.sections["networks"].layers
        casual = sum(
            1 << i for i, layer in enumerate(layers) if safe is not None and layer not in safe
        )
        return self.bind(
            _assess,
            sex_of(self.sim),
            *self.columns.values(),
            this_step,
            casual_layers=casual,
            needs_monogamy=safe is not None,
        )


@helper
def _is_undiagnosed(world: World, man: int) -> bool:
    return world.status[man] & (ALIVE | DIAGNOSED) == ALIVE


@helper
def _knowingly_has_sex(world: World, sex: Sex, pair: Record) -> bool:
    is_known = is_disclosed(world, sex.behaviour[pair.layer].condom, pair)
    return is_known and count_acts(world, sex, pair, pair_key(sex, pair)) > 0


@helper
def _follow_charts(world: World, given: Record, until: Array, untested_from: Array) -> None:
    """Take note of HIV tests and STI treatments."""
    step = world.clock[0].step
    for man in range(len(until)):
        if world.status[man] & (WAS_TESTED | WAS_TREATED):
            chart = world.chart[man]
            until[man] = max(until[man], chart.sti_treated_at + int(given.memory))
            untested_from[man] = chart.tested_at + int(given.partner_untested_for) + 1
            world.status[man] &= ~(WAS_TREATED | WAS_TESTED * (chart.tested_at < step))


@kernel
def _assess(
    world: World, packed: Array, sex: Sex, until: Array, untested_from: Array, this_step: Array
) -> None:
    given = packed[0]
    step = world.clock[0].step
    lapses = step + int(given.memory)
    _follow_charts(world, given, until, untested_from)
    pairs = sex.pairs[: sex.now[0].pairs]
    for pair in pairs:
        this_step[pair.first].partners += 1
        this_step[pair.second].partners += 1

    count = 0
    for index in range(len(pairs)):
        pair = pairs[index]
        matters = given.known_discordant | (given.casual_layers >> pair.layer & 1 != 0)
        for man, partner in ((pair.first, pair.second), (pair.second, pair.first)):
            could_count = (this_step[man].partners > 1) | (untested_from[partner] <= step)
            matters |= could_count & _is_undiagnosed(world, man)
        sex.shortlist[np.uint32(count)] = index
        count += matters

    for place in range(count):
        coming = pairs[sex.shortlist[min(place + _LOOK_AHEAD, count - 1)]]
        prefetch(world.men, coming.first)
        prefetch(world.men, coming.second)
        pair = pairs[sex.shortlist[place]]
        if given.known_discordant and _knowingly_has_sex(world, sex, pair):
            until[pair.first] = until[pair.second] = lapses
        if has_condomless_sex(world, sex, pair):
            is_casual = given.casual_layers >> pair.layer & 1 != 0
            for man, partner in ((pair.first, pair.second), (pair.second, pair.first)):
                this_step[man].condomless += 1
                if this_step[man].partners == 1:
                    counts = untested_from[partner] <= step
                else:
                    counts = given.needs_monogamy | (this_step[man].condomless > 1)
                until[man] = lapses if counts | is_casual else until[man]

    for man in range(len(until)):
        this_step[man].partners = this_step[man].condomless = 0
        indicated = _is_undiagnosed(world, man) & (until[man] >= step)
        world.status[man] = world.status[man] & ~PREP_INDICATED | PREP_INDICATED * indicated
