"""The course of HIV infection as a viral-load curve, on and off treatment, up to AIDS."""

import math

import numpy as np

from ..runtime.chance import derive
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.needs import after
from ..schema.parameters import Duration, DurationTable, Frequency, Rate, Section, default
from ..state.actions import die, steps_on_art
from ..state.events import adjust_deaths, rare_event
from ..state.flags import ABSTAINS, ACUTE, AIDS, HIV, ON_ART
from ..state.world import NEVER, World
from .common import HivCourse, Level, LevelTable

_LOOK_AHEAD = 6
_ROUNDING = 1e-4
_LONGEST_WAIT = 10**5  # steps


class ViralLoad(HivCourse):
    """Viral load rises to a peak, settles at a set point and climbs again in AIDS.

    Each part is linear in log10 copies. On ART the load falls by `change` to `on_art`, and off it
    rebounds as fast. A man is visited at each step while his load is moving, and otherwise not
    until AIDS is due or his treatment changes. After Jenness et al. (2021), appendix 6 and 7.4.
    """

    class Parameters(Section):
        time_to_peak: Duration
        """The time from infection to the acute peak."""
        peak: Level
        """The load at the acute peak."""
        time_to_set_point: Duration
        """The time from the peak to the set point. The acute stage ends there."""
        set_point: Level
        """The load in chronic infection, without treatment."""
        on_art: LevelTable
        """The level that ART reaches."""
        change: Frequency
        """How fast the load falls on ART and rebounds off it, in log10."""
        aids_if_never_treated: Duration
        """The time from infection to AIDS, for a man who has never had ART."""
        aids_after_time_off_art: DurationTable
        """The untreated time, since infection, that brings AIDS to a man who has had ART."""
        aids_after_time_on_art: DurationTable = default("200000 years")
        """Treatment failure. AIDS comes when the shares used of this and the time off sum to 1."""
        art_works_in_aids: bool = True
        """Whether ART still lowers the load of a man with AIDS."""
        aids_peak: Level
        """The load to which a man with AIDS climbs."""
        time_to_aids_peak: Duration
        """The time of that climb, from the set point."""
        aids_death_rate: Rate = default("0 / week")
        """Deaths per man with AIDS, on ART or off it."""
        dies_at_aids_peak: bool = False
        """Whether a man with AIDS dies when his load reaches `aids_peak`."""
        abstains_above: Level | None = None
        """A man with AIDS has no sex while his load is above this."""

    needs = (*HivCourse.needs, after("initial_hiv"))

    def bind_step(self) -> Step:
        return self.bind(_progress, self.balance())

    def start(self) -> None:
        world = self.sim.world
        world.viral_load[world.status & HIV > 0] = self.parameters.set_point


@helper
def _natural_course(params: Record, elapsed: int) -> float:
    if elapsed < params.time_to_peak:
        return params.peak * elapsed / params.time_to_peak
    if elapsed < params.time_to_peak + params.time_to_set_point:
        fallen = (elapsed - params.time_to_peak) / params.time_to_set_point
        return params.peak + (params.set_point - params.peak) * fallen
    return params.set_point


@helper
def _steps_to_aids(params: Record, man: Record, chart: Record, status: int, step: int) -> float:
    """Return the time until AIDS, if the man stays on or off ART as he is now."""
    treated = steps_on_art(chart, status, step)
    untreated = step - chart.infected_at - treated
    if chart.art_began_at == NEVER:
        return params.aids_if_never_treated - untreated
    most_untreated = max(value_for(params.aids_after_time_off_art, man), 1.0)
    most_treated = max(value_for(params.aids_after_time_on_art, man), 1.0)
    left = 1.0 - untreated / most_untreated - treated / most_treated
    return left * (most_treated if status & ON_ART else most_untreated)


@helper
def _risk_of_death(world: World, params: Record, man: int) -> float:
    return params.aids_death_rate * (world.status[man] & AIDS != 0)


_dying = rare_event(_risk_of_death, AIDS, adjust_deaths)


@kernel
def _progress(world: World, params: Record, deaths: Array) -> None:
    step = world.clock[0].step
    for man in _dying(world, params, deaths, derive(params.stream, step), params.aids_death_rate):
        die(world, man)
    aids_climb = (params.aids_peak - params.set_point) / max(params.time_to_aids_peak, 1.0)
    acute_for = params.time_to_peak + params.time_to_set_point
    due = take_due(world.hiv_reviews, step, world.due)
    for place in range(len(due)):
        coming = due[np.uint64(min(place + _LOOK_AHEAD, len(due) - 1))]
        prefetch(world.status, coming)
        prefetch(world.viral_load, coming)
        prefetch(world.men, coming)
        prefetch(world.chart, coming)
        man = due[place]
        status, chart = world.status[man], world.chart[man]
        if not status & HIV:
            continue
        before = world.viral_load[man]
        if status & ON_ART and (params.art_works_in_aids or not status & AIDS):
            load = max(before - params.change, value_for(params.on_art, world.men[man]))
        elif status & AIDS and before >= np.float32(params.set_point):
            load = min(before + aids_climb, params.aids_peak)
        elif chart.art_began_at == NEVER:
            load = _natural_course(params, step - chart.infected_at)
        else:
            load = min(before + params.change, params.set_point)
        world.viral_load[man] = load
        if params.dies_at_aids_peak and status & AIDS and load >= params.aids_peak - _ROUNDING:
            die(world, man)
            continue

        flags = status & ~(ACUTE | ABSTAINS)
        if not status & AIDS and step - chart.infected_at < acute_for:
            flags |= ACUTE
        to_aids = 0.0
        if not status & AIDS:
            to_aids = _steps_to_aids(params, world.men[man], chart, status, step)
        if to_aids <= 0:
            flags |= AIDS
        if flags & AIDS and load > params.abstains_above:
            flags |= ABSTAINS
        world.status[man] = flags

        if flags & ACUTE or flags != status or world.viral_load[man] != before:
            schedule(world.hiv_reviews, man, step + 1)
        elif not flags & AIDS and to_aids < _LONGEST_WAIT:
            schedule(world.hiv_reviews, man, step + math.ceil(to_aids))
