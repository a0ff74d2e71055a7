"""Partners from outside the cohort, for one night or for longer."""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ...runtime.chance import MOST_SMALL_POISSON, as_uniform, derive, poisson_quantile, uniform
from ...runtime.compiling import Array, Record, Step, helper, kernel
from ...schema.attributes import value_for
from ...schema.model import Model
from ...schema.parameters import MultiplierTable, Probability, ProbabilityTable, default, number
from ...state.flags import ALIVE
from ...state.world import RACE, World
from .covariates import Attributes, OfMan, by_degree, largest_rise, not_by_race, predict_for_man
from .forming import FORMATION, Formation, Forming, open_row, settle_all
from .records import PARTNER_RACE, SEX, count_diagnosed, draw_infections

_MIXING = ("race_of_men", "race_of_women")
_HIGHEST_MEAN = 100.0
_ROUNDING = 1.001


class Bounds(NamedTuple):
    """A man's mean is at most his ceiling times his degree's factor, so most draws skip it."""

    ceiling: Array  # Zero until it has been worked out.
    degree_factor: Array


class OutsidePartners(Formation):
    """Each man meets ``exp(formation)`` new partners from outside in a `period`, on average.

    They have no slot, and their infections come from `outside_pools`. After Beck et al. (2015),
    supplement 2.2.3 and 2.2.4.
    """

    class Parameters(Attributes):
        formation: OfMan
        """Log-linear: the mean number of new partners in `period`."""
        dispersion: Annotated[float, PlainValidator(number(0.001, 1000))] | None = None
        """If given, a step's number is negative binomial with this size, and not Poisson."""
        female: ProbabilityTable = default(0)
        """The chance that a new partner is a woman."""
        oral_only_with_women: Probability = default(0)
        """The chance that sex with a woman is oral only."""
        race_of_men: MultiplierTable
        """Weights of a male partner's race: by the man's and then his, or by his alone."""
        race_of_women: MultiplierTable = default(1)
        """The same weights for a female partner."""

    state = {"ceiling": np.float32}
    needs = ("cohort", "outside_infections")
    provides = ("new_partners", "outside_partners")

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from super().check(name, config)
        tables = {key: getattr(config.sections[name], key) for key in _MIXING}
        yield from not_by_race(tables, most_axes=2)
        for key, table in tables.items():
            if not np.atleast_1d(table.values).sum(axis=-1).all():
                yield f"{key}: every man needs a weight above zero for some race of partner."

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        for other in (*config.providers("hiv_transmission"), *config.providers("sti")):
            if not getattr(config.classes[other], "passes_from_outside", False):
                yield (
                    f"kind: '{other}' passes no infection from these partners, who have no slot. "
                    "Only partnership_hiv and single_site_sti do."
                )

    def bind_step(self) -> Step:
        params, races = self.parameters, len(self.sim.config.races)
        weights = [np.broadcast_to(getattr(params, key).values, (races, races)) for key in _MIXING]
        mixing = np.ascontiguousarray(np.cumsum(weights, axis=-1))
        mixing /= mixing[..., -1:]
        formation = self.regressions()[FORMATION]
        headroom = _ROUNDING * math.exp(min(largest_rise(formation, self.sim.config), 50))
        self.columns["ceiling"][:] = 0  # The parameters may have changed.
        bounds = Bounds(self.columns["ceiling"], np.exp(by_degree(formation)))
        fields = {"female": params.female, "dispersion": params.dispersion, "headroom": headroom}
        return self.bind_forming(_meet, bounds, mixing, **fields)


@helper
def _count_partners(chance: float, mean: float, size: float) -> int:
    """Return the negative binomial count at quantile `chance`, or the Poisson if `size` is NaN."""
    if chance < 1.0 - mean or math.isnan(size):
        return poisson_quantile(chance, mean)
    term = math.exp(-size * math.log1p(mean / size))
    count = 0
    while chance >= term and count < MOST_SMALL_POISSON:
        chance -= term
        term *= (count + size) / (count + 1) * mean / (mean + size)
        count += 1
    return count


@helper
def _draw_partner(world: World, forming: Forming, mixing: Array, pair: Record) -> None:
    man = world.men[pair.first]
    pair.female = uniform(pair.key, SEX) < value_for(forming.params.female, man)
    chance, race = uniform(pair.key, PARTNER_RACE), 0
    while chance >= mixing[np.uint8(pair.female), man.level[RACE], race]:
        race += 1
    pair.partner_race = race
    draw_infections(forming.cohort, pair)
    pair.diagnosed = count_diagnosed(world, pair)


@kernel
def _meet(world: World, forming: Forming, bounds: Bounds, mixing: Array) -> bool:
    params, cohort, regressions, _ = forming
    step_key = derive(params.stream, world.clock[0].step)
    older = cohort.used[0]
    count = 0
    for man in range(world.clock[0].slots_used):  # Those whose draw a ceiling does not settle.
        most = bounds.ceiling[man] * bounds.degree_factor[min(cohort.degree[man], 3)]
        world.due[np.uint32(count)] = man
        is_open = (most <= 0.0) | (most >= 1.0 - uniform(step_key, man))
        count += is_open & (world.status[man] & ALIVE != 0)
    for man in world.due[:count]:
        key = derive(step_key, man)
        chance, factor = as_uniform(key), bounds.degree_factor[min(cohort.degree[man], 3)]
        mean = math.exp(predict_for_man(world, cohort, regressions[FORMATION], man)) / params.period
        bounds.ceiling[man] = mean / factor * params.headroom
        partners = _count_partners(chance, min(mean, _HIGHEST_MEAN), params.dispersion)
        if cohort.used[0] + partners > len(cohort.rows):
            cohort.used[0] = older
            return True
        for partner in range(partners):
            pair = open_row(cohort, params, man, man, derive(key, partner))
            _draw_partner(world, forming, mixing, pair)
            cohort.used[0] += 1
    settle_all(world, forming, older)
    return False
