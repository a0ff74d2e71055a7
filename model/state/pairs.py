"""Pairs of partners, however they were formed.

A record of a pair has `first`, `second`, `began_at` and `layer`. It is a PAIR, whose acts follow
from the rules of its layer, or a longer record with a `frequency` and other habits of its own.
Only the latter can have a partner outside the population, and then `second` is `first` again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.compiling import Array, Function, Record, bind, by_record, helper, kernel
from .flags import ALIVE, INSERTS, RECEIVES
from .world import World

# Slots are unsigned, which spares a hot loop the test for a negative index.
PAIR = np.dtype(
    [("first", "u4"), ("second", "u4"), ("began_at", "i4"), ("layer", "u2"), ("kind", "u2")],
    align=True,
)


class Pairs:
    """The partnerships of this step, and its one-time contacts, between living men.

    Attributes
    ----------
    first, second
        The slots of the two men of each pair, in no meaningful order.
    began_at
        The step at which each pair formed.
    degree
        The number of partners of the man in each slot. It alone counts partners outside the
        population, who have no slot.
    """

    def __init__(self, world: World, records: Array, in_layer: Array) -> None:
        found, self.degree = np.empty((3, len(records)), int), np.zeros(len(world.status), int)
        count = bind(_gather, world.status, records, in_layer, found, self.degree)()
        self.first, self.second, self.began_at = found[:, :count]

    def partners_of(self, men: Array) -> Array:
        """Return the slots of the partners of these men, each once and in rising order."""
        is_named = np.zeros(len(self.degree), bool)
        is_named[men] = True
        return np.union1d(self.first[is_named[self.second]], self.second[is_named[self.first]])


def with_own_habits(special: Callable[..., Any]) -> Callable[[Function], Function]:
    """Make a helper about a `pair`, which `special` replaces if the pair has habits of its own."""
    return by_record("pair", "frequency", special)


@with_own_habits(lambda pair: pair.key)
def identity(pair: Record) -> int:
    """Return a number that tells this pair from every other in the step."""
    return (np.int64(pair.first) << 32) | (np.int64(pair.second) << 4) | pair.layer


@with_own_habits(lambda pair: pair.first == pair.second)
def is_outside(pair: Record) -> bool:
    """Return whether the partner is someone outside the population."""
    return False


def _own_partner_status(world: World, pair: Record) -> int:
    inside, outside = world.status[pair.second], pair.outside_status
    return outside if is_outside(pair) else inside


@with_own_habits(_own_partner_status)
def partner_status(world: World, pair: Record) -> int:
    """Return the flags of the second partner."""
    return world.status[pair.second]


@helper
def partner_of(pair: Record, man: int) -> int:
    """Return the other man of a pair."""
    return np.uint32(pair.first ^ pair.second ^ np.uint32(man))  # type: ignore[return-value]


@helper
def direction(world: World, pair: Record, flags: int) -> tuple[int, int, int, bool]:
    """Return who has any of these flags, who lacks them, the former's status, and if that is so.

    It is not so if both have them or neither, or if the one who lacks them has no slot.
    """
    one, other = world.status[pair.first], partner_status(world, pair)
    if one & flags:
        return pair.first, pair.second, one, not (other & flags or is_outside(pair))
    return pair.second, pair.first, other, other & flags != 0


@helper
def can_insert(status: int, partner_status: int) -> bool:
    """Return whether their roles let the man with the first status be the insertive partner."""
    return (status & INSERTS != 0) & (partner_status & RECEIVES != 0)


@helper
def _both_live(status: Array, pair: Record) -> bool:
    return status[pair.first] & status[pair.second] & ALIVE != 0


@kernel
def add_degrees(world: World, records: Array, totals: Array) -> None:
    """Add up what `Pairs.degree` would hold, by layer and stratum, without listing the pairs."""
    for pair in records:
        if _both_live(world.status, pair):
            totals[pair.layer, world.men[pair.first].stratum] += 1
            totals[pair.layer, world.men[pair.second].stratum] += not is_outside(pair)


@kernel
def _gather(status: Array, records: Array, in_layer: Array, found: Array, degree: Array) -> int:
    count = 0
    for pair in records:
        counts = in_layer[pair.layer] and _both_live(status, pair)
        found[0, count], found[1, count], found[2, count] = pair.first, pair.second, pair.began_at
        degree[pair.first] += counts
        degree[pair.second] += counts & (not is_outside(pair))
        count += counts & (not is_outside(pair))
    return count


@with_own_habits(lambda pair: (pair.female, pair.serious))
def is_female_and_serious(pair: Record) -> tuple[bool, bool]:
    """Return whether the partner is a woman, and whether the partnership is called serious."""
    return False, False
