"""One step of the networks: ties end, and new ones form as a Poisson process over pairs.

Each pair of groups gets a Poisson number of proposals, by their total weights and their mixing.
A proposal draws a cell and a man in each group, and is thinned by whatever those weights leave out.

For a lasting layer the weights leave out degree, so proposals never depend on the state of the
network and a scenario that alters one tie disturbs only its neighbours. For one-time contacts,
on which nothing else in the network depends, they include it, which is many times faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ..chance import advance, as_uniform, derive, exponential, pick, poisson, uniform
from ..compiling import Array, Record, helper, kernel, prefetch
from ..world import World, can_insert, partner_of
from .ties import BREAK_UP, Cells, Ties, end_tie, link_last_pair, set_hazard, take_in_changes
from .weights import Weights

DONE, CELL_IS_FULL, TOO_MANY_PROPOSALS = range(3)
_MAN, _ACCEPT, _ENDURANCE = range(3)
BLOCK = 16

SEARCH = np.dtype([("key", "i8"), ("cell", "u4"), ("end", "u4")], align=True)


class Workspace(NamedTuple):
    """Room for the work on one layer."""

    ladders: Array  # For each group, the cumulative weights of its cells.
    searches: Array  # The ends of proposals that have no man yet.
    ends: Array  # The men found, two for each proposal.


@kernel
def renew_partnerships(
    world: World, packed: Array, weights: Weights, cells: Cells, ties: Ties, room: Workspace
) -> int:
    """Make one step, or one `leap` of many steps while the first network is being built."""
    given = packed[0]
    if not take_in_changes(world, weights, cells, ties):
        return CELL_IS_FULL
    _dissolve(weights, cells, ties, np.float32(given.leap))
    for layer in range(len(weights.layers)):
        if weights.layers[layer].is_lasting:
            ends = _propose(world, given, weights, cells, room, layer)
            if ends > len(room.ends):
                return TOO_MANY_PROPOSALS
            _form_partnerships(world, weights, cells, ties, room, layer, ends)
    ties.lengths[0].all = ties.lengths[0].lasting
    return DONE


@kernel
def make_contacts(
    world: World, packed: Array, weights: Weights, cells: Cells, ties: Ties, room: Workspace
) -> int:
    """List this step's one-time contacts after the lasting ties."""
    given = packed[0]
    ties.lengths[0].all = ties.lengths[0].lasting
    for layer in range(len(weights.layers)):
        if not weights.layers[layer].is_lasting:
            ends = _propose(world, given, weights, cells, room, layer)
            if ends > len(room.ends) or ties.lengths[0].all + ends // 2 > len(ties.pairs):
                return TOO_MANY_PROPOSALS
            _find_men(weights.by_profile[layer], cells, room, ends)
            key = derive(derive(given.stream, world.clock[0].step), -2 - layer)
            _keep_contacts(world, weights.layers[layer], ties, room.ends[:ends], layer, key)
    return DONE


@kernel
def reset_hazards(weights: Weights, cells: Cells, ties: Ties) -> None:
    """Give every lasting tie the hazard that the present weights say."""
    for index in range(ties.lengths[0].lasting):
        set_hazard(weights, cells, ties, index)


