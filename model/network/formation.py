"""One step of the networks: ties end, and new ones form as a Poisson process over pairs.

A proposal draws two groups by their total weights and their mixing, then a man in each. It is
thinned by whatever those weights leave out.

For a lasting layer the weights leave out degree, so proposals never depend on the state of the
network and a scenario that alters one tie disturbs only its neighbours. For one-time contacts,
which nothing else in the network depends on, they include it, which is many times faster.
"""

import math
from typing import NamedTuple

from ..chance import derive, exponential, poisson, uniform
from ..compiling import Array, Record, helper, kernel
from ..world import ROLE, VERSATILE, World
from .ties import BREAK_UP, Cells, Ties, end_tie, link_last_pair, set_hazard, take_in_changes
from .weights import Weights

DONE, CELL_IS_FULL, TOO_MANY_CONTACTS = range(3)
_COUNT, _PROPOSALS = range(2)
_GROUP, _PARTNER_GROUP, _MAN, _PARTNER, _ACCEPT, _ENDURANCE = range(6)


class Ladders(NamedTuple):
    """Room for one layer's cumulative weights, from which groups and cells are drawn."""

    groups: Array
    partner_groups: Array  # A row for each group of the first man.
    cells: Array  # A row for each group.


@kernel
def advance(
    world: World, packed: Array, weights: Weights, cells: Cells, ties: Ties, ladders: Ladders
) -> int:
    """Make one step, or one `leap` of many steps while the first network is being built."""
    given = packed[0]
    if not take_in_changes(world, weights, cells, ties):
        return CELL_IS_FULL
    _dissolve(weights, cells, ties, given.leap)
    key = derive(given.stream, world.clock[0].step)
    for layer in range(len(weights.layers)):
        if weights.layers[layer].is_lasting:
            _form_partnerships(world, weights, cells, ties, ladders, layer, key, given.leap)
    ties.lengths[0].all = ties.lengths[0].lasting
    for layer in range(len(weights.layers) if world.clock[0].step >= 0 else 0):
        is_one_time = not weights.layers[layer].is_lasting
        if is_one_time and not _make_contacts(world, weights, cells, ties, ladders, layer, key):
            return TOO_MANY_CONTACTS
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
    for index in range(count - 1, -1, -1):
        if endurance[index] < 0:
            end_tie(weights, cells, ties, index, BREAK_UP)


@helper
def _build_ladders(weights: Weights, cells: Cells, ladders: Ladders, layer: int) -> float:
    """Fill the ladders, and return the sum over all pairs of their proposal weights."""
    groups, per_group = ladders.cells.shape
    is_lasting = weights.layers[layer].is_lasting
    for group in range(groups):
        total = 0.0
        for nth in range(per_group):
            cell = group * per_group + nth
            men = cells.sizes[cell] if is_lasting else cells.weight[layer, cell]
            total += men * weights.by_cell[layer, cell]
            ladders.cells[group, nth] = total
    overall = 0.0
    for group in range(groups):
        total = 0.0
        for other in range(groups):
            total += ladders.cells[other, per_group - 1] * weights.mixing[layer, group, other]
            ladders.partner_groups[group, other] = total
        overall += ladders.cells[group, per_group - 1] * total
        ladders.groups[group] = overall
    return overall / 2 * weights.layers[layer].scale


@helper
def _climb(ladder: Array, chance: float) -> int:
    """Return the rung on which a uniform draw falls."""
    height = chance * ladder[len(ladder) - 1]
    rung = 0
    for index in range(len(ladder) - 1):
        rung += ladder[index] <= height
    return rung


@helper
def _draw_groups(ladders: Ladders, key: int) -> tuple[int, int]:
    group = _climb(ladders.groups, uniform(key, _GROUP))
    return group, _climb(ladders.partner_groups[group], uniform(key, _PARTNER_GROUP))


@helper
def _draw_cell(ladders: Ladders, group: int, key: int) -> int:
    return group * ladders.cells.shape[1] + _climb(ladders.cells[group], uniform(key, 0))


@helper
def _draw_any_man(cells: Cells, ladders: Ladders, group: int, key: int) -> int:
    cell = _draw_cell(ladders, group, key)
    return cells.members[cell, int(uniform(key, 1) * cells.sizes[cell])]


