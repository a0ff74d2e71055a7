"""STI screening: at clinic visits, in HIV care, on PrEP and in a campaign."""

from collections.abc import Iterable

from ..measures.ratios import Measure
from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.model import Model
from ..schema.needs import Need
from ..schema.parameters import Duration, Interval, Probability, Rate, Section, default
from ..schema.sections import Factors, product
from ..state.actions import take_hiv_test, take_sti_test
from ..state.flags import ALIVE, ANY_STI, ANY_URETHRAL, DIAGNOSED, ON_ART, ON_PREP
from ..state.world import World, men_at_rate
from .pathogen import screening_rate

_VISITS, _SITES, _CAMPAIGN, _ATTENDS = range(4)


class Guideline(Section):
    """Regular screening of every site. Men's dates are spread evenly."""

    interval: Interval
    """The time between screenings."""
    attendance: Probability
    """The chance that a screening takes place when it is due."""


class OnArt(Guideline):
    """Screening of every site for men on ART, at another interval after an STI."""

    interval_after_sti: Interval
    """The time between screenings of a man who has lately had an STI."""
    memory: Duration
    """How long after a diagnosis `interval_after_sti` applies."""


class ClinicVisits(CompiledProcess):
    """Men visit a clinic at `rate` times their factors, and are tested for HIV and every STI.

    Men on ART or PrEP are also screened at intervals. After Kasaie et al. (2019), appendix 1.6.3.
    """

    class Parameters(Section):
        rate: Rate
        """Visits per man, before the factors."""
        factors: Factors = default({})
        """Tables that multiply the rate, under names of your choice."""
        urethral_only: Probability = default(0)
        """The share of visits that test no other site."""
        on_art: OnArt
        on_prep: Guideline = default({"interval": "1 year", "attendance": 0})
        """For men on PrEP."""
        campaign_rate: Rate = default("0 / year")
        """Further screening, for all men alike and with no HIV test."""
        campaign_urethral_only: Probability = default(0)
        """The share of the campaign's screenings that test no other site."""

    counts = ("screenings",)
    needs = ("hiv_testing", Need("sti", place=None))
    provides = ("sti_screening", "hiv_tests")

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        yield screening_rate(config)

    def bind_step(self) -> Step:
        rate = product(self.parameters.factors, self.parameters.rate)
        window = self.sim.config.test_window(self.name)
        return self.bind(_screen, self.tally, visit_rate=rate, window=window)


@helper
def _screen_one(world: World, tally: Array, man: int, sites: int) -> None:
    take_sti_test(world, man, sites)
    tally[0, world.men[man].stratum] += 1


@kernel
def _screen(world: World, params: Record, tally: Array) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    for man in men_at_rate(world, derive(key, _VISITS), params.visit_rate, ALIVE, 0):
        is_partial = uniform(derive(key, _SITES), man) < params.urethral_only
        _screen_one(world, tally, man, ANY_URETHRAL if is_partial else ANY_STI)
        if not world.status[man] & DIAGNOSED:
            take_hiv_test(world, man, params.window)

    for drawn in draws_below(world.low_draws, derive(key, _CAMPAIGN), params.campaign_rate):
        if world.status[drawn.man] & ALIVE:
            is_partial = uniform(derive(key, _SITES), drawn.man) < params.campaign_urethral_only
            _screen_one(world, tally, drawn.man, ANY_URETHRAL if is_partial else ANY_STI)

    on_art = params.on_art
    for after_sti in (False, True):
        interval = round(on_art.interval_after_sti if after_sti else on_art.interval)
        for slot in range(step % interval, len(world.status), interval):
            if not world.status[slot] & ON_ART:
                continue
            had_sti = 0 < step - world.chart[slot].sti_treated_at <= on_art.memory
            if had_sti == after_sti and uniform(derive(key, _ATTENDS), slot) < on_art.attendance:
                _screen_one(world, tally, slot, ANY_STI)

    interval, attendance = round(params.on_prep.interval), params.on_prep.attendance
    for slot in range(step % interval, len(world.status), interval):
        if world.status[slot] & ON_PREP and uniform(derive(key, _ATTENDS), slot) < attendance:
            _screen_one(world, tally, slot, ANY_STI)
