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
from ...schema.packing import pack
from ...schema.parameters import MultiplierTable, Probability, ProbabilityTable, default, number
from ...state.flags import ALIVE
from ...state.world import RACE, World
from .covariates import OfMan, by_degree, largest_rise, predict_for_man
from .forming import FORMATION, Attributes, Formation, count_diagnosed, open_row, settle_all
from .kinds import not_by_race
from .records import PARTNER_RACE, SEX, Cohort, cohort_of, draw_infections

_MIXING = ("race_of_men", "race_of_women")
_HIGHEST_MEAN = 100.0
_ROUNDING = 1.001


class Bounds(NamedTuple):
    """A man's mean is at most his ceiling times his degree's factor, so most draws skip it."""

    ceiling: Array  # Zero until it has been worked out.
    degree_factor: Array


class OutsidePartners(Formation):
    """Each man meets partners at his own rate. They have no slot, and come from `outside_pools`."""

    class Parameters(Attributes):
        formation: OfMan
        """Log-linear: the mean number of new partners in `period`."""
        dispersion: Annotated[float, PlainValidator(number(0.001, 1000))] | None = None
        """If given, a step's number is negative binomial with this size, and not Poisson."""
        female: ProbabilityTable = default(0)
        oral_only_with_women: Probability = default(0)
        race_of_men: MultiplierTable
        """Weights by the man's race and then his partner's, by the partner's alone, or equal."""
        race_of_women: MultiplierTable = default(1)

    state = {"ceiling": np.float32}
    follows = ("partnerships", "outside_pools")

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from super().check(name, config)
        tables = {key: getattr(config.sections[name], key) for key in _MIXING}
        yield from not_by_race(tables, most_axes=2)
        for key, table in tables.items():
            if not np.atleast_1d(table.values).sum(axis=-1).all():
                yield f"{key}: every man needs a weight above zero for some race of partner."

    def bind_step(self) -> Step:
        params, races = self.parameters, len(self.sim.config.races)
        weights = [np.broadcast_to(getattr(params, key).values, (races, races)) for key in _MIXING]
        mixing = np.ascontiguousarray(np.cumsum(weights, axis=-1))
        mixing /= mixing[..., -1:]
        regressions = self.regressions()
        rise = largest_rise(regressions[FORMATION], self.sim.config)
        self.columns["ceiling"][:] = 0  # The parameters may have changed.
        bounds = Bounds(self.columns["ceiling"], np.exp(by_degree(regressions[FORMATION])))
        params = pack(
            None,
            female=params.female,
            dispersion=params.dispersion,
            headroom=_ROUNDING * math.exp(min(rise, 50)),
            **self.common_fields(),
        )
        cohort = cohort_of(self.sim)
        return self.sim.bind(_meet, params, cohort, regressions, bounds, mixing, self.tally)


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
def _draw_partner(
    world: World, cohort: Cohort, params: Record, mixing: Array, pair: Record
) -> None:
    man = world.men[pair.first]
    pair.female = uniform(pair.key, SEX) < value_for(params.female, man)
    chance, race = uniform(pair.key, PARTNER_RACE), 0
    while chance >= mixing[np.uint8(pair.female), man.level[RACE], race]:
        race += 1
    pair.partner_race = race
    draw_infections(cohort, pair)
    pair.diagnosed = count_diagnosed(world, pair)


@kernel
def _meet(
    world: World,
    params: Record,
    cohort: Cohort,
    regressions: Array,
    bounds: Bounds,
    mixing: Array,
    tally: Array,
) -> bool:
    step_key = derive(params.stream, world.clock[0].step)
    older = cohort.used[0]
    for man in range(len(world.status)):
        if not world.status[man] & ALIVE:
            continue
        key = derive(step_key, man)
        chance, factor = as_uniform(key), bounds.degree_factor[min(cohort.degree[man], 3)]
        if 0.0 < bounds.ceiling[man] * factor < 1.0 - chance:
            continue
        mean = math.exp(predict_for_man(world, cohort, regressions[FORMATION], man)) / params.period
        bounds.ceiling[man] = mean / factor * params.headroom
        partners = _count_partners(chance, min(mean, _HIGHEST_MEAN), params.dispersion)
        if cohort.used[0] + partners > len(cohort.rows):
            cohort.used[0] = older
            return True
        for partner in range(partners):
            pair = open_row(cohort, params, man, man, derive(key, partner))
            _draw_partner(world, cohort, params, mixing, pair)
            cohort.used[0] += 1
    settle_all(world, cohort, params, regressions, tally, older)
    return False
