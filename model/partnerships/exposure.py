"""A pair's acts in this step, by position and condom: the interface of every infection to sex.

Acts are not listed. Each is a function of the pair's key for the step, so any process can work out
the acts of the few pairs that it cares about, and all processes see the same acts.

A kernel calls `open_step` first. It is compiled for the kind of record that the model's pairs have
(see `state.pairs`), so it need not know how they were formed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..runtime.chance import derive, lower_half, uniform, upper_half
from ..runtime.compiling import Array, Record, helper, slicer
from ..runtime.numba_internals import prefetch
from ..state.flags import ABSTAINS, ALIVE, ANY_CEASED, ANY_STI, HIV
from ..state.pairs import can_insert, identity, is_outside, partner_status, with_own_habits
from ..state.world import NEVER, World
from .act_counts import UNKNOWN, count_for, count_table, quantile_of
from .condoms import bounds_on_log_odds, chance_of_condom, is_disclosed
from .regression import predict
from .source import PairSource

_BOTH_WAYS = 0
_BATCH = 128  # So many pairs and their men stay in the fastest cache.

Risks = tuple[float, float, float]  # Of one act in which a man inserts, receives, or does both.

STEP = np.dtype(
    [
        *((name, "i8") for name in ("stream", "step", "key", "hiv_pairs", "sti_pairs")),
        ("encounters", "i8"),  # Negative until an STI has listed them.
        ("bounded_for", "i8"),  # `most_acts` does not hold for older partnerships.
        ("both_ways", "f8"),
        ("even_positions", "?"),  # Two versatile men toss a coin, whatever their insertivity.
    ],
    align=True,
)
ENCOUNTER = np.dtype(  # Of a pair in this step. `routes` is for whoever lists it.
    [("index", "u4"), ("routes", "u4"), ("key", "i8"), ("log_mean", "f8"), ("acts", "i8")],
    align=True,
)


class Sex(NamedTuple):
    """This step's pairs and what they do. The process that provides "acts" has one, as `sex`."""

    now: Record
    pairs: Array
    length: Array
    rules: Array  # The behaviour of each layer; for a cohort, the pools of outside partners.
    counts: Array  # See `act_counts`.
    hiv_pairs: Array  # Indices of the pairs in which one partner has HIV and the other not,
    sti_pairs: Array  # and of those in which either has an STI.
    encounters: Array  # Those of the latter that have sex in which an STI could pass.
    shortlist: Array  # Scratch for a process to narrow any of these down.


def open_sex(source: PairSource, rules: Array, **settings: float) -> Sex:
    """Return the exposure over a source's pairs. Keywords are fields of STEP."""
    now, size = np.zeros(1, STEP)[0], len(source.listed) + 1
    for name, value in (settings | {"step": NEVER}).items():
        now[name] = value
    hiv_pairs, sti_pairs = np.empty((2, size), np.uint32)
    lists = hiv_pairs, sti_pairs, np.empty(size, ENCOUNTER), np.empty(2 * size, np.uint32)
    return Sex(now, source.listed, source.length, rules, count_table(), *lists)


@helper
def open_step(world: World, sex: Sex) -> None:
    """Set the step's key and list the pairs that could transmit, unless another process has."""
    now, step = sex.now, world.clock[0].step
    if now.step == step:
        return
    hiv_pairs = sti_pairs = 0
    # Every index is written, and kept by moving past it: a branch here would be mispredicted.
    for index in range(sex.length[0]):
        one, other = world.status[sex.pairs[index].first], partner_status(world, sex.pairs[index])
        sex.hiv_pairs[np.uint64(hiv_pairs)] = sex.sti_pairs[np.uint64(sti_pairs)] = index
        hiv_pairs += (one ^ other) & HIV != 0
        sti_pairs += (one | other) & ANY_STI != 0
    now.step, now.key = step, derive(now.stream, step)
    now.hiv_pairs, now.sti_pairs, now.encounters = hiv_pairs, sti_pairs, -1


@slicer
def discordant_in(world: World, sex: Sex, flags: int) -> Array:
    """Return those of `sti_pairs` in which just one partner has any of these flags."""
    count = 0
    for index in sex.sti_pairs[: sex.now.sti_pairs]:
        one, other = world.status[sex.pairs[index].first], partner_status(world, sex.pairs[index])
        sex.shortlist[np.uint64(count)] = index
        count += (one & flags == 0) != (other & flags == 0)
    return sex.shortlist[:count]


