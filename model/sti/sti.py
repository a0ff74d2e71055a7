"""One bacterial STI, such as gonorrhea or chlamydia, at the rectum and the urethra."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..measures.ratios import Measure
from ..partnerships.acts import sex_of
from ..partnerships.exposure import Sex, act_key, condom_chance, inserts, uses_condom
from ..process import CompiledProcess
from ..runtime.chance import crossed, derive, draws_below, geometric, scale_odds, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import HEADS, schedule, take_due
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.packing import pack
from ..schema.parameters import Duration, MultiplierTable, Probability, Rate, Section, default
from ..state.flags import (
    ALIVE,
    FIRST_RECTAL,
    INSERTS,
    MOST_PATHOGENS,
    RECEIVES,
    RECTAL_TO_URETHRAL,
    WAS_TREATED,
)
from ..state.pairs import partner_of
from ..state.world import World, flagged
from .measures import sti_measures

RECTAL, URETHRAL, _TREATMENTS = range(3)
_TRANSMISSION, _IMPORTATION, _SITE, _COURSE, _CARE, _SCREENING, _START = range(7)
_SYMPTOMS, _CLEARANCE, _CURE, _ACCEPTS = range(4)
_LOOK_AHEAD = 3

CASE = np.dtype(  # Each field has an entry for each site.
    [
        ("infected_at", "i4", (2,)),
        ("clears_at", "i4", (2,)),
        ("symptomatic", "u1", (2,)),
        ("treated", "u1", (2,)),
    ],
    align=True,
)


class BySite(Section):
    rectal: Probability
    urethral: Probability


class BySymptoms(Section):
    symptomatic: Probability
    asymptomatic: Probability


class Infections(NamedTuple):
    """The state of one pathogen."""

    cases: Array
    reviews: Array  # An agenda of decisions to seek care, and of recoveries.
    tally: Array  # New infections by site, then treatments.


class Sti(CompiledProcess):
    """Transmission, importation, symptoms, treatment and recovery, with no immunity after."""

    class Parameters(Section):
        label: str = ""
        acquisition: BySite
        """The risk of one condomless act, by the site exposed."""
        condom: MultiplierTable
        """On the odds, by the attributes of the insertive man."""
        symptomatic: BySite
        treated: BySymptoms
        """Drawn once for an infection, a step after it begins. Treatment clears both sites."""
        treated_if_screened: Probability = default(1)
        duration: Duration
        treated_duration: Duration
        """From the start of treatment, which is dated to the step before it is drawn."""
        geometric_durations: bool = False
        importation: Rate = default("0 / year")
        """Infections from outside the population, per man."""
        initial_prevalence: Probability
        """At each site."""

    state = {"cases": CASE}
    counts = ("rectal_infections", "urethral_infections", "treatments")
    follows = ("acts",)
    fixed = ("initial_prevalence",)

    @classmethod
    def rectal_flag(cls, name: str, config: Model) -> int:
        """Return the flag of `World.status` that marks a rectal infection with this pathogen."""
        return FIRST_RECTAL << config.names_of(cls).index(name)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if config.names_of(cls).index(name) >= MOST_PATHOGENS:
            yield f"kind: a model may have {MOST_PATHOGENS} STIs at most."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        return sti_measures(name, config, cls.rectal_flag(name, config), config.names_of(cls))

    def bind_step(self) -> Step:
        reviews = self.sim.store.event_queue(f"{self.name}.reviews")
        self.infections = Infections(self.columns["cases"], reviews, self.tally)
        flag = self.rectal_flag(self.name, self.sim.config)
        self._params = pack(self.parameters, stream=self.stream, rectal_flag=flag)
        return self.sim.bind(_advance, self._params, self.infections, sex_of(self.sim))

    def start(self) -> None:
        self.sim.bind(_seed, self._params, self.infections)()
        self.tally[:] = 0


@helper
def _flag(params: Record, site: int) -> int:
    return params.rectal_flag << (RECTAL_TO_URETHRAL * site)


@helper
def _lasts(params: Record, key: int, purpose: int, mean: float) -> int:
    return geometric(key, purpose, mean) if params.geometric_durations else math.ceil(mean - 1e-9)


@helper
def _infect(world: World, params: Record, infections: Infections, man: int, site: int) -> None:
    step, case = world.clock[0].step, infections.cases[man]
    key = derive(derive(derive(params.stream, step), _COURSE), 2 * man + site)
    symptoms = params.symptomatic.rectal if site == RECTAL else params.symptomatic.urethral
    world.status[man] |= _flag(params, site)
    case.infected_at[site] = step
    case.symptomatic[site] = uniform(key, _SYMPTOMS) < symptoms
    case.treated[site] = False
    case.clears_at[site] = step + _lasts(params, key, _CLEARANCE, params.duration)
    infections.tally[site, world.men[man].stratum] += 1
    schedule(infections.reviews, man, step + 1)


@helper
def _treat(world: World, params: Record, infections: Infections, man: int, key: int) -> None:
    step, case = world.clock[0].step, infections.cases[man]
    cured_at = step - 1 + _lasts(params, key, _CURE, params.treated_duration)
    is_new = False
    for site in range(2):
        if world.status[man] & _flag(params, site) and not case.treated[site]:
            is_new = case.treated[site] = True
            case.clears_at[site] = min(case.clears_at[site], cured_at)
    if is_new:
        world.chart[man].sti_treated_at = step
        world.status[man] |= WAS_TREATED
        infections.tally[_TREATMENTS, world.men[man].stratum] += 1


@helper
def _review(world: World, params: Record, infections: Infections, man: int, key: int) -> None:
    """Decide on care for last step's infections, clear those that are over, and book the next."""
    step, case = world.clock[0].step, infections.cases[man]
    for site in range(2):
        if world.status[man] & _flag(params, site) and case.infected_at[site] == step - 1:
            has_symptoms = case.symptomatic[site]
            chance = params.treated.symptomatic if has_symptoms else params.treated.asymptomatic
            if uniform(derive(key, man), _ACCEPTS + site) < chance:
                _treat(world, params, infections, man, derive(key, man))
    _clear_or_book(world, params, infections, man)


