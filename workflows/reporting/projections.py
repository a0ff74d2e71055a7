"""Reads what `scenarios` and `sensitivity` left in a run folder."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...errors import InputError
from ...spreadsheets import unguarded
from ..runs import Run
from ..scenario.schema import BASE, EXPECTED
from .wording import POINTS, Quantity, per, plain, with_labels, words

INTERVAL = ["median", "lower", "upper"]
DEFAULT_OUTCOMES = 3
PLACE_INFECTIONS = "place_hiv_infections"
#: A model without a calendar counts its years from zero, and stays below this.
FIRST_CALENDAR_YEAR = 1000


class Estimate(NamedTuple):
    """A median with its 95% interval.

    That of single runs has a Monte Carlo `error`. That of an expected effect has the probability
    that it is `above` no effect.
    """

    median: float
    lower: float
    upper: float
    error: float = math.nan
    above: float = math.nan

    def times(self, factor: float) -> tuple[float, float, float]:
        """Return the median and the interval's ends, multiplied."""
        lower, upper = sorted((self.lower * factor, self.upper * factor))
        return self.median * factor, lower, upper


ABSENT = Estimate(*[math.nan] * 3)


@dataclass(frozen=True)
class Outcome:
    """A result of each scenario. `null` is its value for no effect, if it compares with base."""

    name: str
    quantity: Quantity
    null: float | None


@dataclass(frozen=True)
class Scenario:
    """A scenario's words."""

    name: str
    label: str
    group: str
    changes: list[str]
    is_drawn: bool


@dataclass(frozen=True)
class Goal:
    """A goal, with each scenario's probability of meeting it and the value that it reaches."""

    label: str
    quantity: Quantity
    is_floor: bool
    probabilities: dict[str, float]
    estimates: dict[str, Estimate]


@dataclass(frozen=True)
class Place:
    """What the place's counts mean, their values by year, and the prices put on them.

    `rivals` gives the scenario that beats each on both cost and infections, if any, and how surely.
    """

    basis: str
    at_risk: float | None
    yearly: dict[str, Outcome]
    by_year: dict[tuple[str, str, int], Estimate]
    rivals: dict[str, tuple[str, float]]
    prices: dict[str, float | None]
    currency: str
    discount_rate: float

    @property
    def is_real(self) -> bool:
        """Whether the counts are of real men, and not of simulated ones."""
        return self.basis != "simulated"

    @property
    def years(self) -> list[int]:
        """The calendar years that have counts."""
        return sorted({year for _, _, year in self.by_year})

    def estimate(self, scenario: Scenario, outcome: str, year: int) -> Estimate:
        """Return one expected result, which is NaN if it was not computed."""
        return self.by_year.get((scenario.name, outcome, year), ABSENT)


@dataclass(frozen=True)
class Projections:
    """The results of a run's scenarios.

    `estimates` describe single runs. `expected` is empty in the results of an earlier release, or
    of one draw. `too_few` says why to run the command again with the options `more_draws`.
    """

    scenarios: list[Scenario]
    outcomes: dict[str, Outcome]
    headline: list[Outcome]
    estimates: dict[tuple[str, str], Estimate]
    trajectories: pd.DataFrame
    draws: int
    start_year: int | None
    horizon: float
    read_at: float
    notes: list[str]
    expected: dict[tuple[str, str], Estimate]
    too_few: str
    more_draws: list[str]
    inputs: list[str]
    place: Place
    goals: list[Goal]

    @property
    def benefit(self) -> Outcome | None:
        """The share of infections averted by which scenarios are judged, if it is expected."""
        named = (*(each.name for each in self.headline), "hiv_averted")
        shares = (self.outcomes[x] for x in named if x in self.outcomes and x.endswith("_averted"))
        suited = (each for each in shares if each.quantity.unit == "%" and each.null == 0)
        return next(suited, None) if self.expected else None

    @property
    def ranked(self) -> list[Scenario]:
        """The scenarios other than base whose benefit is known, the most helpful first."""
        if (outcome := self.benefit) is None:
            return []
        medians = [(self.estimate(each, outcome).median, each) for each in self.alternatives]
        known = [pair for pair in medians if not math.isnan(pair[0])]
        return [each for _, each in sorted(known, key=lambda pair: -pair[0])]

    @property
    def kind(self) -> str:
        """What `estimate` gives, as the heading of a column."""
        return "Expected" if self.expected else "Median"

    @property
    def alternatives(self) -> list[Scenario]:
        """The scenarios other than base, with those of a group together."""
        others = [each for each in self.scenarios if each.name != BASE]
        groups = list(dict.fromkeys(each.group for each in others))
        return sorted(others, key=lambda each: groups.index(each.group))

    @property
    def base(self) -> list[Scenario]:
        """The base scenario, as a list of one, or of none if the files lack it."""
        return [each for each in self.scenarios if each.name == BASE]

    def estimate(self, scenario: Scenario, outcome: Outcome) -> Estimate:
        """Return one result, as expected if the run has that. It is NaN if it was not computed."""
        return (self.expected or self.estimates).get((scenario.name, outcome.name), ABSENT)

    def shown(self, scenario: Scenario, outcome: Outcome) -> str:
        """Return one result as text."""
        if scenario.name == BASE and outcome.null is not None:
            return "Reference"
        return outcome.quantity.interval(*self.estimate(scenario, outcome)[:3])


