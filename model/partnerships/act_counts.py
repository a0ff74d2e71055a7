"""Poisson counts of acts, mostly without the exponentials that they would cost.

The count is a quantile of a Poisson distribution whose log mean is known. A table over narrow bins
of both holds the count wherever it is the same throughout the bin.
"""

import math
from functools import cache

import numpy as np

from ..runtime.chance import MOST_SMALL_POISSON, poisson_quantile, upper_half
from ..runtime.compiling import Array, helper

QUANTILES = 256
UNKNOWN = MOST_SMALL_POISSON
_KEYS_PER_QUANTILE = np.uint64(2**64 // QUANTILES)
_LOWEST_LOG_MEAN, _BINS_PER_LOG, _BINS = -5.0, 24, 192
_ROW_OF_ZERO = 1 - _LOWEST_LOG_MEAN * _BINS_PER_LOG
_MARGIN = 1e-9  # Keeps rounding on the safe side.


def counts_at(mean: float, chances: Array) -> Array:
    """Return the Poisson count at each of these quantiles, up to UNKNOWN."""
    mean = min(mean, 2.0 * UNKNOWN)
    cumulative = np.cumsum(
        math.exp(-mean) * np.cumprod(np.append(1.0, mean / np.arange(1, UNKNOWN)))
    )
    return np.searchsorted(cumulative, chances, "right")


def highest_counts(mean: float) -> Array:
    """Return the count at the top of each quantile."""
    return counts_at(mean, np.arange(1, QUANTILES + 1) / QUANTILES + _MARGIN)


@cache
def count_table() -> Array:
    """Return the count for each bin of the log mean and each quantile, or UNKNOWN."""
    means = np.exp(_LOWEST_LOG_MEAN + np.arange(_BINS + 1) / _BINS_PER_LOG)
    bottoms = np.arange(QUANTILES) / QUANTILES - _MARGIN
    least = np.array([counts_at(mean, bottoms) for mean in means[:-1]])
    most = np.array([highest_counts(mean) for mean in means[1:]])
    table = np.where(least == most, most, UNKNOWN).astype(np.uint8)
    return np.pad(table, ((1, 1), (0, 0)), constant_values=UNKNOWN)  # For means out of range.


@helper
def quantile_of(key: int) -> int:
    """Return the quantile in which a key's count falls."""
    return np.uint64(key) // _KEYS_PER_QUANTILE  # type: ignore[return-value]


@helper
def count_for(table: Array, key: int, log_mean: float) -> int:
    """Return the Poisson count that the upper half of a key stands for."""
    row = min(max(log_mean * _BINS_PER_LOG + _ROW_OF_ZERO, 0.0), _BINS + 1.0)
    count = table[np.uint32(row), quantile_of(key)]
    return count if count != UNKNOWN else poisson_quantile(upper_half(key), math.exp(log_mean))
