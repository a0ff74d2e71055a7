"""Random draws that are named, not taken in turn.

A draw is a hash of its process's stream and of what it decides: this step, this man, this
purpose. Two runs from one state therefore make the same draw for the same decision, however many
other draws either has made, and that keeps scenarios paired after their epidemics part.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from .compiling import Array, bind, helper, kernel, slicer
from .numba_internals import folded_product

# The constants of Wang Yi's wyrand generator.
_STRIDE, _MIX = np.uint64(0xA0761D6478BD642F), np.uint64(0xE7037ED1A0B428DB)
_LINEAR_FACTOR = np.uint64(0xD1342543DE82EF95)  # Steele and Vigna 2022
_TO_UNIT, _HALF_TO_UNIT = 2.0**-53, 2.0**-32

_LARGEST_SMALL_MEAN = 32.0
_DENSE = 0.3
_CERTAIN = 1 - 1e-12
MOST_SMALL_POISSON = 255

LOW_DRAW = np.dtype([("man", "u4"), ("chance", "f8")], align=True)


class LowDraws(NamedTuple):
    """Scratch for `draws_below`, with an entry for each slot."""

    found: Array
    is_drawn: Array


def stream_key(seed: int, name: str) -> int:
    """Return the key of the stream called `name` in the run with this seed."""
    digest = hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def uniforms(key: int, counters: Array) -> Array:
    """Return `uniform(key, counter)` for each counter."""
    draws = np.empty(np.shape(counters))
    bind(_fill_uniforms, int(key), np.array(counters, np.int64).ravel(), draws.ravel())()
    return draws


@kernel
def _fill_uniforms(key: int, counters: Array, draws: Array) -> None:
    for index in range(len(counters)):
        draws[index] = uniform(key, counters[index])


@helper
def derive(key: int, counter: int) -> int:
    """Return an independent key for each `counter`, unless two differ only in their top bits."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _STRIDE
    return folded_product(bits, bits ^ _MIX)


@helper
def advance(key: int) -> int:
    """Return the next of a short run of keys for `pick`: cheaper than `derive`, and weaker."""
    return np.int64(np.uint64(key) * _LINEAR_FACTOR + np.uint64(1))  # type: ignore[return-value]


@helper
def as_uniform(key: int) -> float:
    """Return the draw from [0, 1) that a derived key stands for."""
    return np.int64(np.uint64(key) >> np.uint64(11)) * _TO_UNIT


@helper
def uniform(key: int, counter: int) -> float:
    """Return a draw from [0, 1)."""
    return as_uniform(derive(key, counter))


@helper
def upper_half(key: int) -> float:
    """Return one of the two independent draws from [0, 1) that a derived key can stand for."""
    return np.uint32(np.uint64(key) >> np.uint64(32)) * _HALF_TO_UNIT  # type: ignore[return-value]


@helper
def lower_half(key: int) -> float:
    """Return the other."""
    return np.uint32(key) * _HALF_TO_UNIT  # type: ignore[return-value]


@helper
def crossed(key: int, other_key: int) -> float:
    """Return a draw from two derived keys, by one multiplication in place of a hash."""
    return upper_half(np.uint64(key) * np.uint64(other_key | 1))  # type: ignore[arg-type]


@helper
def pick(key: int, choices: int) -> tuple[int, float]:
    """Return one of `choices` and an independent uniform draw, from the halves of a key."""
    choice = (np.uint64(key) >> np.uint64(32)) * np.uint64(choices) >> np.uint64(32)
    return np.uint32(choice), lower_half(key)  # type: ignore[return-value]


@helper
def exponential(key: int, counter: int) -> float:
    """Return a draw from the exponential distribution with mean 1."""
    return -math.log(1.0 - uniform(key, counter))


@helper
def geometric(key: int, counter: int, mean: float) -> int:
    """Return a waiting time of 1, 2, ... steps."""
    if mean <= 1.0:
        return 1
    return 1 + int(min(exponential(key, counter) / -math.log1p(-1.0 / mean), 1e9))


