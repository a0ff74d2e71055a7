"""Pairing the men who seek a partner in one step, each searching among those of one area."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.chance import derive, pick, uniform
from ...runtime.compiling import Array, Record, helper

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


class Search(NamedTuple):
    """The map of the areas, and scratch for one search."""

    areas: Array
    others: Array  # For each area its neighbours, and then the remaining areas.
    seekers: Array  # In the order in which they search.
    by_area: Array  # The same men by area. A matched man is taken out.
    places: Array  # By turn: where a man is in `by_area`.
    acceptance: Array  # For one seeker: by whether roles fit, then whether races are equal.


def open_search(areas: int, groups: Sequence[Sequence[int]], slots: int) -> Search:
    """Return a search for `slots` seekers. Two areas are neighbours if a group holds both."""
    is_near = np.zeros((areas, areas), bool)
    for group in groups:
        is_near[np.ix_(group, group)] = True
    distance = np.where(np.eye(areas, dtype=bool), 2, ~is_near)
    table = np.zeros(areas, AREA)
    table["neighbours"] = (distance == 0).sum(axis=1)
    others = np.argsort(distance, axis=1, kind="stable")
    seekers, by_area = np.zeros((2, slots), SEEKER)
    places, acceptance = np.zeros(slots, np.int32), np.zeros((2, 2), np.float32)
    return Search(table, others, seekers, by_area, places, acceptance)


@helper
def enrol(search: Search, count: int, key: int) -> Record:
    """Return the record for one more seeker, at a random turn among the `count` before him."""
    turn = pick(derive(derive(key, _ORDER), count), count + 1)[0]
    search.seekers[count] = search.seekers[turn]
    return search.seekers[turn]


@helper
def _fill(search: Search, count: int) -> None:
    for area in search.areas:
        area.size = 0
    for turn in range(count):
        search.areas[search.seekers[turn].area].size += 1
    start = 0
    for area in search.areas:
        area.start = start
        start += area.size
        area.size = 0
    for turn in range(count):
        area = search.areas[search.seekers[turn].area]
        place = np.uint32(area.start + area.size)
        search.by_area[place] = search.seekers[turn]
        search.by_area[place].turn = turn
        search.places[turn] = place
        area.size += 1


@helper
def _take_out(search: Search, place: int) -> None:
    leaving = search.by_area[np.uint32(place)]
    area, turn = search.areas[leaving.area], leaving.turn
    area.size -= 1
    search.by_area[np.uint32(place)] = search.by_area[np.uint32(area.start + area.size)]
    search.places[search.by_area[np.uint32(place)].turn] = place
    search.places[turn] = _MATCHED


@helper
def _choose_area(search: Search, scope: Record, home: int, key: int) -> int:
    """Return the area that a man searches: his own if the scope that he draws has none."""
    near = search.areas[home].neighbours
    far = len(search.areas) - 1 - near
    chance = uniform(key, _SCOPE)
    is_near = chance < scope.own + scope.neighbouring
    choices = near if is_near else far
    chosen = search.others[home, (0 if is_near else near) + pick(derive(key, _AREA), choices)[0]]
    return home if (chance < scope.own) | (choices == 0) else chosen


@helper
def _first_accepted(search: Search, seeker: Record, area: Record, age_gap: float, key: int) -> int:
    """Try each seeker of an area from a random start, and return the place of the first accepted.

    One draw against the chance that all so far were refused stands for a draw for each. The
    seeker cannot accept himself, since a gap of zero has no chance.
    """
    offset, chance = pick(derive(key, _START), area.size)
    start, size = np.int64(area.start), np.int64(area.size)
    root_age, race, needs = seeker.root_age, seeker.race, seeker.needs
    per_gap, one = np.float32(1.0 / age_gap), np.float32(1.0)
    # The chance by race, or none if roles do not fit. A table is faster than branches.
    acceptance, refused = search.acceptance, one
    acceptance[1, 0], acceptance[1, 1] = one - seeker.same_race, seeker.same_race
    for tried in range(offset, offset + size):
        place = start + (tried - size if tried >= size else tried)
        other = search.by_area[np.uint32(place)]
        by_age = max(one - abs(abs(root_age - other.root_age) * per_gap - one), np.float32(0))
        roles_fit, is_same_race = np.uint8(needs & other.offers != 0), np.uint8(other.race == race)
        refused *= one - by_age * acceptance[roles_fit, is_same_race]
        if refused <= chance:
            return place  # type: ignore[return-value]
    return -1


@helper
def match(search: Search, count: int, scope: Record, age_gap: float, key: int, pairs: Array) -> int:
    """Let each unmatched seeker search once. Write the men into `pairs`, and count the pairs."""
    _fill(search, count)
    formed = 0
    for turn in range(count):
        if search.places[turn] == _MATCHED:
            continue
        seeker = search.seekers[turn]
        own_key = derive(key, _ORDER + 1 + seeker.man)
        area = search.areas[_choose_area(search, scope, seeker.area, own_key)]
        place = _first_accepted(search, seeker, area, age_gap, own_key)
        if place >= 0:
            pairs[formed].first = seeker.man
            pairs[formed].second = search.by_area[place].man
            formed += 1
            _take_out(search, place)
            _take_out(search, search.places[turn])
    return formed
