"""Proposals for new ties: a Poisson process over ordered pairs of men.

Each group makes a Poisson number of proposals, by its weight and that of the groups with which it
mixes. A proposal has two ends. Each end draws a cell by weight, and then tries men of that cell,
whom it accepts by their degrees. The work goes in passes over lists, which need no branches.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.chance import advance, derive, pick, poisson
from ...runtime.compiling import Array, Record, helper
from ...runtime.numba_internals import LANES, count_at_most
from ...state.world import World
from .layout import Layout
from .ties import Cells
from .weights import Weights

WORD = 8  # bytes
_SECOND_END = 0
_BITS = 23
_PER_STEP = np.float32(2.0**-_BITS)
TOTALS = np.dtype([("own", "f4"), ("partners", "f4"), ("first_cell", "u8")], align=True)
SEARCH = np.dtype([("key", "i8"), ("cell", "u4")], align=True)


class Workspace(NamedTuple):
    """Scratch for the work on one layer."""

    cumulative: Array  # For each group, the cumulative weights of its cells,
    partners: Array  # and those of the groups in which its men find partners.
    totals: Array  # The tops of those two.
    searches: Array  # Two for each proposal. The key names the man who was tried last.
    pending: Array  # The searches, or the ties, that a pass works on.
    is_spent: Array  # For each lasting tie.
    spent_words: Array  # The same memory, so that eight ties can be passed over at once.


def make_workspace(layout: Layout, ends: int, ties: int) -> Workspace:
    """Return a workspace for so many ends of proposals and so many lasting ties."""
    spent_words = np.zeros(ties // WORD + 1, np.uint64)
    return Workspace(
        cumulative=_blank_sums(layout.groups, layout.cells_per_group),
        partners=_blank_sums(layout.groups, layout.groups),
        totals=np.zeros(layout.groups, TOTALS),
        searches=np.empty(ends, SEARCH),
        pending=np.empty(max(ends, ties + 1), np.uint32),
        is_spent=spent_words.view(np.uint8),
        spent_words=spent_words,
    )


def _blank_sums(count: int, choices: int) -> Array:
    return np.full((count, -(-choices // LANES) * LANES), np.inf, np.float32)


@helper
def _sum_weights(weights: Weights, cells: Cells, scratch: Workspace, layer: int) -> None:
    groups = len(scratch.totals)
    per_group = len(cells.sizes) // groups
    is_lasting = weights.layers[layer].is_lasting
    for group in range(groups):
        total = 0.0
        for nth in range(per_group):
            cell = np.uint32(group * per_group + nth)
            men = cells.sizes[cell] if is_lasting else cells.weight[layer, cell]
            total += men * weights.by_cell[layer, cell]
            scratch.cumulative[group, nth] = total
        scratch.totals[group].own, scratch.totals[group].first_cell = total, group * per_group
    for group in range(groups):
        total = 0.0
        for other in range(groups):
            total += scratch.totals[other].own * weights.mixing[layer, group, other]
            scratch.partners[group, other] = total
        scratch.totals[group].partners = total


@helper
def _choose(cumulative: Array, top: float, half_key: int) -> int:
    """Return the choice on which a draw falls. It has too few bits to round up to the top."""
    height = np.float32(np.uint32(half_key) >> np.uint32(32 - _BITS)) * _PER_STEP * top
    choice = count_at_most(cumulative, 0, height)
    start = LANES
    while start < len(cumulative):
        choice += count_at_most(cumulative, start, height)
        start += LANES
    return choice


@helper
def _start_search(scratch: Workspace, end: int, group: int, key: int) -> None:
    search, totals = scratch.searches[np.uint32(end)], scratch.totals[group]
    search.key, search.cell = (
        key,
        totals.first_cell + _choose(scratch.cumulative[group], totals.own, key),
    )


@helper
def propose(
    world: World, params: Record, weights: Weights, cells: Cells, scratch: Workspace, layer: int
) -> int:
    """Make the first ends of a layer's proposals pending. Return their number, even if too many."""
    _sum_weights(weights, cells, scratch, layer)
    scale = weights.layers[layer].scale * params.leap / max(world.clock[0].alive, 1)
    layer_key = derive(derive(params.stream, world.clock[0].step), layer)
    count = 0
    for group in range(len(scratch.cumulative)):
        totals = scratch.totals[group]
        pairs = np.float64(totals.own) * totals.partners / 2  # Either man may be the first.
        key = derive(layer_key, group)
        made = poisson(key, min(pairs * scale, len(scratch.searches)))
        if 2 * (count + made) > len(scratch.searches):
            return count + made
        for nth in range(made):
            scratch.pending[np.uint32(count)] = 2 * count
            _start_search(scratch, 2 * count, group, derive(key, nth))
            count += 1
    return count


@helper
def answer(weights: Weights, scratch: Workspace, count: int) -> None:
    """Replace each pending first end with the second end of its proposal."""
    for nth in range(count):
        first = scratch.searches[scratch.pending[nth]]
        key = derive(first.key, _SECOND_END)
        own = weights.group[first.cell]
        group = _choose(scratch.partners[own], scratch.totals[own].partners, key >> 32)
        scratch.pending[nth] += 1
        _start_search(scratch, scratch.pending[nth], group, key)


@helper
def man_of(cells: Cells, search: Record) -> int:
    """Return the man whom a search tried last."""
    return cells.members[search.cell, pick(search.key, cells.sizes[search.cell])[0]]


@helper
def accepts(limits: Array, cells: Cells, search: Record) -> bool:
    """Return whether a search accepts that man, by his degrees."""
    position, _ = pick(search.key, cells.sizes[search.cell])
    return np.uint32(search.key) < limits[cells.profiles[search.cell, position]]


@helper
def try_men(limits: Array, cells: Cells, scratch: Workspace, count: int, wanted: bool) -> int:
    """Let each pending search try a man. Those whose outcome is `wanted` stay pending."""
    kept = 0
    for end in scratch.pending[:count]:
        search = scratch.searches[end]
        search.key = advance(search.key)
        is_accepted = accepts(limits, cells, search)
        scratch.pending[np.uint32(kept)] = end
        kept += is_accepted == wanted
    return kept
