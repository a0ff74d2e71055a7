"""The state that all processes share."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.chance import LOW_DRAW, LowDraws, draws_below
from ..runtime.compiling import Array, Record, helper, slicer
from ..runtime.numba_internals import lowest_bit, prefetch
from ..schema.attributes import MOST_ATTRIBUTES, value_for
from .flags import MOST_PATHOGENS
from .store import Store

NEVER = -(10**9)  # The step of something that has not happened.
SUPPRESSED_VIRAL_LOAD = math.log10(200)
_WORD_BITS = 64

# Every model has these attributes first in `level`, and these three roles.
AGE, RACE, ROLE = range(3)
INSERTIVE, RECEPTIVE, VERSATILE = range(3)

COUNTS = (
    "hiv_infections",
    "hiv_diagnoses",
    "prep_starts",
    "deaths",
    "deaths_diagnosed",
    "hiv_tests",
)
HIV_INFECTIONS, HIV_DIAGNOSES, PREP_STARTS, DEATHS, DEATHS_DIAGNOSED, HIV_TESTS = range(len(COUNTS))

CLOCK = np.dtype(
    [
        ("step", "i8"),
        ("steps_per_year", "f8"),
        ("years_per_step", "f8"),
        ("weeks_per_step", "f8"),
        ("alive", "i8"),
        ("entrants", "i8"),  # Men given an identity so far.
        ("slots_used", "i8"),  # No later slot has been given to anyone yet.
        ("sti_seen_at", "i8"),  # The step of `World.sti_seen`.
        ("prep_offered", "i8"),  # Whether anyone has started PrEP yet.
        ("activity", "i8"),  # The attribute that sets men's numbers of partners, or else age.
    ],
    align=True,
)
MAN = np.dtype(
    [
        ("identity", "i4"),
        ("born_at", "i4"),
        ("insertivity", "f4"),
        ("stratum", "u2"),  # His subgroups, race and age group, by which events are counted.
        # A dead man keeps his slot until the day he would have aged out. Who gets which slot
        # then never depends on the epidemic, so a slot is the same man in every scenario.
        ("holds_slot", "?"),
        ("level", "u1", (MOST_ATTRIBUTES,)),
    ],
    align=True,
)
_HIV_DATES = ("infected_at", "tested_at", "diagnosed_at", "art_began_at", "art_changed_at")
_DATES = (*_HIV_DATES, "prep_began_at", "sti_treated_at")
CHART = np.dtype([(name, "i4") for name in (*_DATES, "earlier_steps_on_art")], align=True)
BLANK_CHART = (*[NEVER] * len(_DATES), 0)
# `flags` are those that his tests look for, until the process of each STI has answered.
STI_TESTS = np.dtype([("flags", "u4"), ("taken_at", "i4"), ("answered_at", "i4")], align=True)
PROPHYLAXIS = np.dtype(
    [
        ("averts", "f4", (MOST_PATHOGENS,)),  # The share of each STI's infections that it prevents.
        ("hiv_risk", "f4"),  # The relative risk on his PrEP product, unless that is number 0.
        ("against_pills", "?"),  # Whether that is relative to product 0, and not to no PrEP.
        ("product", "u1"),  # The number of his latest PrEP product. The usual pills are 0.
    ],
    align=True,
)


class World(NamedTuple):
    """What every kernel is given. Columns are indexed by a man's slot."""

    clock: Array
    men: Array
    status: Array
    viral_load: Array  # log10 copies per mL
    chart: Array  # The dates of a man's clinical history.
    prophylaxis: Array
    uninfected_partners: Array  # Lately, in a reduced-noise run. See `events.groups_of`.
    tally: Array  # Events so far, by COUNTS and stratum.
    adjustments: Array  # What a reduced-noise run adds to `tally` when it is read. See `events`.
    changed: Array  # A stack of men who arrived, left or changed age group, for the pairs.
    hiv_reviews: Array  # The event queue of whichever process follows the course of infection.
    care_reviews: Array  # The event queue of whichever process starts and stops ART.
    sti_tests: Array
    sti_reviews: Array  # An event queue for each STI.
    sti_seen: Array  # A stack of the men who had the result of an STI test, or came with symptoms.
    due: Array  # Scratch for `take_due`, `flagged` and `men_at_rate`.
    low_draws: LowDraws


def open_world(store: Store, strata: int, stis: int) -> World:
    """Return the shared arrays of a store, creating or enlarging them as needed."""
    return World(
        clock=store.array("clock", CLOCK, (1,)),
        men=store.column("men", MAN),
        status=store.column("status", np.uint32),
        viral_load=store.column("viral_load", np.float32),
        chart=store.column("chart", CHART, BLANK_CHART),
        prophylaxis=store.column("prophylaxis", PROPHYLAXIS),
        uninfected_partners=store.column("uninfected_partners", np.uint8),
        tally=store.array("tally", np.int64, (len(COUNTS), strata)),
        adjustments=store.array("adjustments", float, (len(COUNTS), strata)),
        changed=store.stack("changed"),
        hiv_reviews=store.event_queue("hiv_reviews"),
        care_reviews=store.event_queue("care_reviews"),
        sti_tests=store.column("sti_tests", STI_TESTS),
        sti_reviews=store.event_queue("sti_reviews", stis),
        sti_seen=store.stack("sti_seen"),
        due=np.empty(store.slots + 1, np.uint32),
        low_draws=LowDraws(np.zeros(store.slots + 1, LOW_DRAW), np.zeros(store.slots, bool)),
    )


@slicer
def flagged(world: World, flags: int) -> Array:
    """Return the men who have any of these flags, as a slice of `world.due`."""
    return world.due[: _list_flagged(world, flags)]


@helper
def _list_flagged(world: World, flags: int) -> int:
    count, used = 0, world.status[: world.clock[0].slots_used]
    for start in range(0, len(used), _WORD_BITS):  # Most flags are rare, so take a word of men.
        block, have = used[start : start + _WORD_BITS], 0
        for nth in range(len(block)):
            have |= (block[nth] & flags != 0) << nth
        while have:
            world.due[np.uint64(count)] = start + lowest_bit(have)
            have &= have - 1
            count += 1
    for man in world.due[:count]:
        prefetch(world.chart, man)
    return count


@slicer
def men_at_rate(world: World, key: int, rate: Record, flags: int, without: int) -> Array:
    """Return the men to whom something happens in this step, as a slice of `world.due`.

    It happens to each man who has all of `flags` and none of `without`, at his own value of the
    table `rate`. The cost follows the number of events.
    """
    return world.due[: _list_at_rate(world, key, rate, flags, without)]


@helper
def _list_at_rate(world: World, key: int, rate: Record, flags: int, without: int) -> int:
    count, low_draws = 0, draws_below(world.low_draws, key, rate.largest)
    for drawn in low_draws:
        prefetch(world.men, drawn.man)
    for drawn in low_draws:
        world.due[np.uint32(count)] = drawn.man
        is_eligible = world.status[drawn.man] & (flags | without) == flags
        count += is_eligible & (drawn.chance < value_for(rate, world.men[drawn.man]))
    for man in world.due[:count]:
        prefetch(world.chart, man)
    return count
