"""Rare events among the men, drawn at a cost that follows their number.

In a reduced-noise run the draws are balanced (see `runtime.balance`) within each race and stage of
care. The shared counts then record the probabilities of events in place of the events themselves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.balance import fix_tilts, occurs_in_step, reach
from ..runtime.chance import draws_below
from ..runtime.compiling import Array, Record, helper, slicer
from ..runtime.numba_internals import prefetch
from .flags import DIAGNOSED, HIV, ON_ART
from .world import DEATHS, DEATHS_DIAGNOSED, RACE, World

STAGES = 4  # Without HIV, undiagnosed, diagnosed and off ART, on ART.
_LONGEST_TURN, _MOST_IN_A_TURN = 32, 0.2
_GRAIN = 2.0**-32  # Sums of multiples of this are exact, so an empty count is exactly zero.


def groups_of(world: World, men: Array) -> Array:
    """Return `group_of` for each of these slots."""
    stage = sum(world.status[men] & flag != 0 for flag in (HIV, DIAGNOSED, ON_ART))
    return STAGES * world.men["level"][men, RACE].astype(np.intp) + stage


@helper
def group_of(world: World, man: int) -> int:
    """Return the group within which a man's events are balanced."""
    status = world.status[man]
    stage = (status & HIV != 0) + (status & DIAGNOSED != 0) + (status & ON_ART != 0)
    return STAGES * world.men[man].level[RACE] + stage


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


def rare_event(probability: Any, adjust: Any = _adjust_nothing) -> Callable[..., Array]:
    """Return a helper that lists the men to whom an event happens in this step.

    It is called as ``(world, params, balance, key, largest)``, and returns a slice of `world.due`.

    Parameters
    ----------
    probability
        A helper of ``(world, params, man)`` for any slot: at most `largest`, and 0 if not at risk.
    adjust
        A helper of ``(world, params, man, amount)`` that calls `adjust_count` for each shared count
        to which this man's event would add.
    """

    @helper
    def expect(world: World, params: Record, balance: Array, largest: float) -> None:
        turn = _turn(largest)
        for man in range(world.clock[0].step & (turn - 1), world.clock[0].slots_used, turn):
            expected = turn * probability(world, params, np.uint32(man))
            if expected > 0.0:
                balance[group_of(world, man)].expected += expected
                adjust(world, params, man, expected)
        fix_tilts(balance)

    @helper
    def fill(world: World, params: Record, balance: Array, key: int, largest: float) -> int:
        if len(balance) and largest > 0.0:
            expect(world, params, balance, largest)
        count, low_draws = 0, draws_below(world.low_draws, key, reach(balance, largest))
        for drawn in low_draws:
            prefetch(world.men, drawn.man)
        for drawn in low_draws:
            man = world.due[np.uint32(count)] = drawn.man
            own = probability(world, params, man)
            count += own > 0.0 and occurs_in_step(balance, group_of(world, man), own, drawn.chance)
        for man in world.due[:count]:
            prefetch(world.chart, man)
            if len(balance):
                adjust(world, params, man, -1.0)
        return count

    @slicer
    def men(world: World, params: Record, balance: Array, key: int, largest: float) -> Array:
        return world.due[: fill(world, params, balance, key, largest)]

    return men
