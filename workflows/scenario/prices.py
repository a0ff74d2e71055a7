"""Prices, utilities and a programme's own costs: numbers that weigh results but move no run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...messages import quoted
from .drawn import AMOUNT, Drawn, check_range, read_drawn
from .operations import read_times
from .outcomes import Reading
from .schema import ScenarioTable
from .window import Window

Price = float | Drawn


def read_price(key: str, written: Any, named: Mapping[str, Drawn], most: float = math.inf) -> Price:
    """Read a number from zero to `most`, or a distribution within that range."""
    if (drawn := read_drawn("set", key, written, named)) is not None:
        check_range(drawn.prior, 0, most, key)
        return drawn
    is_number = isinstance(written, int | float) and not isinstance(written, bool)
    if not (is_number and 0 <= written <= min(most, 1e300)):
        span = "of zero or more" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(
            f"{key}: give a number {span}, without quotes or commas, or a distribution like "
            f"{{ uniform = [0, 1] }}, not {quoted(written)}."
        )
    return float(written)


def in_words(price: Price) -> str:
    """Return a number or a distribution as text."""
    return price.prior.describe() if isinstance(price, Drawn) else f"{price:,.10g}"


def reading_of(drawn: Drawn) -> Reading:
    """Return the key under which a drawn price stands among a scenario's readings."""
    return AMOUNT + drawn.name, ()


@dataclass(frozen=True, eq=False)
class Spending:
    """What a programme costs: once after the step `begins`, or each year from then to `ends`."""

    amount: Price
    begins: int
    ends: int | None = None

    def discounted_times(self, window: Window, rate: float) -> float:
        """Return the present value of spending 1 in this way."""
        if self.ends is None:
            return float((1 + rate) ** -window.elapsed(self.begins))
        spans = (
            (max(steps[0], self.begins), min(steps[-1], self.ends))
            for _, steps in window.by_calendar_year()
        )
        return sum(window.discounted_years(a, b, rate) for a, b in spans if a < b)

    def describe(self, window: Window) -> str:
        """Return the amount, and for how long it is spent."""
        if self.ends is None:
            return f"costs {in_words(self.amount)} once"
        years = window.elapsed(self.ends) - window.elapsed(self.begins)
        return f"costs {in_words(self.amount)} a year for {years:.3g} year{'s' * (years != 1)}"


def read_spending(
    table: ScenarioTable, window: Window, named: Mapping[str, Drawn]
) -> list[Spending]:
    """Read a scenario's `cost` and `yearly_cost`, which follow its `from` and `for`."""
    begins, ends = window.start, None
    if table.begins is not None or table.lasts is not None:
        begins, ends, _ = read_times(table.begins, table.lasts, None, window)
    found = []
    if table.cost is not None:
        found.append(Spending(read_price("cost", table.cost, named), begins))
    if table.yearly_cost is not None:
        if not window.years:
            raise InputError(
                "yearly_cost: the simulator returns no statistics by year, so there are no years "
                "to count. Give the programme's whole cost as `cost`."
            )
        amount = read_price("yearly_cost", table.yearly_cost, named)
        found.append(Spending(amount, begins, min(ends or window.end, window.end)))
    return found
