"""Which pairs have an unprotected act in this step, when that is asked of all of them.

It is what `exposure.has_condomless_act` says. But the quantiles of a pair's draws nearly always
settle it, so only the few pairs that they leave in doubt have their acts worked out.
"""

import math
from functools import cache

import numpy as np

from ..runtime.chance import derive
from ..runtime.compiling import Array, Record, helper, slicer
from ..runtime.numba_internals import prefetch
from ..state.world import World
from .act_counts import QUANTILES, quantile_of
from .exposure import Sex, condom_bounds, has_condomless_act, log_mean_acts, pair_key

# What a draw in one quantile means. If it is that of the count, there are so many acts at least
# above these log means. If it is that of an act, the act is unprotected below these log odds.
LIMITS = np.dtype([("acts", "f8", (3,)), ("bare", "f8")], align=True)
QUANTILE = np.dtype([("surely", LIMITS), ("perhaps", LIMITS)], align=True)
_LOOK_AHEAD = 8
_MARGIN = 1e-3  # Of a log. It covers interpolation and rounding.


@cache
def quantile_limits() -> Array:
    """Return a QUANTILE record for each quantile."""
    edges = np.arange(1, QUANTILES) / QUANTILES
    log_means = np.linspace(3, -7, 5000)
    means = np.exp(log_means)
    at_most = np.exp(-means) * np.cumsum([means**0, means, means**2 / 2], axis=0)
    acts = np.transpose([np.interp(edges, chances, log_means) for chances in at_most])
    bare = np.log(edges / (1 - edges))
    limits = np.zeros(QUANTILES, QUANTILE)
    limits["surely"]["acts"] = [[math.inf] * 3, *(acts + _MARGIN)]
    limits["perhaps"]["acts"] = [*(acts - _MARGIN), [-math.inf] * 3]
    limits["surely"]["bare"] = [-math.inf, *(bare - _MARGIN)]
    limits["perhaps"]["bare"] = [*(bare + _MARGIN), math.inf]
    return limits


@helper
def _judge(world: World, sex: Sex, limits: Array, pair: Record) -> tuple[bool, bool]:
    """Return whether a pair surely has an unprotected act, and whether it may have one."""
    lowest, highest = condom_bounds(world, sex, pair)
    key, log_mean = pair_key(sex, pair), log_mean_acts(world, sex, pair)
    count, first = limits[quantile_of(key)], limits[quantile_of(derive(key, 0))]
    second, may_repeat = limits[quantile_of(derive(key, 1))], log_mean < math.inf
    surely = (log_mean > count.surely.acts[0]) & (highest < first.surely.bare)
    surely |= may_repeat & (log_mean > count.surely.acts[1]) & (highest < second.surely.bare)
    perhaps = (log_mean > count.perhaps.acts[0]) & (lowest < first.perhaps.bare)
    perhaps |= may_repeat & (log_mean > count.perhaps.acts[1]) & (lowest < second.perhaps.bare)
    return surely, perhaps | (may_repeat & (log_mean > count.perhaps.acts[2]))


@slicer
def condomless_pairs(world: World, sex: Sex, limits: Array) -> Array:
    """Return the indices of the pairs with an unprotected act, as a slice of `sex.shortlist`."""
    return sex.shortlist[: _list_condomless(world, sex, limits)]


@helper
def _list_condomless(world: World, sex: Sex, limits: Array) -> int:
    count = found = 0
    for index in range(sex.length[0]):
        coming = sex.pairs[np.uint64(min(index + _LOOK_AHEAD, len(sex.pairs) - 1))]
        prefetch(world.men, coming.first)
        prefetch(world.men, coming.second)
        surely, perhaps = _judge(world, sex, limits, sex.pairs[np.uint64(index)])
        sex.shortlist[np.uint64(count)] = 2 * index + surely
        count += perhaps
    for entry in sex.shortlist[:count]:
        index, surely = entry >> 1, entry & 1 == 1
        sex.shortlist[np.uint64(found)] = index
        found += surely or has_condomless_act(world, sex, sex.pairs[index])
    return found
