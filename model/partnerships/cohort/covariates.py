"""Regressions over named covariates of a man, of a pair, or of their partnership so far.

A partnership's attributes are drawn in order, and each may depend on those before it. So each
class here adds the covariates that have become known. A covariate that is left out has no effect.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ...runtime.compiling import Array, Record, helper
from ...schema.attributes import Table
from ...schema.model import Model
from ...schema.needs import unknown_names
from ...schema.parameters import Duration, Real, Section, default
from ...state.flags import FIRST_STI, MOST_PATHOGENS
from ...state.world import RACE, World
from ..regression import MOST_RACES
from .records import Cohort

MOST_LEVEL_TERMS = 16


class _OfMen(Section):
    """Of two men of the cohort, age is their mean and anything else holds if it does for either."""

    intercept: Real = default(0)
    """The constant term."""
    age: Real = default(0)
    """Added for each year of age above `reference_age`; for two men, of their mean age."""
    reference_age: Real = default(0)
    """The age, in years, at which `age` adds nothing."""
    has: dict[str, dict[str, Real]] = {}
    """Added if either man has this level of an attribute, such as ``has.race.other``."""
    infected: dict[str, Real] = {}
    """Added if either man has this STI, at any site."""
    partnered: Real = default(0)
    """Added if either man has another partner."""
    two_partners: Real = default(0)
    """Added on top of that if the man who has the most has two."""
    three_partners: Real = default(0)
    """Added in its place if he has three or more."""


class OfMan(_OfMen):
    desired_frequency: Real = default(0)
    """Added for each act a day that the man desires."""


class OfPair(_OfMen):
    races: dict[str, dict[str, Real]] = {}
    """Added by the two races in either order, such as ``races.black.white``."""
    age_gap: Real = default(0)
    """Added for each year between their ages. The gap is zero with an outside partner."""
    one_partnered: Real = default(0)
    """Added if just one of the two has another partner. An outside partner has none."""
    both_partnered: Real = default(0)
    """Added if both have another partner."""
    either_diagnosed: Real = default(0)
    """Added if at least one is diagnosed with HIV."""


class GivenPractice(OfPair):
    female: Real = default(0)
    """Added if the partner is a woman."""
    oral_only: Real = default(0)
    """Added if their sex is oral only."""


class GivenDisclosure(GivenPractice):
    disclosed: Real = default(0)
    """Added if HIV status was disclosed."""
    known_discordant: Real = default(0)
    """Added if it was disclosed, and just one is diagnosed."""
    not_known_negative: Real = default(0)
    """Added if it was not disclosed, or either is diagnosed."""


class GivenSeriousness(GivenDisclosure):
    serious: Real = default(0)
    """Added if the partnership is serious."""


class GivenLength(GivenSeriousness):
    length: Real = default(0)
    """Added for each day of the partnership's mean length."""


class Attributes(Section):
    """The regressions for a partnership's attributes. All but `length` are logistic."""

    period: Duration
    """The time over which `formation` predicts."""
    oral_only: OfPair
    """Log odds that two men have oral sex only, which passes no infection."""
    disclosure: GivenPractice
    """Log odds of disclosure: by an outside partner, or by each of two tested men."""
    serious: GivenDisclosure | None = None
    """Log odds that a partnership is serious. Without it, none is."""
    length: GivenSeriousness | None = None
    """Linear: the mean days beyond `partnerships.shortest`. Without it, one night and one act."""
    condomless: GivenLength
    """Log odds that an act is without a condom."""
    begins: Duration = default("0 years")
    """The time from the start of the run before which no such partnership forms."""


_FIELDS = OfMan.model_fields | GivenLength.model_fields
_SCALARS = [name for name in _FIELDS if name not in ("has", "infected", "races")]
REGRESSION = np.dtype(
    [
        *((name, "f8") for name in _SCALARS),
        ("infected", "f8", (MOST_PATHOGENS,)),
        ("terms", "i8"),
        ("attribute", "u1", (MOST_LEVEL_TERMS,)),
        ("level", "u1", (MOST_LEVEL_TERMS,)),
        ("has", "f8", (MOST_LEVEL_TERMS,)),
        ("races", "f8", (MOST_RACES, MOST_RACES)),
    ],
    align=True,
)


def regression_problems(section: Section, config: Model) -> Iterable[str]:
    """Return what is wrong with the names in each regression of a process."""
    races = config.races
    for key, regression in section:
        if not isinstance(regression, _OfMen):
            continue
        yield from unknown_names(f"{key}.has", regression.has, config.attributes)
        for name in regression.has.keys() & config.attributes.keys():
            levels = config.attributes[name].levels
            yield from unknown_names(f"{key}.has.{name}", regression.has[name], levels)
        if sum(map(len, regression.has.values())) > MOST_LEVEL_TERMS:
            yield f"{key}.has: a regression may name {MOST_LEVEL_TERMS} levels at most."
        yield from unknown_names(f"{key}.infected", regression.infected, config.providers("sti"))
        by_race = getattr(regression, "races", {})
        for one, others in by_race.items():
            yield from unknown_names(f"{key}.races", dict.fromkeys([one, *others]), races)
            for other in others:
                if one < other and one in by_race.get(other, {}):
                    yield f"{key}.races: {one}.{other} and {other}.{one} are one pair. Give one."


