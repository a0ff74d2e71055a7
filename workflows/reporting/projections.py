"""Reads what `scenarios` and `sensitivity` left in a run folder."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import pandas as pd
from pydantic import BaseModel

from ..runs import folder
from ..scenario.descriptions import Named, OutcomeInfo, ScenarioInfo, ScenariosInfo, SensitivityInfo
from ..scenario.schema import BASE, EXPECTED
from ..wording import counted, per, words

INTERVAL = ["median", "lower", "upper"]
DEFAULT_OUTCOMES = 3
PLACE_INFECTIONS = "place_hiv_infections"
#: A model without a calendar counts its years from zero, and stays below this.
FIRST_CALENDAR_YEAR = 1000

_PARTS = ("mean", "lower", "upper")
_FRONTIER = [
    *(f"{x}_{part}" for x in ("cost", "effect") for part in _PARTS),
    "ratio_to_base",
    "icer",
]
_NET_BENEFIT = ["willingness_to_pay", *(f"net_benefit_{x}" for x in _PARTS), "probability_best"]

Info = TypeVar("Info", bound=BaseModel)
Entry = TypeVar("Entry", bound=Named)


class Estimate(NamedTuple):
    """A median with its 95% interval.

    That of single runs has a Monte Carlo `error`. An expected one has the `probability` that it is
    above no effect, or that it meets its goal.
    """

    median: float
    lower: float
    upper: float
    probability: float = math.nan
    error: float = math.nan

    def times(self, factor: float) -> tuple[float, float, float]:
        """Return the median and the interval's ends, multiplied."""
        lower, upper = sorted((self.lower * factor, self.upper * factor))
        return self.median * factor, lower, upper


ABSENT = Estimate(*[math.nan] * 3)


class Projections:
    """The results of the scenarios in a run folder.

    Attributes
    ----------
    estimates, expected
        By scenario and outcome: single runs, and their mean. The latter is empty in the results of
        an earlier release, or of one draw.
    by_year, goals
        By scenario, outcome and calendar year; and by scenario and goal.
    rivals
        The scenario that beats each on both cost and infections, if any, and how surely.
    """

    def __init__(self, path: Path) -> None:
        keys, expected = ["scenario", "outcome"], [*EXPECTED, "probability_above"]
        table = _table(path / "scenarios.csv", keys, [*INTERVAL, "mc_error"], expected)
        self.info = info = _described(path / "scenarios.json", ScenariosInfo)
        self.estimates = _estimates(table, keys, [*INTERVAL, "none", "mc_error"])
        self.expected = _estimates(table.dropna(subset=EXPECTED[0]), keys, expected)
        self.trajectories = _table(
            path / "scenario_trajectories.csv", keys, ["time", *INTERVAL], ["year"]
        )
        by_year = _table(path / "scenario_years.csv", keys, ["year", *EXPECTED])
        self.by_year = _estimates(by_year, [*keys, "year"], EXPECTED)
        self.years: list[int] = sorted(set(by_year["year"]))
        keys, numbers = ["scenario", "goal"], [*EXPECTED, "probability"]
        self.goals = _estimates(_table(path / "scenario_goals.csv", keys, numbers), keys, numbers)
        costs = _table(path / "scenario_costs.csv", ["scenario", "beaten_by"], ["probability"])
        self.rivals = {name: (rival, probability) for name, rival, probability in costs.to_numpy()}

        self.costs = info.place.costs
        texts = ["scenario", "status", "compared_with"]
        self.frontier = _table(path / "scenario_frontier.csv", texts, _FRONTIER)
        self.net_benefit = _table(path / "scenario_net_benefit.csv", ["scenario"], _NET_BENEFIT)

        names = [*table["outcome"], *self.trajectories["outcome"]]
        self.outcomes = _named(names, info.outcomes, OutcomeInfo)
        self.yearly = _named(info.place.yearly, info.place.yearly, OutcomeInfo)
        headline = [self.outcomes[name] for name in info.headline if name in self.outcomes]
        self.headline = headline or list(self.outcomes.values())[:DEFAULT_OUTCOMES]
        scenarios = _named(table["scenario"], info.scenarios, ScenarioInfo)
        for name, each in scenarios.items():
            each.label = words(name) if each.label in ("", name) else each.label
        self.labels = {name: each.label for name, each in scenarios.items()}
        #: The base scenario, as a list of one, or of none if the files lack it.
        self.base = [scenarios.pop(BASE)] if BASE in scenarios else []
        groups = [each.group for each in scenarios.values()]
        self.alternatives = sorted(scenarios.values(), key=lambda each: groups.index(each.group))
        self.scenarios = self.base + self.alternatives
        start = int(info.start_year or 0)
        self.start_year = start if start > FIRST_CALENDAR_YEAR else None
        self.on_draws = counted(info.draws, "posterior draw")
        self.is_real = info.place.basis != "simulated"
        self.is_own = info.place.basis == "own_simulator"

    @property
    def benefit(self) -> OutcomeInfo | None:
        """The share of infections averted by which scenarios are judged, if it is expected."""
        named = (*(each.name for each in self.headline), "hiv_averted")
        shares = (self.outcomes[x] for x in named if x in self.outcomes and x.endswith("_averted"))
        suited = (each for each in shares if each.quantity.unit == "%" and each.null == 0)
        return next(suited, None) if self.expected else None

    @property
    def ranked(self) -> list[ScenarioInfo]:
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

    def estimate(self, scenario: ScenarioInfo, outcome: OutcomeInfo) -> Estimate:
        """Return one result, as expected if the run has that. It is NaN if it was not computed."""
        return (self.expected or self.estimates).get((scenario.name, outcome.name), ABSENT)

    def in_year(
        self, scenario: ScenarioInfo, outcome: str, year: int
    ) -> tuple[float, float, float]:
        """Return the median and interval expected in a year, or NaN if they were not computed."""
        return self.by_year.get((scenario.name, outcome, year), ABSENT)[:3]

    def shown(self, scenario: ScenarioInfo, outcome: OutcomeInfo) -> str:
        """Return one result as text."""
        if scenario.name == BASE and outcome.null is not None:
            return "Reference"
        return outcome.quantity.interval(*self.estimate(scenario, outcome)[:3])


