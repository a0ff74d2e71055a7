"""Regressions over named covariates of a pair of partners."""

import math
from collections.abc import Iterable

import numpy as np

from ..runtime.compiling import Record, helper
from ..schema.parameters import Real, RealTable, Section, default
from ..state.flags import DIAGNOSED, ON_PREP
from ..state.world import RACE, World

_SLOPES = ("duration", "duration_squared", "combined_age", "combined_age_squared")
MOST_RACES = 8
PREDICTOR = np.dtype(
    [
        *((name, "f8") for name in _SLOPES),
        # The intercept, by how many of the two are diagnosed and whether either is on PrEP.
        ("by_care", "f8", (3, 2)),
        ("races", "f8", (MOST_RACES, MOST_RACES)),
    ],
    align=True,
)


class Regression(Section):
    """Coefficients for some layers. Where several regressions name a layer, they are added."""

    layers: list[str]
    """The layers to which these coefficients apply."""
    intercept: Real = default(0)
    """The constant term."""
    duration: Real = default(0)
    """Added for each week that the partnership has lasted."""
    duration_squared: Real = default(0)
    """Added for each squared week."""
    combined_age: Real = default(0)
    """Added for each year of the sum of the two men's ages."""
    combined_age_squared: Real = default(0)
    """Added for each squared year of that sum."""
    either_diagnosed: Real = default(0)
    """Added if at least one man is diagnosed with HIV."""
    both_diagnosed: Real = default(0)
    """Added on top of that if both are."""
    either_on_prep: Real = default(0)
    """Added if at least one man is on PrEP."""
    same_race: RealTable = default(0)
    """Added if the two are of one race, by that race."""
    different_race: RealTable = default(0)
    """Added otherwise, by the race of one of them at random: the survey's respondent."""


class CondomRegression(Regression):
    """A regression for condom use, which may also depend on disclosure."""

    disclosed: Real = default(0)
    """Added if a diagnosed man has told his partner."""


def add_up(regressions: Iterable[Regression], layer: str, races: int, predictor: Record) -> None:
    """Add the coefficients that apply to one layer into a PREDICTOR record."""
    is_same = np.eye(races, dtype=bool)
    for regression in regressions:
        if layer in regression.layers:
            for name in _SLOPES:
                predictor[name] += getattr(regression, name)
            diagnosed = np.cumsum([0, regression.either_diagnosed, regression.both_diagnosed])
            on_prep = [regression.intercept, regression.intercept + regression.either_on_prep]
            predictor["by_care"] += np.add.outer(diagnosed, on_prep)
            same, different = regression.same_race.values, regression.different_race.values
            by_pair = np.where(is_same, same.reshape(-1, 1), different.reshape(-1, 1))
            predictor["races"][:races, :races] += by_pair


def highest_prediction(predictor: Record, weeks: float, ages: tuple[float, float]) -> float:
    """Return a bound on `predict` for ties up to `weeks` old, unless both men are diagnosed."""

    def highest(name: str, low: float, high: float) -> float:
        linear, square = predictor[name], predictor[f"{name}_squared"]
        turn = min(max(-linear / (2 * square), low), high) if square else low
        return max(linear * x + square * x * x for x in (low, high, turn))

    return (
        predictor["by_care"][:2].max()
        + highest("duration", 0, weeks)
        + highest("combined_age", 2 * ages[0], 2 * ages[1])
        + predictor["races"].max()
    )


@helper
def predict(world: World, predictor: Record, pair: Record) -> float:
    """Return the linear predictor for a pair as they are now."""
    clock = world.clock[0]
    one, other = world.men[pair.first], world.men[pair.second]
    either = world.status[pair.first] | world.status[pair.second]
    both = world.status[pair.first] & world.status[pair.second]
    weeks = (clock.step - pair.began_at) * clock.weeks_per_step
    age = (2 * clock.step - one.born_at - other.born_at) * clock.years_per_step
    diagnosed = np.uint8(either & DIAGNOSED != 0) + np.uint8(both & DIAGNOSED != 0)
    by_men = predictor.by_care[diagnosed, np.uint8(either & ON_PREP != 0)]
    by_men += predictor.races[one.level[RACE], other.level[RACE]]
    by_tie = weeks * (predictor.duration + weeks * predictor.duration_squared)
    return by_men + by_tie + age * (predictor.combined_age + age * predictor.combined_age_squared)


@helper
def logistic(predictor: float) -> float:
    """Return the probability with these log odds."""
    return 1.0 / (1.0 + math.exp(-predictor))
