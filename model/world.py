"""The state that all processes share, and the actions on it that more than one of them takes."""

import math
from typing import NamedTuple

import numpy as np

from .agenda import push, schedule
from .chance import LOT, Lots
from .compiling import Array, Record, helper, slicer
from .hardware import prefetch
from .store import Store

NEVER = -(10**9)  # The step of something that has not happened.
SUPPRESSED_VIRAL_LOAD = math.log10(200)

# The flags of `World.status`. A man who has left has none, except perhaps CHANGED.
ALIVE = 1 << 0
CHANGED = 1 << 1  # He is in `World.changed`.
HIV = 1 << 2
ACUTE = 1 << 3
AIDS = 1 << 4
DIAGNOSED = 1 << 5
ON_ART = 1 << 6
ON_PREP = 1 << 7
PREP_INDICATED = 1 << 8
ABSTAINS = 1 << 9
INSERTS = 1 << 10  # His role, kept here too because it is read so often.
RECEIVES = 1 << 11
# Each bacterial STI has a rectal flag, FIRST_RECTAL << its number, and a urethral flag.
MOST_PATHOGENS = 3
FIRST_RECTAL = 1 << 12
RECTAL_TO_URETHRAL = MOST_PATHOGENS  # The shift from one flag to the other.
ANY_RECTAL = FIRST_RECTAL * (2**MOST_PATHOGENS - 1)
ANY_URETHRAL = ANY_RECTAL << RECTAL_TO_URETHRAL
ANY_STI = ANY_RECTAL | ANY_URETHRAL
# Hints that spare a process from reading every chart. They may be stale: the chart has the date.
WAS_TESTED = 1 << 18
WAS_TREATED = 1 << 19  # For an STI.
FIRST_SPARE_FLAG = 1 << 20  # This and higher flags are for processes to use as they need.

# Every model has these attributes first in `level`, and these three roles.
AGE, RACE, ROLE = range(3)
INSERTIVE, RECEPTIVE, VERSATILE = range(3)
MOST_ATTRIBUTES = 17
RACE_BITS = 3  # The low bits of `World.origin`.

# The duties of the processes that take `World.hiv_reviews` and `World.care_reviews`.
FOLLOWS_HIV, GIVES_ART = "follow the course of HIV", "start and stop ART"

COUNTS = ("hiv_infections", "hiv_diagnoses", "prep_starts", "deaths")
HIV_INFECTIONS, HIV_DIAGNOSES, PREP_STARTS, DEATHS = range(len(COUNTS))

CLOCK = np.dtype(
    [
        ("step", "i8"),
        ("steps_per_year", "f8"),
        ("years_per_step", "f8"),
        ("weeks_per_step", "f8"),
        ("alive", "i8"),
        ("entrants", "i8"),  # Men given an identity so far.
        ("prep_offered", "i8"),  # Whether anyone has started PrEP yet.
        ("screened_at", "i8"),  # The last step at which anyone was screened for STIs.
    ],
    align=True,
)
MAN = np.dtype(
    [
        ("identity", "i4"),
        ("born_at", "i4"),
        ("insertivity", "f4"),
        ("stratum", "u2"),  # Race and age group in one number, by which events are counted.
        # A dead man keeps his slot until the day he would have aged out. Who gets which slot
        # then never depends on the epidemic, so a slot is the same man in every scenario.
        ("holds_slot", "?"),
        ("level", "u1", (MOST_ATTRIBUTES,)),
    ],
    align=True,
)
_DATES = (
    "infected_at",
    "tested_at",
    "diagnosed_at",
    "art_began_at",
    "art_changed_at",
    "prep_began_at",
    "screened_at",
    "sti_treated_at",
)
CHART = np.dtype([*((date, "i4") for date in _DATES), ("earlier_steps_on_art", "i4")], align=True)
BLANK_CHART = (*[NEVER] * len(_DATES), 0)
# Slots are unsigned, which spares a hot loop the test for a negative index.
PAIR = np.dtype(
    [("first", "u4"), ("second", "u4"), ("began_at", "i4"), ("layer", "u2"), ("kind", "u2")],
    align=True,
)


class World(NamedTuple):
    """What every kernel is given. Columns are indexed by a man's slot."""

    clock: Array
    men: Array
    status: Array
    # `born_at` and race again, compactly, for loops over pairs. `networks` keeps it.
    origin: Array
    viral_load: Array  # log10 copies per mL
    chart: Array  # The dates of a man's clinical history.
    tally: Array  # Events so far, by COUNTS and stratum.
    changed: Array  # A stack of men who arrived, left or changed age group, for the networks.
    hiv_reviews: Array  # The agenda of whichever process follows the course of infection.
    care_reviews: Array  # The agenda of whichever process starts and stops ART.
    due: Array  # Room for `take_due` and `flagged`.
    lots: Lots