class Sensitivity:
    """The one-way changes of each parameter in a run folder, and the posterior's drivers."""

    def __init__(self, path: Path) -> None:
        numbers = ["reference", "low_change", "high_change"]
        self.one_way = _table(path / "sensitivity.csv", ["label"], numbers)
        numbers = ["correlation", "lower", "upper"]
        drivers = _table(path / "sensitivity_drivers.csv", ["label"], numbers)
        self.drivers = drivers.sort_values("correlation", key=abs, ascending=False)
        for table in (self.one_way, self.drivers):
            table["label"] = [per(text) if " " in text else words(text) for text in table["label"]]
        self.info = _described(path / "sensitivity.json", SensitivityInfo)
        self.info.name = self.info.outcome


def _named(names: Iterable[str], known: Mapping[str, Entry], kind: type[Entry]) -> dict[str, Entry]:
    return {name: known.get(name, kind()).model_copy(update={"name": name}) for name in names}


def _estimates(table: pd.DataFrame, keys: list[str], fields: list[str]) -> dict[tuple, Estimate]:
    """Return each row's estimate by its keys. A field that the table lacks is NaN."""
    rows = table.reindex(columns=fields).to_numpy(float).tolist()
    names = table[keys].itertuples(index=False, name=None)
    return {name: Estimate(*row) for name, row in zip(names, rows, strict=True)}


def _table(
    path: Path, texts: list[str], numbers: list[str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """Read these columns, even if there is no file. The `optional` numbers may be absent."""
    table = folder.read_table(path, numbers, texts)
    folder.required(table, path, [name for name in optional if name in table])
    table = table.reindex(columns=[*texts, *numbers, *optional])
    return table.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))


def _described(path: Path, kind: type[Info]) -> Info:
    try:
        return kind.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        raise folder.damaged(path, "it is missing, or not as the command writes it") from None
