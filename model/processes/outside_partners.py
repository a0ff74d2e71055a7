"""Partners from outside the cohort, for one night or for longer."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from ..attributes import value_for
from ..chance import MOST_SMALL_POISSON, as_uniform, derive, poisson_quantile, uniform
from ..compiling import Array, Record, bind, helper, kernel
from ..parameters import MultiplierTable, Probability, ProbabilityTable, default, number, pack
from ..partnering.covariates import OfMan, by_degree, largest_rise, predict_for_man
from ..partnering.forming import (
    FORMATION,
    Attributes,
    Formation,
    count_diagnosed,
    open_row,
    settle_all,
)
from ..partnering.kinds import not_by_race
from ..partnering.ledger import PARTNER_RACE, SEX, Ledger, draw_infections, ledger_of
from ..world import ALIVE, RACE, World

if TYPE_CHECKING:
    from ..config import ModelConfig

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
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        yield from super().check(name, config)
        tables = {key: getattr(config.sections[name], key) for key in _MIXING}
        yield from not_by_race(tables, most_axes=2)
        for key, table in tables.items():
            if not np.atleast_1d(table.values).sum(axis=-1).all():
                yield f"{key}: every man needs a weight above zero for some race of partner."

    def bind_step(self) -> Callable[[], Any]:
        given, races = self.parameters, len(self.sim.config.attributes["race"].levels)
        weights = [np.broadcast_to(getattr(given, key).values, (races, races)) for key in _MIXING]
        mixing = np.ascontiguousarray(np.cumsum(weights, axis=-1))
        mixing /= mixing[..., -1:]
        regressions = self.regressions()
        rise = largest_rise(regressions[FORMATION], self.sim.config)
        self.columns["ceiling"][:] = 0  # The parameters may have changed.
        bounds = Bounds(self.columns["ceiling"], np.exp(by_degree(regressions[FORMATION])))
        packed = pack(
            None,
            female=given.female,
            dispersion=given.dispersion,
            headroom=_ROUNDING * math.exp(min(rise, 50)),
            **self.common_fields(),
        )
        ledger = ledger_of(self.sim)
        return bind(_meet, self.sim.world, packed, ledger, regressions, bounds, mixing, self.tally)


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
def _draw_partner(world: World, ledger: Ledger, given: Record, mixing: Array, pair: Record) -> None:
    man = world.men[pair.first]
    pair.female = uniform(pair.key, SEX) < value_for(given.female, man)
    chance, race = uniform(pair.key, PARTNER_RACE), 0
    while chance >= mixing[np.uint8(pair.female), man.level[RACE], race]:
        race += 1
    pair.partner_race = race
    draw_infections(ledger, pair)
    pair.diagnosed = count_diagnosed(world, pair)


@kernel
def _meet(
    world: World,
    packed: Array,
    ledger: Ledger,
    regressions: Array,
    bounds: Bounds,
    mixing: Array,
    tally: Array,
) -> bool:
    given = packed[0]
    step_key = derive(given.stream, world.clock[0].step)
    older = ledger.used[0]
    for man in range(len(world.status)):
        if not world.status[man] & ALIVE:
            continue
        key = derive(step_key, man)
        chance, factor = as_uniform(key), bounds.degree_factor[min(ledger.degree[man], 3)]
        if 0.0 < bounds.ceiling[man] * factor < 1.0 - chance:
            continue
        mean = math.exp(predict_for_man(world, ledger, regressions[FORMATION], man)) / given.period
        bounds.ceiling[man] = mean / factor * given.headroom
        partners = _count_partners(chance, min(mean, _HIGHEST_MEAN), given.dispersion)
        if ledger.used[0] + partners > len(ledger.rows):
            ledger.used[0] = older
            return True
        for partner in range(partners):
            pair = open_row(ledger, given, man, man, derive(key, partner))
            _draw_partner(world, ledger, given, mixing, pair)
            ledger.used[0] += 1
    settle_all(world, ledger, given, regressions, tally, older)
    return False
