"""Reads what `scenarios` and `sensitivity` left in a run folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ...errors import InputError
from ...targets.table import unguarded
from ..runs import Run
from ..scenario.schema import BASE
from .wording import POINTS, Quantity, per, plain, with_labels, words

INTERVAL = ["median", "lower", "upper"]
DEFAULT_OUTCOMES = 3
#: A model without a calendar counts its years from zero, and stays below this.
FIRST_CALENDAR_YEAR = 1000


class Estimate(NamedTuple):
    """The median over posterior draws, with its 95% interval and Monte Carlo error."""

    median: float
    lower: float
    upper: float
    error: float


ABSENT = Estimate(*[float("nan")] * 4)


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


@dataclass(frozen=True)
class Projections:
    """The results of a run's scenarios."""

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
        """Return one result, which is NaN if it was not computed."""
        return self.estimates.get((scenario.name, outcome.name), ABSENT)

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
    table = _table(path, ["scenario", "outcome"], [*INTERVAL, "mc_error"])
    keys = zip(table["scenario"], table["outcome"], strict=True)
    values = table[[*INTERVAL, "mc_error"]].to_numpy().tolist()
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
            estimates={key: Estimate(*row) for key, row in zip(keys, values, strict=True)},
            trajectories=trajectories,
            draws=int(saved["draws"]),
            start_year=start if start > FIRST_CALENDAR_YEAR else None,
            horizon=float(saved["horizon"]),
            read_at=float(saved["read_at"]),
            notes=[with_labels(note, labels) for note in saved.get("notes", [])],
        )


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
    )


def _table(path: Path, texts: list[str], numbers: list[str]) -> pd.DataFrame:
    """Read a table with these columns. A name such as "2020" or "NA" stays text."""
    with _reading(path):
        try:
            table = pd.read_csv(path, dtype=str, keep_default_na=False)
        except (FileNotFoundError, pd.errors.EmptyDataError):
            table = pd.DataFrame(columns=[*texts, *numbers])
        for column in texts:  # An apostrophe kept a spreadsheet from taking these for formulas.
            table[column] = table[column].astype(str).map(unguarded)
        for column in (*numbers, *(["year"] if "year" in table else [])):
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
