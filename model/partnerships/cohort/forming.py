"""What the processes that form partnerships share: drawing a new one's attributes in order."""

import math
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ....errors import CascadefitError
from ...measures.ratios import Measure, Ratio, Stock, events, mean, men_with
from ...runtime.chance import derive, exponential, uniform
from ...runtime.compiling import Array, Record, helper
from ...schema.model import Model
from ...schema.parameters import Duration, Section, default
from ...state.flags import ANY_STI, DIAGNOSED, HIV, INSERTS, RECEIVES
from ...state.state import State
from ...state.world import NEVER, World
from .covariates import (
    GivenDisclosure,
    GivenLength,
    GivenPractice,
    GivenSeriousness,
    OfPair,
    pack_regressions,
    predict_for_pair,
    regression_problems,
)
from .kinds import Source
from .records import (
    DISCLOSURE,
    NOISE,
    ORAL,
    PARTNERSHIP,
    SERIOUSNESS,
    Cohort,
    cohort_of,
    is_outside,
    partner_status,
)

_REGRESSIONS = ("formation", "oral_only", "disclosure", "serious", "length", "condomless")
FORMATION, _ORAL_ONLY, _DISCLOSURE, _SERIOUS, _LENGTH, _CONDOMLESS = range(len(_REGRESSIONS))
_MOST_ROWS_A_SLOT = 50


class Attributes(Section):
    """The regressions for a partnership's attributes. All but `length` are logistic."""

    period: Duration
    """The time over which `formation` predicts."""
    oral_only: OfPair
    """Between two men. Oral sex passes no infection."""
    disclosure: GivenPractice
    """By an outside partner; or by each of two men of the cohort, if both have been tested."""
    serious: GivenDisclosure | None = None
    length: GivenSeriousness | None = None
    """Linear: the mean days beyond `partnerships.shortest`. Without it, one night and one act."""
    condomless: GivenLength
    """For each act."""
    begins: Duration = default("0 years")


