"""Random draws that are named, not taken in turn.

A draw is a hash of its process's stream and of what it decides: this step, this man, this
purpose. Two runs from one state therefore make the same draw for the same decision, however many
other draws either has made, and that keeps scenarios paired after their epidemics part.
"""

import hashlib
import math

import numpy as np

from .compiling import Array, helper, slicer

# The constants of the SplitMix64 generator (Steele, Lea and Flood 2014).
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)
_TO_UNIT = 2.0**-53

_LARGEST_SMALL_MEAN = 32.0
_DENSE_LOTTERY = 0.3
MOST_SMALL_POISSON = 255

LOT = np.dtype([("man", "i4"), ("drawn", "?"), ("chance", "f8")], align=True)


def stream_key(seed: int, name: str) -> int:
    """Return the key of the stream called `name` in the run with this seed."""
    digest = hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def uniforms(key: int, counters: Array) -> Array:
    """Return `uniform(key, counter)` for each counter, in plain NumPy."""
    bits = np.uint64(key) + (counters.astype(np.uint64) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * _TO_UNIT


@helper
def derive(key: int, counter: int) -> int:
    """Return an independent key for each value of `counter`."""
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@helper
def uniform(key: int, counter: int) -> float:
    """Return a draw from [0, 1)."""
    return np.int64(np.uint64(derive(key, counter)) >> np.uint64(11)) * _TO_UNIT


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
def poisson_quantile(chance: float, mean: float) -> int:
    """Return the Poisson count at quantile `chance`, for a mean of at most about 100."""
    term = math.exp(-mean)
    count = 0
    while chance >= term and count < MOST_SMALL_POISSON:
        chance -= term
        count += 1
        term *= mean / count
    return count


@helper
def poisson(key: int, mean: float) -> int:
    """Return a Poisson count. For one key, a larger mean never gives a smaller count."""
    count = 0
    part = 0
    while mean > 0.0:
        count += poisson_quantile(uniform(key, part), min(mean, _LARGEST_SMALL_MEAN))
        mean -= _LARGEST_SMALL_MEAN
        part += 1
    return count


@slicer
def draw_lots(lots: Array, key: int, largest: float) -> Array:
    """Give every slot a uniform draw, but return only the slots whose draw is below `largest`.

    A rare event happens to a man if his lot's `chance` is below his own probability. The draws
    are made from the smallest upwards, so the cost follows the events, and raising `largest`
    adds lots without changing the others.
    """
    return lots[: _fill_lots(lots, key, largest)]


@helper
def _fill_lots(lots: Array, key: int, largest: float) -> int:
    slots = len(lots)
    count = 0
    if largest >= _DENSE_LOTTERY:
        for man in range(slots):
            lots[count].man = man
            lots[count].chance = uniform(key, man)
            count += lots[count].chance < largest
        return count
    hazard = 0.0
    draw = 0
    while largest > 0.0:
        hazard += exponential(key, draw) / slots
        chance = 1.0 - math.exp(-hazard)
        if chance >= largest:
            break
        man = int(uniform(key, draw + 1) * slots)
        draw += 2
        if not lots[man].drawn:
            lots[man].drawn = True
            lots[count].man = man
            lots[count].chance = chance
            count += 1
    for index in range(count):
        lots[lots[index].man].drawn = False
    return count
