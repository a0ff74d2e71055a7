"""One bacterial STI, such as gonorrhea or chlamydia, that passes from site to site."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..partnerships.exposure import (
    Sex,
    count_acts,
    keep_active,
    may_insert,
    open_step,
    pair_key,
    risk_of_acts,
)
from ..process import provider_of
from ..runtime.chance import crossed, derive, draws_below, geometric, scale_odds, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..runtime.event_queue import HEADS
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.parameters import Duration, MultiplierTable, Probability, Rate, Section, default
from ..state.flags import (
    ALIVE,
    ANY_RECTAL,
    ANY_URETHRAL,
    INSERTS,
    MOST_PATHOGENS,
    PHARYNGEAL,
    RECEIVES,
    RECTAL,
    SITES,
    URETHRAL,
    sti_flag,
)
from ..state.pairs import identity, is_outside, partner_of
from ..state.world import World, flagged
from .cases import (
    NO_END,
    Cases,
    book_review,
    cases_due,
    infect,
    is_prevented,
    is_under_treatment,
    review,
)
from .pathogen import BySite, Pathogen

_TRANSMISSION, _IMPORTATION, _SITE, _COURSE, _ORAL, _START = range(6)
_SYMPTOMS, _CLEARANCE, _CARE = range(3)
_LOOK_AHEAD = 3


class BySymptoms(Section):
    symptomatic: Probability
    """For an infection with symptoms."""
    asymptomatic: Probability
    """For an infection without."""


class Pharynx(Section):
    """A third site. Each anal act stands for oral sex too, both ways and without a condom."""

    acquisition: Probability
    """The risk for each act, from the partner's urethra."""
    to_urethra: Probability
    """The risk for each act, from the pharynx to the partner's urethra."""
    symptomatic: Probability
    """The chance that a pharyngeal infection has symptoms."""
    duration: Duration
    """How long an untreated pharyngeal infection lasts."""


_NO_PHARYNX = Pharynx.model_construct(None, **dict.fromkeys(Pharynx.model_fields, 0.0))


class Sti(Pathogen):
    """An STI that passes between a urethra and a rectum, and if you wish a pharynx too.

    A site's risk in a step is ``1 - product(1 - acquisition)`` over the acts that bring it together
    with an infected site. Each site has its own symptoms and lasts its own time, with no immunity
    after. After Jenness et al. (2021), appendix 9 to 11; the pharynx is our addition.
    """

    class Parameters(Section):
        label: str = ""
        """The STI's name in reports. By default, the table's name in capitals."""
        acquisition: BySite
        """The risk of one condomless act, by the site exposed."""
        condom: MultiplierTable
        """A factor on the odds with a condom, by the attributes of the insertive man."""
        condom_on_odds: bool = True
        """If false, `condom` acts on the risk itself."""
        symptomatic: BySite
        """The chance that an infection has symptoms."""
        treated: BySymptoms
        """The chance of treatment, a step after infection. It clears every site."""
        treated_if_screened: Probability = default(1)
        """The chance that an infection which a test finds is treated."""
        duration: Duration
        """How long an untreated rectal or urethral infection lasts."""
        treated_duration: Duration
        """How long a cure takes. Treatment is dated to the step before the diagnosis."""
        treatment_delay: Duration = default("0 weeks")
        """A further fixed time for which a treated man stays infectious."""
        treats_new_infections: bool = False
        """Whether a site that is infected while another is under treatment is always treated."""
        geometric_durations: bool = False
        """Whether durations are geometric with these means, and not fixed."""
        cured_by_site: bool = False
        """Whether, with `geometric_durations`, each treated site draws its own time to a cure."""
        importation: Rate = default("0 / year")
        """Infections from outside the population, per man."""
        initial_prevalence: Probability
        """The chance of infection at the start, at each site that a man's role exposes."""
        pharynx: Pharynx | None = None

    fixed = ("initial_prevalence",)
    read_by_man = ("condom",)

    @classmethod
    def sites(cls, params: Any) -> Sequence[int]:
        return range(len(SITES)) if params.pharynx else super().sites(params)

    def bind_step(self) -> Step:
        params = self.parameters
        rules = {"is_geometric": params.geometric_durations, "if_found": params.treated_if_screened}
        rules |= {"by_site": params.cured_by_site, "head_start": 1 - round(params.treatment_delay)}
        self._cases = self.open_cases(params.treated_duration, **rules)
        self._pharynx = params.pharynx or _NO_PHARYNX
        sex = provider_of(self, "acts").sex
        return self.bind_kernels(sex, np.empty_like(sex.shortlist))

    def bind_kernels(self, sex: Sex, sources: Array) -> Step:
        """Return the call that makes one step. `sources` is scratch for `list_exposures`."""
        return self.bind(_advance, self._cases, sex, sources, pharynx=self._pharynx)

    def start(self) -> None:
        self.bind(_seed, self._cases, pharynx=self._pharynx)()


