"""The cases of a bacterial STI: infection, tests, treatment and recovery, whatever passes it."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.chance import derive, geometric, uniform
from ..runtime.compiling import Array, Record, helper, slicer
from ..runtime.event_queue import push, schedule, take_due
from ..runtime.numba_internals import prefetch
from ..state.flags import FIRST_CEASED, FIRST_STI, SITES, WAS_TREATED, sti_flag
from ..state.world import NEVER, World

DIAGNOSES = len(SITES)  # The row of the tally after the infections at each site.
NO_END = -NEVER  # The date of care that is never sought, or of a recovery that is not yet drawn.
_CURE, _ACCEPTS, _CURE_OF_SITE = range(3)
_PREVENTION = _CURE_OF_SITE + len(SITES)

CASE = np.dtype(
    [
        ("infected_at", "i4", (len(SITES),)),
        ("clears_at", "i4", (len(SITES),)),
        ("treated", "u1", (len(SITES),)),
        ("has_symptoms", "?"),
        ("care_at", "i4"),  # When he next comes to be treated, or a past date.
    ],
    align=True,
)


class Cases(NamedTuple):
    """The state of one STI."""

    rules: Record  # See `Pathogen.open_cases`.
    cases: Array
    reviews: Array  # An event queue of tests, visits for symptoms and recoveries.
    tally: Array


@helper
def infect(world: World, sti: Cases, man: int, site: int, clears_at: int, care_at: int) -> None:
    """Infect one site, which clears at one date unless he is treated, as he is at the other."""
    step, case = world.clock[0].step, sti.cases[man]
    if not world.status[man] & FIRST_STI << sti.rules.number:
        case.care_at = NO_END
    world.status[man] |= sti_flag(sti.rules.number, site)
    case.infected_at[site], case.clears_at[site], case.treated[site] = step, clears_at, False
    case.care_at = care_at if case.care_at < step else min(care_at, case.care_at)
    book_review(world, sti, man)


@helper
def is_prevented(world: World, sti: Cases, man: int) -> bool:
    """Return whether a man's prophylaxis prevents what would infect him in this step."""
    if not sti.rules.has_prophylaxis:
        return False
    key = derive(derive(sti.rules.stream, world.clock[0].step), man)
    return uniform(key, _PREVENTION) < world.prophylaxis[man].averts[sti.rules.number]


@helper
def is_new_case(world: World, sti: Cases, man: int) -> bool:
    """Return whether a man caught the STI in this step, at any site."""
    rectal, urethral, pharyngeal = sti.cases[man].infected_at
    return max(rectal, urethral, pharyngeal) == world.clock[0].step


@helper
def is_under_treatment(world: World, sti: Cases, man: int) -> bool:
    """Return whether any site of a man has been treated, and has not yet cleared."""
    is_treated = False
    for site in range(len(SITES)):
        is_infected = world.status[man] & sti_flag(sti.rules.number, site) != 0
        is_treated |= is_infected & (sti.cases[man].treated[site] != 0)
    return is_treated


@helper
def treat(world: World, sti: Cases, man: int, since: int) -> None:
    """Treat every infected site from the step `since`: the one event of an STI's diagnosis."""
    rules, step, case, is_new = sti.rules, world.clock[0].step, sti.cases[man], False
    takes, key = math.ceil(rules.cure_takes - 1e-9), derive(derive(rules.stream, step), man)
    for site in range(len(SITES)):
        if world.status[man] & sti_flag(rules.number, site) and not case.treated[site]:
            if rules.is_geometric:
                takes = geometric(
                    key, _CURE_OF_SITE + site if rules.by_site else _CURE, rules.cure_takes
                )
            is_new = case.treated[site] = True
            case.clears_at[site] = min(case.clears_at[site], since + takes)
    _see(world, man)
    if is_new:
        world.chart[man].sti_treated_at = step
        world.status[man] |= WAS_TREATED
        sti.tally[DIAGNOSES, world.men[man].stratum] += 1
        book_review(world, sti, man)


@helper
def _see(world: World, man: int) -> None:
    clock, tests = world.clock[0], world.sti_tests[man]
    if clock.sti_seen_at != clock.step:
        clock.sti_seen_at, world.sti_seen[0] = clock.step, 0
    if tests.answered_at != clock.step:
        tests.answered_at = clock.step
        push(world.sti_seen, man)


@helper
def _take_test(world: World, number: int, man: int) -> int:
    """Return the flags of one STI for which a man was tested since its process last ran."""
    tests = world.sti_tests[man]
    tested = tests.flags & FIRST_STI << number
    tests.flags ^= tested
    if not tested or tests.taken_at < world.clock[0].step - 1:  # Before the STI had begun.
        return 0
    _see(world, man)
    return tested


@helper
def _is_found(world: World, sti: Cases, man: int, tested: int) -> bool:
    rules, step, case, is_found = sti.rules, world.clock[0].step, sti.cases[man], False
    for site in range(len(SITES)):
        if world.status[man] & tested & sti_flag(rules.number, site):
            is_found |= case.infected_at[site] + rules.window <= step < case.clears_at[site]
    return is_found and uniform(derive(derive(rules.stream, step), man), _ACCEPTS) < rules.if_found


@slicer
def cases_due(world: World, sti: Cases) -> Array:
    """Return the men to `review` in this step. Take them first, since an infection books anew."""
    due = take_due(sti.reviews, world.clock[0].step, world.due)
    for man in due:
        prefetch(sti.cases, man)
        prefetch(world.sti_tests, man)
    return due


@helper
def review(world: World, sti: Cases, due: Array) -> None:
    """Treat those of the men due who seek care or test positive, and end what is over."""
    step, number = world.clock[0].step, sti.rules.number
    for man in due:
        case, tested = sti.cases[man], _take_test(world, number, man)
        if not world.status[man] & FIRST_STI << number:
            continue
        if case.care_at == step or (tested and _is_found(world, sti, man, tested)):
            treat(world, sti, man, step - sti.rules.head_start)
        for site in range(len(SITES)):
            if case.clears_at[site] <= step and case.infected_at[site] < step:
                world.status[man] &= ~sti_flag(number, site)
        book_review(world, sti, man)


@helper
def book_review(world: World, sti: Cases, man: int) -> None:
    """Book a man's next visit or recovery. If he has recovered, he has sex again."""
    step, case, number = world.clock[0].step, sti.cases[man], sti.rules.number
    if not world.status[man] & FIRST_STI << number:
        world.status[man] &= ~(FIRST_CEASED << number)
        return
    upcoming = case.care_at if case.care_at > step else NO_END
    for site in range(len(SITES)):
        if world.status[man] & sti_flag(number, site):
            upcoming = min(upcoming, case.clears_at[site])
    if upcoming < NO_END:
        schedule(sti.reviews, man, upcoming)
