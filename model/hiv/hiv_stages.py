"""The course of HIV infection as three stages: acute, chronic and late."""

import math

import numpy as np

from ..runtime.chance import derive, exponential, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.parameters import Duration, Multiplier, MultiplierTable, Rate, Section, default
from ..schema.sections import Span, within
from ..state.actions import die
from ..state.flags import ACUTE, AIDS, HIV, ON_ART
from ..state.world import World
from .common import HivCourse, Level, LevelTable

_ACUTE, _CHRONIC, _LATE, _SUPPRESSION, _DEATH = range(5)
_LONGEST_WAIT = 10**8

COURSE = np.dtype(
    [
        ("to_late_stage", "f8"),  # Untreated steps still to go: negative once he is in it.
        ("pace", "f8"),  # How fast that clock has run since the last review.
        ("hazard_left", "f8"),  # The hazard of death that he can still take.
        ("hazard", "f8"),  # Per step, since the last review.
        ("reviewed_at", "i4"),
        ("treated_since", "i4"),
        ("is_treated", "?"),
        ("has_begun", "?"),
    ],
    align=True,
)


class Loads(Section):
    """Viral loads in log10 copies per mL."""

    acute: Level
    """The load of an untreated man in the acute stage."""
    chronic: Level
    """The load of an untreated man in the chronic stage."""
    late: Level
    """The load of an untreated man in the late stage."""
    suppressing: LevelTable
    """The load on ART, until `time_to_suppression` has passed."""
    on_art: LevelTable
    """The load on ART after that. A table by an attribute gives partial suppression."""


class HivStages(HivCourse):
    """Acute, chronic and late infection, each with its own viral load and mortality.

    A man draws the length of each stage once, and ART slows or reverses his course. The late stage
    sets the AIDS flag. He is visited only when his stage, load or treatment changes. After Kasaie
    et al. (2019), appendix 1.4.1, and Beck et al. (2015), supplement 3.2.1.
    """

    class Parameters(Section):
        acute: Span
        """The length of the acute stage."""
        chronic: Span
        """The length of the chronic stage, without treatment."""
        late: Span
        """A man in the late stage dies at the reciprocal of this duration."""
        viral_load: Loads
        time_to_suppression: Span
        """The time from each start of ART until the load is `viral_load.on_art`."""
        death_rate: Rate = default("0 / year")
        """Deaths from HIV per infected man, before the late stage."""
        mortality_on_art: Multiplier = default(1)
        """A factor on deaths from HIV, in any stage, for a man on ART."""
        progression_on_art: MultiplierTable = default(0)
        """The pace at which a treated man nears the late stage: 0 halts him."""
        recovery_on_art: Duration | None = None
        """If given, this long on ART returns a man from the late stage to the chronic."""
        longest_credit: Duration = default("0 years")
        """On stopping ART, the late stage is put off by the time treated, up to this."""

    state = {"course": COURSE}
    fixed = ("chronic.*",)

    def bind_step(self) -> Step:
        return self.bind(_progress, self.columns["course"])


@helper
def _catch_up(params: Record, course: Record, chart: Record, key: int, step: int) -> None:
    """Run a man's clocks from his last review, or from his infection, up to now."""
    chronic = within(params.chronic, uniform(key, _CHRONIC))
    if not course.has_begun:
        course.has_begun = True
        acute = within(params.acute, uniform(key, _ACUTE))
        course.to_late_stage = acute + chronic - (step - chart.infected_at)
        course.hazard_left = exponential(key, _DEATH)
    elapsed = step - course.reviewed_at
    course.to_late_stage -= course.pace * elapsed
    course.hazard_left -= course.hazard * elapsed
    course.reviewed_at = step
    if course.is_treated:
        treated_for = step - course.treated_since
        if treated_for >= params.recovery_on_art:
            course.to_late_stage = max(course.to_late_stage, 0.0)
        if chart.art_changed_at > course.treated_since:  # He has stopped.
            credited = course.to_late_stage + min(treated_for, params.longest_credit)
            course.to_late_stage = max(course.to_late_stage, min(credited, chronic))


@helper
def _sooner(wait: float, other: float) -> float:
    """Return the shorter wait, ignoring another that is over or is not a number."""
    return other if 0 < other < wait else wait


@helper
def _review(world: World, params: Record, course: Record, man: int, key: int) -> float:
    """Set a man's stage, load and hazard, and return the time until any of them changes."""
    step, chart, loads = world.clock[0].step, world.chart[man], params.viral_load
    # He transmits from the step after infection, so the half rounds the stage to whole steps.
    acute_left = within(params.acute, uniform(key, _ACUTE)) + 0.5 - (step - chart.infected_at)
    is_acute, is_late = acute_left > 0, course.to_late_stage <= 0
    wait = _sooner(_LONGEST_WAIT, acute_left)
    course.is_treated = world.status[man] & ON_ART != 0
    if course.is_treated:
        course.treated_since = chart.art_changed_at
        treated_for = step - course.treated_since
        is_late &= not treated_for >= params.recovery_on_art
        if is_late:
            wait = _sooner(wait, params.recovery_on_art - treated_for)
        to_suppression = (
            within(params.time_to_suppression, uniform(key, _SUPPRESSION)) - treated_for
        )
        wait = _sooner(wait, to_suppression)
        load = value_for(loads.suppressing if to_suppression > 0 else loads.on_art, world.men[man])
        course.pace = value_for(params.progression_on_art, world.men[man])
    else:
        load = loads.late if is_late else loads.acute if is_acute else loads.chronic
        course.pace = 1.0
    world.viral_load[man] = load
    world.status[man] = world.status[man] & ~(ACUTE | AIDS) | ACUTE * is_acute | AIDS * is_late

    late = max(within(params.late, uniform(key, _LATE)), 1.0)
    dies = (1.0 / late if is_late else params.death_rate) * (
        params.mortality_on_art if course.is_treated else 1.0
    )
    course.hazard = -math.log1p(-min(dies, 1.0 - 1e-12))
    wait = _sooner(wait, course.to_late_stage / course.pace)
    return _sooner(wait, course.hazard_left / course.hazard)


@kernel
def _progress(world: World, params: Record, courses: Array) -> None:
    step = world.clock[0].step
    due = take_due(world.hiv_reviews, step, world.due)
    for man in due:
        prefetch(courses, man)
        prefetch(world.men, man)
        prefetch(world.chart, man)
    for man in due:
        if not world.status[man] & HIV:
            continue
        key = derive(params.stream, world.men[man].identity)
        _catch_up(params, courses[man], world.chart[man], key, step)
        if courses[man].hazard_left <= 0:
            die(world, man)
        else:
            wait = _review(world, params, courses[man], man, key)
            schedule(world.hiv_reviews, man, step + math.ceil(wait))
