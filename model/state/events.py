"""Rare events among the men, drawn at a cost that follows their number.

In a reduced-noise run the draws are balanced (see `runtime.balance`) within groups of like
men. The shared counts then record the probabilities of events in place of the events themselves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.balance import Groups, expect, fix_tilts, occurs, occurs_in_step, reach
from ..runtime.chance import draws_below
from ..runtime.compiling import Array, Record, helper, kernel, slicer
from ..runtime.numba_internals import prefetch
from .flags import DIAGNOSED, HIV, ON_ART
from .world import AGE, DEATHS, DEATHS_DIAGNOSED, RACE, ROLE, World

_STAGES = 4  # Without HIV, undiagnosed, diagnosed and off ART, on ART.
_MOST_PARTNERS, _LEVELS = 2, 8  # Any further levels of an attribute share these groups.
_BY_ROLE = _MOST_PARTNERS + 1
_BY_AGE = _BY_ROLE + 3
_BY_ACTIVITY = _BY_AGE + _LEVELS
_GROUPS_IN_A_STAGE = _BY_ACTIVITY + _LEVELS
GROUPS_IN_A_RACE = _STAGES * _GROUPS_IN_A_STAGE
_LONGEST_TURN, _MOST_IN_A_TURN = 32, 0.32
_GRAIN = 2.0**-32  # Sums of multiples of this are exact, so an empty count is exactly zero.


@helper
def groups_of(world: World, man: int) -> Groups:
    """Return the groups within which a man's events are balanced.

    Among men of his race and stage of care, they are those who have his number of lasting partners
    without HIV, his role, his age group and his level of activity. These decide how many infections
    follow from his own infection, diagnosis, treatment or death.
    """
    status, level = world.status[man], world.men[man].level
    stage = (status & HIV != 0) + (status & DIAGNOSED != 0) + (status & ON_ART != 0)
    first = GROUPS_IN_A_RACE * np.int64(level[RACE]) + _GROUPS_IN_A_STAGE * stage
    return (
        first + min(np.int64(world.uninfected_partners[man]), _MOST_PARTNERS),
        first + _BY_ROLE + np.int64(level[ROLE]),
        first + _BY_AGE + (np.int64(level[AGE]) & (_LEVELS - 1)),
        first + _BY_ACTIVITY + (np.int64(level[world.clock[0].activity]) & (_LEVELS - 1)),
    )


@helper
def happens_to(world: World, balance: Array, man: int, probability: float, draw: float) -> bool:
    """Return whether an event happens, for a process that asks of every man at risk in turn."""
    if not len(balance):
        return draw < probability
    return occurs(balance, groups_of(world, man), probability, draw)


@kernel
def ask_each(
    world: World, balance: Array, men: Array, probabilities: Array, draws: Array, found: Array
) -> None:
    """Fill `found` with `happens_to`, for a process in plain NumPy."""
    for nth in range(len(men)):
        found[nth] = happens_to(world, balance, men[nth], probabilities[nth], draws[nth])


@helper
def adjust_count(world: World, count: int, man: int, amount: float) -> None:
    """Add an event's probability to one of the shared counts, or with -1 take the event out."""
    world.adjustments[count, world.men[man].stratum] += np.rint(amount / _GRAIN) * _GRAIN


@helper
def adjust_deaths(world: World, params: Record, man: int, amount: float) -> None:
    """Adjust the counts that a man's death is in."""
    adjust_count(world, DEATHS, man, amount)
    if world.status[man] & DIAGNOSED:
        adjust_count(world, DEATHS_DIAGNOSED, man, amount)


@helper
def _adjust_nothing(world: World, params: Record, man: int, amount: float) -> None:
    pass


@helper
def _turn(largest: float) -> int:
    """Return the steps in which to read every man's probability once. Few change in that time."""
    steps = _LONGEST_TURN
    while steps > 1 and steps * largest > _MOST_IN_A_TURN:
        steps //= 2
    return steps


def rare_event(probability: Any, among: int, adjust: Any = _adjust_nothing) -> Callable[..., Array]:
    """Return a helper that lists the men to whom an event happens in this step.

    It is called as ``(world, params, balance, key, largest)``, and returns a slice of `world.due`.

    Parameters
    ----------
    probability
        A helper of ``(world, params, man)`` for any slot: at most `largest`, and 0 if not at risk.
    among
        The flag of the men whose draws are balanced. The others' are independent, which is cheaper.
    adjust
        A helper of ``(world, params, man, amount)`` that calls `adjust_count` for each shared count
        to which this man's event would add.
    """

    @helper
    def begin_step(world: World, params: Record, balance: Array, largest: float) -> None:
        count, turn = 0, _turn(largest)
        for slot in range(world.clock[0].step & (turn - 1), world.clock[0].slots_used, turn):
            world.due[np.uint32(count)] = slot
            count += world.status[np.uint32(slot)] & among != 0
        for man in world.due[:count]:
            expected = turn * probability(world, params, man)
            if expected > 0.0:
                expect(balance, groups_of(world, man), expected)
                adjust(world, params, man, expected)
        fix_tilts(balance)

    @helper
    def fill(world: World, params: Record, balance: Array, key: int, largest: float) -> int:
        if len(balance) and largest > 0.0:
            begin_step(world, params, balance, largest)
        count, low_draws = 0, draws_below(world.low_draws, key, reach(balance, largest))
        for drawn in low_draws:
            prefetch(world.men, drawn.man)
        for drawn in low_draws:
            man = world.due[np.uint32(count)] = drawn.man
            own = probability(world, params, man)
            if not (len(balance) and own > 0.0 and world.status[man] & among):
                count += drawn.chance < own
            elif occurs_in_step(balance, groups_of(world, man), own, drawn.chance):
                adjust(world, params, man, -1.0)
                count += 1
        for man in world.due[:count]:
            prefetch(world.chart, man)
        return count

    @slicer
    def men(world: World, params: Record, balance: Array, key: int, largest: float) -> Array:
        return world.due[: fill(world, params, balance, key, largest)]

    return men
