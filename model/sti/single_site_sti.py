"""A bacterial STI that infects one site of a man at a time, passed in `partnerships`."""

from collections.abc import Iterable

import numpy as np

from ..measures.ratios import Measure
from ..partnerships.cohort.kinds import Pathogen
from ..partnerships.cohort.records import (
    FIRST_CEASED,
    Cohort,
    can_transmit,
    cohort_of,
    is_outside,
    partner_status,
    risk_in_step,
)
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.packing import pack
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section, default
from ..state.flags import ALIVE, FIRST_RECTAL, MOST_PATHOGENS, RECTAL_TO_URETHRAL
from ..state.world import World
from .measures import sti_measures

RECTAL, URETHRAL, _TREATMENTS = range(3)
_TRANSMISSION, _ENTRY, _COURSE, _RECOVERY = range(4)
_SYMPTOMS, _CARE, _CEASING = range(3)

CASE = np.dtype(
    [("infected_at", "i4"), ("treated", "u1", (2,)), ("symptomatic", "?"), ("has_entered", "?")],
    align=True,
)


class Acquisition(Section):
    """The risk of one condomless act."""

    rectal: Probability
    urethral: Probability
    vaginal: Probability


class BySite(Section):
    rectal: Probability
    urethral: Probability


class Prevalence(Section):
    rectal: ProbabilityTable
    urethral: ProbabilityTable


class Durations(Section):
    """Means of geometric durations."""

    rectal: Duration
    urethral: Duration
    """These two are without symptoms."""
    symptomatic: Duration
    treated: Duration


class SingleSiteSti(Pathogen):
    """Transmission, symptoms, care, ceasing sex and recovery, with no immunity after."""

    class Parameters(Section):
        label: str = ""
        begins: Duration = default("0 years")
        prevalence: Prevalence
        """Among the men present when it begins, and among those who enter later."""
        acquisition: Acquisition
        condom: Probability
        """Multiplies the risk."""
        symptomatic: BySite
        seeks_care: Probability
        ceases_sex: Probability
        """Both are among men with symptoms, and independent. Sex resumes on recovery."""
        duration: Durations

    state = {"cases": CASE}
    counts = ("rectal_infections", "urethral_infections", "treatments")
    follows = ("partnerships", "site_testing")

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if config.names_of(Pathogen).index(name) >= MOST_PATHOGENS:
            yield f"kind: a model may have {MOST_PATHOGENS} STIs at most."
        prevalence = config.sections[name].prevalence
        if prevalence.rectal.values.max() + prevalence.urethral.values.max() > 1:
            yield "prevalence: a man has one site at most, so the two must sum to 1 or less."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        names = config.names_of(Pathogen)
        return sti_measures(name, config, FIRST_RECTAL << names.index(name), names)

    def bind_step(self) -> Step:
        sim = self.sim
        number = sim.config.names_of(Pathogen).index(self.name)
        params = pack(self.parameters, stream=self.stream, number=number)
        found = sim.processes["site_testing"].columns["found"]
        cases = self.columns["cases"]
        return sim.bind(_advance, params, cohort_of(sim), cases, found, self.tally)

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1


@helper
def _flag(params: Record, site: int) -> int:
    return FIRST_RECTAL << (params.number + RECTAL_TO_URETHRAL * site)


@helper
def _infect(world: World, params: Record, case: Record, man: int, site: int) -> None:
    step = world.clock[0].step
    key = derive(derive(derive(params.stream, step), _COURSE), man)
    symptoms = params.symptomatic.rectal if site == RECTAL else params.symptomatic.urethral
    world.status[man] |= _flag(params, site)
    case.infected_at = step
    case.symptomatic = uniform(key, _SYMPTOMS) < symptoms
    case.treated[site] = case.symptomatic and uniform(key, _CARE) < params.seeks_care
    if case.symptomatic and uniform(key, _CEASING) < params.ceases_sex:
        world.status[man] |= FIRST_CEASED << params.number


@helper
def _transmit(world: World, params: Record, cohort: Cohort, cases: Array, tally: Array) -> None:
    """Pass infections from a urethra to a rectum and back. This step's do not pass yet."""
    step, risks = world.clock[0].step, params.acquisition
    key = derive(derive(params.stream, step), _TRANSMISSION)
    rectal, infected = _flag(params, RECTAL), _flag(params, RECTAL) | _flag(params, URETHRAL)
    for index in range(cohort.used[0]):
        pair = cohort.rows[index]
        one, other = world.status[pair.first], partner_status(world, pair)
        from_first = one & infected != 0
        if from_first == (other & infected != 0) or not can_transmit(pair, one, other):
            continue
        source, exposed = (pair.first, pair.second) if from_first else (pair.second, pair.first)
        if from_first if is_outside(pair) else cases[source].infected_at == step:
            continue
        site = URETHRAL if (one | other) & rectal or pair.female else RECTAL
        anal = 0.0 if pair.female else (risks.rectal if site == RECTAL else risks.urethral)
        first_inserts = from_first == (site == RECTAL)
        inserting, receiving = (anal, 0.0) if first_inserts else (0.0, anal)
        risk = risk_in_step(pair, step, inserting, receiving, risks.vaginal, params.condom)
        if uniform(key, pair.key) < risk:
            _infect(world, params, cases[exposed], exposed, site)
            tally[site, world.men[exposed].stratum] += 1
            tally[_TREATMENTS, world.men[exposed].stratum] += cases[exposed].treated[site]


@helper
def _mean_duration(params: Record, case: Record, site: int) -> float:
    if case.treated[site]:
        return params.duration.treated
    if case.symptomatic:
        return params.duration.symptomatic
    return params.duration.rectal if site == RECTAL else params.duration.urethral


@kernel
def _advance(
    world: World, params: Record, cohort: Cohort, cases: Array, found: Array, tally: Array
) -> None:
    step = world.clock[0].step
    key = derive(params.stream, step)
    infected = _flag(params, RECTAL) | _flag(params, URETHRAL)
    for man in range(len(cases)):
        if (world.status[man] & ALIVE != 0) & (not cases[man].has_entered):
            cases[man].has_entered = True
            chance = uniform(derive(key, _ENTRY), man)
            rectal = value_for(params.prevalence.rectal, world.men[man])
            if chance < rectal + value_for(params.prevalence.urethral, world.men[man]):
                _infect(world, params, cases[man], man, RECTAL if chance < rectal else URETHRAL)
    _transmit(world, params, cohort, cases, tally)
    for man in range(len(cases)):
        case = cases[man]
        if not world.status[man] & infected or case.infected_at == step:
            continue
        site = RECTAL if world.status[man] & _flag(params, RECTAL) else URETHRAL
        is_screened = world.clock[0].screened_at == step and world.chart[man].screened_at == step
        if (found[man] & infected or is_screened) and not case.treated[site]:
            case.treated[site] = True
            tally[_TREATMENTS, world.men[man].stratum] += 1
        if uniform(derive(key, _RECOVERY), man) * _mean_duration(params, case, site) < 1.0:
            world.status[man] &= ~(infected | FIRST_CEASED << params.number)
