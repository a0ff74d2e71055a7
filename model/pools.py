"""Pairing the men who seek a partner in one step, each searching the pool of one area."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .chance import derive, pick, uniform
from .compiling import Array, Record, helper

_SCOPE, _AREA, _START, _ORDER = range(4)
_MATCHED = -1

SEEKER = np.dtype(
    [
        ("man", "u4"),
        ("root_age", "f4"),  # The square root of his age in years.
        ("same_race", "f4"),  # His chance of accepting a man of his race; the rest is for others.
        ("turn", "u4"),
        ("area", "u1"),
        ("race", "u1"),
        ("offers", "u1"),  # A bit for each position that he takes,
        ("needs", "u1"),  # and for each that a partner could take.
    ],
    align=True,
)
AREA = np.dtype([("start", "i4"), ("size", "i4"), ("neighbours", "i4")], align=True)


class Pools(NamedTuple):
    """The map of the areas, and room for one search."""

    areas: Array
    others: Array  # For each area its neighbours, and then the remaining areas.
    seekers: Array  # In the order in which they search.
    pooled: Array  # The same men by area. A matched man is taken out.
    places: Array  # By turn: where a man is in `pooled`.
    half_chances: Array  # Of accepting a man: by whether roles fit, then whether races are equal.


def open_pools(areas: int, groups: Sequence[Sequence[int]], slots: int) -> Pools:
    """Return room for `slots` seekers. Two areas are neighbours if any group holds both."""
    is_near = np.zeros((areas, areas), bool)
    for group in groups:
        is_near[np.ix_(group, group)] = True
    distance = np.where(np.eye(areas, dtype=bool), 2, ~is_near)
    table = np.zeros(areas, AREA)
    table["neighbours"] = (distance == 0).sum(axis=1)
    others = np.argsort(distance, axis=1, kind="stable")
    seekers, pooled = np.zeros((2, slots), SEEKER)
    return Pools(table, others, seekers, pooled, np.zeros(slots, np.int32), np.zeros(4, np.float32))


@helper
def enrol(pools: Pools, count: int, key: int) -> Record:
    """Return the record for one more seeker, at a random turn among the `count` before him."""
    turn = pick(derive(derive(key, _ORDER), count), count + 1)[0]
    pools.seekers[count] = pools.seekers[turn]
    return pools.seekers[turn]


@helper
def _fill(pools: Pools, count: int) -> None:
    for area in pools.areas:
        area.size = 0
    for turn in range(count):
        pools.areas[pools.seekers[turn].area].size += 1
    start = 0
    for area in pools.areas:
        area.start = start
        start += area.size
        area.size = 0
    for turn in range(count):
        area = pools.areas[pools.seekers[turn].area]
        place = np.uint32(area.start + area.size)
        pools.pooled[place] = pools.seekers[turn]
        pools.pooled[place].turn = turn
        pools.places[turn] = place
        area.size += 1


@helper
def _take_out(pools: Pools, place: int) -> None:
    leaving = pools.pooled[np.uint32(place)]
    area, turn = pools.areas[leaving.area], leaving.turn
    area.size -= 1
    pools.pooled[np.uint32(place)] = pools.pooled[np.uint32(area.start + area.size)]
    pools.places[pools.pooled[np.uint32(place)].turn] = place
    pools.places[turn] = _MATCHED


@helper
def _choose_area(pools: Pools, scope: Record, home: int, key: int) -> int:
    """Return the area that a man searches: his own if the scope that he draws has none."""
    near = pools.areas[home].neighbours
    far = len(pools.areas) - 1 - near
    chance = uniform(key, _SCOPE)
    is_near = chance < scope.own + scope.neighbouring
    choices = near if is_near else far
    chosen = pools.others[home, (0 if is_near else near) + pick(derive(key, _AREA), choices)[0]]
    return chosen + (home - chosen) * ((chance < scope.own) | (choices == 0))


@helper
def _search(pools: Pools, seeker: Record, area: Record, age_gap: float, key: int) -> int:
    """Try each man of a pool from a random start, and return the place of the first accepted.

    One draw against the chance that all so far were refused stands for a draw for each. The
    seeker cannot accept himself, since a gap of zero has no chance.
    """
    offset, chance = pick(derive(key, _START), area.size)
    start, size = np.int64(area.start), np.int64(area.size)
    root_age, race, needs = seeker.root_age, seeker.race, seeker.needs
    per_gap, one = np.float32(1.0 / age_gap), np.float32(1.0)
    # A table and `x + abs(x)`, which is twice x or zero, spare the loop unpredictable branches.
    halves = pools.half_chances
    halves[2], halves[3] = (1.0 - seeker.same_race) / 2, seeker.same_race / 2
    refused = one
    for tried in range(offset, offset + size):
        place = start + tried - size * (tried >= size)
        other = pools.pooled[np.uint32(place)]
        by_age = one - abs(abs(root_age - other.root_age) * per_gap - one)
        kind = 2 * (needs & other.offers != 0) + (other.race == race)
        refused *= one - (by_age + abs(by_age)) * halves[np.uint32(kind)]
        if refused <= chance:
            return place  # type: ignore[return-value]
    return -1


@helper
def match(pools: Pools, count: int, scope: Record, age_gap: float, key: int, pairs: Array) -> int:
    """Let each unmatched seeker search once. Write the men into `pairs`, and count the pairs."""
    _fill(pools, count)
    formed = 0
    for turn in range(count):
        if pools.places[turn] == _MATCHED:
            continue
        seeker = pools.seekers[turn]
        own_key = derive(key, _ORDER + 1 + seeker.man)
        area = pools.areas[_choose_area(pools, scope, seeker.area, own_key)]
        place = _search(pools, seeker, area, age_gap, own_key)
        if place >= 0:
            pairs[formed].first = seeker.man
            pairs[formed].second = pools.pooled[place].man
            formed += 1
            _take_out(pools, place)
            _take_out(pools, pools.places[turn])
    return formed