@helper
def pair_key(sex: Sex, pair: Record) -> int:
    """Return the key from which the pair's acts in this step follow."""
    return derive(sex.now.key, identity(pair))


@helper
def _own_log_mean(pair: Record) -> float:
    return -math.inf if pair.oral_only else math.log(pair.frequency) if pair.length else math.inf


@with_own_habits(lambda world, sex, pair: _own_log_mean(pair))
def _usual_log_mean(world: World, sex: Sex, pair: Record) -> float:
    behaviour = sex.rules[pair.layer]
    return math.inf if behaviour.is_one_act else predict(world, behaviour.rate, pair)


@helper
def log_mean_acts(world: World, sex: Sex, pair: Record) -> float:
    """Return the log of the mean number of acts, or infinity for exactly one."""
    one, other = world.status[pair.first], world.status[pair.second]
    if (one & other & ALIVE == 0) | ((one | other) & (ABSTAINS | ANY_CEASED) != 0):
        return -math.inf
    return _usual_log_mean(world, sex, pair)


@helper
def _count(sex: Sex, key: int, log_mean: float) -> int:
    return 1 if log_mean == math.inf else count_for(sex.counts, key, log_mean)


@helper
def count_acts(world: World, sex: Sex, pair: Record, key: int) -> int:
    """Return the number of acts: Poisson or exactly one, and none if either man abstains."""
    return _count(sex, key, log_mean_acts(world, sex, pair))


@with_own_habits(lambda sex, pair, key: _count(sex, key, _own_log_mean(pair)))
def most_acts(sex: Sex, pair: Record, key: int) -> int:
    """Return a cheap upper bound on `count_acts`, unless both men are diagnosed with HIV."""
    bound = sex.rules[pair.layer].most_acts[quantile_of(key)]
    return UNKNOWN if pair.began_at < sex.now.step - sex.now.bounded_for else bound


@with_own_habits(lambda world, sex, pair: 1.0 - pair.condomless)
def condom_chance(world: World, sex: Sex, pair: Record) -> float:
    """Return the probability that an act of this pair is protected."""
    return chance_of_condom(world, sex.rules[pair.layer].condom, pair)


@with_own_habits(lambda world, sex, pair: (-math.inf, math.inf))
def condom_bounds(world: World, sex: Sex, pair: Record) -> tuple[float, float]:
    """Return cheap bounds on the log odds of `condom_chance`, which may say nothing."""
    return bounds_on_log_odds(world, sex.rules[pair.layer].condom, pair)


@with_own_habits(lambda world, sex, pair: pair.disclosed & (pair.diagnosed > 0))
def has_disclosed(world: World, sex: Sex, pair: Record) -> bool:
    """Return whether either partner has told the other of an HIV diagnosis."""
    return is_disclosed(world, sex.rules[pair.layer].condom, pair)


@with_own_habits(lambda pair, status, other: not is_outside(pair))
def may_insert(pair: Record, status: int, other: int) -> bool:
    """Return whether a man of this status could be insertive with a partner in the population."""
    return can_insert(status, other)


@with_own_habits(lambda sex, pair: sex.rules[int(pair.female), pair.partner_race].infectiousness)
def outside_infectiousness(sex: Sex, pair: Record) -> float:
    """Return that of an outside partner with HIV, relative to untreated chronic infection."""
    return 0.0


def _own_positions(world: World, sex: Sex, pair: Record, act: int) -> tuple[bool, bool]:
    return uniform(act, _BOTH_WAYS) < pair.both_ways, lower_half(act) >= pair.receptive


@with_own_habits(_own_positions)
def _positions(world: World, sex: Sex, pair: Record, act: int) -> tuple[bool, bool]:
    """Return whether the act with this key is in both positions, and else if the first inserts.

    Two versatile men may do both. Otherwise each is insertive in proportion to his insertivity.
    """
    first, second = world.status[pair.first], world.status[pair.second]
    first_can, second_can = can_insert(first, second), can_insert(second, first)
    now, his, theirs = sex.now, np.float32(1), np.float32(1)
    if not now.even_positions:
        his, theirs = world.men[pair.first].insertivity, world.men[pair.second].insertivity
    is_both = now.both_ways > 0 and first_can & second_can & (
        uniform(act, _BOTH_WAYS) < now.both_ways
    )
    prefers: Any = lower_half(act) * (his + theirs) < his
    return is_both, first_can & (prefers | ~second_can)


