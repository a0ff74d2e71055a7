"""The standing network: who is in which cell, and who is tied to whom."""

from typing import NamedTuple

import numpy as np

from ...runtime.compiling import Array, helper
from ...runtime.event_queue import pop
from ...schema.attributes import MOST_ATTRIBUTES
from ...state.flags import ALIVE, CHANGED
from ...state.world import World
from .weights import Weights

NO_CELL = -1
BREAK_UP, DEATH, AGEING_OUT = range(3)

PLACE = np.dtype([("position", "u4"), ("cell", "i2"), ("degree", "u2")], align=True)
LENGTHS = np.dtype([("lasting", "i8"), ("all", "i8")], align=True)


class Cells(NamedTuple):
    """Every man who holds a slot, listed by cell. The dead stay listed, with no weight."""

    members: Array
    profiles: Array  # Of the members, in the same order.
    sizes: Array
    weight: Array  # The sum of the members' `by_profile`, for each one-time layer.
    places: Array  # By slot.


def profiles_by_slot(cells: Cells) -> Array:
    """Return each man's profile. The entry of a slot that nobody holds means nothing."""
    return cells.profiles[cells.places["cell"], cells.places["position"]]


class Ties(NamedTuple):
    """One edge list for all layers: the lasting ties, and after them this step's contacts."""

    pairs: Array
    lengths: Array
    hazard: Array  # Of breaking up, in one step.
    hazard_left: Array  # The hazard that a tie can still take; it ends when that runs out.
    of_man: Array  # The indices of each man's lasting ties.
    endings: Array  # By layer, kind and cause.


@helper
def _profile(cells: Cells, man: int) -> int:
    return cells.profiles[np.uint16(cells.places[man].cell), cells.places[man].position]


@helper
def _weigh(weights: Weights, cells: Cells, man: int, sign: float) -> None:
    for layer in range(len(weights.layers)):
        if not weights.layers[layer].is_lasting:
            weight = weights.by_profile[layer, _profile(cells, man)]
            cells.weight[layer, cells.places[man].cell] += sign * weight


@helper
def _set_profile(weights: Weights, cells: Cells, man: int, profile: int) -> None:
    cell, position = np.uint16(cells.places[man].cell), cells.places[man].position
    for layer in range(len(weights.layers)):
        if not weights.layers[layer].is_lasting:
            by_profile = weights.by_profile[layer]
            gain = by_profile[np.uint16(profile)] - by_profile[cells.profiles[cell, position]]
            cells.weight[layer, cell] += gain
    cells.profiles[cell, position] = profile


@helper
def set_hazard(weights: Weights, cells: Cells, ties: Ties, index: int) -> None:
    """Give a tie the hazard of its kind, which follows the men's present groups."""
    pair = ties.pairs[index]
    first, second = cells.places[pair.first].cell, cells.places[pair.second].cell
    pair.kind = weights.kind[pair.layer, weights.group[first], weights.group[second]]
    ties.hazard[index] = weights.break_up[pair.layer, pair.kind]


@helper
def link_last_pair(weights: Weights, cells: Cells, ties: Ties) -> None:
    """Make the pair written just past the lasting ties one of them."""
    index = ties.lengths[0].lasting
    ties.lengths[0].lasting += 1
    pair = ties.pairs[index]
    stride = weights.layers[pair.layer].profile_stride
    for man in (pair.first, pair.second):
        ties.of_man[man, cells.places[man].degree] = index
        cells.places[man].degree += 1
        _set_profile(weights, cells, man, _profile(cells, man) + stride)
    set_hazard(weights, cells, ties, index)


@helper
def _renumber(ties: Ties, man: int, old: int, new: int) -> None:
    nth = 0
    while ties.of_man[man, nth] != old:
        nth += 1
    ties.of_man[man, nth] = new


@helper
def end_tie(weights: Weights, cells: Cells, ties: Ties, index: int, cause: int) -> None:
    """Remove a lasting tie. The last one takes its index."""
    pair = ties.pairs[index]
    ties.endings[pair.layer, pair.kind, cause] += 1
    stride = weights.layers[pair.layer].profile_stride
    for man in (pair.first, pair.second):
        cells.places[man].degree -= 1
        _renumber(ties, man, index, ties.of_man[man, cells.places[man].degree])
        _set_profile(weights, cells, man, _profile(cells, man) - stride)
    ties.lengths[0].lasting -= 1
    last = ties.lengths[0].lasting
    if index != last:
        ties.pairs[index] = ties.pairs[last]
        ties.hazard[index] = ties.hazard[last]
        ties.hazard_left[index] = ties.hazard_left[last]
        _renumber(ties, pair.first, last, index)
        _renumber(ties, pair.second, last, index)


@helper
def _move(weights: Weights, cells: Cells, man: int, cell: int) -> None:
    place = cells.places[man]
    profile = 0  # An arrival has no partners.
    if place.cell != NO_CELL:
        profile = _profile(cells, man)
        _weigh(weights, cells, man, -1.0)
        cells.sizes[place.cell] -= 1
        last = cells.members[place.cell, cells.sizes[place.cell]]
        cells.members[place.cell, place.position] = last
        cells.profiles[place.cell, place.position] = _profile(cells, last)
        cells.places[last].position = place.position
    place.cell = cell
    if cell != NO_CELL:
        place.position = cells.sizes[cell]
        cells.members[cell, place.position] = man
        cells.profiles[cell, place.position] = profile
        cells.sizes[cell] += 1
        _weigh(weights, cells, man, 1.0)


@helper
def take_in_changes(world: World, weights: Weights, cells: Cells, ties: Ties) -> bool:
    """Follow arrivals, exits and ageing. Return False, to be called again, if a cell is full."""
    dead = weights.by_profile.shape[1] - 1
    while world.changed[0]:
        man = world.changed[world.changed[0]]
        record, place = world.men[man], cells.places[man]
        cell = NO_CELL
        if record.holds_slot:
            cell = 0
            for attribute in range(MOST_ATTRIBUTES):
                cell += record.level[attribute] * weights.cell_strides[attribute]
            if cells.sizes[cell] == cells.members.shape[1]:
                return False
        if not world.status[man] & ALIVE:
            while place.degree:
                cause = DEATH if record.holds_slot else AGEING_OUT
                end_tie(weights, cells, ties, ties.of_man[man, 0], cause)
        if cell != place.cell:
            _move(weights, cells, man, cell)
            for nth in range(place.degree):
                set_hazard(weights, cells, ties, ties.of_man[man, nth])
        if record.holds_slot and not world.status[man] & ALIVE:
            _set_profile(weights, cells, man, dead)
        world.status[pop(world.changed)] &= ~CHANGED
    return True
