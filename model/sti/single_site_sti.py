"""A bacterial STI that infects one site of a man at a time, and whose symptoms can stop sex."""

from collections.abc import Iterable

import numpy as np

from ..partnerships.exposure import Sex, discordant_in, open_step, risk_in_step
from ..process import provider_of
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section, default
from ..state.flags import ALIVE, FIRST_CEASED, FIRST_STI, RECTAL, URETHRAL, sti_flag
from ..state.pairs import direction, identity, is_female_and_serious, is_outside
from ..state.world import World, flagged
from .cases import CASE, NO_END, Cases, cases_due, infect, is_new_case, is_prevented, review, treat
from .pathogen import BySite, Pathogen

_TRANSMISSION, _ENTRY, _COURSE, _RECOVERY = range(4)
_SYMPTOMS, _CARE, _CEASING = range(3)


class Acquisition(BySite):
    """The risk of one condomless act."""

    vaginal: Probability
    """At the urethra, in vaginal sex."""


class Prevalence(Section):
    rectal: ProbabilityTable
    """The share infected at the rectum."""
    urethral: ProbabilityTable
    """The share infected at the urethra."""


class Durations(Section):
    """Means of geometric durations."""

    rectal: Duration
    """Of an untreated rectal infection without symptoms."""
    urethral: Duration
    """Of an untreated urethral infection without symptoms."""
    symptomatic: Duration
    """Of an untreated infection with symptoms."""
    treated: Duration
    """From the start of treatment to cure."""


class SingleSiteSti(Pathogen):
    """An STI at the rectum or the urethra, never both, passed in acts that join the two sites.

    A man with symptoms may seek care and may stop having sex. An infection ends at one over its
    mean duration, with no immunity after. After Beck et al. (2015), supplement 3.3.
    """

    class Parameters(Section):
        label: str = ""
        """The STI's name in reports. By default, the table's name in capitals."""
        begins: Duration = default("0 years")
        """The time from the start of the run at which the STI is introduced."""
        prevalence: Prevalence
        """Among the men present when it begins, and among those who enter later."""
        acquisition: Acquisition
        condom: Probability
        """A factor on the risk of an act with a condom."""
        symptomatic: BySite
        """The chance that an infection has symptoms."""
        seeks_care: Probability
        """The chance that a man with symptoms is treated at once."""
        ceases_sex: Probability
        """The chance that a man with symptoms has no sex until he recovers, treated or not."""
        duration: Durations

    state = {"cases": CASE, "has_entered": np.bool_}
    passes_from_outside = True

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from super().check(name, config)
        prevalence = config.sections[name].prevalence
        if prevalence.rectal.values.max() + prevalence.urethral.values.max() > 1:
            yield "prevalence: a man has one site at most, so the two must sum to 1 or less."

    def bind_step(self) -> Step:
        cure_takes, sex = self.parameters.duration.treated, provider_of(self, "acts").sex
        cases = self.open_cases(cure_takes, is_geometric=True, head_start=1, window=1)
        return self.bind(_advance, cases, sex, self.columns["has_entered"])

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1


@helper
def _begin_case(world: World, params: Record, sti: Cases, man: int, site: int) -> None:
    step = world.clock[0].step
    key = derive(derive(derive(params.stream, step), _COURSE), man)
    symptoms = params.symptomatic.rectal if site == RECTAL else params.symptomatic.urethral
    has_symptoms = sti.cases[man].has_symptoms = uniform(key, _SYMPTOMS) < symptoms
    infect(world, sti, man, site, NO_END, NO_END)
    if has_symptoms and uniform(key, _CEASING) < params.ceases_sex:
        world.status[man] |= FIRST_CEASED << sti.rules.number
    if has_symptoms and uniform(key, _CARE) < params.seeks_care:
        treat(world, sti, man, step)


@helper
def _transmit(world: World, params: Record, sti: Cases, sex: Sex, key: int) -> None:
    """Pass infections from a urethra to a rectum and back. This step's do not pass yet."""
    number, risks = sti.rules.number, params.acquisition
    for index in discordant_in(world, sex, FIRST_STI << number):
        pair = sex.pairs[index]
        source, exposed, theirs, is_open = direction(world, pair, FIRST_STI << number)
        if not is_open or (is_new_case(world, sti, source) and not is_outside(pair)):
            continue
        if is_female_and_serious(pair)[0]:
            site, bare = URETHRAL, (risks.vaginal, risks.vaginal, risks.vaginal)
        elif theirs & sti_flag(number, RECTAL):
            site, bare = URETHRAL, (risks.urethral, 0.0, risks.urethral)
        else:
            site, bare = RECTAL, (0.0, risks.rectal, risks.rectal)
        risk = risk_in_step(world, sex, pair, exposed, bare, params.condom)
        if uniform(key, identity(pair)) < risk and not is_prevented(world, sti, exposed):
            _begin_case(world, params, sti, exposed, site)
            sti.tally[site, world.men[exposed].stratum] += 1


@helper
def _recover(world: World, params: Record, sti: Cases, key: int) -> None:
    """End untreated infections, each with one over its mean duration."""
    number, durations = sti.rules.number, params.duration
    for man in flagged(world, FIRST_STI << number):
        case, draw = sti.cases[man], uniform(key, man)
        if draw * min(durations.rectal, durations.urethral, durations.symptomatic) >= 1.0:
            continue
        site = RECTAL if world.status[man] & sti_flag(number, RECTAL) else URETHRAL
        mean = durations.rectal if site == RECTAL else durations.urethral
        ends = draw * (durations.symptomatic if case.has_symptoms else mean) < 1.0
        if ends and not case.treated[site] and not is_new_case(world, sti, man):
            world.status[man] &= ~((FIRST_STI | FIRST_CEASED) << number)


@kernel
def _advance(world: World, params: Record, sti: Cases, sex: Sex, has_entered: Array) -> None:
    open_step(world, sex)
    key = derive(params.stream, world.clock[0].step)
    due = cases_due(world, sti)
    for man in range(len(has_entered)):
        if (world.status[man] & ALIVE != 0) & (not has_entered[man]):
            has_entered[man] = True
            chance = uniform(derive(key, _ENTRY), man)
            rectal = value_for(params.prevalence.rectal, world.men[man])
            if chance < rectal + value_for(params.prevalence.urethral, world.men[man]):
                _begin_case(world, params, sti, man, RECTAL if chance < rectal else URETHRAL)
    _transmit(world, params, sti, sex, derive(key, _TRANSMISSION))
    review(world, sti, due)
    _recover(world, params, sti, derive(key, _RECOVERY))
