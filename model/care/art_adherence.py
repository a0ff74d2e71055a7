"""ART that starts after a delay and is then taken, or not, one prescription at a time."""

from collections.abc import Iterable

import numpy as np

from ..runtime.chance import derive, scale_odds, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import (
    Duration,
    Interval,
    Multiplier,
    Probability,
    ProbabilityTable,
    Section,
    default,
)
from ..schema.settings import SUM_TOLERANCE
from ..state.actions import switch_art
from ..state.flags import DIAGNOSED, ON_ART
from ..state.world import NEVER, World
from .common import Treatment

_DELAY, _ADHERENCE = range(2)


class Delay(Section):
    """A `share` of men start within `up_to` of diagnosis, and after the band before."""

    share: Probability
    """The share of diagnosed men in this band. The bands' shares sum to 1."""
    up_to: Duration
    """The longest delay in this band. Delays are spread evenly within it."""


class ArtAdherence(Treatment):
    """A man starts ART after a drawn delay, and takes each later prescription with `adherence`.

    After Khanna et al. (the BARS model), appendix A.4.7.
    """

    class Parameters(Section):
        delay: dict[str, Delay]
        """Bands of the time from diagnosis to ART, under names of your choice."""
        delay_scale: Multiplier = default(1)
        """A factor on every delay."""
        adherence: ProbabilityTable
        """The chance that a man takes a prescription after his first."""
        adherence_scale: Multiplier = default(1)
        """A factor on the odds of `adherence`."""
        interval: Interval
        """The time that one prescription covers."""

    read_by_man = ("adherence",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        total = sum(band.share for band in config.sections[name].delay.values())
        if abs(total - 1) > SUM_TOLERANCE:
            yield f"delay: the shares sum to {total:g}. Make them sum to 1."

    def bind_step(self) -> Step:
        bands = sorted(self.parameters.delay.values(), key=lambda band: band.up_to)
        shares = np.cumsum([0, *(band.share for band in bands)])
        delays = np.array([0, *(band.up_to for band in bands)]) * self.parameters.delay_scale
        return self.bind(_prescribe, shares / shares[-1], delays)


@helper
def _delay(shares: Array, delays: Array, chance: float) -> int:
    band = 1
    while band < len(shares) - 1 and chance >= shares[band]:
        band += 1
    within = (chance - shares[band - 1]) / (shares[band] - shares[band - 1])
    return round(delays[band - 1] + within * (delays[band] - delays[band - 1]))


@kernel
def _prescribe(world: World, params: Record, shares: Array, delays: Array) -> None:
    step = world.clock[0].step
    for man in take_due(world.care_reviews, step, world.due):
        if not world.status[man] & DIAGNOSED:
            continue
        chart = world.chart[man]
        key = derive(params.stream, world.men[man].identity)
        if chart.art_began_at == NEVER:
            starts_at = chart.diagnosed_at + _delay(shares, delays, uniform(key, _DELAY))
            if step < starts_at:
                schedule(world.care_reviews, man, starts_at)
                continue
            switch_art(world, man)
        filled = round((step - chart.art_began_at) / params.interval)
        due_at = chart.art_began_at + round(filled * params.interval)
        if step == due_at and chart.art_changed_at < step:
            chance = scale_odds(value_for(params.adherence, world.men[man]), params.adherence_scale)
            takes_it = uniform(derive(key, _ADHERENCE), step) < chance
            if takes_it != (world.status[man] & ON_ART != 0):
                switch_art(world, man)
        if due_at <= step:
            due_at = chart.art_began_at + round((filled + 1) * params.interval)
        schedule(world.care_reviews, man, due_at)