class Formation(Source):
    """A process whose kernel adds partnerships, or adds none and returns True if out of room."""

    counts = ("partners",)
    follows: ClassVar[tuple[str, ...]] = ("partnerships",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from regression_problems(config.sections[name], config)
        if config.sections[name].period <= 0:
            yield "period: it must be longer than zero."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        kind = config.names_of(Source).index(name)

        def degree(sim: State) -> Array:
            cohort = cohort_of(sim)
            rows = cohort.rows[: cohort.used[0]]
            first, second = (rows[end][rows["kind"] == kind] for end in ("first", "second"))
            return np.bincount(np.append(first, second[first != second]), minlength=sim.store.slots)

        words = name.replace("_", "-")
        rate = Ratio((events("partners", name),), (men_with(),))
        yield Measure(
            f"new_partners.{name}", f"New {words} partners", "rate", (rate,), unit="a man a year"
        )
        if config.sections[name].length is not None:
            stock = Stock(f"{name} degree", degree)
            yield mean(f"mean_degree.{name}", f"Mean degree, {words}", stock, men_with())

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1

    def regressions(self) -> Array:
        """Return the packed regressions, in the order of their constants."""
        params = [getattr(self.parameters, name) for name in _REGRESSIONS]
        return pack_regressions(params, self.sim.config)

    def common_fields(self) -> dict[str, int | float]:
        """Return the packed fields that the helpers of this module read."""
        return {
            "stream": self.stream,
            "kind": self.sim.config.names_of(Source).index(self.name),
            "period": float(self.parameters.period),
            "oral_only_with_women": float(getattr(self.parameters, "oral_only_with_women", 0)),
            "lasts": self.parameters.length is not None,
            "can_be_serious": self.parameters.serious is not None,
        }

    def step(self) -> None:
        while self.run_kernel():
            rows = 2 * len(cohort_of(self.sim).rows)
            if rows > _MOST_ROWS_A_SLOT * self.sim.store.slots:
                raise CascadefitError(
                    f"Men have dozens of partners each at once: lower {self.name}.formation."
                )
            self.sim.store.array("partnerships.rows", PARTNERSHIP, (rows,))
            self.sim.connect()


@helper
def logistic(predictor: float) -> float:
    """Return the probability with these log odds."""
    return 1.0 / (1.0 + math.exp(-predictor))


@helper
def count_diagnosed(world: World, pair: Record) -> int:
    """Return how many of the two partners have been diagnosed with HIV."""
    first, second = world.status[pair.first], partner_status(world, pair)
    return (first & DIAGNOSED != 0) + (second & DIAGNOSED != 0)


@helper
def open_row(cohort: Cohort, params: Record, first: int, second: int, key: int) -> Record:
    """Return the next free row, blank but for who it joins. Raising `used` keeps it."""
    pair = cohort.rows[cohort.used[0]]
    pair.key, pair.kind, pair.first, pair.second = key, params.kind, first, second
    pair.first_degree = cohort.degree[first]
    pair.second_degree = cohort.degree[second] if second != first else 0
    pair.female = pair.oral_only = pair.disclosed = pair.serious = False
    pair.length = 0.0
    return pair


@helper
def _desired_role(world: World, man: int) -> float:
    """Return the share of acts in which the man would like to be receptive."""
    if not world.status[man] & INSERTS:
        return 1.0
    return 1.0 - world.men[man].insertivity if world.status[man] & RECEIVES else 0.0


@helper
def _draw_practice(
    world: World, cohort: Cohort, params: Record, regressions: Array, pair: Record
) -> None:
    """Draw whether sex is oral only, then the positions, then the frequency."""
    habits = cohort.habits
    noise = derive(pair.key, NOISE)
    radius, angle = math.sqrt(2.0 * exponential(noise, 0)), math.tau * uniform(noise, 1)
    role = _desired_role(world, pair.first)
    if pair.female:
        oral_only = params.oral_only_with_women
        pair.receptive, pair.both_ways = 0.0, habits.anal_with_women
    else:
        oral_only = logistic(predict_for_pair(world, cohort, regressions[_ORAL_ONLY], pair))
        agreed = role if is_outside(pair) else (1.0 + role - _desired_role(world, pair.second)) / 2
        pair.receptive = min(max(agreed + habits.role_sd * radius * math.cos(angle), 0.0), 1.0)
        pair.both_ways = habits.both_ways if 0.0 < pair.receptive < 1.0 else 0.0
    pair.oral_only = uniform(pair.key, ORAL) < oral_only
    exclusivity = abs((role if is_outside(pair) else pair.receptive) - 0.5)
    frequency = (
        habits.desired_frequency * (cohort.desire[pair.first] + cohort.desire[pair.second]) / 2
        + habits.frequency_by_exclusivity * (exclusivity - habits.mean_exclusivity)
        + habits.frequency_sd * radius * math.sin(angle)
    )
    pair.frequency = max(frequency, 0.0)


@helper
def _knows_status(world: World, man: int) -> bool:
    return world.status[man] & DIAGNOSED != 0 or world.chart[man].tested_at != NEVER


@helper
def _settle(world: World, cohort: Cohort, params: Record, regressions: Array, pair: Record) -> None:
    """Draw disclosure and seriousness, and predict the length and the use of condoms."""
    habits = cohort.habits
    pair.diagnosed = count_diagnosed(world, pair)
    chance = logistic(predict_for_pair(world, cohort, regressions[_DISCLOSURE], pair))
    if not is_outside(pair):
        chance *= chance * (_knows_status(world, pair.first) & _knows_status(world, pair.second))
    pair.disclosed = uniform(pair.key, DISCLOSURE) < chance
    if params.can_be_serious:
        chance = logistic(predict_for_pair(world, cohort, regressions[_SERIOUS], pair))
        pair.serious = uniform(pair.key, SERIOUSNESS) < chance
    if params.lasts:
        days = max(predict_for_pair(world, cohort, regressions[_LENGTH], pair), 0.0)
        pair.length = max(habits.shortest + days / habits.days_per_step, 1.0)
    pair.condomless = logistic(predict_for_pair(world, cohort, regressions[_CONDOMLESS], pair))


@helper
def settle_all(
    world: World, cohort: Cohort, params: Record, regressions: Array, tally: Array, older: int
) -> None:
    """Finish and count the rows from `older` on, and settle anew those that had a diagnosis.

    One night with an uninfected outside partner can change nothing, so it is counted and dropped.
    """
    kept = 0
    for index in range(cohort.used[0]):
        pair = cohort.rows[index]
        is_new = index >= older
        if is_new:
            tally[0, world.men[pair.first].stratum] += 1
            tally[0, world.men[pair.second].stratum] += not is_outside(pair)
            if not params.lasts and is_outside(pair) and not pair.outside_status & (HIV | ANY_STI):
                continue
            _draw_practice(world, cohort, params, regressions, pair)
        if is_new or (pair.kind == params.kind and pair.diagnosed != count_diagnosed(world, pair)):
            _settle(world, cohort, params, regressions, pair)
        if kept < index:
            cohort.rows[kept] = pair
        kept += 1
    cohort.used[0] = kept
