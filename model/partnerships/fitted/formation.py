"""One step of the networks: ties end, and new ones form from `proposals`.

For a lasting layer each end of a proposal gets one try, so proposals never depend on the state of
the network and a scenario that alters one tie disturbs only its neighbours. For one-time contacts,
on which nothing else in the network depends, the weights of the cells include degree and each end
tries until it finds a man, which is many times faster.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.chance import exponential, uniform
from ...runtime.compiling import Record, helper, kernel
from ...runtime.numba_internals import prefetch
from ...state.pairs import can_insert
from ...state.world import World
from .proposals import WORD, Workspace, accepts, answer, man_of, propose, try_men
from .ties import BREAK_UP, Cells, Ties, end_tie, link_last_pair, set_hazard, take_in_changes
from .weights import Weights

DONE, CELL_IS_FULL, TOO_MANY_PROPOSALS = range(3)
_ACCEPT, _LASTS = range(1, 3)


class Network(NamedTuple):
    """Everything that a step of the networks reads or changes."""

    weights: Weights
    cells: Cells
    ties: Ties
    scratch: Workspace


@kernel
def renew_partnerships(world: World, params: Record, network: Network) -> int:
    """Make one step, or one `leap` of many steps while the first network is being built."""
    weights, cells, ties, scratch = network
    for man in world.changed[1 : world.changed[0] + 1]:
        _expect(cells, ties, man)
    if not take_in_changes(world, weights, cells, ties):
        return CELL_IS_FULL
    _dissolve(network, np.float32(params.leap))
    for layer in range(len(weights.layers)):
        if weights.layers[layer].is_lasting:
            count = propose(world, params, weights, cells, scratch, layer)
            if 2 * count > len(scratch.searches):
                return TOO_MANY_PROPOSALS
            _form_partnerships(world, network, layer, count)
    ties.lengths[0].all = ties.lengths[0].lasting
    return DONE


@kernel
def make_contacts(world: World, params: Record, network: Network) -> int:
    """List this step's one-time contacts after the lasting ties."""
    weights, cells, ties, scratch = network
    ties.lengths[0].all = ties.lengths[0].lasting
    for layer in range(len(weights.layers)):
        if not weights.layers[layer].is_lasting:
            count = propose(world, params, weights, cells, scratch, layer)
            if 2 * count > len(scratch.searches) or ties.lengths[0].all + count > len(ties.pairs):
                return TOO_MANY_PROPOSALS
            answer(weights, scratch, count)
            searching = 2 * count
            for end in range(searching):
                scratch.pending[end] = end
            while searching:
                searching = try_men(weights.limits[layer], cells, scratch, searching, False)
            _keep_contacts(world, network, layer, count)
    return DONE


@kernel
def reset_hazards(network: Network) -> None:
    """Give every lasting tie the hazard that the present weights say."""
    weights, cells, ties, _ = network
    for index in range(ties.lengths[0].lasting):
        set_hazard(weights, cells, ties, index)


@helper
def _dissolve(network: Network, leap: Record) -> None:
    weights, cells, ties, scratch = network
    spent = _wear(ties, scratch, leap)
    for nth in range(spent):
        for index in (np.int64(scratch.pending[nth]), ties.lengths[0].lasting - 1 - nth):
            _expect(cells, ties, ties.pairs[index].first)
            _expect(cells, ties, ties.pairs[index].second)
    for nth in range(spent - 1, -1, -1):  # The last tie takes the place of one that ends.
        end_tie(weights, cells, ties, scratch.pending[nth], BREAK_UP)


@helper
def _wear(ties: Ties, scratch: Workspace, leap: Record) -> int:
    """Take a step's hazard from what each tie has left. List those that have none left."""
    count = ties.lengths[0].lasting
    for index in range(count):
        ties.hazard_left[index] -= ties.hazard[index] * leap
        scratch.is_spent[index] = ties.hazard_left[index] < 0
    spent = 0
    for word in range((count + WORD - 1) // WORD):
        if scratch.spent_words[word]:
            for offset in range(WORD):
                tie = np.uint32(word * WORD + offset)
                scratch.pending[np.uint32(spent)] = tie
                spent += scratch.is_spent[tie] & (tie < count)
    return spent


@helper
def _expect(cells: Cells, ties: Ties, man: int) -> None:
    prefetch(cells.places, man)
    prefetch(ties.of_man, man * ties.of_man.shape[1])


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
        for mth in range(cells.places[second].degree):
            index = ties.of_man[first, nth]
            if index == ties.of_man[second, mth] and ties.pairs[index].layer == layer:
                return True
    return False


@helper
def _write_pair(pair: Record, first: int, second: int, layer: int, step: int) -> None:
    pair.first, pair.second, pair.layer, pair.began_at, pair.kind = first, second, layer, step, 0


@helper
def _form_partnerships(world: World, network: Network, layer: int, count: int) -> None:
    weights, cells, ties, scratch = network
    limits, terms = weights.limits[layer], weights.layers[layer]
    count = try_men(limits, cells, scratch, count, True)
    answer(weights, scratch, count)
    count = try_men(limits, cells, scratch, count, True)
    for end in scratch.pending[:count]:
        for man in (man_of(cells, scratch.searches[end ^ 1]), man_of(cells, scratch.searches[end])):
            _expect(cells, ties, man)
            prefetch(world.status, man)
    for end in scratch.pending[:count]:
        one, other = scratch.searches[end ^ 1], scratch.searches[end]
        first, second = man_of(cells, one), man_of(cells, other)
        # Either man may have gained a partner since he was tried.
        is_open = accepts(limits, cells, one) & accepts(limits, cells, other)
        is_open &= uniform(other.key, _ACCEPT) < _affinity(world, terms, first, second)
        if is_open and not _are_partners(cells, ties, layer, first, second):
            index = ties.lengths[0].lasting
            _write_pair(ties.pairs[index], first, second, layer, world.clock[0].step)
            ties.hazard_left[index] = exponential(other.key, _LASTS)
            link_last_pair(weights, cells, ties)


@helper
def _keep_contacts(world: World, network: Network, layer: int, count: int) -> None:
    weights, cells, ties, scratch = network
    terms, men = weights.layers[layer], scratch.pending
    for end in range(2 * count):
        men[end] = man_of(cells, scratch.searches[end])
        prefetch(world.status, men[end])
    length, step = ties.lengths[0].all, world.clock[0].step
    for contact in range(count):
        first, second = men[2 * contact], men[2 * contact + 1]
        _write_pair(ties.pairs[np.uint32(length)], first, second, layer, step)
        affinity = _affinity(world, terms, first, second)
        if terms.age_gap == 0.0:
            length += affinity > 0.0
        else:
            length += uniform(scratch.searches[2 * contact + 1].key, _ACCEPT) < affinity
    ties.lengths[0].all = length
