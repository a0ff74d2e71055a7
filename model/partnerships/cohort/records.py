"""The list of current partnerships, each with habits of its own, and the outside partners."""

from typing import NamedTuple

import numpy as np

from ...runtime.chance import derive, uniform
from ...runtime.compiling import Array, Record, helper
from ...state.flags import ALIVE, DIAGNOSED, HIV, MOST_PATHOGENS, RECTAL, URETHRAL, sti_flag
from ...state.pairs import partner_status
from ...state.world import World
from ..regression import MOST_RACES

# What is drawn from a partnership's key.
SEX, PARTNER_RACE, INFECTIONS, ORAL, NOISE, DISCLOSURE, SERIOUSNESS, ENDING = range(8)

PARTNERSHIP = np.dtype(
    [
        ("key", "i8"),
        ("first", "u4"),
        ("second", "u4"),  # With an outside partner, the first man again.
        ("began_at", "i4"),
        ("outside_status", "u4"),  # The flags of an outside partner, who has no slot.
        ("length", "f4"),  # The mean, in steps. It is 0 for one night, which is one act.
        ("frequency", "f4"),  # Acts a step.
        ("receptive", "f4"),  # The share of acts in which the first man is receptive.
        ("both_ways", "f4"),  # Of an act: in both positions, or with a woman anal and vaginal.
        ("condomless", "f4"),
        ("layer", "u1"),
        ("partner_race", "u1"),
        ("first_degree", "u1"),  # The other partnerships of each when this one began.
        ("second_degree", "u1"),
        ("diagnosed", "u1"),  # How many of the two were diagnosed when it was last settled.
        ("female", "?"),
        ("oral_only", "?"),
        ("disclosed", "?"),
        ("serious", "?"),
    ],
    align=True,
)
POOL = np.dtype(
    [
        ("hiv", "f8"),
        ("diagnosed", "f8"),
        ("infectiousness", "f8"),
        ("sti", "f8", (MOST_PATHOGENS,)),
        ("rectal_share", "f8", (MOST_PATHOGENS,)),
    ],
    align=True,
)
POOLS_SHAPE = (2, MOST_RACES)  # Men, then women.


class Cohort(NamedTuple):
    """The state that the `partnerships` process keeps for those that form and use them."""

    used: Array
    rows: Array  # The first `used[0]` are current.
    habits: Record  # The parameters of `partnerships`.
    desire: Array  # Each man's desired frequency of sex, relative to the mean.
    degree: Array  # His partnerships at the start of the step, less casual oral-only ones.
    partner_bits: Array  # Bit `slot % 64` is set for each of his partners in the cohort.
    pools: Array  # The infections of outside partners, by sex and race.


@helper
def note_partners(cohort: Cohort, one: int, other: int) -> None:
    """Record two men of the cohort in each other's `partner_bits`."""
    cohort.partner_bits[one] |= 1 << (other & 63)
    cohort.partner_bits[other] |= 1 << (one & 63)


@helper
def are_partners(cohort: Cohort, one: int, other: int) -> bool:
    """Return whether two men of the cohort have a partnership. The bits spare most searches."""
    if not cohort.partner_bits[one] >> (other & 63) & cohort.partner_bits[other] >> (one & 63) & 1:
        return False
    for index in range(cohort.used[0]):
        pair = cohort.rows[index]
        if min(pair.first, pair.second) == min(one, other) and (
            max(pair.first, pair.second) == max(one, other)
        ):
            return True
    return False


@helper
def draw_infections(cohort: Cohort, pair: Record) -> None:
    """Give an outside partner the infections of a random member of his or her pool."""
    pool = cohort.pools[np.uint8(pair.female), pair.partner_race]
    key = derive(pair.key, INFECTIONS)
    status = ALIVE
    for number in range(MOST_PATHOGENS):
        chance = uniform(key, number)
        if chance < pool.sti[number]:
            is_rectal = chance < pool.sti[number] * pool.rectal_share[number]
            status |= sti_flag(number, RECTAL if is_rectal else URETHRAL)
    chance = uniform(key, MOST_PATHOGENS)
    if chance < pool.hiv:
        status |= HIV | DIAGNOSED if chance < pool.hiv * pool.diagnosed else HIV
    pair.outside_status = status


@helper
def count_diagnosed(world: World, pair: Record) -> int:
    """Return how many of the two partners have been diagnosed with HIV."""
    first, second = world.status[pair.first], partner_status(world, pair)
    return (first & DIAGNOSED != 0) + (second & DIAGNOSED != 0)