@helper
def _clear_or_book(world: World, params: Record, infections: Infections, man: int) -> None:
    step, case = world.clock[0].step, infections.cases[man]
    upcoming = 0
    for site in range(2):
        if world.status[man] & _flag(params, site):
            due = step + 1 if case.infected_at[site] == step else case.clears_at[site]
            if due <= step:
                world.status[man] &= ~_flag(params, site)
            elif upcoming == 0 or due < upcoming:
                upcoming = due
    if upcoming:
        schedule(infections.reviews, man, upcoming)


@helper
def _risk(
    world: World, params: Record, sex: Sex, encounter: Record, top: int, risk: float
) -> float:
    """Return the risk of all acts in which `top` inserts, given that of one condomless act."""
    pair = sex.pairs[encounter.index]
    chance_of_condom = condom_chance(world, sex, pair)
    protected = scale_odds(risk, value_for(params.condom, world.men[top]))
    escape = 1.0
    for act in range(encounter.acts):
        key = act_key(encounter.key, act)
        act_risk = protected if uses_condom(key, chance_of_condom) else risk
        escape *= 1.0 - act_risk * inserts(world, sex, pair, key, top)[0]
    return 1.0 - escape


@helper
def _shortlist_routes(params: Record, sex: Sex, keys: tuple[int, int]) -> int:
    """List routes that might transmit: twice an encounter's place, plus 1 if the second inserts."""
    bound = max(params.acquisition.rectal, params.acquisition.urethral)
    bound *= max(params.condom.largest, 1.0)
    flags = _flag(params, URETHRAL), _flag(params, RECTAL)
    count = 0
    for place in range(sex.now[0].sti_pairs):
        encounter = sex.sti_pairs[place]
        key, routes, most = encounter.key, encounter.routes, bound * encounter.acts
        for way in range(2):
            sex.shortlist[np.uint64(count)] = 2 * place + way
            count += (routes & flags[way] != 0) & (crossed(key, keys[way]) < most)
    return count


