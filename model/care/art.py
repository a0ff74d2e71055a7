"""Starting, stopping and restarting antiretroviral therapy."""

import math
from collections.abc import Iterable
from typing import Literal

from ..measures.ratios import Measure
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import DurationTable, Interval, RateTable, Section, default
from ..state.actions import switch_art
from ..state.events import happens_to, rare_event
from ..state.flags import AIDS, DIAGNOSED, ON_ART
from ..state.world import NEVER, World
from .common import Treatment, linkage_luck, month_of
from .surveillance import surveillance_measures

_CYCLE, _START = range(2)
_LINKAGE = -1
# Starts in a first month. With fewer, those who miss it wait long enough to alter who survives.
_QUICK = 0.4


class Art(Treatment):
    """Diagnosed men start ART at `start_rate`, from the step in which they are linked to care.

    Linkage follows diagnosis after an exponential wait, by default of no length. Men then cycle
    off and on ART at `stop_rate` and `restart_rate`. After Jenness et al. (2021), appendix 7.2
    and 7.3.
    """

    class Parameters(Section):
        start_rate: RateTable
        """At which a diagnosed man starts ART for the first time."""
        stop_rate: RateTable
        """At which a man on ART stops it."""
        restart_rate: RateTable
        """At which a man who has stopped starts again."""
        starts_in_aids: bool = True
        """Whether a man with AIDS can still start or restart."""
        linkage_of: Literal["run", "year"] = "run"
        """Whether `linked_1m` is of all the run's diagnoses or, as in surveillance, the year's."""
        linkage_wait: DurationTable = default("0 days")
        """The mean time from diagnosis to the first CD4 or viral-load test, which precedes ART."""
        definitions: Literal["model", "cdc"] = "model"
        """With "cdc", `linked_1m` and `suppressed` go by laboratory tests, as CDC defines them."""
        viral_load_interval: Interval = default("6 months")
        """The time between the viral-load tests of a man on ART, for CDC's `suppressed`."""

    read_by_man = ("*_rate", "linkage_wait")

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield from super().measures(name, config)
        if config.sections[name].definitions == "cdc":
            yield from surveillance_measures(name, config)

    def bind_step(self) -> Step:
        balances = self.balance("stops and restarts"), self.balance("starts")
        return self.bind(_treat, *balances, linkage_luck(self.sim), month=month_of(self.sim.config))


@helper
def _may_start(world: World, params: Record, man: int) -> bool:
    barred = 0 if params.starts_in_aids else AIDS
    return world.status[man] & (DIAGNOSED | barred) == DIAGNOSED


@helper
def _rate_of_switching(world: World, params: Record, man: int) -> float:
    if world.status[man] & ON_ART:
        return value_for(params.stop_rate, world.men[man])
    if _may_start(world, params, man) and world.chart[man].art_began_at != NEVER:
        return value_for(params.restart_rate, world.men[man])
    return 0.0


_switching = rare_event(_rate_of_switching, DIAGNOSED)


@helper
def _starts(
    world: World, params: Record, balance: Array, luck: Array, man: int, draw: float
) -> bool:
    """Return whether a man starts ART for the first time.

    Where men start quickly, few wait at once, and to balance their draws would make their waits too
    alike. His first month is then drawn as usual, and `luck` sums how far each draw has moved his
    chance of linkage.
    """
    rate = value_for(params.start_rate, world.men[man]) * _is_linked(world, params, man)
    left = params.month - (world.clock[0].step - world.chart[man].diagnosed_at)
    if len(balance) and left >= 0 and rate * (params.month + 1) > _QUICK:
        luck[man] += ((draw < rate) - rate) * (1.0 - rate) ** int(left)
        return draw < rate
    return happens_to(world, balance, man, rate, draw)


@helper
def _is_linked(world: World, params: Record, man: int) -> bool:
    """Return whether a diagnosed man's wait for his first test ends by the middle of this step."""
    draw = uniform(derive(params.stream, _LINKAGE), world.men[man].identity)
    wait = -value_for(params.linkage_wait, world.men[man]) * math.log1p(-draw)
    return wait <= world.clock[0].step - world.chart[man].diagnosed_at + 0.5


@kernel
def _treat(world: World, params: Record, switches: Array, starts: Array, luck: Array) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    largest = max(params.stop_rate.largest, params.restart_rate.largest)
    for man in _switching(world, params, switches, derive(key, _CYCLE), largest):
        switch_art(world, man)

    for man in take_due(world.care_reviews, step, world.due):
        if _may_start(world, params, man) and world.chart[man].art_began_at == NEVER:
            if _starts(world, params, starts, luck, man, uniform(derive(key, _START), man)):
                switch_art(world, man)
            else:
                schedule(world.care_reviews, man, step + 1)
