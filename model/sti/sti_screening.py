"""Routine STI screening of sexually active men, yearly or more often by risk."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from ..measures.ratios import Measure
from ..process import CompiledProcess, provider_of
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.parameters import Duration, Interval, Probability, Section, number
from ..state.actions import take_sti_test
from ..state.flags import ALIVE, ANY_STI, DIAGNOSED
from ..state.pairs import identity, is_outside
from ..state.world import NEVER, World
from .pathogen import screening_rate

_REMEMBERED = 6
_PHASE, _HIGHER_RISK, _ACTIVE = range(3)

HISTORY = np.dtype(  # A man's latest partners, the most recent first.
    [("partner", "i4", (_REMEMBERED,)), ("last_at", "i4", (_REMEMBERED,))], align=True
)


class ByStatus(Section):
    undiagnosed: Probability
    """Among men with no HIV diagnosis."""
    diagnosed: Probability
    """Among men diagnosed with HIV."""


class StiScreening(CompiledProcess):
    """Men are assessed at intervals, and a fixed share of the eligible is tested at every site.

    Whether a man is within a coverage is a lasting trait, so the same men keep attending for as
    long as they stay eligible. Their dates of assessment are spread evenly. After Jenness et al.
    (2021), appendix 12.
    """

    class Parameters(Section):
        follows_partners_from: Duration | None = None
        """Partners are followed while any coverage is above 0, and from this time if given.

        Without it, screening that starts in mid-run knows only of partners from then on.
        """
        active_coverage: ByStatus
        """The share screened, of men with a partner within `active_interval` who are not screened
        as of higher risk."""
        active_interval: Interval
        """The time between screenings of sexually active men."""
        higher_risk_coverage: Probability
        """The share screened, of men at higher risk."""
        higher_risk_interval: Interval
        """The time between screenings of men at higher risk."""
        partner_cutoff: Annotated[float, PlainValidator(number(0, _REMEMBERED - 1, whole=True))]
        """A man is at higher risk with more partners than this in `higher_risk_interval`."""

    state = {"history": HISTORY}
    counts = ("screenings",)
    needs = ("pairs", wants("sti"))
    provides = ("sti_screening",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield screening_rate(config)

    def first_step(self) -> int:
        params = self.parameters
        if params.higher_risk_coverage or any(dict(params.active_coverage).values()):
            return 1
        return (
            -NEVER
            if params.follows_partners_from is None
            else int(params.follows_partners_from) + 1
        )

    def bind_step(self) -> Step:
        source = provider_of(self, "pairs")
        return self.bind(_screen, source.listed, source.length, self.columns["history"], self.tally)


@helper
def _remember(history: Record, partner: int, step: int) -> None:
    place = 0
    while place < _REMEMBERED - 1 and history.partner[place] != partner:
        place += 1
    for older in range(place, 0, -1):
        history.partner[older] = history.partner[older - 1]
        history.last_at[older] = history.last_at[older - 1]
    history.partner[0], history.last_at[0] = partner, step


@helper
def _within(last_at: int, step: int, interval: float) -> bool:
    return last_at > 0 and step - last_at < interval


@kernel
def _screen(
    world: World, params: Record, pairs: Array, length: Array, histories: Array, tally: Array
) -> None:
    step = world.clock[0].step
    for pair in pairs[: length[0]]:
        if is_outside(pair):  # He is known by a negative number, which is no slot.
            _remember(histories[pair.first], -1 - identity(pair) % 2**30, step)
        else:
            _remember(histories[pair.first], pair.second, step)
            _remember(histories[pair.second], pair.first, step)
    coverage = params.active_coverage
    if max(coverage.undiagnosed, coverage.diagnosed, params.higher_risk_coverage) == 0:
        return
    often, seldom = round(params.higher_risk_interval), round(params.active_interval)
    for man in range(len(histories)):
        key = derive(params.stream, world.men[man].identity)
        date = step + int(uniform(key, _PHASE) * often * seldom)
        if (date % often and date % seldom) or not world.status[man] & ALIVE:
            continue
        last_at = histories[man].last_at
        is_higher_risk = _within(last_at[int(params.partner_cutoff)], step, often)
        if is_higher_risk and uniform(key, _HIGHER_RISK) < params.higher_risk_coverage:
            attends = date % often == 0
        else:
            share = coverage.diagnosed if world.status[man] & DIAGNOSED else coverage.undiagnosed
            is_active = _within(last_at[0], step, seldom)
            attends = is_active and date % seldom == 0 and uniform(key, _ACTIVE) < share
        if attends:
            take_sti_test(world, man, ANY_STI)
            tally[0, world.men[man].stratum] += 1