@helper
def _expect(world: World, sex: Sex, route: int) -> None:
    pair = sex.pairs[sex.sti_pairs[route >> 1].index]
    for man in (pair.first, pair.second):
        prefetch(world.men, man)
        prefetch(world.status, man)
        prefetch(world.origin, man)


@helper
def _transmit(world: World, params: Record, infections: Infections, sex: Sex, key: int) -> None:
    """Pass infections from a urethra to a rectum and back. Today's infections do not pass yet."""
    keys = derive(key, 0), derive(key, 1)
    routes = sex.shortlist[: _shortlist_routes(params, sex, keys)]
    passing = 0
    for place in range(len(routes)):
        _expect(world, sex, routes[min(place + _LOOK_AHEAD, len(routes) - 1)])
        route = routes[place]
        encounter = sex.sti_pairs[route >> 1]
        pair = sex.pairs[encounter.index]
        top = pair.second if route & 1 else pair.first
        from_top = world.status[top] & _flag(params, URETHRAL) != 0
        exposed = partner_of(pair, top) if from_top else top
        risk = params.acquisition.rectal if from_top else params.acquisition.urethral
        prefetch(infections.cases, exposed)
        prefetch(infections.reviews, HEADS + exposed)
        risk = _risk(world, params, sex, encounter, top, risk)
        routes[np.uint64(passing)] = 2 * exposed + (RECTAL if from_top else URETHRAL)
        passing += crossed(encounter.key, keys[route & 1]) < risk
    for exposure in routes[:passing]:
        man, site = exposure >> 1, exposure & 1
        if world.status[man] & (ALIVE | _flag(params, site)) == ALIVE:
            _infect(world, params, infections, man, site)


@helper
def _is_exposed_at(status: int, site: int) -> bool:
    return status & (RECEIVES if site == RECTAL else INSERTS) != 0


@kernel
def _advance(world: World, params: Record, infections: Infections, sex: Sex) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    due = take_due(infections.reviews, step, world.due)  # First, as an infection books anew.
    for man in due:
        prefetch(infections.cases, man)
    _transmit(world, params, infections, sex, derive(key, _TRANSMISSION))
    for drawn in draws_below(world.low_draws, derive(key, _IMPORTATION), params.importation):
        site = RECTAL if uniform(derive(key, _SITE), drawn.man) < 0.5 else URETHRAL
        if not _is_exposed_at(world.status[drawn.man], site):
            site = 1 - site
        if world.status[drawn.man] & (ALIVE | _flag(params, site)) == ALIVE:
            _infect(world, params, infections, drawn.man, site)
    care_key = derive(key, _CARE)
    for man in due:
        _review(world, params, infections, man, care_key)
    if world.clock[0].screened_at == step:
        for man in flagged(world, _flag(params, RECTAL) | _flag(params, URETHRAL)):
            if world.chart[man].screened_at == step:
                visit = derive(derive(key, _SCREENING), man)
                if uniform(visit, _ACCEPTS) < params.treated_if_screened:
                    _treat(world, params, infections, man, visit)
                    _clear_or_book(world, params, infections, man)


@kernel
def _seed(world: World, params: Record, infections: Infections) -> None:
    for man in range(len(world.men)):
        key = derive(derive(derive(params.stream, 0), _START), man)
        for site in range(2):
            is_exposed = world.status[man] & ALIVE and _is_exposed_at(world.status[man], site)
            if is_exposed and uniform(key, site) < params.initial_prevalence:
                _infect(world, params, infections, man, site)
                if not params.geometric_durations:  # He is some way through it.
                    left = uniform(key, 2 + site) * params.duration
                    infections.cases[man].clears_at[site] = 1 + int(left)