@helper
def _dissolve(weights: Weights, cells: Cells, ties: Ties, leap: Record) -> None:
    endurance, hazard = ties.endurance, ties.hazard
    count = ties.lengths[0].lasting
    for index in range(count):
        endurance[index] -= hazard[index] * leap
    # From the end, since the last tie takes the place of one that ends. Most blocks hold none.
    for block in range((count - 1) // BLOCK, -1, -1):
        start = np.uint32(block * BLOCK)
        spent = False
        for offset in range(BLOCK):
            spent |= endurance[start + offset] < 0
        if spent:
            for index in range(min(start + BLOCK, count) - 1, start - 1, -1):
                if endurance[index] < 0:
                    end_tie(weights, cells, ties, index, BREAK_UP)


@helper
def _build_ladders(weights: Weights, cells: Cells, ladders: Array, layer: int) -> None:
    groups, per_group = ladders.shape
    is_lasting = weights.layers[layer].is_lasting
    for group in range(groups):
        total = 0.0
        for nth in range(per_group):
            cell = group * per_group + nth
            men = cells.sizes[cell] if is_lasting else cells.weight[layer, cell]
            total += men * weights.by_cell[layer, cell]
            ladders[group, nth] = total


@helper
def _draw_cell(ladders: Array, group: int, key: int) -> int:
    top = ladders.shape[1] - 1
    height = as_uniform(key) * ladders[group, top]
    rung = 0
    for nth in range(top):
        rung += ladders[group, nth] <= height
    return np.uint32(group * (top + 1) + rung)  # type: ignore[return-value]


@helper
def _propose(
    world: World, given: Record, weights: Weights, cells: Cells, room: Workspace, layer: int
) -> int:
    """Start a search in a cell for each end of each proposal. Return the number of ends."""
    ladders = room.ladders
    groups, top = len(ladders), ladders.shape[1] - 1
    _build_ladders(weights, cells, ladders, layer)
    scale = weights.layers[layer].scale * given.leap / max(world.clock[0].alive, 1)
    layer_key = derive(derive(given.stream, world.clock[0].step), layer)
    ends = 0
    for one in range(groups):
        for other in range(one + 1):
            pairs = ladders[one, top] * ladders[other, top] * (0.5 if one == other else 1.0)
            expected = min(pairs * weights.mixing[layer, one, other] * scale, len(room.ends))
            key = derive(layer_key, one * groups + other)
            count = poisson(key, expected)
            if ends + 2 * count > len(room.ends):
                return ends + 2 * count
            for proposal in range(count):
                first_key, second_key = derive(key, 2 * proposal), derive(key, 2 * proposal + 1)
                swap = first_key & 1  # Either man is as likely to be listed first.
                _start_search(room, ends + swap, one, first_key)
                _start_search(room, ends + 1 - swap, other, second_key)
                ends += 2
    return ends


@helper
def _start_search(room: Workspace, end: int, group: int, key: int) -> None:
    search = room.searches[np.uint32(end)]
    search.key, search.cell, search.end = key, _draw_cell(room.ladders, group, key), end


@helper
def _affinity(world: World, layer: Record, first: int, second: int) -> float:
    """Return the weight, at most 1, of the terms that belong to the pair: roles and ages."""
    one, other = world.status[first], world.status[second]
    is_allowed = (first != second) & (can_insert(one, other) | can_insert(other, one))
    if layer.age_gap == 0.0:
        return 1.0 * is_allowed
    now, year = max(world.clock[0].step, 0), world.clock[0].steps_per_year
    ages = (now - world.men[first].born_at) / year, (now - world.men[second].born_at) / year
    return math.exp(layer.age_gap * abs(math.sqrt(ages[0]) - math.sqrt(ages[1]))) * is_allowed


@helper
def _are_partners(cells: Cells, ties: Ties, layer: int, first: int, second: int) -> bool:
    for nth in range(cells.places[first].degree):
        pair = ties.pairs[ties.of_man[first, nth]]
        if pair.layer == layer and partner_of(pair, first) == second:
            return True
    return False


@helper
def _write_pair(pair: Record, first: int, second: int, layer: int, step: int) -> None:
    pair.first, pair.second, pair.layer, pair.began_at, pair.kind = first, second, layer, step, 0


@helper
def _form_partnerships(
    world: World, weights: Weights, cells: Cells, ties: Ties, room: Workspace, layer: int, ends: int
) -> None:
    weight, terms = weights.by_profile[layer], weights.layers[layer]
    for search in room.searches[:ends]:
        position, _ = pick(derive(search.key, _MAN), cells.sizes[search.cell])
        room.ends[search.end] = cells.members[search.cell, position]
        prefetch(cells.profiles, room.ends[search.end])
    for end in range(0, ends, 2):
        first, second, key = room.ends[end], room.ends[end + 1], room.searches[end].key
        chance = weight[cells.profiles[first]] * weight[cells.profiles[second]]
        draw = uniform(key, _ACCEPT)
        if draw >= chance:
            continue
        for man in (first, second):
            prefetch(cells.places, man)
            prefetch(ties.of_man, man * ties.of_man.shape[1])
        is_accepted = draw < chance * _affinity(world, terms, first, second)
        if is_accepted and not _are_partners(cells, ties, layer, first, second):
            index = ties.lengths[0].lasting
            _write_pair(ties.pairs[index], first, second, layer, world.clock[0].step)
            ties.endurance[index] = exponential(key, _ENDURANCE)
            link_last_pair(weights, cells, ties)


@helper
def _find_men(weight: Array, cells: Cells, room: Workspace, searching: int) -> None:
    """Draw men until each search accepts one by his degree, in rounds that need no branch."""
    for search in room.searches[:searching]:
        search.key = derive(search.key, _MAN)
        prefetch(cells.members[search.cell], pick(search.key, cells.sizes[search.cell])[0])
    while searching:
        still = 0
        for search in room.searches[:searching]:
            key, cell, end = search.key, search.cell, search.end
            position, chance = pick(key, cells.sizes[cell])
            man = room.ends[end] = cells.members[cell, position]
            kept = room.searches[np.uint32(still)]
            kept.key, kept.cell, kept.end = advance(key), cell, end
            still += chance >= weight[cells.profiles[man]]
        searching = still


@helper
def _keep_contacts(
    world: World, terms: Record, ties: Ties, ends: Array, layer: int, key: int
) -> None:
    count, step = ties.lengths[0].all, world.clock[0].step
    key = derive(key, -2 - layer)
    for contact in range(len(ends) // 2):
        first, second = ends[2 * contact], ends[2 * contact + 1]
        _write_pair(ties.pairs[np.uint32(count)], first, second, layer, step)
        affinity = _affinity(world, terms, first, second)
        if terms.age_gap == 0.0:
            count += affinity > 0.0
        else:
            count += uniform(derive(key, first), second) < affinity
    ties.lengths[0].all = count
