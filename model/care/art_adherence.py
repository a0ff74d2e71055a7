"""ART that starts after a delay and is then taken, or not, one prescription at a time."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..measures.ratios import Measure
from ..process import CompiledProcess
from ..runtime.chance import derive, scale_odds, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import schedule, take_due
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import (
    Duration,
    Multiplier,
    Probability,
    ProbabilityTable,
    Section,
    default,
    timed,
)
from ..schema.settings import SUM_TOLERANCE
from ..state.actions import switch_art
from ..state.flags import DIAGNOSED, ON_ART
from ..state.world import GIVES_ART, NEVER, World
from .measures import care_measures

_DELAY, _ADHERENCE = range(2)


class Delay(Section):
    """A `share` of men start within `up_to` of diagnosis, and after the band before."""

    share: Probability
    up_to: Duration


class ArtAdherence(CompiledProcess):
    """A man takes his first prescription, and each later one with the chance of his class."""

    class Parameters(Section):
        delay: dict[str, Delay]
        delay_scale: Multiplier = default(1)
        adherence: ProbabilityTable
        adherence_scale: Multiplier = default(1)
        """On the odds of `adherence`."""
        interval: Annotated[float, PlainValidator(timed(is_rate=False, lower=1))]

    duty = GIVES_ART

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        total = sum(band.share for band in config.sections[name].delay.values())
        if abs(total - 1) > SUM_TOLERANCE:
            yield f"delay: the shares sum to {total:g}. Make them sum to 1."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        return care_measures(config)

    def bind_step(self) -> Step:
        bands = sorted(self.parameters.delay.values(), key=lambda band: band.up_to)
        shares = np.cumsum([0, *(band.share for band in bands)])
        delays = np.array([0, *(band.up_to for band in bands)]) * self.parameters.delay_scale
        return self.bind(_prescribe, shares / shares[-1], delays)

    def revise(self) -> None:
        self.sim.bind(_review_waiting)()


@kernel
def _review_waiting(world: World) -> None:
    for man in range(len(world.status)):
        if world.status[man] & DIAGNOSED and world.chart[man].art_began_at == NEVER:
            schedule(world.care_reviews, man, world.clock[0].step)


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
            takes_it = True
        else:
            chance = scale_odds(value_for(params.adherence, world.men[man]), params.adherence_scale)
            takes_it = uniform(derive(key, _ADHERENCE), step) < chance
        if takes_it != (world.status[man] & ON_ART != 0):
            switch_art(world, man)
        filled = round((step - chart.art_began_at) / params.interval) + 1
        schedule(world.care_reviews, man, chart.art_began_at + round(filled * params.interval))
