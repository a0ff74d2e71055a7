"""The outcomes of a user's own simulator: its statistics, and those that it gives year by year."""

import re
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, suggestion
from ...messages import quoted
from ...model.schema.units import DAYS_PER_YEAR, TimeStep
from ..wording import words
from .comparisons import MORE, REDUCTION
from .descriptions import PlaceInfo
from .outcomes import Outcome, OutcomeSet, Quantity, Readings
from .own_model import OwnModel
from .schema import OutcomeTable
from .summaries import Values
from .window import Window

_DATED = re.compile(r"(.+)@([1-9]\d{0,3})")
#: A step is a calendar year, so the steps after 2020 up to 2022 are the years 2020 and 2021.
YEARLY = TimeStep(DAYS_PER_YEAR)


class Described(NamedTuple):
    """The words for a statistic, and whether it is a share."""

    name: str
    label: str
    unit: str
    kind: str


def own_window(start: Any, horizon: Any, model: OwnModel) -> Window:
    """Return the years over which series are read. It is empty if the simulator returns none.

    By default they follow the last fitted year, or are all the years if none follows it.
    """
    years = {year for each in _series(model).values() for year in each}
    if not years:
        if start is not None or horizon is not None:
            raise InputError(
                "start and horizon choose among statistics named by year, like cases@2030, and "
                "the simulator returns none. Remove them."
            )
        return Window(0, 0, YEARLY, 0)
    first, last = min(years), max(years)
    fitted = max((x.year or 0 for x in model.targets if not x.held_out), default=0)
    for key, given, shift in (("start", start, 0), ("horizon", horizon, 1)):
        if given is not None and not (type(given) is int and first <= given - shift <= last):
            raise InputError(
                f"{key}: the simulator returns the years {first} to {last}, so give a calendar "
                f"year from {first + shift} to {last + shift}, not {quoted(given)}."
            )
    end = horizon or last + 1
    begins = start or (int(fitted) + 1 if first <= fitted < end - 1 else first)
    if end <= begins:
        raise InputError(f"horizon: give a year after the start, {begins}.")
    return Window(begins, end, YEARLY, 0)