@helper
def rescaled_wait(left: int, old: float, new: float, chance: float) -> int:
    """Return what is `left` of a geometric wait, once its rate per step goes from `old` to `new`.

    The hazard still to be used up is kept, so an unchanged rate changes nothing and a near one
    little. The uniform draw `chance` says how much of the last step's hazard that includes.
    """
    if old == new:
        return left
    old_hazard, new_hazard = -math.log1p(-min(old, _CERTAIN)), -math.log1p(-min(new, _CERTAIN))
    hazard = (left - 1) * old_hazard - math.log1p(-chance * min(old, 1.0))
    if old < 1e-7:  # Such a wait was cut off at its longest, and says nothing.
        hazard = -math.log1p(-chance)
    return 1 + int(min(hazard / new_hazard, 1e9))


@helper
def scale_odds(probability: float, multiplier: float) -> float:
    """Return the probability whose odds are `multiplier` times those of the one given."""
    return probability * multiplier / max(1.0 - probability + probability * multiplier, 1e-300)


@helper
def poisson_quantile(chance: float, mean: float) -> int:
    """Return the Poisson count at quantile `chance`, for a mean of at most about 100."""
    if chance < 1.0 - mean:
        return 0
    term = math.exp(-mean)
    count = 0
    while chance >= term and count < MOST_SMALL_POISSON:
        chance -= term
        count += 1
        term *= mean / count
    return count


@helper
def poisson(key: int, mean: float) -> int:
    """Return a Poisson count for a derived key. A larger mean never gives a smaller count."""
    count = poisson_quantile(as_uniform(key), min(mean, _LARGEST_SMALL_MEAN))
    part = -2  # Counters from zero up stay free for the caller.
    while mean > _LARGEST_SMALL_MEAN:
        mean -= _LARGEST_SMALL_MEAN
        count += poisson_quantile(uniform(key, part), min(mean, _LARGEST_SMALL_MEAN))
        part -= 1
    return count


@helper
def _to_probability(hazard: float) -> float:
    if hazard < 0.01:  # The series is exact to 1e-15 here, and much faster.
        return hazard * (1 - hazard * (1 / 2 - hazard * (1 / 6 - hazard * (1 / 24 - hazard / 120))))
    return -math.expm1(-hazard)


@slicer
def draws_below(low_draws: LowDraws, key: int, largest: float) -> Array:
    """Give every slot a uniform draw, but return only the slots whose draw is below `largest`.

    A rare event happens to a man if his draw's `chance` is below his own probability. The draws
    are made from the smallest upwards, so the cost follows the events, and raising `largest`
    adds draws without changing the others. From 0.3 up every slot is drawn directly, which is
    cheaper there, so a scenario that takes `largest` across that value loses its pairing.
    """
    return low_draws.found[: _fill_low_draws(low_draws, key, largest)]


@helper
def _fill_low_draws(low_draws: LowDraws, key: int, largest: float) -> int:
    found, is_drawn = low_draws
    slots = len(is_drawn)
    count = 0
    if largest >= _DENSE:
        for man in range(slots):
            found[count].man = man
            found[count].chance = uniform(key, man)
            count += found[count].chance < largest
        return count
    # Points fall on the slots as a Poisson process, and a slot's first point gives its draw.
    hazard, highest, per_slot = 0.0, -math.log1p(-largest), 1.0 / slots
    point = 0
    while True:
        man, spacing = pick(derive(key, point), slots)
        hazard -= math.log(1.0 - spacing) * per_slot
        if hazard >= highest:
            break
        point += 1
        found[count].man = man
        found[count].chance = _to_probability(hazard)
        count += not is_drawn[man]
        is_drawn[man] = True
    for index in range(count):
        is_drawn[found[index].man] = False
    return count
