"""The list of current partnerships, and the sex that happens in them.

Acts are not listed. They follow from a partnership's key and the step, so every infection sees
the same acts, and only partnerships in which something could pass are worked out.
"""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.chance import derive, pick, poisson, uniform
from ...runtime.compiling import Array, Record, helper
from ...state.flags import (
    ALIVE,
    DIAGNOSED,
    FIRST_RECTAL,
    FIRST_SPARE_FLAG,
    HIV,
    MOST_PATHOGENS,
    RECTAL_TO_URETHRAL,
)
from ...state.state import State
from ...state.world import World
from ..regression import MOST_RACES

# A man who stops having sex because of symptoms has FIRST_CEASED << the pathogen's number.
FIRST_CEASED = FIRST_SPARE_FLAG << 5
ANY_CEASED = FIRST_CEASED * (2**MOST_PATHOGENS - 1)
BOTH_SITES = FIRST_RECTAL | FIRST_RECTAL << RECTAL_TO_URETHRAL  # Of the first pathogen.

# What is drawn from a partnership's key.
SEX, PARTNER_RACE, INFECTIONS, ORAL, NOISE, DISCLOSURE, SERIOUSNESS, ENDING, ACTS = range(9)
_CONDOM = 0

PARTNERSHIP = np.dtype(
    [
        ("key", "i8"),
        ("first", "u4"),
        ("second", "u4"),  # With an outside partner, the first man again.
        ("outside_status", "u4"),  # The flags of an outside partner, who has no slot.
        ("length", "f4"),  # The mean, in steps. It is 0 for one night, which is one act.
        ("frequency", "f4"),  # Acts a step.
        ("receptive", "f4"),  # The share of acts in which the first man is receptive.
        ("both_ways", "f4"),  # Of an act: in both positions, or with a woman anal and vaginal.
        ("condomless", "f4"),
        ("kind", "u1"),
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


def cohort_of(sim: State) -> Cohort:
    """Return the ledger of a simulation that has a `partnerships` process."""
    partnerships: Any = sim.processes["partnerships"]
    return partnerships.cohort


@helper
def is_outside(pair: Record) -> bool:
    """Return whether the partner is someone outside the cohort."""
    return pair.first == pair.second


@helper
def partner_status(world: World, pair: Record) -> int:
    """Return the flags of the second partner."""
    return pair.outside_status if is_outside(pair) else world.status[pair.second]


@helper
def can_transmit(pair: Record, first_status: int, second_status: int) -> bool:
    """Return whether the two have anal or vaginal sex in this step."""
    has_ceased = (first_status | second_status) & ANY_CEASED != 0
    return (first_status & second_status & ALIVE != 0) & (not pair.oral_only) & (not has_ceased)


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
            status |= FIRST_RECTAL << (number if is_rectal else number + RECTAL_TO_URETHRAL)
    chance = uniform(key, MOST_PATHOGENS)
    if chance < pool.hiv:
        status |= HIV | DIAGNOSED if chance < pool.hiv * pool.diagnosed else HIV
    pair.outside_status = status


@helper
def risk_in_step(
    pair: Record, step: int, inserting: float, receiving: float, vaginal: float, condom: float
) -> float:
    """Return the risk from all of a partnership's acts in one step.

    `inserting`, `receiving` and `vaginal` are the risks of one condomless act in which the first
    man does that. They add up where an act includes two. `condom` multiplies the sum.
    """
    key = derive(derive(pair.key, ACTS), step)
    escape = 1.0
    for act in range(poisson(key, pair.frequency) if pair.length > 0 else 1):
        act_key = derive(key, act)
        versatility, position = pick(act_key, 1 << 24)
        is_both = versatility < pair.both_ways * (1 << 24)
        if pair.female:
            risk = vaginal + inserting * is_both
        elif is_both:
            risk = inserting + receiving
        else:
            risk = receiving if position < pair.receptive else inserting
        if uniform(act_key, _CONDOM) >= pair.condomless:
            risk *= condom
        escape *= 1.0 - min(risk, 1.0)
    return 1.0 - escape
