"""Balanced draws, which hold the number of events in each group of men near its expectation.

A group's *shortfall* is the sum of its probabilities so far, less its events so far. An event of
probability p happens with ``p + tilt * p * (1 - p)``, where the tilt is in proportion to the
shortfall, as in a biased-coin design (Efron 1971; Wei 1978). The tilt has mean zero, so each man
keeps his probability. The shortfall stays within a few events, where independent draws would let it
grow with the root of their number. A man's own draw still decides, so scenarios stay paired.

An ordinary run has an empty array of groups, and then every function here draws independently.
"""

import math

import numpy as np

from .chance import as_uniform, poisson, uniform
from .compiling import Array, bind, helper, kernel

# `expected` and `tilt` are those of the present step, for events that are drawn all at once.
GROUP = np.dtype([("shortfall", "f8"), ("expected", "f8"), ("tilt", "f8")], align=True)
NO_BALANCE = np.zeros(0, GROUP)
# A shortfall is made up over about this many events. With fewer, scenarios would part sooner.
_PATIENCE = 3.0
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71)


@helper
def _tilt(shortfall: float, expected: float) -> float:
    return min(max(shortfall / (_PATIENCE + expected), -1.0), 1.0)


@helper
def _tilted(probability: float, tilt: float) -> float:
    return probability * (1.0 + tilt * max(1.0 - probability, 0.0))


@helper
def reach(balance: Array, probability: float) -> float:
    """Return the highest draw at which an event of this probability can happen."""
    return _tilted(probability, 1.0) if len(balance) else probability


@helper
def balanced_probability(balance: Array, group: int, probability: float) -> float:
    """Return the probability with which to draw an event now. The caller keeps the shortfall."""
    if not len(balance):
        return probability
    return _tilted(probability, _tilt(balance[group].shortfall, 0.0))


@helper
def occurs(balance: Array, group: int, probability: float, draw: float) -> bool:
    """Return whether an event happens, for a process that asks of every man at risk in turn."""
    happens = draw < balanced_probability(balance, group, probability)
    if len(balance):
        balance[group].shortfall += min(probability, 1.0) - happens
    return happens


@helper
def fix_tilts(balance: Array) -> None:
    """Begin a step's draws, once each group has been given the events `expected` in it."""
    for group in balance:
        group.tilt = _tilt(group.shortfall, group.expected)
        group.shortfall += group.expected
        group.expected = 0.0


@helper
def occurs_in_step(balance: Array, group: int, probability: float, draw: float) -> bool:
    """Return whether an event happens, after `fix_tilts`. Only low draws need to be asked."""
    if not len(balance):
        return draw < probability
    happens = draw < _tilted(probability, balance[group].tilt)
    balance[group].shortfall -= happens
    return happens


@helper
def count_with_mean(key: int, mean: float, is_balanced: bool) -> int:
    """Return a Poisson count for a derived key or, if balanced, the mean rounded at random."""
    return int(mean + as_uniform(key)) if is_balanced else poisson(key, mean)


def spacing(trait: int, is_balanced: bool) -> float:
    """Return what `trait_draw` needs for the trait with this number."""
    return math.sqrt(_PRIMES[trait]) % 1 if is_balanced else 0.0


@helper
def trait_draw(key: int, identity: int, spacing: float) -> float:
    """Return a man's uniform draw for a trait. With a `spacing`, successive men's cover it evenly.

    They are a Kronecker sequence with a random start (Cranley and Patterson 1976). The roots of
    different primes keep every combination of traits in proportion too.
    """
    if spacing == 0.0:
        return uniform(key, identity)
    return (uniform(key, -2) + identity * spacing) % 1.0


def which_occur(balance: Array, groups: Array, probabilities: Array, draws: Array) -> Array:
    """Return `occurs` for each element of these arrays."""
    if not len(balance):
        return draws < probabilities
    found = np.empty(len(draws), bool)
    bind(_fill, balance, groups.astype(np.intp), np.array(probabilities, float), draws, found)()
    return found


@kernel
def _fill(balance: Array, groups: Array, probabilities: Array, draws: Array, found: Array) -> None:
    for nth in range(len(draws)):
        found[nth] = occurs(balance, groups[nth], probabilities[nth], draws[nth])
