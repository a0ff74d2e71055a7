"""The shared actions of `world`, for a process in plain NumPy to take on many men at once."""

from .agenda import schedule
from .compiling import Array, kernel
from .world import (
    ALIVE,
    DIAGNOSED,
    HIV,
    ON_ART,
    ON_PREP,
    World,
    infect_with_hiv,
    screen_for_stis,
    start_prep,
    switch_art,
    take_hiv_test,
)

INFECT, TEST, START_ART, STOP_ART, START_PREP, STOP_PREP, SCREEN = range(7)


@kernel
def act_on(world: World, men: Array, action: int, window: float) -> None:
    """Take one action on each of these men to whom it can apply."""
    for man in men:
        status = world.status[man]
        if not status & ALIVE:
            continue
        if action == INFECT and not status & HIV:
            infect_with_hiv(world, man)
        elif action == TEST and not status & DIAGNOSED:
            take_hiv_test(world, man, window)
        elif action == START_ART and status & (DIAGNOSED | ON_ART) == DIAGNOSED:  # noqa: SIM114
            switch_art(world, man)
        elif action == STOP_ART and status & ON_ART:
            switch_art(world, man)
        elif action == START_PREP and not status & (DIAGNOSED | ON_PREP):
            start_prep(world, man)
        elif action == STOP_PREP:
            world.status[man] &= ~ON_PREP
        elif action == SCREEN:
            screen_for_stis(world, man)


@kernel
def review_everyone(world: World, agenda: Array, flag: int) -> None:
    """Make every man who has the flag due on an agenda."""
    for man in range(len(world.status)):
        if world.status[man] & flag:
            schedule(agenda, man, world.clock[0].step)
