"""Rates and durations as they are written, and their values in steps of the model."""

import re
from dataclasses import dataclass

DAYS_PER_YEAR = 365.25
MOST_YEARS = 500
_DAYS = {"day": 1.0, "week": 7.0, "month": DAYS_PER_YEAR / 12, "year": DAYS_PER_YEAR}
_QUANTITY = re.compile(
    r"\s*(?P<amount>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?P<per>/|per\s)?\s*"
    r"(?P<period>day|week|month|year)s?\s*",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Quantity:
    """An amount of time, or an amount per unit of time."""

    amount: float
    period: str
    is_rate: bool

    @property
    def unit(self) -> str:
        """The text that follows the amount, such as ``/ year`` or ``days``."""
        return f"/ {self.period}" if self.is_rate else f"{self.period}s"

    @property
    def days(self) -> float:
        """The length of a duration in days."""
        return self.amount * _DAYS[self.period]


def parse_quantity(text: object, *, is_rate: bool) -> Quantity:
    """Read ``"45 days"`` or ``"0.13 / year"``, or raise a ValueError that shows the right form."""
    match = _QUANTITY.fullmatch(" ".join(text.split())) if isinstance(text, str) else None
    if match is None or bool(match["per"]) != is_rate:
        amount = text if isinstance(text, int | float) and not isinstance(text, bool) else 2
        kind, example = ("rate", f"{amount} / week") if is_rate else ("duration", f"{amount} weeks")
        raise ValueError(
            f'{text!r} is not a {kind} with a unit. Write it in quotes, like "{example}"; '
            "the units are day, week, month and year"
        )
    return Quantity(float(match["amount"]), match["period"].lower(), is_rate)


@dataclass(frozen=True)
class TimeStep:
    """The length of a step. A year is a whole number of steps: 365 days, 52 weeks or 24 halves."""

    days: float

    @property
    def per_year(self) -> int:
        """Steps in a year."""
        return round(DAYS_PER_YEAR / self.days)

    def steps_in(self, period: str) -> float:
        """Return the steps in one day, week, month or year."""
        if period in ("month", "year"):
            return self.per_year / (12 if period == "month" else 1)
        return _DAYS[period] / self.days


def census_steps(start: int, end: int, censuses: int) -> tuple[int, ...]:
    """Return a window: its start, then up to `censuses` evenly spaced steps up to its end."""
    spaced = (start + round((end - start) * index / censuses) for index in range(censuses + 1))
    return tuple(dict.fromkeys(spaced))
