"""HIV transmission, act by act."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from ..attributes import value_for
from ..chance import derive, uniform
from ..compiling import Array, Record, helper, kernel
from ..parameters import Multiplier, MultiplierTable, Probability, Section, default, number
from ..process import CompiledProcess
from ..sex import (
    Sex,
    act_key,
    condom_chance,
    count_acts,
    identity,
    inserts,
    most_acts,
    pair_key,
    uses_condom,
)
from ..world import (
    ACUTE,
    ANY_RECTAL,
    ANY_URETHRAL,
    HIV,
    ON_ART,
    ON_PREP,
    SUPPRESSED_VIRAL_LOAD,
    World,
    infect_with_hiv,
)
from .acts import sex_of
from .viral_load import HIGHEST_VIRAL_LOAD, Level

_HIGHEST_RISK = 0.99
_BINS_PER_LOG = 8


class HivTransmission(CompiledProcess):
    """The risk of an act follows position and viral load; multipliers then act on its odds.

    Each discordant pair makes one draw a step. Most draws lie above a cheap bound on the pair's
    risk, and only for the others are the acts worked out.
    """

    class Parameters(Section):
        receptive: Probability
        insertive: Probability
        """The risk of one act to the uninfected man, at the reference viral load."""
        reference_viral_load: Level
        per_log10: Annotated[float, PlainValidator(number(1, 100))]
        """The factor on the risk for each tenfold rise in viral load."""
        suppressed: Probability | None = None
        """If given, the risk in either position from a man who is suppressed on ART."""
        acute: Multiplier = default(1)
        condom: Multiplier
        scale: MultiplierTable = default(1)
        """This and the rest are by the attributes of the uninfected man."""
        when_insertive: MultiplierTable = default(1)
        on_prep: MultiplierTable = default(1)
        rectal_sti: Multiplier = default(1)
        urethral_sti: Multiplier = default(1)
        two_stis_power: Annotated[float, PlainValidator(number(0, 3))] = default(1)
        """With more than one STI at the exposed site, its multiplier is raised to this power."""

    follows = ("acts",)

    def bind_step(self) -> Callable[[], Any]:
        given = self.parameters
        tops = np.arange(1, HIGHEST_VIRAL_LOAD * _BINS_PER_LOG + 2) / _BINS_PER_LOG
        by_load = given.per_log10 ** (tops - given.reference_viral_load)
        risk = np.maximum(max(given.receptive, given.insertive) * by_load, given.suppressed or 0)
        # A multiplier m on the odds raises a risk by a factor of at most max(m, 1).
        tables = (given.scale, given.when_insertive, given.on_prep)
        bounds = risk * max(given.condom, 1) * math.prod(max(t.values.max(), 1) for t in tables)
        sti = max(given.rectal_sti, given.urethral_sti, 1) ** max(given.two_stis_power, 1)
        sex = sex_of(self.sim)
        exposures = 2 if sex.now["both_ways"][0] else 1
        return self.bind(_transmit, sex, bounds * exposures, largest_sti=float(sti))


@helper
def _sti_multiplier(given: Record, flags: int, multiplier: float) -> float:
    if flags == 0:
        return 1.0
    return multiplier if flags & (flags - 1) == 0 else multiplier**given.two_stis_power


@helper
def act_risk(
    world: World, given: Record, source: int, exposed: int, is_receptive: bool, condom: bool
) -> float:
    """Return the probability that one act infects the exposed man."""
    load, status, man = world.viral_load[source], world.status[exposed], world.men[exposed]
    is_suppressed = world.status[source] & ON_ART and load <= SUPPRESSED_VIRAL_LOAD
    if is_suppressed and not math.isnan(given.suppressed):
        risk = given.suppressed
    else:
        risk = given.receptive if is_receptive else given.insertive
        risk *= given.per_log10 ** (load - given.reference_viral_load)
    risk = min(risk, _HIGHEST_RISK)

    multiplier = value_for(given.scale, man)
    if world.status[source] & ACUTE:
        multiplier *= given.acute
    if condom:
        multiplier *= given.condom
    if status & ON_PREP:
        multiplier *= value_for(given.on_prep, man)
    if is_receptive:
        multiplier *= _sti_multiplier(given, status & ANY_RECTAL, given.rectal_sti)
    else:
        multiplier *= _sti_multiplier(given, status & ANY_URETHRAL, given.urethral_sti)
        multiplier *= value_for(given.when_insertive, man)
    return risk * multiplier / (1.0 - risk + risk * multiplier)


@helper
def _step_risk(world: World, given: Record, sex: Sex, pair: Record, source: int) -> float:
    """Return the probability that any of the pair's acts in this step transmits."""
    key = pair_key(sex, pair)
    acts = count_acts(world, sex, pair, key)
    if acts == 0:
        return 0.0
    exposed = pair.first + pair.second - source
    chance_of_condom = condom_chance(world, sex, pair)
    escape = 1.0
    for act in range(acts):
        condom = uses_condom(act_key(key, act), chance_of_condom)
        positions = inserts(world, sex, pair, act_key(key, act), exposed)
        for is_receptive in (False, True):
            if positions[int(is_receptive)]:
                escape *= 1.0 - act_risk(world, given, source, exposed, is_receptive, condom)
    return 1.0 - escape


@kernel
def _transmit(world: World, packed: Array, sex: Sex, bounds: Array) -> None:
    given = packed[0]
    step = world.clock[0].step
    key = derive(given.stream, step)
    acute = max(given.acute, 1.0)
    for index in sex.hiv_pairs[: sex.now[0].hiv_pairs]:
        pair = sex.pairs[index]
        source = pair.first if world.status[pair.first] & HIV else pair.second
        exposed = pair.first + pair.second - source
        bound = bounds[int(world.viral_load[source] * _BINS_PER_LOG)]
        bound *= acute if world.status[source] & ACUTE else 1.0
        bound *= given.largest_sti if world.status[exposed] & (ANY_RECTAL | ANY_URETHRAL) else 1.0
        draw = uniform(key, identity(pair))
        if draw >= bound * most_acts(sex, pair, pair_key(sex, pair)):
            continue
        # Another partner may have infected him earlier in this step.
        if not world.status[exposed] & HIV and draw < _step_risk(world, given, sex, pair, source):
            infect_with_hiv(world, exposed)