@helper
def _begin_case(world: World, params: Record, sti: Cases, man: int, site: int) -> None:
    step, pharynx = world.clock[0].step, params.pharynx
    key = derive(derive(derive(params.stream, step), _COURSE), len(SITES) * man + site)
    symptoms = (params.symptomatic.rectal, params.symptomatic.urethral, pharynx.symptomatic)[site]
    care = params.treated.asymptomatic
    if uniform(key, _SYMPTOMS) < symptoms:
        care = params.treated.symptomatic
    if params.treats_new_infections and is_under_treatment(world, sti, man):
        care = 1.0
    mean = pharynx.duration if site == PHARYNGEAL else params.duration
    lasts = (
        geometric(key, _CLEARANCE, mean) if params.geometric_durations else math.ceil(mean - 1e-9)
    )
    infect(world, sti, man, site, step + lasts, step + 1 if uniform(key, _CARE) < care else NO_END)


@helper
def _catch(world: World, params: Record, sti: Cases, man: int, site: int) -> None:
    is_at_risk = world.status[man] & (ALIVE | sti_flag(sti.rules.number, site)) == ALIVE
    if is_at_risk and not is_prevented(world, sti, man):
        _begin_case(world, params, sti, man, site)
        sti.tally[site, world.men[man].stratum] += 1


@helper
def _passable(pair: Record, top: int, bottom: int) -> int:
    """Return the rectal flag of each STI that could pass, either way, when `top` inserts.

    One can if it is in just one of the two sites that meet: his urethra and the other's rectum.
    """
    in_urethra = (top & ANY_URETHRAL) >> MOST_PATHOGENS
    return (in_urethra ^ bottom & ANY_RECTAL) * may_insert(pair, top, bottom)


@helper
def _list_encounters(world: World, sex: Sex) -> int:
    """List, for every such STI at once, the pairs with acts in which one could pass.

    `routes` has an STI's rectal flag if it could when the first man inserts, and its urethral
    flag if it could when the second does.
    """
    count = 0
    for index in sex.sti_pairs[: sex.now.sti_pairs]:
        pair = sex.pairs[index]
        one, other = world.status[pair.first], world.status[pair.second]
        routes = _passable(pair, one, other) | _passable(pair, other, one) << MOST_PATHOGENS
        encounter = sex.encounters[np.uint64(count)]
        encounter.index, encounter.routes = index, routes
        count += routes != 0
    return keep_active(world, sex, sex.encounters, count)


@helper
def _shortlist_routes(params: Record, number: int, sex: Sex, keys: tuple[int, int]) -> int:
    """List routes that might transmit: twice an encounter's place, plus 1 if the second inserts."""
    bound = max(params.acquisition.rectal, params.acquisition.urethral)
    bound *= max(params.condom.largest, 1.0)
    count = 0
    for place in range(sex.now.encounters):
        encounter = sex.encounters[place]
        key, routes, most = encounter.key, encounter.routes, bound * encounter.acts
        for way in range(2):
            sex.shortlist[np.uint64(count)] = 2 * place + way
            count += (routes & sti_flag(number, way) != 0) & (crossed(key, keys[way]) < most)
    return count


