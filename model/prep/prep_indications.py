"""Who is indicated for PrEP, from recent sex and STIs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..partnerships.condomless import condomless_pairs, quantile_limits
from ..partnerships.exposure import Sex, count_acts, has_disclosed, open_step, pair_key
from ..process import provider_of
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.needs import unknown_names
from ..schema.parameters import Duration, Section
from ..state.flags import WAS_TESTED
from ..state.pairs import is_outside
from ..state.world import World, flagged
from .common import Indicator, mark_indicated

_ENOUGH = 2  # The points of an indication. One of several partners counts for 1.


class Indications(NamedTuple):
    """The process's columns, and scratch for one step's work."""

    until: Array
    untested_from: Array
    is_casual: Array  # By layer: whether any condomless act in it is an indication.
    limits: Array  # For `condomless_pairs`.
    partners: Array  # In this step, by man,
    points: Array  # and what his condomless sex with them counts towards an indication.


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
        scratch = quantile_limits(), *np.zeros((2, self.sim.store.slots), np.uint16)
        layers = self.sim.config.layers(self.name)
        is_casual = np.array([safe is not None and layer not in safe for layer in layers], bool)
        state = Indications._make([*self.columns.values(), is_casual, *scratch])
        return self.bind(_assess, sex, state, needs_monogamy=safe is not None)


@helper
def _count_partners(sex: Sex, state: Indications) -> None:
    state.partners[:] = 0
    for pair in sex.pairs[: sex.length[0]]:
        state.partners[pair.first] += 1
        state.partners[pair.second] += not is_outside(pair)


@helper
def _points(partners: int, is_untested: bool, is_casual: bool, needs_monogamy: bool) -> int:
    """Return what condomless sex with one of his partners counts for a man."""
    has_several = partners > 1
    is_enough = is_casual | (has_several & needs_monogamy) | ((partners == 1) & is_untested)
    return _ENOUGH * is_enough + has_several


@helper
def _add_points(world: World, sex: Sex, state: Indications, needs_monogamy: bool) -> None:
    """Fill in this step's points. A partner from outside is taken not to have tested."""
    step, partners, points = world.clock[0].step, state.partners, state.points
    points[:] = 0
    for index in condomless_pairs(world, sex, state.limits):
        pair = sex.pairs[index]
        first, second, is_casual = pair.first, pair.second, state.is_casual[pair.layer]
        is_untested = is_outside(pair) | (state.untested_from[second] <= step)
        points[first] += _points(partners[first], is_untested, is_casual, needs_monogamy)
        if not is_outside(pair):
            is_untested = state.untested_from[first] <= step
            points[second] += _points(partners[second], is_untested, is_casual, needs_monogamy)


@kernel
def _assess(world: World, params: Record, sex: Sex, state: Indications) -> None:
    open_step(world, sex)
    step = world.clock[0].step
    lapses = step + int(params.memory)
    for man in flagged(world, WAS_TESTED):
        tested_at = world.chart[man].tested_at
        state.untested_from[man] = tested_at + int(params.partner_untested_for) + 1
        world.status[man] &= ~(WAS_TESTED * (tested_at < step))
    for pair in sex.pairs[: sex.length[0] if params.known_discordant else 0]:
        if has_disclosed(world, sex, pair) and count_acts(world, sex, pair, pair_key(sex, pair)):
            state.until[pair.first] = state.until[pair.second] = lapses
    _count_partners(sex, state)
    _add_points(world, sex, state, params.needs_monogamy)
    for man in range(len(state.until)):
        until = np.int32(lapses * (state.points[man] >= _ENOUGH))
        state.until[man] = max(state.until[man], until)
    mark_indicated(world, state.until, int(params.memory))
