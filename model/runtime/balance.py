"""Balanced draws, which hold the number of events in each group of men near its expectation.

A group's *shortfall* is the sum of its probabilities so far, less its events so far. A man belongs
to several groups, and his event of probability p happens with ``p + tilt * p * (1 - p)``, where the
tilt is in proportion to the sum of their shortfalls. That is the biased coin with which trials
balance their arms (Efron 1971; Pocock and Simon 1975). A shortfall stays within a few events, where
independent draws would let it grow with the root of their number. The tilt therefore averages zero,
and each man keeps his probability.

An ordinary run has an empty array of groups, and then every function here draws independently.
"""

import math

import numpy as np

from .chance import as_uniform, poisson, uniform
from .compiling import Array, helper

# `expected` and `tilt` are those of the present step, for events that are drawn all at once.
# A group that `is_free` keeps no shortfall, so its draws are independent.
GROUP = np.dtype(
    [("shortfall", "f8"), ("expected", "f8"), ("tilt", "f8"), ("is_free", "?")], align=True
)
NO_BALANCE = np.zeros(0, GROUP)
# The shortfall at which the tilt is 1.
_PATIENCE = 5.0
_GROUPS_OF_A_MAN = 4
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71)


Groups = tuple[int, int, int, int]  # Those to which one man belongs.


@helper
def _tilted(probability: float, tilt: float) -> float:
    return probability * (1.0 + min(max(tilt, -1.0), 1.0) * max(1.0 - probability, 0.0))


@helper
def reach(balance: Array, probability: float) -> float:
    """Return the highest draw at which an event of this probability can happen."""
    return _tilted(probability, 1.0) if len(balance) else probability


@helper
def balanced_probability(balance: Array, groups: Groups, probability: float) -> float:
    """Return the probability with which to draw an event now. Then call `add_shortfall`."""
    if not len(balance):
        return probability
    shortfall = 0.0
    for group in groups:
        shortfall += balance[group].shortfall
    return _tilted(probability, shortfall / _PATIENCE)


@helper
def add_shortfall(balance: Array, groups: Groups, amount: float) -> None:
    """Add a probability less its event."""
    for group in groups:
        balance[group].shortfall += amount * (not balance[group].is_free)


@helper
def occurs(balance: Array, groups: Groups, probability: float, draw: float) -> bool:
    """Return whether an event happens, for a process that asks of every man at risk in turn."""
    happens = draw < balanced_probability(balance, groups, probability)
    if len(balance):
        add_shortfall(balance, groups, min(probability, 1.0) - happens)
    return happens


@helper
def expect(balance: Array, groups: Groups, amount: float) -> None:
    """Add to the events that are expected in this step, before `fix_tilts`."""
    for group in groups:
        balance[group].expected += amount


@helper
def fix_tilts(balance: Array) -> None:
    """Begin a step's draws. Where events are many, a shortfall is made up over a few steps."""
    for group in balance:
        group.tilt = group.shortfall / (_PATIENCE + _GROUPS_OF_A_MAN * group.expected)
        group.shortfall += group.expected * (not group.is_free)
        group.expected = 0.0


@helper
def occurs_in_step(balance: Array, groups: Groups, probability: float, draw: float) -> bool:
    """Return whether an event happens, after `fix_tilts`. Only low draws need to be asked."""
    tilt = 0.0
    for group in groups:
        tilt += balance[group].tilt
    happens = draw < _tilted(probability, tilt)
    add_shortfall(balance, groups, -1.0 * happens)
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


def evenly(draws: Array, trait: int) -> Array:
    """Return uniform draws that cover the range evenly, in place of independent ones.

    Attributes take the numbers of traits from zero up, so give a negative one.
    """
    return (draws[:1] + np.arange(len(draws)) * spacing(trait, True)) % 1.0
