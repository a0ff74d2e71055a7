"""HIV transmission, act by act."""

import math
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..partnerships.exposure import (
    Risks,
    Sex,
    count_acts,
    mean_risk,
    most_acts,
    open_step,
    pair_key,
    risk_of_acts,
)
from ..process import provider_of
from ..runtime.balance import add_shortfall, balanced_probability, reach
from ..runtime.chance import crossed, derive, scale_odds
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.parameters import Multiplier, MultiplierTable, Probability, Section, default, number
from ..state.actions import infect_with_hiv
from ..state.events import adjust_count, groups_of
from ..state.flags import ACUTE, ANOGENITAL, ANY_RECTAL, ANY_URETHRAL, HIV, ON_ART, ON_PREP
from ..state.pairs import is_outside, partner_of
from ..state.world import HIV_INFECTIONS, SUPPRESSED_VIRAL_LOAD, World
from .common import HIGHEST_VIRAL_LOAD, HivTransmitter, Level, LoadFactor, exposed_man, risk_on_prep

_HIGHEST_RISK = 0.99
_BINS_PER_LOG = 8
_RECOUNT = 4  # The steps between counts of each man's partners without HIV.
_LOW_LOAD, _HIGH_LOAD = 3.0, 5.5


class HivTransmission(HivTransmitter):
    """An act's risk is that of its position times ``per_log10 ^ (load - reference_viral_load)``.

    The multipliers then act on its odds, and a pair's risk in a step is ``1 - product(1 - risk)``
    over its acts. Each discordant pair makes one draw; most lie above a cheap bound on that risk,
    and only for the others are the acts worked out. After Jenness et al. (2021), appendix 8.2.
    """

    class Parameters(Section):
        receptive: Probability
        """The risk of a condomless act to a receptive man, at the reference viral load."""
        insertive: Probability
        """The risk of a condomless act to an insertive man, at the reference viral load."""
        reference_viral_load: Level
        """The viral load at which `receptive` and `insertive` hold."""
        per_log10: LoadFactor
        """The factor on the risk for each tenfold rise in viral load."""
        suppressed: Probability | None = None
        """If given, the risk in either position from a man who is suppressed on ART."""
        none_below: Level = default(0)
        """There is no risk from a viral load below this."""
        on_odds: bool = True
        """Whether the multipliers below act on the odds of the risk, or on the risk itself."""
        acute: Multiplier = default(1)
        """A multiplier while the man with HIV is in the acute stage, on top of his load."""
        condom: Multiplier
        """A multiplier for an act with a condom."""
        scale: MultiplierTable = default(1)
        """A multiplier for every act. Tables here go by the uninfected man's attributes."""
        when_insertive: MultiplierTable = default(1)
        """A multiplier when the uninfected man is insertive, as for circumcision."""
        on_prep: MultiplierTable = default(1)
        """A multiplier when the uninfected man is on PrEP."""
        rectal_sti: Multiplier = default(1)
        """A multiplier when the uninfected man is receptive and has a rectal STI."""
        urethral_sti: Multiplier = default(1)
        """A multiplier when the uninfected man is insertive and has a urethral STI."""
        two_stis_power: Annotated[float, PlainValidator(number(0, 3))] = default(1)
        """With more than one STI at the exposed site, its multiplier is raised to this power."""

    def bind_step(self) -> Step:
        params = self.parameters
        tops = np.arange(1, HIGHEST_VIRAL_LOAD * _BINS_PER_LOG + 2) / _BINS_PER_LOG
        by_load = params.per_log10 ** (tops - params.reference_viral_load)
        risk = np.maximum(max(params.receptive, params.insertive) * by_load, params.suppressed or 0)
        # A multiplier m on the odds raises a risk by a factor of at most max(m, 1).
        tables = (params.scale, params.when_insertive, params.on_prep)
        bounds = risk * max(params.condom, 1) * math.prod(max(t.values.max(), 1) for t in tables)
        sti = max(params.rectal_sti, params.urethral_sti, 1) ** max(params.two_stis_power, 1)
        sex = provider_of(self, "acts").sex
        exposures = 2 if sex.now["both_ways"] else 1
        by_flags = np.outer([1, max(params.acute, 1)], [1, sti]) * exposures
        bounds = np.outer(bounds, by_flags).ravel()
        return self.bind(
            _transmit, sex, bounds, self.balance(), log_per_log10=math.log(params.per_log10)
        )


@helper
def _sti_multiplier(params: Record, flags: int, multiplier: float) -> float:
    if flags == 0:
        return 1.0
    return multiplier if flags & (flags - 1) == 0 else multiplier**params.two_stis_power


@helper
def _multiply(params: Record, risk: float, multiplier: float) -> float:
    return scale_odds(risk, multiplier) if params.on_odds else min(risk * multiplier, 1.0)


@helper
def _independent(inserting: float, receiving: float) -> tuple[float, float, float]:
    """Return the risks of an act, if one in both positions is two independent exposures."""
    return inserting, receiving, 1.0 - (1.0 - inserting) * (1.0 - receiving)


