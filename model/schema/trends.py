"""The `trends` table of model.toml: values that follow calendar time."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainValidator, field_validator, model_validator

from .parameters import Interval, Multiplier, Probability, Real, Section, default, number

LATEST = "latest"
_YEAR = re.compile(r"0|[1-9]\d{0,3}", re.ASCII)
_Date = Annotated[float, PlainValidator(number(0, 9999))]


class Trend(Section):
    """Values follow a line through `knots`, or change by `amount` for a span.

    A knot's value holds in its calendar year, and values change each first of January. Before the
    first knot its value holds. `n` years after the last, the line has gone on for
    ``damping + damping^2 + ... + damping^n`` years at its last slope, and is multiplied by
    ``exp(surprise * drift * sqrt(n))``.
    """

    multiply: list[str] = Field(default_factory=list)
    """The numbers that it multiplies: paths, tables or patterns with `*`."""
    set: list[str] = Field(default_factory=list)
    """In place of `multiply`, the numbers that it replaces, in their written unit."""
    knots: dict[str, Real] = Field(default_factory=dict)
    """Its value by calendar year, or at `latest`, which is `time.data_until`."""
    every: Annotated[float, PlainValidator(number(1, 100, whole=True))] = default(1)
    """The years between changes, each to the value of their middle year. More runs faster."""
    damping: Probability = default(0.8)
    """The share of its slope that is kept each year after the last knot. 0 holds the last value."""
    drift: Multiplier | None = None
    """The relative doubt one year after the last knot: 0.05 if a knot has a prior, or else 0."""
    surprise: Real = default(0)
    """Its departure from the line, in units of `drift`. It gets a standard normal prior."""
    begins: _Date | None = Field(None, alias="from")
    """The calendar date at which a span begins: 2020.25 is the first of April 2020."""
    lasts: Interval | None = Field(None, alias="for")
    """The length of a span. Without it, the change stays."""
    amount: Real | None = None
    """The factor or the value during a span."""

    @field_validator("multiply", "set", mode="before")
    @classmethod
    def _one_or_several(cls, written: Any) -> Any:
        return [written] if isinstance(written, str) else written

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if bool(self.multiply) == bool(self.set):
            raise ValueError('give either multiply or set, like multiply = ["hiv_testing.rate"]')
        span = (self.begins, self.amount)
        if (None in span) if not self.knots else (span != (None, None) or self.lasts):
            raise ValueError(
                "give either knots, like { 2010 = 1, 2020 = 1.5 }, or a span's from, for and amount"
            )
        for key in self.knots:
            if key != LATEST and not _YEAR.fullmatch(key):
                raise ValueError(f"knots: '{key}' is not a year. Write a whole one, or {LATEST}")
        if self.multiply and min([*self.knots.values(), self.amount or 0]) < 0:
            raise ValueError("a factor cannot be negative")
        return self

    def used_knots(self, data_until: int) -> dict[str, int]:
        """Return the year of each knot, in order. `latest` replaces any from its own year on."""
        years = {key: int(key) for key in sorted(self.knots.keys() - {LATEST}, key=int)}
        if LATEST not in self.knots:
            return years
        return {key: year for key, year in years.items() if year < data_until} | {
            LATEST: data_until
        }

    def in_years(self, years: Iterable[int], data_until: int) -> list[float]:
        """Return the value of its line in each calendar year."""
        knots = [(year, self.knots[key]) for key, year in self.used_knots(data_until).items()]
        return [self._in_year(year, knots) for year in years]

    def _in_year(self, year: int, knots: list[tuple[int, float]]) -> float:
        beyond = max(year - knots[-1][0], 0)
        departure = math.exp(min(self.surprise * (self.drift or 0) * math.sqrt(beyond), 100))
        if year <= knots[0][0] or len(knots) == 1:
            return knots[0][1] * departure
        index = next((i for i, (at, _) in enumerate(knots) if at >= year), len(knots) - 1)
        (start, first), (end, last) = knots[index - 1 : index + 1]
        reached = min(year, end) + sum(self.damping**n for n in range(1, beyond + 1))
        along = (reached - start) / (end - start)
        if self.multiply and first > 0 and last > 0:  # A steady rate of growth.
            return math.exp(min(math.log(first) + along * math.log(last / first), 100)) * departure
        value = (1 - along) * first + along * last
        return (max(value, 0.0) if self.multiply else value) * departure


class Trends(Section):
    """Any number of trends, each under a name of its own. They act in their order."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Trend]
