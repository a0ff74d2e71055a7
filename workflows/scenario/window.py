"""The stretch of a model's run that scenarios cover, and times within it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...model.schema.units import MOST_YEARS, TimeStep, census_steps, parse_quantity

if TYPE_CHECKING:
    from ...model.config import ModelConfig

CENSUSES_A_YEAR = 4
#: A smaller number is more likely a length without its unit than a calendar year.
FIRST_YEAR = 1000
_USUAL_HORIZON = "10 years"
_MOST_YEARS_BY_QUARTER = 10


def is_year(written: Any) -> bool:
    """Return whether a time is a bare number, which stands for a calendar year."""
    return isinstance(written, int | float) and not isinstance(written, bool)


def read_length(written: Any, step: TimeStep, key: str, *, shortest: int = 1) -> int:
    """Return a duration such as ``"18 months"`` in whole steps."""
    try:
        quantity = parse_quantity(written, is_rate=False)
    except ValueError as error:
        raise InputError(f"{key}: {error}.") from None
    steps = quantity.amount * step.steps_in(quantity.period)
    if not 0 <= steps <= MOST_YEARS * step.per_year or round(steps) < shortest:
        least = f"one step of the model ({step.days:g} days)" if shortest else "zero"
        raise InputError(f"{key}: '{written}' must be from {least} to {MOST_YEARS} years.")
    return round(steps)


@dataclass(frozen=True)
class Window:
    """Scenarios part after step `start` and run to step `end`.

    `year_zero` is the calendar date, in years, at which the model's run begins.
    """

    start: int
    end: int
    step: TimeStep
    year_zero: int

    @classmethod
    def read(cls, start: Any, horizon: Any, model: ModelConfig, years: float) -> Window:
        """Read `start` and `horizon`, for a model whose calibration runs for `years`."""
        step = model.time.step
        first = round(years * step.per_year)
        if is_year(start):
            if not model.first_year <= start <= model.first_year + MOST_YEARS or start < FIRST_YEAR:
                raise InputError(
                    f"start: a bare number is a calendar year, and {start} is not one of the "
                    'model\'s run. Write a time into the run with its unit, like "30 years".'
                )
            first = round((start - model.first_year) * step.per_year)
        elif start is not None:
            first = read_length(start, step, "start", shortest=0)
        if is_year(horizon):
            opens = model.first_year + first / step.per_year
            if not opens + 1 / step.per_year <= horizon <= opens + MOST_YEARS:
                raise InputError(
                    "horizon: a bare number is the calendar year at whose beginning the scenarios "
                    f"end, and they start in {opens:g}. Give a later year, or a length with a "
                    'unit, like "10 years".'
                )
            last = round((horizon - model.first_year) * step.per_year)
        else:
            last = first + read_length(
                _USUAL_HORIZON if horizon is None else horizon, step, "horizon"
            )
        return cls(first, last, step, model.first_year)

    @property
    def years(self) -> float:
        """The horizon."""
        return self.elapsed(self.end)

    def elapsed(self, step: int) -> float:
        """Return the years from the start to a step."""
        return (step - self.start) / self.step.per_year

    def calendar(self, step: int) -> float:
        """Return the date at the end of a step: 2020.0 is the first of January 2020."""
        return self.year_zero + step / self.step.per_year

    def date(self, written: Any, key: str) -> int:
        """Return the step of a time since the start, or of a calendar year."""
        if is_year(written):
            first, last = self.calendar(self.start), self.calendar(self.end)
            if max(self.year_zero, FIRST_YEAR) <= written < first:
                raise InputError(
                    f"{key}: {written} is before the scenarios start, in {first:g}. Give a later "
                    f"year, or write start = {math.floor(written)} at the top of the file."
                )
            if not first <= written <= last:
                raise InputError(
                    f"{key}: a bare number is a calendar year, and {written} is not from {first:g} "
                    f'to {last:g}. Write a time since the start with its unit, like "1 year".'
                )
            return round((written - self.year_zero) * self.step.per_year)
        step = self.start + read_length(written, self.step, key, shortest=0)
        if step > self.end:
            raise InputError(
                f"{key}: '{written}' is past the horizon of {self.years:g} years. "
                "Give an earlier time or a longer horizon."
            )
        return step

    def censuses(self, last: int, length: int) -> tuple[int, ...]:
        """Return the steps at which a statistic is observed over `length` steps up to `last`."""
        first = max(last - length, 0)
        count = round(CENSUSES_A_YEAR * (last - first) / self.step.per_year)
        return census_steps(first, last, max(count, 2))

    def whole(self) -> tuple[int, ...]:
        """Return the start and the end of each quarter, as near as steps allow."""
        count = round(CENSUSES_A_YEAR * self.years)
        return census_steps(self.start, self.end, max(count, 1))

    def calendar_year(self, year: int) -> tuple[int, ...]:
        """Return the censuses of a calendar year, which may be before the start."""
        return self.censuses((year + 1 - self.year_zero) * self.step.per_year, self.step.per_year)

    def whole_years(self) -> range:
        """Return the calendar years that lie wholly within the horizon."""
        return range(math.ceil(self.calendar(self.start)), math.floor(self.calendar(self.end)))

    def by_calendar_year(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Yield each calendar year that the horizon touches, with the censuses of that part."""
        for year in range(
            math.floor(self.calendar(self.start)), math.ceil(self.calendar(self.end))
        ):
            steps = self.calendar_year(year)
            first, last = max(steps[0], self.start), min(steps[-1], self.end)
            yield year, self.censuses(last, last - first)

    def discounted_years(self, first: int, last: int, rate: float) -> float:
        """Return the years between two steps, discounted from their middle to the start."""
        begins, ends = self.elapsed(first), self.elapsed(last)
        return float((ends - begins) / (1 + rate) ** ((begins + ends) / 2))

    def discounted(
        self, read: Callable[[tuple[int, ...], float], Callable[[Any], Any]], rate: float
    ) -> Callable[[Any], Any]:
        """Return the discounted total of a yearly figure, which `read` gives times a factor."""
        parts = [
            read(steps, self.discounted_years(steps[0], steps[-1], rate))
            for _, steps in self.by_calendar_year()
        ]
        return lambda readings: sum(part(readings) for part in parts)

    def periods(self) -> list[tuple[int, ...]]:
        """Return the censuses of each point of a trajectory: a quarter, or a year if it is long."""
        steps = self.whole()
        in_a_year = min(CENSUSES_A_YEAR, self.step.per_year)
        size = 1 if self.years <= _MOST_YEARS_BY_QUARTER else in_a_year
        return [steps[first : first + size + 1] for first in range(0, len(steps) - 1, size)]