@helper
def _act_risks(world: World, params: Record, source: int, exposed: int) -> tuple[float, float]:
    """Return the risk of a condomless act to the exposed man, if insertive and if receptive."""
    load, status, man = world.viral_load[source], world.status[exposed], world.men[exposed]
    is_suppressed = world.status[source] & ON_ART and load <= SUPPRESSED_VIRAL_LOAD
    if is_suppressed and not math.isnan(params.suppressed):
        insertive = receptive = params.suppressed
    else:
        by_load = math.exp(params.log_per_log10 * (load - params.reference_viral_load))
        by_load *= load >= params.none_below
        insertive, receptive = params.insertive * by_load, params.receptive * by_load

    either = value_for(params.scale, man)
    if world.status[source] & ACUTE:
        either *= params.acute
    if status & ON_PREP:
        either *= risk_on_prep(world, params.on_prep, exposed)
    urethral = _sti_multiplier(params, status & ANY_URETHRAL, params.urethral_sti)
    urethral *= value_for(params.when_insertive, man)
    rectal = _sti_multiplier(params, status & ANY_RECTAL, params.rectal_sti)
    return (
        _multiply(params, min(insertive, _HIGHEST_RISK), either * urethral),
        _multiply(params, min(receptive, _HIGHEST_RISK), either * rectal),
    )


@helper
def _protected(params: Record, risks: tuple[float, float]) -> Risks:
    return _independent(
        _multiply(params, risks[0], params.condom), _multiply(params, risks[1], params.condom)
    )


@helper
def _transmits(
    world: World, params: Record, sex: Sex, balance: Array, pair: Record, exposed: int, draw: float
) -> bool:
    """Return whether a uniform draw is below the risk of all the pair's acts in this step."""
    key = pair_key(sex, pair)
    risks = _act_risks(world, params, partner_of(pair, exposed), exposed)
    most_per_act = (risks[0] + risks[1]) * max(params.condom, 1.0)
    if draw >= reach(balance, most_per_act * most_acts(sex, pair, key)):
        return False
    acts = count_acts(world, sex, pair, key)
    if draw >= reach(balance, most_per_act * acts):
        return False
    bare, protected = _independent(*risks), _protected(params, risks)
    risk = risk_of_acts(world, sex, pair, acts, exposed, bare, protected)
    return draw < balanced_probability(balance, groups_of(world, exposed), risk)


@helper
def _weight(world: World, pair: Record) -> int:
    """Return the steps for which a pair's mean risk stands, or 0 if it is not read in this one.

    Pairs take turns, and the lower the viral load, the longer the turn.
    """
    load = max(world.viral_load[pair.first], world.viral_load[pair.second])
    is_acute = (world.status[pair.first] | world.status[pair.second]) & ACUTE != 0
    turn = 1 << (3 * (load < _HIGH_LOAD) + 3 * (load < _LOW_LOAD)) * (not is_acute)
    return turn * ((pair.first + pair.second + world.clock[0].step) & (turn - 1) == 0)


@helper
def _expect(world: World, params: Record, sex: Sex, pair: Record, exposed: int) -> float:
    """Return what a pair adds to the expected infections in this step."""
    weight = _weight(world, pair)
    if weight == 0:
        return 0.0
    risks = _act_risks(world, params, partner_of(pair, exposed), exposed)
    bare, protected = _independent(*risks), _protected(params, risks)
    return weight * mean_risk(world, sex, pair, exposed, bare, protected)


@helper
def _most_per_act(world: World, bounds: Array, pair: Record) -> float:
    """Return a bound on the risk of one act, by the viral load, the acute stage and any STI."""
    either = world.status[pair.first] | world.status[pair.second]
    load = max(world.viral_load[pair.first], world.viral_load[pair.second])
    row = np.uint32(load * np.float32(_BINS_PER_LOG))
    return bounds[np.uint32(4 * row + 2 * (either & ACUTE != 0) + (either & ANOGENITAL != 0))]


@helper
def _count_uninfected_partners(world: World, sex: Sex) -> None:
    step, counts = world.clock[0].step, world.uninfected_partners
    counts[:] = 0
    for pair in sex.pairs[: sex.length[0]]:
        lasts = (pair.began_at < step) & (not is_outside(pair))
        counts[pair.first] += lasts & (world.status[pair.second] & HIV == 0)
        counts[pair.second] += lasts & (world.status[pair.first] & HIV == 0)


@kernel
def _transmit(world: World, params: Record, sex: Sex, bounds: Array, balance: Array) -> None:
    open_step(world, sex)
    if len(balance) and world.clock[0].step % _RECOUNT == 1:
        _count_uninfected_partners(world, sex)
    own_key = derive(params.stream, world.clock[0].step)
    count = 0
    for index in sex.hiv_pairs[: sex.now.hiv_pairs]:
        pair = sex.pairs[index]
        key = pair_key(sex, pair)
        bound = _most_per_act(world, bounds, pair) * most_acts(sex, pair, key)
        sex.shortlist[np.uint64(count)] = index
        is_read = len(balance) > 0 and _weight(world, pair) > 0
        count += (crossed(key, own_key) < reach(balance, bound)) | is_read
    for index in sex.shortlist[:count]:
        prefetch(world.men, sex.pairs[index].first)
        prefetch(world.men, sex.pairs[index].second)
    for index in sex.shortlist[:count]:
        pair = sex.pairs[index]
        exposed, is_at_risk = exposed_man(world, pair)
        draw = crossed(pair_key(sex, pair), own_key)
        if not is_at_risk:
            continue
        bound = _most_per_act(world, bounds, pair) * most_acts(sex, pair, pair_key(sex, pair))
        is_infected = draw < reach(balance, bound) and _transmits(
            world, params, sex, balance, pair, exposed, draw
        )
        if len(balance):
            expected = _expect(world, params, sex, pair, exposed)
            add_shortfall(balance, groups_of(world, exposed), expected - is_infected)
            adjust_count(world, HIV_INFECTIONS, exposed, expected - is_infected)
        if is_infected:
            infect_with_hiv(world, exposed)
