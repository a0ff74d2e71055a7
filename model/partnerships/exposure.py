"""What a pair does in one step: how many acts, which with a condom, in which positions.

Acts are not listed. Each is a function of the pair's key for the step, so any process can work out
the acts of the few pairs that it cares about, and all processes see the same acts.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.chance import derive, lower_half, uniform, upper_half
from ..runtime.compiling import Array, Record, helper
from ..runtime.numba_internals import prefetch
from ..state.flags import ABSTAINS
from ..state.pairs import can_insert, identity
from ..state.world import World
from .act_counts import QUANTILES, UNKNOWN, count_for, quantile_of
from .condoms import CONDOM_USE, chance_of_condom
from .regression import PREDICTOR, predict

_BOTH_WAYS = 0
BATCH = 128  # So many pairs and their men stay in the fastest cache.

BEHAVIOUR = np.dtype(
    [
        ("is_one_act", "?"),
        ("rate", PREDICTOR),  # Of the log of the mean count in a step.
        ("condom", CONDOM_USE),
        ("most_acts", "u1", (QUANTILES,)),  # By the quantile of the count.
    ],
    align=True,
)
STEP = np.dtype(
    [
        ("key", "i8"),
        ("pairs", "i8"),
        ("hiv_pairs", "i8"),
        ("sti_pairs", "i8"),
        ("bounded_since", "i8"),  # `most_acts` does not hold for older partnerships.
        ("both_ways", "f8"),
    ],
    align=True,
)

ENCOUNTER = np.dtype(  # Of a pair in this step.
    [
        ("index", "u4"),
        # A pathogen's urethral flag if it could pass when the first man inserts, and its rectal
        # flag if it could when the second does.
        ("routes", "u4"),
        ("key", "i8"),
        ("log_mean", "f8"),
        ("acts", "i8"),
    ],
    align=True,
)


class Sex(NamedTuple):
    """This step's pairs, with the behaviour of each layer. The `acts` process keeps it."""

    now: Array
    pairs: Array
    behaviour: Array
    counts: Array  # See `model.act_counts`.
    routes: Array  # A table of the ways in which STIs could pass between two men.
    hiv_pairs: Array  # Indices of the pairs in which one man has HIV and the other not.
    sti_pairs: Array  # An ENCOUNTER for each pair that has sex and could pass an STI.
    shortlist: Array  # Room for a process to narrow those down, by their indices.


@helper
def pair_key(sex: Sex, pair: Record) -> int:
    """Return the key from which the pair's acts in this step follow."""
    return derive(sex.now[0].key, identity(pair))


@helper
def most_acts(sex: Sex, pair: Record, key: int) -> int:
    """Return a cheap upper bound on `count_acts`, for a pair who are not both diagnosed."""
    bound = sex.behaviour[pair.layer].most_acts[quantile_of(key)]
    return UNKNOWN if pair.began_at < sex.now[0].bounded_since else bound


@helper
def _log_mean(world: World, sex: Sex, pair: Record) -> float:
    """Return the log of the mean number of acts, or infinity for exactly one."""
    behaviour = sex.behaviour[pair.layer]
    if (world.status[pair.first] | world.status[pair.second]) & ABSTAINS:
        return -math.inf
    return math.inf if behaviour.is_one_act else predict(world, behaviour.rate, pair)


@helper
def _count(sex: Sex, key: int, log_mean: float) -> int:
    return 1 if log_mean == math.inf else count_for(sex.counts, key, log_mean)


@helper
def count_acts(world: World, sex: Sex, pair: Record, key: int) -> int:
    """Return the number of acts: Poisson, with a log-linear mean."""
    return _count(sex, key, _log_mean(world, sex, pair))


@helper
def condom_chance(world: World, sex: Sex, pair: Record) -> float:
    """Return the probability that an act of this pair is protected."""
    return chance_of_condom(world, sex.behaviour[pair.layer].condom, pair)


@helper
def act_key(key: int, act: int) -> int:
    """Return the key of the pair's first, second, ... act."""
    return derive(key, act)


@helper
def uses_condom(key_of_act: int, chance: float) -> bool:
    """Return whether the act is protected."""
    return upper_half(key_of_act) < chance


@helper
def inserts(world: World, sex: Sex, pair: Record, key_of_act: int, man: int) -> tuple[bool, bool]:
    """Return whether `man`, one of the pair, is insertive in the act, and whether his partner is.

    Two versatile men may do both. Otherwise each is insertive in proportion to his insertivity.
    """
    one, other = world.men[pair.first], world.men[pair.second]
    first, second = world.status[pair.first], world.status[pair.second]
    first_can, second_can = can_insert(first, second), can_insert(second, first)
    both_ways = sex.now[0].both_ways
    if both_ways and first_can & second_can & (uniform(key_of_act, _BOTH_WAYS) < both_ways):
        return True, True
    prefers = lower_half(key_of_act) * (one.insertivity + other.insertivity) < one.insertivity
    he_inserts = (first_can & (prefers | ~second_can)) == (man == pair.first)
    return he_inserts, not he_inserts


@helper
def keep_active(world: World, sex: Sex, encounters: Array, count: int) -> int:
    """Fill in the key and acts of the first `count` encounters. Keep those with any acts."""
    # Short loops, since the processor can overlap more of their rounds.
    for start in range(0, count, BATCH):
        batch = encounters[start : min(start + BATCH, count)]
        for encounter in batch:
            pair = sex.pairs[encounter.index]
            prefetch(world.origin, pair.first)
            prefetch(world.origin, pair.second)
            encounter.key = pair_key(sex, pair)
        for encounter in batch:
            encounter.log_mean = _log_mean(world, sex, sex.pairs[encounter.index])
    kept = 0
    for encounter in encounters[:count]:
        index, routes, key = encounter.index, encounter.routes, encounter.key
        acts = _count(sex, key, encounter.log_mean)
        active = encounters[np.uint64(kept)]
        active.index, active.routes, active.key, active.acts = index, routes, key, acts
        kept += acts > 0
    return kept


@helper
def skips_a_condom(encounter: Record, chance: float) -> bool:
    """Return whether any of an encounter's acts is unprotected, given its `condom_chance`."""
    key, acts = encounter.key, encounter.acts
    # The first two acts mostly settle it, and need no branch.
    protected = uses_condom(act_key(key, 0), chance)
    protected &= (acts < 2) | uses_condom(act_key(key, 1), chance)
    act = 2
    while act < acts * protected:
        protected = uses_condom(act_key(key, act), chance)
        act += 1
    return not protected