@helper
def _draw_by_degree(weight: Array, cells: Cells, ladders: Ladders, group: int, key: int) -> int:
    cell = _draw_cell(ladders, group, key)
    attempt = 1
    while True:
        # The whole part of one draw picks a man, and its fraction accepts him or not.
        spot = uniform(key, attempt) * cells.sizes[cell]
        man = cells.members[cell, int(spot)]
        if spot - int(spot) < weight[cells.profiles[man]]:
            return man
        attempt += 1


@helper
def _affinity(world: World, layer: Record, first: int, second: int) -> float:
    """Return the weight, at most 1, of the terms that belong to the pair: roles and ages."""
    one, other = world.men[first], world.men[second]
    role = one.level[ROLE]
    if (first == second) | ((role == other.level[ROLE]) & (role != VERSATILE)):
        return 0.0
    if layer.age_gap == 0.0:
        return 1.0
    now, year = max(world.clock[0].step, 0), world.clock[0].steps_per_year
    gap = abs(math.sqrt((now - one.born_at) / year) - math.sqrt((now - other.born_at) / year))
    return math.exp(layer.age_gap * gap)


@helper
def _are_partners(cells: Cells, ties: Ties, layer: int, first: int, second: int) -> bool:
    for nth in range(cells.places[first].degree):
        pair = ties.pairs[ties.of_man[first, nth]]
        if pair.layer == layer and pair.first + pair.second - first == second:
            return True
    return False


@helper
def _write_pair(pair: Record, first: int, second: int, layer: int, step: int) -> None:
    pair.first, pair.second, pair.layer, pair.began_at, pair.kind = first, second, layer, step, 0


@helper
def _form_partnerships(
    world: World,
    weights: Weights,
    cells: Cells,
    ties: Ties,
    ladders: Ladders,
    layer: int,
    step_key: int,
    leap: float,
) -> None:
    layer_key = derive(step_key, layer)
    expected = _build_ladders(weights, cells, ladders, layer) * leap / max(world.clock[0].alive, 1)
    weight = weights.by_profile[layer]
    for proposal in range(poisson(derive(layer_key, _COUNT), expected)):
        key = derive(derive(layer_key, _PROPOSALS), proposal)
        group, partner_group = _draw_groups(ladders, key)
        first = _draw_any_man(cells, ladders, group, derive(key, _MAN))
        second = _draw_any_man(cells, ladders, partner_group, derive(key, _PARTNER))
        chance, draw = weight[cells.profiles[first]] * weight[cells.profiles[second]], uniform(key, _ACCEPT)
        if draw >= chance or draw >= chance * _affinity(world, weights.layers[layer], first, second):
            continue
        if not _are_partners(cells, ties, layer, first, second):
            index = ties.lengths[0].lasting
            _write_pair(ties.pairs[index], first, second, layer, world.clock[0].step)
            ties.endurance[index] = exponential(key, _ENDURANCE)
            link_last_pair(weights, cells, ties)


@helper
def _make_contacts(
    world: World,
    weights: Weights,
    cells: Cells,
    ties: Ties,
    ladders: Ladders,
    layer: int,
    step_key: int,
) -> bool:
    layer_key = derive(step_key, layer)
    expected = _build_ladders(weights, cells, ladders, layer) / max(world.clock[0].alive, 1)
    count = ties.lengths[0].all
    if count + expected + 10 * math.sqrt(expected) + 10 > len(ties.pairs):
        return False
    weight = weights.by_profile[layer]
    for proposal in range(min(poisson(derive(layer_key, _COUNT), expected), len(ties.pairs) - count)):
        key = derive(derive(layer_key, _PROPOSALS), proposal)
        group, partner_group = _draw_groups(ladders, key)
        first = _draw_by_degree(weight, cells, ladders, group, derive(key, _MAN))
        second = _draw_by_degree(weight, cells, ladders, partner_group, derive(key, _PARTNER))
        _write_pair(ties.pairs[count], first, second, layer, world.clock[0].step)
        count += uniform(key, _ACCEPT) < _affinity(world, weights.layers[layer], first, second)
    ties.lengths[0].all = count
    return True