def pack_regressions(regressions: Sequence[_OfMen | None], config: Model) -> Array:
    """Return a REGRESSION record for each, all zero for one that is absent."""
    races = config.races
    records = np.zeros(len(regressions), REGRESSION)
    for record, regression in zip(records, regressions, strict=True):
        params = dict(regression or {})
        for name in params.keys() & _SCALARS:
            record[name] = params[name]
        for name, value in params.get("infected", {}).items():
            record["infected"][config.providers("sti").index(name)] = value
        for name, levels in params.get("has", {}).items():
            for level, value in levels.items():
                term = record["terms"]
                record["attribute"][term] = config.attributes[name].index
                record["level"][term] = config.attributes[name].levels.index(level)
                record["has"][term] = value
                record["terms"] += 1
        for one, others in params.get("races", {}).items():
            for other, value in others.items():
                cell = races.index(one), races.index(other)
                record["races"][cell] = record["races"][cell[::-1]] = value
    return records


def highest_for_pair(regression: Record, youngest: float, oldest: float) -> float:
    """Return a bound on the prediction of an `OfPair` regression, leaving out the races."""
    switches = ("partnered", "one_partnered", "both_partnered", "either_diagnosed")
    terms = [
        *(regression[name] for name in switches),
        max(regression["two_partners"], regression["three_partners"]),
        regression["age_gap"] * (oldest - youngest),
        *regression["infected"],
        *regression["has"],
    ]
    age = max(regression["age"] * (age - regression["reference_age"]) for age in (youngest, oldest))
    return float(regression["intercept"] + age + sum(max(term, 0.0) for term in terms))


def largest_rise(regression: Record, config: Model) -> float:
    """Return how far a man's `OfMan` prediction can rise while he stays, degree apart."""
    years = config.population.span + 1
    age_groups = [each.index for each in config.attributes.values() if each.first_ages]
    by_group = regression["has"][np.isin(regression["attribute"], age_groups)]
    switches = np.abs([*regression["infected"], *by_group]).sum()
    return float(max(regression["age"] * years, 0.0) + switches)


def by_degree(regression: Record) -> Array:
    """Return the part of a prediction that is due to having 0, 1, 2, and 3 or more partners."""
    several = [0.0, 0.0, regression["two_partners"], regression["three_partners"]]
    return several + regression["partnered"] * np.array([0, 1, 1, 1])


@helper
def _for_men(world: World, regression: Record, first: int, second: int, degree: int) -> float:
    clock, one, other = world.clock[0], world.men[first], world.men[second]
    age = (clock.step - 0.5 * (one.born_at + other.born_at)) / clock.steps_per_year
    total = (
        regression.intercept
        + regression.age * (age - regression.reference_age)
        + regression.partnered * (degree > 0)
        + regression.two_partners * (degree == 2)
        + regression.three_partners * (degree > 2)
    )
    for term in range(regression.terms):
        attribute, level = regression.attribute[term], regression.level[term]
        holds = (one.level[attribute] == level) | (other.level[attribute] == level)
        total += regression.has[term] * holds
    either = world.status[first] | world.status[second]
    for number in range(MOST_PATHOGENS):
        total += regression.infected[number] * (either & FIRST_STI << number != 0)
    return total


@helper
def predict_for_man(world: World, cohort: Cohort, regression: Record, man: int) -> float:
    """Return the linear predictor of an `OfMan` regression."""
    habits = cohort.habits
    acts_a_day = cohort.desire[man] * (habits.desired_frequency / habits.days_per_step)
    of_man = _for_men(world, regression, man, man, cohort.degree[man])
    return of_man + regression.desired_frequency * acts_a_day


@helper
def predict_for_pair(world: World, cohort: Cohort, regression: Record, pair: Record) -> float:
    """Return the linear predictor for a partnership, from the attributes drawn so far."""
    one, other = world.men[pair.first], world.men[pair.second]
    partnered = np.uint8(pair.first_degree > 0) + np.uint8(pair.second_degree > 0)
    degree = max(pair.first_degree, pair.second_degree)
    return (
        _for_men(world, regression, pair.first, pair.second, degree)
        + regression.races[one.level[RACE], pair.partner_race]
        + regression.age_gap * abs(one.born_at - other.born_at) / world.clock[0].steps_per_year
        + regression.one_partnered * (partnered == 1)
        + regression.both_partnered * (partnered == 2)
        + regression.either_diagnosed * (pair.diagnosed > 0)
        + regression.female * pair.female
        + regression.oral_only * pair.oral_only
        + regression.disclosed * pair.disclosed
        + regression.known_discordant * (pair.disclosed & (pair.diagnosed == 1))
        + regression.not_known_negative * ((not pair.disclosed) | (pair.diagnosed > 0))
        + regression.serious * pair.serious
        + regression.length * pair.length * cohort.habits.days_per_step
    )


def not_by_race(tables: dict[str, Table], most_axes: int = 1) -> Iterable[str]:
    """Return a problem for each table that depends on anything but race."""
    for key, table in tables.items():
        names = [attribute.name for attribute in table.attributes]
        if len(names) > most_axes or set(names) - {"race"}:
            yield f"{key}: give one value, or values by race."