class OwnOutcomes(OutcomeSet):
    """Outcomes by name. It also stands where the built-in model has its `Place`."""

    is_sample, usual_effect = False, None

    def __init__(self, model: OwnModel, window: Window) -> None:
        super().__init__(window)
        self.by_year: dict[tuple[str, int], Outcome] = {}
        self.differences: list[str] = []  # Of each entry's value, in the order of the entries.
        self._returned, self._years = model.returned or (), _series(model)
        self._stems = {*self._returned, *self._years}  # A derived outcome gives way to these.
        self._series = [
            name
            for name, years in self._years.items()
            if years >= {*window.whole_years()} and name not in self._returned
        ]
        shares = [target for target in model.targets if target.kind == "share"]
        self._shares = {target.name.partition("@")[0] for target in shares}
        self._named: dict[str, Described] = {}

    def usual(self) -> list[str]:
        """Return every series that covers the horizon, and every other statistic."""
        stems = ((_DATED.fullmatch(name) or [name, name])[1] for name in self._returned)
        names = zip(self._returned, stems, strict=True)
        return list(dict.fromkeys(stem if stem in self._series else name for name, stem in names))

    def add_entry(self, table: OutcomeTable) -> None:
        """Add a statistic with its difference from base and the share of it that is averted."""
        if table.at is not None or table.over is not None:
            raise InputError(
                f"{table.statistic}: at and over need the built-in model. For one year, name the "
                'statistic of that year, like "cases@2030".'
            )
        known, name = self.statistic(table.statistic), table.name or table.statistic
        label = table.label or (words(name) if table.name else known.label)
        kind, unit = ("share", "") if table.unit == "%" else (known.kind, table.unit)
        self._named[known.name] = Described(known.name, label, unit, kind)
        if self.is_dated(known.name):
            whole = self._add_series(name, self._named[known.name])
        else:
            whole = self.read(known.name, ())
            self._add_with_difference(name, Outcome(label, unit, kind, whole))
        self.differences.append(f"{name}_difference")
        averted = Outcome(f"{label} averted", "", "share", partial(_count, whole), REDUCTION, 0)
        if f"{name}_averted" not in self._stems:
            self.add(f"{name}_averted", averted)

    def _add_series(self, name: str, known: Described) -> Quantity:
        """Add a series' years, its last year and its sum, and return that sum."""
        series, label, unit, kind = known
        years = self.window.whole_years()
        self.trajectories[series] = None
        if years[0] - 1 in self._years[series]:  # To note a scenario that changes the past.
            self.in_year(series, years[0] - 1)
        for year in years:
            value = self.in_year(series, year)
            self.by_year[name, year] = level = Outcome(label, unit, kind, value)
            self.by_year[f"{name}_difference", year] = _difference(level)
        self._add_with_difference(name, Outcome(f"{label}, {years[-1]}", unit, kind, value))
        whole = self.read(series, self.window.whole(), len(years))
        if kind != "share" and f"{name}_cumulative" not in self._stems:
            total = Outcome(f"{label}, sum of {years[0]} to {years[-1]}", unit, kind, whole)
            self._add_with_difference(f"{name}_cumulative", total)
        return whole

    def _add_with_difference(self, name: str, outcome: Outcome) -> None:
        self.add(name, outcome)
        self.add(f"{name}_difference", _difference(outcome))

    def statistic(self, name: str) -> Described:
        """Describe a statistic or a whole series, or raise an InputError if there is none such."""
        if name in self._years and name not in (*self._series, *self._returned):
            missing = min({*self.window.whole_years()} - self._years[name])
            raise InputError(
                f"the simulator returns no '{name}@{missing}'. Name one year, like "
                f"'{name}@{max(self._years[name])}', or change start and horizon."
            )
        if name not in self._series and name not in self._returned:
            hint = suggestion(name, self.usual())
            raise InputError(f"the simulator returns no statistic '{name}'. {hint}")
        kind = "share" if name.partition("@")[0] in self._shares else "real"
        return self._named.get(name) or Described(name, words(name), "", kind)

    def is_dated(self, name: str) -> bool:
        """Whether a name is that of a series, with a value in each year."""
        return name in self._series

    def label(self, name: str) -> str:
        """Return the words for a statistic."""
        return self.statistic(name).label

    def in_year(self, name: str, year: int) -> Quantity:
        """Return a series' value in one year."""
        if year not in self._years.get(name, ()):
            raise InputError(f"the simulator returns no statistic '{name}@{year}'.")
        return self.read(name, (year, year + 1))

    def discounted(self, name: str, rate: float) -> Quantity:
        """Return a series' discounted sum over the horizon, or any other statistic as it is."""
        if not self.is_dated(self.statistic(name).name):
            return self.read(name, ())
        return self.window.discounted(partial(self.read, name), rate)

    def at_horizon(self, name: str, rate: float) -> Quantity:
        """Return a series' last value, or any other statistic, discounted from the horizon."""
        end, weight = self.window.end, (1 + rate) ** -self.window.years
        is_series = self.is_dated(self.statistic(name).name)
        return self.read(name, (end - 1, end) if is_series else (), weight)

    def for_everyone(self, written: dict[str, Any]) -> dict[str, Any]:
        """Return values by health state as they are: only the user knows that they cover all."""
        return written

    def describe(self) -> PlaceInfo:
        """Return what a reader of the results needs to know."""
        yearly = {name: each.describe() for (name, _), each in self.by_year.items()}
        return PlaceInfo(basis="own_simulator", yearly=yearly)


def _series(model: OwnModel) -> dict[str, set[int]]:
    years = defaultdict(set)
    for dated in filter(None, map(_DATED.fullmatch, model.returned or ())):
        years[dated[1]].add(int(dated[2]))
    return dict(years)


def _difference(level: Outcome) -> Outcome:
    return Outcome(f"{level.label}: difference", level.unit, level.kind, level.quantity, MORE, 0)


def _count(quantity: Quantity, readings: Readings) -> Values:
    """Return a quantity of which a share can be averted. One that is ever negative has none."""
    values = quantity(readings)
    return np.full(len(values), np.nan) if (values < 0).any() else values