@helper
def list_exposures(world: World, params: Record, sti: Cases, sex: Sex, sources: Array) -> int:
    """List what passes from a urethra to a rectum and back, and return how many.

    `sex.shortlist` gets twice each exposed man's slot plus his site, and `sources` his partner.
    """
    open_step(world, sex)
    key = derive(derive(params.stream, world.clock[0].step), _TRANSMISSION)
    if sex.now.encounters < 0:
        sex.now.encounters = _list_encounters(world, sex)
    keys = derive(key, 0), derive(key, 1)
    routes = sex.shortlist[: _shortlist_routes(params, sti.rules.number, sex, keys)]
    passing = 0
    for place in range(len(routes)):
        coming = sex.encounters[routes[min(place + _LOOK_AHEAD, len(routes) - 1)] >> 1]
        prefetch(world.men, sex.pairs[coming.index].first)
        prefetch(world.men, sex.pairs[coming.index].second)
        encounter, way = sex.encounters[routes[place] >> 1], routes[place] & 1
        pair = sex.pairs[encounter.index]
        top = pair.second if way else pair.first
        from_top = world.status[top] & sti_flag(sti.rules.number, URETHRAL) != 0
        exposed = partner_of(pair, top) if from_top else top
        prefetch(sti.cases, exposed)
        prefetch(sti.reviews, HEADS + exposed)
        bare = params.acquisition.rectal if from_top else params.acquisition.urethral
        condom = value_for(params.condom, world.men[top])
        safer = scale_odds(bare, condom) if params.condom_on_odds else bare * condom
        acts = encounter.acts
        risk = risk_of_acts(world, sex, pair, acts, top, (bare, 0.0, bare), (safer, 0.0, safer))
        routes[np.uint64(passing)] = 2 * exposed + (RECTAL if from_top else URETHRAL)
        sources[np.uint64(passing)] = partner_of(pair, exposed)
        passing += crossed(encounter.key, keys[way]) < risk
    return passing


@helper
def _transmit_orally(world: World, params: Record, sti: Cases, sex: Sex, key: int) -> None:
    """Pass infections from a urethra to a pharynx and back."""
    pharynx = params.pharynx
    ways = (URETHRAL, PHARYNGEAL, pharynx.acquisition), (PHARYNGEAL, URETHRAL, pharynx.to_urethra)
    for index in sex.sti_pairs[: sex.now.sti_pairs]:
        pair = sex.pairs[index]
        acts = 0 if is_outside(pair) else count_acts(world, sex, pair, pair_key(sex, pair))
        for source in (pair.first, pair.second):
            for site, into, risk in ways:
                is_infected = world.status[source] & sti_flag(sti.rules.number, site)
                if is_infected and sti.cases[source].infected_at[site] < world.clock[0].step:
                    draw = uniform(derive(derive(key, identity(pair)), source), site)
                    if draw >= (1.0 - risk) ** acts:
                        _catch(world, params, sti, partner_of(pair, source), into)


@helper
def _is_exposed_at(status: int, site: int) -> bool:
    return status & (RECEIVES if site == RECTAL else INSERTS) != 0


@kernel
def _advance(world: World, params: Record, sti: Cases, sex: Sex, sources: Array) -> None:
    finish_step(world, params, sti, sex, list_exposures(world, params, sti, sex, sources))


@helper
def finish_step(world: World, params: Record, sti: Cases, sex: Sex, exposures: int) -> None:
    """Infect the men listed, so that today's infections do not pass yet. Then do the rest."""
    key = derive(params.stream, world.clock[0].step)
    due = cases_due(world, sti)
    for exposure in sex.shortlist[:exposures]:
        _catch(world, params, sti, exposure >> 1, exposure & 1)
    if params.pharynx.acquisition or params.pharynx.to_urethra:
        _transmit_orally(world, params, sti, sex, derive(key, _ORAL))
    for drawn in draws_below(world.low_draws, derive(key, _IMPORTATION), params.importation):
        site = RECTAL if uniform(derive(key, _SITE), drawn.man) < 0.5 else URETHRAL
        if not _is_exposed_at(world.status[drawn.man], site):
            site = 1 - site
        _catch(world, params, sti, drawn.man, site)
    review(world, sti, due)


@kernel
def _seed(world: World, params: Record, sti: Cases) -> None:
    for man in flagged(world, ALIVE):
        key = derive(derive(derive(params.stream, 0), _START), man)
        for site in range(2):
            is_exposed = _is_exposed_at(world.status[man], site)
            if is_exposed and uniform(key, site) < params.initial_prevalence:
                _begin_case(world, params, sti, man, site)
                if not params.geometric_durations:  # He is some way through it.
                    sti.cases[man].clears_at[site] = 1 + int(
                        uniform(key, 2 + site) * params.duration
                    )
                    book_review(world, sti, man)