@dataclass(frozen=True)
class Sensitivity:
    """One-way changes of each parameter by the fraction `change`, and the posterior's drivers."""

    quantity: Quantity
    scenario: str
    change: float
    draws: int
    one_way: pd.DataFrame
    drivers: pd.DataFrame
    notes: list[str]


def read_projections(run: Run) -> Projections | None:
    """Return the results of the run's scenarios, if it has any."""
    path = run.path / "scenarios.csv"
    if not path.is_file():
        return None
    keys, expected = ["scenario", "outcome"], [*EXPECTED, "probability_above"]
    table = _table(path, keys, [*INTERVAL, "mc_error"], optional=expected)
    trajectories = _table(
        run.path / "scenario_trajectories.csv", ["scenario", "outcome"], ["time", *INTERVAL]
    )
    with _described(run.path / "scenarios.json") as saved:
        names = dict.fromkeys([*table["outcome"], *trajectories["outcome"]])
        outcomes = {name: _outcome(name, saved["outcomes"].get(name, {})) for name in names}
        headline = [name for name in saved["headline"] if name in outcomes]
        scenarios = [
            _scenario(name, saved["scenarios"].get(name, {}))
            for name in dict.fromkeys(table["scenario"])
        ]
        labels = {each.name: each.label for each in scenarios}
        start = int(saved.get("start_year") or 0)
        return Projections(
            scenarios=scenarios,
            outcomes=outcomes,
            headline=[outcomes[name] for name in headline or list(outcomes)[:DEFAULT_OUTCOMES]],
            estimates={
                key: Estimate(*row) for key, row in _rows(table, keys, [*INTERVAL, "mc_error"])
            },
            trajectories=trajectories,
            draws=int(saved["draws"]),
            start_year=start if start > FIRST_CALENDAR_YEAR else None,
            horizon=float(saved["horizon"]),
            read_at=float(saved["read_at"]),
            notes=[with_labels(note, labels) for note in saved.get("notes", [])],
            expected={
                key: Estimate(*row[:3])._replace(above=row[3])
                for key, row in _rows(table, keys, expected)
                if not math.isnan(row[0])
            },
            too_few=plain(saved.get("more_draws", {}).get("why", "")),
            more_draws=[plain(word) for word in saved.get("more_draws", {}).get("options", [])],
            inputs=[plain(path) for path in saved.get("inputs", {})],
            place=_place(run, saved.get("place", {})),
            goals=_goals(run, saved.get("goals", {})),
        )


def _place(run: Run, saved: dict[str, Any]) -> Place:
    keys, costs = ["scenario", "outcome", "year"], saved.get("costs") or {}
    by_year = _table(run.path / "scenario_years.csv", keys[:2], ["year", *EXPECTED])
    rivals = _table(run.path / "scenario_costs.csv", ["scenario", "beaten_by"], ["probability"])
    return Place(
        basis=str(saved.get("basis", "simulated")),
        at_risk=saved.get("at_risk") and float(saved["at_risk"]),
        yearly={name: _outcome(name, each) for name, each in saved.get("yearly", {}).items()},
        by_year={
            (a, b, int(c)): Estimate(*row) for (a, b, c), row in _rows(by_year, keys, EXPECTED)
        },
        rivals={
            name: (rival, row[0])
            for (name, rival), row in _rows(rivals, ["scenario", "beaten_by"], ["probability"])
        },
        prices={plain(k): v and float(v) for k, v in costs.get("prices", {}).items()},
        currency=plain(costs.get("currency", "")),
        discount_rate=float(costs.get("discount_rate", 0)),
    )