@helper
def risk_of_acts(
    world: World, sex: Sex, pair: Record, acts: int, man: int, bare: Risks, protected: Risks
) -> float:
    """Return ``1 - product(1 - risk)`` over a pair's acts, from the risks by `man`'s position."""
    key, chance, escape = pair_key(sex, pair), condom_chance(world, sex, pair), 1.0
    for nth in range(acts):
        act = derive(key, nth)
        is_both, first_inserts = _positions(world, sex, pair, act)
        inserting, receiving, both = protected if upper_half(act) < chance else bare
        risk = both if is_both else inserting if first_inserts == (man == pair.first) else receiving
        escape *= 1.0 - min(risk, 1.0)
    return 1.0 - escape


@with_own_habits(lambda world, sex, pair: (np.float64(pair.both_ways), 1.0 - pair.receptive))
def _position_chances(world: World, sex: Sex, pair: Record) -> tuple[float, float]:
    """Return the probabilities of the two answers of `_positions`."""
    first, second = world.status[pair.first], world.status[pair.second]
    if not (can_insert(first, second) and can_insert(second, first)):
        return 0.0, 1.0 * can_insert(first, second)
    his, theirs = world.men[pair.first].insertivity, world.men[pair.second].insertivity
    return sex.now.both_ways, 0.5 if sex.now.even_positions else his / max(his + theirs, 1e-30)


@helper
def mean_risk(
    world: World, sex: Sex, pair: Record, man: int, bare: Risks, protected: Risks
) -> float:
    """Return the mean of `risk_of_acts`, over the number of acts, their positions and condoms."""
    both, first_inserts = _position_chances(world, sex, pair)
    inserts = first_inserts if man == pair.first else 1.0 - first_inserts
    condom, per_act = condom_chance(world, sex, pair), 0.0
    for chance, risks in ((1.0 - condom, bare), (condom, protected)):
        one_way = inserts * min(risks[0], 1.0) + (1.0 - inserts) * min(risks[1], 1.0)
        per_act += chance * (both * min(risks[2], 1.0) + (1.0 - both) * one_way)
    log_mean = log_mean_acts(world, sex, pair)
    return per_act if log_mean == math.inf else -math.expm1(-per_act * math.exp(log_mean))


@helper
def risk_in_step(
    world: World, sex: Sex, pair: Record, man: int, bare: Risks, condom: float
) -> float:
    """Return `risk_of_acts` for all of a pair's acts, where a condom multiplies the risk."""
    acts = count_acts(world, sex, pair, pair_key(sex, pair))
    protected = bare[0] * condom, bare[1] * condom, bare[2] * condom
    return risk_of_acts(world, sex, pair, acts, man, bare, protected)


@helper
def _skips_a_condom(key: int, acts: int, chance: float) -> bool:
    """Return whether any of a pair's acts is unprotected, given its `condom_chance`."""
    is_bare = (acts > 0) & (upper_half(derive(key, 0)) >= chance)
    is_bare |= (acts > 1) & (upper_half(derive(key, 1)) >= chance)  # These two mostly settle it.
    nth = 2
    while nth < acts * (not is_bare):
        is_bare = upper_half(derive(key, nth)) >= chance
        nth += 1
    return is_bare


@helper
def keep_active(world: World, sex: Sex, encounters: Array, count: int) -> int:
    """Fill in the key and acts of the first `count` encounters. Keep those with any acts."""
    # Short loops, since the processor can overlap more of their rounds.
    for start in range(0, count, _BATCH):
        batch = encounters[start : min(start + _BATCH, count)]
        for encounter in batch:
            pair = sex.pairs[encounter.index]
            prefetch(world.men, pair.first)
            prefetch(world.men, pair.second)
            encounter.key = pair_key(sex, pair)
        for encounter in batch:
            encounter.log_mean = log_mean_acts(world, sex, sex.pairs[encounter.index])
    kept = 0
    for encounter in encounters[:count]:
        index, routes, key = encounter.index, encounter.routes, encounter.key
        acts = _count(sex, key, encounter.log_mean)
        active = encounters[np.uint64(kept)]
        active.index, active.routes, active.key, active.acts = index, routes, key, acts
        kept += acts > 0
    return kept


@helper
def has_condomless_act(world: World, sex: Sex, pair: Record) -> bool:
    """Return whether any of a pair's acts in this step is unprotected."""
    key, chance = pair_key(sex, pair), condom_chance(world, sex, pair)
    return _skips_a_condom(key, count_acts(world, sex, pair, key), chance)
