"""What can happen to a man. Every process acts through these, so that his records agree."""

import math

from ..runtime.compiling import Array, Record, helper, kernel
from ..runtime.event_queue import push, schedule
from .flags import (
    ACUTE,
    ALIVE,
    ANY_STI,
    ART_BARRED,
    CHANGED,
    DIAGNOSED,
    ENGAGED,
    HIV,
    LINKED,
    ON_ART,
    ON_PREP,
    PREP_BARRED,
    PREP_INDICATED,
    WAS_TESTED,
)
from .world import (
    DEATHS,
    DEATHS_DIAGNOSED,
    HIV_DIAGNOSES,
    HIV_INFECTIONS,
    HIV_TESTS,
    NEVER,
    PREP_STARTS,
    World,
    flagged,
)

INFECT, TEST, START_ART, STOP_ART, START_PREP, STOP_PREP, SCREEN, LINK, DISENGAGE = range(9)


@helper
def note_change(world: World, man: int) -> None:
    """Tell the source of pairs that the man arrived, left or changed an attribute."""
    if not world.status[man] & CHANGED:
        world.status[man] |= CHANGED
        push(world.changed, man)


@helper
def leave(world: World, man: int) -> None:
    """Take a living man out of the population."""
    world.status[man] &= CHANGED
    world.clock[0].alive -= 1
    note_change(world, man)


@helper
def die(world: World, man: int) -> None:
    """Count a death and take the man out of the population."""
    world.tally[DEATHS, world.men[man].stratum] += 1
    world.tally[DEATHS_DIAGNOSED, world.men[man].stratum] += world.status[man] & DIAGNOSED != 0
    leave(world, man)


@helper
def begin_hiv(world: World, man: int) -> None:
    """Start an uninfected man's infection, without counting it."""
    step = world.clock[0].step
    world.status[man] |= HIV | ACUTE
    world.chart[man].infected_at = step
    schedule(world.hiv_reviews, man, step + 1)


@helper
def establish_hiv(world: World, man: int, elapsed: float, is_diagnosed: bool) -> None:
    """Give a man an untreated infection that began `elapsed` steps ago, without counting it."""
    step = world.clock[0].step
    world.status[man] |= HIV
    world.chart[man].infected_at = step - math.ceil(elapsed)
    schedule(world.hiv_reviews, man, step)
    if is_diagnosed:
        world.status[man] |= DIAGNOSED
        world.chart[man].diagnosed_at = 0  # Not a diagnosis made in the run.
        schedule(world.care_reviews, man, step)


@helper
def infect_with_hiv(world: World, man: int) -> None:
    """Give an uninfected man HIV, as a new infection in the population."""
    begin_hiv(world, man)
    world.tally[HIV_INFECTIONS, world.men[man].stratum] += 1


@helper
def is_detectable(world: World, man: int, window: float) -> bool:
    """Return whether a man has HIV, and has had it for at least `window` steps."""
    step = world.clock[0].step
    return world.status[man] & HIV != 0 and step - world.chart[man].infected_at >= window


@helper
def take_hiv_test(world: World, man: int, window: float) -> None:
    """Test an undiagnosed man. An infection younger than `window` steps is missed."""
    step = world.clock[0].step
    chart = world.chart[man]
    chart.tested_at = step
    world.status[man] |= WAS_TESTED
    world.tally[HIV_TESTS, world.men[man].stratum] += 1
    if is_detectable(world, man, window):
        world.status[man] = (world.status[man] | DIAGNOSED) & ~(ON_PREP | PREP_INDICATED)
        chart.diagnosed_at = step
        world.tally[HIV_DIAGNOSES, world.men[man].stratum] += 1
        schedule(world.care_reviews, man, step)


@helper
def is_tested_now(world: World, man: int) -> bool:
    """Return whether the man has had an HIV test in this step."""
    return world.status[man] & WAS_TESTED != 0 and world.chart[man].tested_at == world.clock[0].step


@helper
def switch_art(world: World, man: int) -> None:
    """Start ART if the man is off it, and stop it if he is on it. Either way he is in care."""
    step = world.clock[0].step
    chart = world.chart[man]
    if world.status[man] & (ART_BARRED | ON_ART) == ART_BARRED:
        return
    if world.status[man] & ON_ART:
        chart.earlier_steps_on_art += step - chart.art_changed_at
    elif chart.art_began_at == NEVER:
        chart.art_began_at = step
    chart.art_changed_at = step
    world.status[man] = (world.status[man] ^ ON_ART) | LINKED | ENGAGED
    schedule(world.hiv_reviews, man, step)


@helper
def steps_on_art(chart: Record, status: int, step: int) -> int:
    """Return the time that a man has spent on ART over his life."""
    return chart.earlier_steps_on_art + (step - chart.art_changed_at if status & ON_ART else 0)


@helper
def start_prep(world: World, man: int) -> None:
    """Put the man on PrEP."""
    if world.status[man] & PREP_BARRED:
        return
    world.status[man] |= ON_PREP
    world.prophylaxis[man].product = 0
    world.clock[0].prep_offered = 1
    world.chart[man].prep_began_at = world.clock[0].step
    world.tally[PREP_STARTS, world.men[man].stratum] += 1


@helper
def take_sti_test(world: World, man: int, sites: int) -> None:
    """Test a man at the sites whose flags are given, such as ANY_URETHRAL, or ANY_STI for all.

    Each STI's process gives the result, and treats what is found, when it next runs.
    """
    world.sti_tests[man].taken_at = world.clock[0].step
    world.sti_tests[man].flags |= sites
    for reviews in world.sti_reviews:
        schedule(reviews, man, world.clock[0].step)


@kernel
def act_on(world: World, men: Array, action: int, window: float) -> None:
    """Take one action on each of these men to whom it can apply, for a process in plain NumPy."""
    for man in men:
        status = world.status[man]
        if not status & ALIVE:
            continue
        if action == INFECT and not status & HIV:
            infect_with_hiv(world, man)
        elif action == TEST and not status & DIAGNOSED:
            take_hiv_test(world, man, window)
        elif status & DIAGNOSED and action == (STOP_ART if status & ON_ART else START_ART):
            switch_art(world, man)
            schedule(world.care_reviews, man, world.clock[0].step)  # So that its process knows.
        elif action == START_PREP and not status & (DIAGNOSED | ON_PREP):
            start_prep(world, man)
        elif action == STOP_PREP:
            world.status[man] &= ~ON_PREP
        elif action == SCREEN:
            take_sti_test(world, man, ANY_STI)
        elif status & DIAGNOSED and action == (DISENGAGE if status & ENGAGED else LINK):
            world.status[man] = (status ^ ENGAGED) | LINKED
            schedule(world.care_reviews, man, world.clock[0].step)


@kernel
def review_everyone(world: World, queue: Array, flag: int) -> None:
    """Make every man who has the flag due in an event queue."""
    for man in flagged(world, flag):
        schedule(queue, man, world.clock[0].step)
