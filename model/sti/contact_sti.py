"""One bacterial STI, passed in contacts, that infects a man at one of three sites at a time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..measures.ratios import Measure, Stock, events, incidence, men_with, share, yearly
from ..partnerships.contacts import (
    ANY_SITE,
    PHARYNGEAL,
    ContactList,
    contact_uses_condom,
    contacts_of,
)
from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below, geometric, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import push, schedule, take_due
from ..schema.model import Model
from ..schema.packing import pack
from ..schema.parameters import Duration, Multiplier, Probability, Rate, Section, default
from ..schema.sections import Parts, Span, within
from ..state.flags import ALIVE, FIRST_RECTAL, HIV, RECTAL_TO_URETHRAL, WAS_TREATED
from ..state.pairs import identity
from ..state.state import State
from ..state.world import World

URETHRAL_FLAG = FIRST_RECTAL << RECTAL_TO_URETHRAL
SITES = ("urethral", "rectal", "pharyngeal")
_FLAGS = (URETHRAL_FLAG, FIRST_RECTAL, PHARYNGEAL)
_DIAGNOSES = len(SITES)  # The row of the tally after the infections at each site.
_TRANSMISSION, _IMPORTATION, _COURSE, _START = range(4)
_SITE, _SYMPTOMS, _MEAN, _CLEARANCE, _CARE = range(5)

CASE = np.dtype([("clears_at", "i4"), ("tested_at", "i4"), ("is_treated", "?")], align=True)


class Shares(Section):
    urethral: Probability
    rectal: Probability
    pharyngeal: Probability


class SiteShares(Parts):
    """The shares of new infections at two sites. The rest are pharyngeal."""

    urethral: Probability
    rectal: Probability


class Rates(Section):
    urethral: Rate
    rectal: Rate
    pharyngeal: Rate


class Cases(NamedTuple):
    """The state of the infection, for the processes that test for it."""

    params: Record
    cases: Array
    reviews: Array  # An agenda of each case's visit for symptoms or, failing that, its end.
    tested: Array  # A stack of the men tested in this step.
    tally: Array


class ContactSti(CompiledProcess):
    """Any infected man can infect any uninfected partner, at a site drawn with fixed shares.

    An infection clears by itself, or after a visit for symptoms or a screening finds it. It
    leaves no immunity.
    """

    class Parameters(Section):
        label: str = ""
        risk: Probability
        """Of one condomless contact."""
        condom: Multiplier
        site: SiteShares
        symptomatic: Shares
        care_rate: Rates
        """At which a man with symptoms is tested and treated."""
        duration: Span
        """Each infection draws its mean from this, and clears at the reciprocal of the mean."""
        treated_duration: Duration
        importation: Rate = default("0 / year")
        """Infections from outside the population, per man."""
        initial_prevalence: Probability

    state = {"cases": CASE}
    counts = (*(f"{site}_infections" for site in SITES), "diagnoses")
    follows = ("contacts",)
    fixed = ("initial_prevalence",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if len(config.names_of(cls)) > 1:
            yield "kind: a model may have only one contact_sti."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        label = config.sections[name].label or name.upper()
        flows = [events(f"{site}_infections", name) for site in SITES]
        infected = Stock(f"{name} infected", lambda sim: sim.world.status & ANY_SITE > 0)
        with_hiv = Stock(
            f"{name} and HIV", lambda sim: infected.of(sim) & (sim.world.status & HIV > 0)
        )
        at_risk, everyone = men_with(without=ANY_SITE), men_with()
        yield incidence(f"{name}_incidence", f"{label} incidence", *((f, at_risk) for f in flows))
        yield yearly(f"{name}_infections", f"{label} infections", *flows)
        yield yearly(f"{name}_diagnoses", f"{label} diagnoses", events("diagnoses", name))
        yield share(f"{name}_prevalence", f"{label} prevalence", infected, everyone)
        yield share(f"{name}_hiv_prevalence", f"With both {label} and HIV", with_hiv, everyone)
        for site, flag, flow in zip(SITES, _FLAGS, flows, strict=True):
            here = men_with(flag)
            yield incidence(
                f"{name}_incidence.{site}", f"{label} incidence, {site}", (flow, at_risk)
            )
            yield yearly(f"{name}_infections.{site}", f"{label} infections, {site}", flow)
            yield share(f"{name}_prevalence.{site}", f"{label} prevalence, {site}", here, everyone)

    def bind_step(self) -> Step:
        store = self.sim.store
        self.cases = Cases(
            pack(self.parameters, stream=self.stream),
            self.columns["cases"],
            store.event_queue(f"{self.name}.reviews"),
            store.stack(f"{self.name}.tested"),
            self.tally,
        )
        return self.sim.bind(_advance, self.cases, contacts_of(self.sim))

    def start(self) -> None:
        self.sim.bind(_seed, self.cases)()
        self.tally[:] = 0


def cases_of(sim: State) -> Cases:
    """Return the cases of a simulation, for a process that passes `needs_sti`."""
    process = sim.processes[sim.config.names_of(ContactSti)[0]]
    assert isinstance(process, ContactSti)
    return process.cases


def needs_sti(name: str, config: Model) -> Iterable[str]:
    """Yield a problem unless a `ContactSti` comes before the process called `name`."""
    order = list(config.classes)
    if not set(config.names_of(ContactSti)) & set(order[: order.index(name)]):
        yield "kind: put a process of kind contact_sti before this one, which uses it."


@helper
def take_sti_test(world: World, sti: Cases, man: int, sites: int) -> None:
    """Test a man at the sites whose flags are given, and treat an infection that is found."""
    step, case = world.clock[0].step, sti.cases[man]
    if case.tested_at != step:
        case.tested_at = step
        push(sti.tested, man)
    if world.status[man] & sites and not case.is_treated:
        case.is_treated = True
        case.clears_at = min(case.clears_at, step + max(round(sti.params.treated_duration), 1))
        world.chart[man].sti_treated_at = step
        world.status[man] |= WAS_TREATED
        sti.tally[_DIAGNOSES, world.men[man].stratum] += 1
        schedule(sti.reviews, man, case.clears_at)


@helper
def _at(values: Record, site: int) -> float:
    return values.urethral if site == 0 else values.rectal if site == 1 else values.pharyngeal


@helper
def _infect(world: World, sti: Cases, man: int) -> None:
    """Infect a man who is alive and not infected already."""
    if world.status[man] & (ALIVE | ANY_SITE) != ALIVE:
        return
    params, step, case = sti.params, world.clock[0].step, sti.cases[man]
    key = derive(derive(derive(params.stream, step), _COURSE), man)
    chance = uniform(key, _SITE)
    site = (chance >= params.site.urethral) + (chance >= params.site.urethral + params.site.rectal)
    world.status[man] |= _FLAGS[site]
    sti.tally[site, world.men[man].stratum] += 1
    case.is_treated = False
    case.clears_at = step + geometric(key, _CLEARANCE, within(params.duration, uniform(key, _MEAN)))
    review = case.clears_at
    if uniform(key, _SYMPTOMS) < _at(params.symptomatic, site):
        wait = geometric(key, _CARE, 1.0 / max(_at(params.care_rate, site), 1e-12))
        review = min(review, step + wait)
    schedule(sti.reviews, man, review)


@kernel
def _advance(world: World, sti: Cases, contacts: ContactList) -> None:
    params = sti.params
    step = world.clock[0].step
    key = derive(params.stream, step)
    sti.tested[0] = 0
    for index in contacts.sti_pairs[: contacts.listed[0].sti]:
        pair = contacts.pairs[index]
        draw = uniform(derive(key, _TRANSMISSION), identity(pair))
        if draw >= params.risk * max(params.condom, 1.0):
            continue
        if draw < params.risk * (
            params.condom if contact_uses_condom(world, contacts, pair) else 1.0
        ):
            _infect(world, sti, pair.second if world.status[pair.first] & ANY_SITE else pair.first)
    for drawn in draws_below(world.low_draws, derive(key, _IMPORTATION), params.importation):
        _infect(world, sti, drawn.man)
    for man in take_due(sti.reviews, step, world.due):
        if sti.cases[man].clears_at <= step:
            world.status[man] &= ~ANY_SITE
        elif world.status[man] & ANY_SITE:
            take_sti_test(world, sti, man, ANY_SITE)
    if world.clock[0].screened_at == step:
        for man in range(len(world.status)):
            if world.chart[man].screened_at == step and world.status[man] & ALIVE:
                take_sti_test(world, sti, man, ANY_SITE)


@kernel
def _seed(world: World, sti: Cases) -> None:
    params = sti.params
    for man in range(len(world.status)):
        if uniform(derive(derive(params.stream, 0), _START), man) < params.initial_prevalence:
            _infect(world, sti, man)