def _goals(run: Run, saved: dict[str, Any]) -> list[Goal]:
    keys, numbers = ["scenario", "goal"], ["probability", *EXPECTED]
    rows = _rows(_table(run.path / "scenario_goals.csv", keys, numbers), keys, numbers)
    return [
        Goal(
            plain(each["goal"]),
            _outcome("", each).quantity,
            bool(each["is_floor"]),
            {scenario: row[0] for (scenario, goal), row in rows if goal == name},
            {scenario: Estimate(*row[1:]) for (scenario, goal), row in rows if goal == name},
        )
        for name, each in saved.items()
    ]


def _rows(
    table: pd.DataFrame, keys: list[str], numbers: list[str]
) -> list[tuple[Any, list[float]]]:
    """Return each row's keys, with its numbers."""
    names = table[keys].itertuples(index=False, name=None)
    return list(zip(names, table[numbers].to_numpy().tolist(), strict=True))


def read_sensitivity(run: Run) -> Sensitivity | None:
    """Return the run's sensitivity analysis, if it has one."""
    path = run.path / "sensitivity.csv"
    if not path.is_file():
        return None
    one_way = _table(path, ["label"], ["reference", "low_change", "high_change"])
    drivers = _table(
        run.path / "sensitivity_drivers.csv", ["label"], ["correlation", "lower", "upper"]
    )
    for table in (one_way, drivers):
        table["label"] = table["label"].map(lambda text: per(text) if " " in text else words(text))
    with _described(run.path / "sensitivity.json") as saved:
        return Sensitivity(
            quantity=_outcome(saved["outcome"], saved).quantity,
            scenario=str(saved["scenario"]),
            change=float(saved["change"]),
            draws=int(saved["draws"]),
            one_way=one_way,
            drivers=drivers.sort_values("correlation", key=abs, ascending=False),
            notes=[plain(note) for note in saved.get("notes", [])],
        )


def _outcome(name: str, saved: dict[str, Any]) -> Outcome:
    unit = plain(saved.get("unit") or "")
    if saved.get("kind") == "share":
        unit = POINTS if name.partition(".")[0].endswith("_difference") else "%"
    label = plain(saved.get("label") or words(name))
    null = saved.get("null")
    return Outcome(name, Quantity(label, unit), None if null is None else float(null))


def _scenario(name: str, saved: dict[str, Any]) -> Scenario:
    label = saved.get("label") or name
    return Scenario(
        name,
        words(name) if label == name else plain(label),
        plain(saved.get("group") or ""),
        [plain(change) for change in saved.get("changes", [])],
        bool(saved.get("drawn")),
    )


def _table(
    path: Path, texts: list[str], numbers: list[str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """Read a table with these columns. A name such as "2020" or "NA" stays text."""
    with _reading(path):
        try:
            table = pd.read_csv(path, dtype=str, keep_default_na=False)
        except (FileNotFoundError, pd.errors.EmptyDataError):
            table = pd.DataFrame(columns=[*texts, *numbers])
        for column in texts:  # An apostrophe kept a spreadsheet from taking these for formulas.
            table[column] = table[column].astype(str).map(unguarded)
        table = table.assign(**{column: "" for column in optional if column not in table})
        for column in {*numbers, *optional, *({"year"} & set(table))}:
            table[column] = table[column].replace("", "nan").astype(float)
        return table


@contextmanager
def _described(path: Path) -> Iterator[dict[str, Any]]:
    with _reading(path):
        yield json.loads(path.read_bytes())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        command = "sensitivity" if path.name.startswith("sensitivity") else "scenarios"
        raise InputError(
            f"{path} is missing or damaged ({type(error).__name__}: {error}). "
            f"Rebuild it with: cascadefit {command} {path.parent}"
        ) from None
