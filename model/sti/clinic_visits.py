"""Screening for a single-site STI: at clinic visits, in HIV care, on PrEP and in a campaign."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, incidence, men_with
from ..partnerships.contacts import ANY_SITE
from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.factors import Factors, product
from ..schema.model import Model
from ..schema.parameters import Duration, Interval, Probability, Rate, Section, default
from ..state.actions import take_hiv_test
from ..state.flags import ALIVE, DIAGNOSED, ON_ART, ON_PREP
from ..state.world import World
from .contact_sti import URETHRAL_FLAG, Cases, cases_of, needs_sti, take_sti_test

_VISITS, _SITES, _CAMPAIGN, _ATTENDS = range(4)


class Guideline(Section):
    """Regular screening of every site. Men's dates are spread evenly."""

    interval: Interval
    attendance: Probability
    """The chance that a screening takes place when it is due."""


class OnArt(Guideline):
    """Screening of every site for men on ART, at another interval after an STI."""

    interval_after_sti: Interval
    memory: Duration
    """How long after a diagnosis `interval_after_sti` applies."""


class ClinicVisits(CompiledProcess):
    """Men visit a clinic at random, symptoms or not, and are tested for HIV and for the STI."""

    class Parameters(Section):
        rate: Rate
        factors: Factors = default({})
        """Tables that multiply the rate, under names of your choice."""
        urethral_only: Probability = default(0)
        """The share of visits that test no other site."""
        on_art: OnArt
        on_prep: Guideline = default({"interval": "1 year", "attendance": 0})
        campaign_rate: Rate = default("0 / year")
        """Further screening of every site, for all men alike and with no HIV test."""

    counts = ("screenings",)
    follows = ("hiv_testing",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        return needs_sti(name, config)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        screenings = events("screenings", name)
        yield incidence("sti_screening_rate", "Routine STI screenings", (screenings, men_with()))

    def bind_step(self) -> Step:
        return self.bind(
            _screen,
            cases_of(self.sim),
            self.tally,
            visit_rate=product(self.parameters.factors, self.parameters.rate),
            window=float(self.sim.config.sections["hiv_testing"].window),
        )


@helper
def _screen_one(world: World, sti: Cases, tally: Array, man: int, sites: int) -> None:
    take_sti_test(world, sti, man, sites)
    tally[0, world.men[man].stratum] += 1


@kernel
def _screen(world: World, params: Record, sti: Cases, tally: Array) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    low_draws = draws_below(world.low_draws, derive(key, _VISITS), params.visit_rate.largest)
    for drawn in low_draws:
        prefetch(world.men, drawn.man)
    for drawn in low_draws:
        man = drawn.man
        if (
            drawn.chance < value_for(params.visit_rate, world.men[man])
            and world.status[man] & ALIVE
        ):
            is_partial = uniform(derive(key, _SITES), man) < params.urethral_only
            _screen_one(world, sti, tally, man, URETHRAL_FLAG if is_partial else ANY_SITE)
            if not world.status[man] & DIAGNOSED:
                take_hiv_test(world, man, params.window)

    for drawn in draws_below(world.low_draws, derive(key, _CAMPAIGN), params.campaign_rate):
        if world.status[drawn.man] & ALIVE:
            _screen_one(world, sti, tally, drawn.man, ANY_SITE)

    on_art = params.on_art
    for after_sti in (False, True):
        interval = round(on_art.interval_after_sti if after_sti else on_art.interval)
        for slot in range(step % interval, len(world.status), interval):
            if not world.status[slot] & ON_ART:
                continue
            had_sti = 0 < step - world.chart[slot].sti_treated_at <= on_art.memory
            if had_sti == after_sti and uniform(derive(key, _ATTENDS), slot) < on_art.attendance:
                _screen_one(world, sti, tally, slot, ANY_SITE)

    interval, attendance = round(params.on_prep.interval), params.on_prep.attendance
    for slot in range(step % interval, len(world.status), interval):
        if world.status[slot] & ON_PREP and uniform(derive(key, _ATTENDS), slot) < attendance:
            _screen_one(world, sti, tally, slot, ANY_SITE)
