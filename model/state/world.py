"""The state that all processes share."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.chance import LOW_DRAW, LowDraws
from ..runtime.compiling import Array, helper, slicer
from ..runtime.numba_internals import prefetch
from ..schema.attributes import MOST_ATTRIBUTES
from .store import Store

NEVER = -(10**9)  # The step of something that has not happened.
SUPPRESSED_VIRAL_LOAD = math.log10(200)

# Every model has these attributes first in `level`, and these three roles.
AGE, RACE, ROLE = range(3)
INSERTIVE, RECEPTIVE, VERSATILE = range(3)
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
    low_draws: LowDraws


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
        hiv_reviews=store.event_queue("hiv_reviews"),
        care_reviews=store.event_queue("care_reviews"),
        due=np.empty(store.slots, np.uint32),
        low_draws=LowDraws(np.zeros(store.slots + 1, LOW_DRAW), np.zeros(store.slots, bool)),
    )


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
