"""Goals: a level that a statistic should reach in a calendar year, or a fall since another."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from .comparisons import REDUCTION
from .outcomes import Outcome, Quantity
from .own_outcomes import OwnOutcomes
from .place import Place
from .schema import GoalTable
from .summaries import Values

_AIMS = ("at_least", "at_most", "reduction")


@dataclass(frozen=True)
class Goal:
    """It is met if the outcome's mean over runs is at least `threshold`, or else at most that."""

    label: str
    outcome: Outcome
    threshold: float
    is_floor: bool

    def probability(self, samples: Values) -> float:
        """Return the share of samples that meet the goal, or NaN if they are undefined."""
        if np.isnan(samples).any():
            return np.nan
        return float(
            np.mean(samples >= self.threshold if self.is_floor else samples <= self.threshold)
        )


def read_goal(table: GoalTable, place: Place | OwnOutcomes) -> Goal:
    """Validate one `[goals.NAME]`, and have its statistic read in its years."""
    window, known = place.window, place.statistic(table.statistic)
    aims = {key: value for key in _AIMS if (value := getattr(table, key)) is not None}
    if len(aims) != 1:
        raise InputError(f"give exactly one of {', '.join(_AIMS)}.")
    ((aim, threshold),) = aims.items()
    if (aim == "reduction" or known.kind == "share") and not 0 <= threshold <= 1:
        raise InputError(
            f"{aim}: give a fraction from 0 to 1, like 0.9 for 90%, not {threshold:g}."
        )
    if (aim == "reduction") != (table.since is not None):
        raise InputError(
            "give `reduction` and `since` together: the fall, and the year to fall from."
        )
    value = _value(table, place)
    if table.since is None or table.year is None:
        label = ", ".join(str(each) for each in (known.label, table.year) if each)
        outcome = Outcome(label, known.unit, known.kind, value)
        amount = (
            f"{100 * threshold:g}%" if known.kind == "share" else f"{threshold:,g} {known.unit}"
        )
        words = f"{aim.replace('_', ' ')} {amount.strip()}" + f" in {table.year}" * bool(table.year)
    else:
        if not window.year_zero <= table.since < table.year:
            raise InputError(
                f"since: give a year from {window.year_zero}, when the model's run begins, to "
                f"{table.year - 1}, not {table.since}."
            )
        if known.kind == "real" and isinstance(place, Place):
            raise InputError(f"{known.name} can be negative, so give at_least or at_most for it.")
        label = f"{known.label}: fall from {table.since} to {table.year}"
        before = place.in_year(table.statistic, table.since)
        outcome = Outcome(label, "", "share", value, REDUCTION, against=before)
        words = f"{100 * threshold:g}% lower in {table.year} than in {table.since}"
    return Goal(table.label or f"{known.label}: {words}", outcome, threshold, aim != "at_most")


def _value(table: GoalTable, place: Place | OwnOutcomes) -> Quantity:
    """Return the statistic in the goal's year, or as it is if it has no years."""
    if not place.is_dated(table.statistic):
        if table.year is not None or table.since is not None:
            raise InputError(
                f"the simulator does not return {table.statistic} by year. Leave out year and "
                "since, and give at_least or at_most."
            )
        return place.read(table.statistic, ())
    if not (years := place.window.whole_years()):
        raise InputError("the horizon holds no whole calendar year. Lengthen it.")
    if table.year is None:
        raise InputError("year: this key is required.")
    if table.year not in years:
        raise InputError(
            f"year: {table.year} is outside the horizon, whose whole years are {years[0]} to "
            f"{years[-1]}. Give one of those, or change the horizon."
        )
    return place.in_year(table.statistic, table.year)
