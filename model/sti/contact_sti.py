"""One bacterial STI, that infects a man at one of three sites at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..partnerships.exposure import Sex, discordant_in, most_acts, open_step, pair_key, risk_in_step
from ..process import provider_of
from ..runtime.chance import crossed, derive, draws_below, geometric, uniform
from ..runtime.compiling import Record, Step, helper, kernel
from ..runtime.event_queue import HEADS
from ..runtime.numba_internals import prefetch
from ..schema.parameters import Duration, Multiplier, Probability, Rate, Section, default
from ..schema.sections import Parts, Span, within
from ..state.flags import ALIVE, DIAGNOSED, FIRST_STI, PHARYNGEAL, RECTAL, URETHRAL
from ..state.pairs import direction, is_outside
from ..state.world import World
from .cases import NO_END, Cases, cases_due, infect, is_new_case, is_prevented, review
from .pathogen import BySite, Pathogen

_TRANSMISSION, _IMPORTATION, _COURSE, _START = range(4)
_SITE, _SYMPTOMS, _MEAN, _CLEARANCE, _CARE = range(5)


class Shares(BySite):
    pharyngeal: Probability
    """At the pharynx."""


class SiteShares(BySite, Parts):
    """The shares of new infections at two sites. The rest are pharyngeal."""


class Rates(Section):
    urethral: Rate
    """For an infection of the urethra."""
    rectal: Rate
    """For an infection of the rectum."""
    pharyngeal: Rate
    """For an infection of the pharynx."""


class ContactSti(Pathogen):
    """In each act, in any position, an infected man infects an uninfected one with `risk`.

    The site is drawn with fixed shares. An infection clears by itself, or after a visit for
    symptoms or a test finds it, and leaves no immunity. After Kasaie et al. (2019), appendix 1.6.
    """

    class Parameters(Section):
        label: str = ""
        """The STI's name in reports. By default, the table's name in capitals."""
        risk: Probability
        """The risk of one condomless act."""
        condom: Multiplier
        """A factor on the risk of an act with a condom."""
        site: SiteShares
        symptomatic: Shares
        """The chance that an infection has symptoms."""
        care_rate: Rates
        """At which a man with symptoms is tested and treated."""
        duration: Span
        """Each infection draws its mean from this, and clears at the reciprocal of the mean."""
        treated_duration: Duration
        """The time from diagnosis to cure: at least a step."""
        importation: Rate = default("0 / year")
        """Infections from outside the population, per man."""
        initial_prevalence: Probability
        """The share of men who are infected at the start."""

    fixed = ("initial_prevalence",)
    shields_other_sites = True

    @classmethod
    def sites(cls, params: Any) -> Sequence[int]:
        return URETHRAL, RECTAL, PHARYNGEAL

    def bind_step(self) -> Step:
        self._cases = self.open_cases(max(round(self.parameters.treated_duration), 1))
        return self.bind(_advance, self._cases, provider_of(self, "acts").sex)

    def start(self) -> None:
        self.bind(_seed, self._cases)()
        self.tally[:] = 0


@helper
def _catch(world: World, params: Record, sti: Cases, man: int) -> None:
    """Infect a man who is alive and not infected already."""
    if world.status[man] & (ALIVE | FIRST_STI << sti.rules.number) != ALIVE:
        return
    if is_prevented(world, sti, man):
        return
    step = world.clock[0].step
    key = derive(derive(derive(params.stream, step), _COURSE), man)
    chance, shares = uniform(key, _SITE), params.site
    site = (chance >= shares.rectal) + (chance >= shares.rectal + shares.urethral)
    lasts = geometric(key, _CLEARANCE, within(params.duration, uniform(key, _MEAN)))
    care, signs = params.care_rate, params.symptomatic
    rate = (care.rectal, care.urethral, care.pharyngeal)[site]
    symptomatic = (signs.rectal, signs.urethral, signs.pharyngeal)[site]
    wait = geometric(key, _CARE, 1.0 / max(rate, 1e-12))
    seeks_care = uniform(key, _SYMPTOMS) < symptomatic and wait < lasts
    infect(world, sti, man, site, step + lasts, step + wait if seeks_care else NO_END)
    sti.tally[site, world.men[man].stratum] += 1


@helper
def _transmit(world: World, params: Record, sti: Cases, sex: Sex, own_key: int) -> None:
    flags, bare = FIRST_STI << sti.rules.number, (params.risk, params.risk, params.risk)
    bound, count = params.risk * max(params.condom, 1.0), 0
    for index in discordant_in(world, sex, flags):  # Keep those whose draw is below the bound.
        pair = sex.pairs[index]
        key, both = pair_key(sex, pair), world.status[pair.first] & world.status[pair.second]
        is_low = crossed(key, own_key) < bound * most_acts(sex, pair, key)
        sex.shortlist[np.uint64(count)] = index
        count += (is_low | (both & DIAGNOSED != 0)) & (not is_outside(pair))
    for index in sex.shortlist[:count]:
        prefetch(sti.cases, sex.pairs[index].first)
        prefetch(sti.cases, sex.pairs[index].second)
    for index in sex.shortlist[:count]:
        pair = sex.pairs[index]
        source, exposed, _, is_open = direction(world, pair, flags)
        prefetch(world.men, exposed)
        prefetch(sti.reviews, HEADS + exposed)
        risk = risk_in_step(world, sex, pair, exposed, bare, params.condom)
        is_passed = is_open & (crossed(pair_key(sex, pair), own_key) < risk)
        if is_passed and not is_new_case(world, sti, source):
            _catch(world, params, sti, exposed)


@kernel
def _advance(world: World, params: Record, sti: Cases, sex: Sex) -> None:
    open_step(world, sex)
    key = derive(params.stream, world.clock[0].step)
    due = cases_due(world, sti)
    _transmit(world, params, sti, sex, derive(key, _TRANSMISSION))
    for drawn in draws_below(world.low_draws, derive(key, _IMPORTATION), params.importation):
        _catch(world, params, sti, drawn.man)
    review(world, sti, due)


@kernel
def _seed(world: World, params: Record, sti: Cases) -> None:
    for man in range(len(world.status)):
        if uniform(derive(derive(params.stream, 0), _START), man) < params.initial_prevalence:
            _catch(world, params, sti, man)