def open_world(store: Store, strata: int) -> World:
    """Return the shared arrays of a store, creating or enlarging them as needed."""
    return World(
        clock=store.array("clock", CLOCK, (1,)),
        men=store.column("men", MAN),
        status=store.column("status", np.uint32),
        origin=store.column("origin", np.int32),
        viral_load=store.column("viral_load", np.float32),
        chart=store.column("chart", CHART, BLANK_CHART),
        tally=store.array("tally", np.int64, (len(COUNTS), strata)),
        changed=store.stack("changed"),
        hiv_reviews=store.agenda("hiv_reviews"),
        care_reviews=store.agenda("care_reviews"),
        due=np.empty(store.slots, np.uint32),
        lots=Lots(np.zeros(store.slots + 1, LOT), np.zeros(store.slots, bool)),
    )


@helper
def partner_of(pair: Record, man: int) -> int:
    """Return the other man of a pair."""
    return np.uint32(pair.first ^ pair.second ^ np.uint32(man))  # type: ignore[return-value]


@helper
def identity(pair: Record) -> int:
    """Return a number that tells this pair from every other in the step."""
    return (np.int64(pair.first) << 32) | (np.int64(pair.second) << 4) | pair.layer


@helper
def can_insert(status: int, partner_status: int) -> bool:
    """Return whether their roles let the man with the first status be the insertive partner."""
    return (status & INSERTS != 0) & (partner_status & RECEIVES != 0)


@slicer
def flagged(world: World, flags: int) -> Array:
    """Return the men who have any of these flags, as a slice of `world.due`."""
    return world.due[: _list_flagged(world, flags)]


@helper
def _list_flagged(world: World, flags: int) -> int:
    count = 0
    for man in range(len(world.status)):
        world.due[np.uint64(count)] = man
        count += world.status[man] & flags != 0
    for man in world.due[:count]:
        prefetch(world.chart, man)
    return count


@helper
def note_change(world: World, man: int) -> None:
    """Tell the networks that the man arrived, left or changed an attribute."""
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
    leave(world, man)


@helper
def begin_hiv(world: World, man: int) -> None:
    """Start an uninfected man's infection, without counting it."""
    step = world.clock[0].step
    world.status[man] |= HIV | ACUTE
    world.chart[man].infected_at = step
    schedule(world.hiv_reviews, man, step + 1)


@helper
def infect_with_hiv(world: World, man: int) -> None:
    """Give an uninfected man HIV, as a new infection in the population."""
    begin_hiv(world, man)
    world.tally[HIV_INFECTIONS, world.men[man].stratum] += 1


@helper
def take_hiv_test(world: World, man: int, window: float) -> None:
    """Test an undiagnosed man. An infection younger than `window` steps is missed."""
    step = world.clock[0].step
    chart = world.chart[man]
    chart.tested_at = step
    world.status[man] |= WAS_TESTED
    if world.status[man] & HIV and step - chart.infected_at >= window:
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
    """Start ART if the man is off it, and stop it if he is on it."""
    step = world.clock[0].step
    chart = world.chart[man]
    if world.status[man] & ON_ART:
        chart.earlier_steps_on_art += step - chart.art_changed_at
    elif chart.art_began_at == NEVER:
        chart.art_began_at = step
    chart.art_changed_at = step
    world.status[man] ^= ON_ART
    schedule(world.hiv_reviews, man, step)


@helper
def steps_on_art(chart: Record, status: int, step: int) -> int:
    """Return the time that a man has spent on ART over his life."""
    return chart.earlier_steps_on_art + (step - chart.art_changed_at if status & ON_ART else 0)


@helper
def start_prep(world: World, man: int) -> None:
    """Put the man on PrEP."""
    world.status[man] |= ON_PREP
    world.clock[0].prep_offered = 1
    world.chart[man].prep_began_at = world.clock[0].step
    world.tally[PREP_STARTS, world.men[man].stratum] += 1


@helper
def screen_for_stis(world: World, man: int) -> None:
    """Screen the man. Each STI process that runs later in this step treats what is found."""
    world.chart[man].screened_at = world.clock[0].screened_at = world.clock[0].step
