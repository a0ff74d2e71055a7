"""What the processes that form partnerships share: drawing a new one's attributes in order."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

from ....errors import CascadefitError
from ...measures.ratios import Measure, events, mean, men_with
from ...process import CompiledProcess, provider_of
from ...runtime.chance import derive, exponential, uniform
from ...runtime.compiling import Array, Record, Step, helper
from ...schema.model import Model
from ...schema.needs import Need
from ...schema.packing import pack
from ...state.flags import ANY_STI, DIAGNOSED, HIV, INSERTS, RECEIVES
from ...state.pairs import is_outside
from ...state.world import NEVER, World
from ..regression import logistic
from .covariates import pack_regressions, predict_for_pair, regression_problems
from .records import DISCLOSURE, NOISE, ORAL, PARTNERSHIP, SERIOUSNESS, Cohort, count_diagnosed

_REGRESSIONS = ("formation", "oral_only", "disclosure", "serious", "length", "condomless")
FORMATION, _ORAL_ONLY, _DISCLOSURE, _SERIOUS, _LENGTH, _CONDOMLESS = range(len(_REGRESSIONS))
_MOST_ROWS_A_SLOT = 50


class Forming(NamedTuple):
    """What a kernel that adds partnerships works with."""

    params: Record
    cohort: Cohort
    regressions: Array
    tally: Array


class Formation(CompiledProcess):
    """A process whose kernel adds partnerships, or adds none and returns True if the list is full.

    Its partnerships are a layer, numbered by its place among such processes.
    """

    counts = ("partners",)
    needs: ClassVar[tuple[str | Need, ...]] = ("cohort",)
    provides: ClassVar[tuple[str, ...]] = ("new_partners",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        yield from regression_problems(config.sections[name], config)
        if config.sections[name].period <= 0:
            yield "period: it must be longer than zero."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        label, partners = f"New {name.replace('_', '-')} partners", events("partners", name)
        yield mean(f"new_partners.{name}", label, partners, men_with(), "a man a year")

    def first_step(self) -> int:
        return round(self.parameters.begins) + 1

    def regressions(self) -> Array:
        """Return the regressions as records, in the order of their constants."""
        params = [getattr(self.parameters, name) for name in _REGRESSIONS]
        return pack_regressions(params, self.sim.config)

    def bind_forming(self, kernel: Any, *arrays: Any, **extra: Any) -> Step:
        """Bind ``kernel(world, forming, *arrays)``."""
        config, own = self.sim.config, self.parameters
        params = pack(
            None,
            stream=self.stream,
            layer=config.providers("new_partners").index(self.name),
            period=float(own.period),
            oral_only_with_women=float(getattr(own, "oral_only_with_women", 0)),
            lasts=own.length is not None,
            can_be_serious=own.serious is not None,
            keeps_all=config.is_needed("pairs"),
            **extra,
        )
        cohort = provider_of(self, "cohort").cohort
        return self.sim.bind(
            kernel, Forming(params, cohort, self.regressions(), self.tally), *arrays
        )

    def step(self) -> None:
        while self.run_kernel():
            keeper = provider_of(self, "cohort")
            rows = 2 * len(keeper.listed)
            if rows > _MOST_ROWS_A_SLOT * self.sim.store.slots:
                raise CascadefitError(
                    f"Men have dozens of partners each at once: lower {self.name}.formation."
                )
            self.sim.store.array(f"{keeper.name}.rows", PARTNERSHIP, (rows,))
            self.sim.connect()


@helper
def open_row(cohort: Cohort, params: Record, first: int, second: int, key: int) -> Record:
    """Return the next free row, blank but for who it joins. Raising `used` keeps it."""
    pair = cohort.rows[cohort.used[0]]
    pair.key, pair.layer, pair.first, pair.second = key, params.layer, first, second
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
def _draw_practice(world: World, forming: Forming, pair: Record) -> None:
    """Draw whether sex is oral only, then the positions, then the frequency."""
    (params, cohort, regressions, _), habits = forming, forming.cohort.habits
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
def _settle(world: World, forming: Forming, pair: Record) -> None:
    """Draw disclosure and seriousness, and predict the length and the use of condoms."""
    (params, cohort, regressions, _), habits = forming, forming.cohort.habits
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
def settle_all(world: World, forming: Forming, older: int) -> None:
    """Finish and count the rows from `older` on, and settle anew those that had a diagnosis.

    One night with an uninfected outside partner passes nothing, so it is counted and dropped,
    unless some process needs every pair.
    """
    params, cohort, _, tally = forming
    kept = 0 if params.lasts else older  # No older row is of a kind that lasts one night.
    for index in range(kept, cohort.used[0]):
        pair = cohort.rows[index]
        is_new = index >= older
        if is_new:
            tally[0, world.men[pair.first].stratum] += 1
            tally[0, world.men[pair.second].stratum] += not is_outside(pair)
            is_harmless = is_outside(pair) and not pair.outside_status & (HIV | ANY_STI)
            if is_harmless and not (params.lasts or params.keeps_all):
                continue
            pair.began_at = world.clock[0].step
            _draw_practice(world, forming, pair)
        has_news = (pair.layer == params.layer) & (pair.diagnosed != count_diagnosed(world, pair))
        if is_new | has_news:
            _settle(world, forming, pair)
        if kept < index:
            cohort.rows[kept] = pair
        kept += 1
    cohort.used[0] = kept
