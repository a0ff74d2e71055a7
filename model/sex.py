"""What a pair does in one step: how many acts, which with a condom, in which positions.

Acts are not listed. Each is a function of the pair's key for the step, so any process can work out
the acts of the few pairs that it cares about, and all processes see the same acts.
"""

from typing import NamedTuple

import numpy as np

from .act_counts import QUANTILES, UNKNOWN, count_for, quantile_of
from .chance import derive, lower_half, uniform, upper_half
from .compiling import Array, Record, helper
from .condoms import CONDOM_USE, chance_of_condom
from .regression import PREDICTOR, predict
from .world import ABSTAINS, DIAGNOSED, World, can_insert, identity

_BOTH_WAYS = 0

BEHAVIOUR = np.dtype(
    [
        ("is_one_act", "?"),
        ("rate", PREDICTOR),  # Of the log of the mean count in a step.
        ("condom", CONDOM_USE),
        # For any pair in the layer, by whether both are diagnosed and the quantile of the count.
        ("most_acts", "u1", (2, QUANTILES)),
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


class Sex(NamedTuple):
    """This step's pairs, with the behaviour of each layer. The `acts` process keeps it."""

    now: Array
    pairs: Array
    behaviour: Array
    counts: Array  # See `model.act_counts`.
    hiv_pairs: Array  # Indices of the pairs in which one man has HIV and the other not.
    sti_pairs: Array  # Indices of those in which an STI could pass.
    exposure: Array  # By slot; see `model.exposure`.
    shortlist: Array  # Room for a process to narrow those down.


@helper
def pair_key(sex: Sex, pair: Record) -> int:
    """Return the key from which the pair's acts in this step follow."""
    return derive(sex.now[0].key, identity(pair))


@helper
def are_diagnosed(world: World, pair: Record) -> bool:
    """Return whether both men are diagnosed with HIV."""
    return world.status[pair.first] & world.status[pair.second] & DIAGNOSED != 0


@helper
def most_acts(sex: Sex, pair: Record, key: int, both_diagnosed: bool) -> int:
    """Return a cheap upper bound on `count_acts`."""
    bound = sex.behaviour[pair.layer].most_acts[np.uint8(both_diagnosed), quantile_of(key)]
    return UNKNOWN if pair.began_at < sex.now[0].bounded_since else bound


@helper
def count_acts(world: World, sex: Sex, pair: Record, key: int) -> int:
    """Return the number of acts: Poisson, with a log-linear mean."""
    behaviour = sex.behaviour[pair.layer]
    if (world.status[pair.first] | world.status[pair.second]) & ABSTAINS:
        return 0
    if behaviour.is_one_act:
        return 1
    return count_for(sex.counts, key, predict(world, behaviour.rate, pair))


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
def has_condomless_sex(world: World, sex: Sex, pair: Record) -> bool:
    """Return whether any of the pair's acts in this step is unprotected."""
    key = pair_key(sex, pair)
    acts = count_acts(world, sex, pair, key)
    if acts == 0:
        return False
    chance = condom_chance(world, sex, pair)
    for act in range(acts):  # noqa: SIM110 (numba compiles no generator)
        if not uses_condom(act_key(key, act), chance):
            return True
    return False
