"""What is read from each simulated branch, and the outcomes that follow from those readings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, suggestion
from .comparisons import FEWER, MORE, NEEDED_TO_TREAT, RATIO, REDUCTION, Comparison
from .descriptions import OutcomeInfo
from .summaries import Values
from .window import Window

if TYPE_CHECKING:
    from ...model.config import ModelConfig
    from .drawn import Drawn
    from .expected import Averager, Expected

_INFECTIONS = "_infections"
_PREP_USERS = "prep_users"
_RANGES = {"share": (0, 1), "rate": (0, np.inf), "real": (-np.inf, np.inf)}
_USUAL = (
    *("diagnosed_fraction", "suppressed", "prep_coverage", "prep_use"),
    *("_incidence", "_prevalence"),
)

#: A statistic, and the steps at which it is observed.
Reading = tuple[str, tuple[int, ...]]
#: One branch's readings, each with a value for every run.
Readings = Mapping[Reading, Values]
Quantity = Callable[[Readings], Values]


@dataclass(frozen=True)
class Outcome:
    """A quantity of one scenario or, with `compare`, that quantity against another.

    The other is `against`, in the same scenario, or else the same quantity in base. The outcome is
    then paired, and `null` is its value when nothing changes. `drawn` has the distributions that
    bear on this outcome but on no simulation, such as prices.
    """

    label: str
    unit: str
    kind: str
    quantity: Quantity
    compare: Comparison | None = None
    null: float | None = None
    against: Quantity | None = None
    drawn: tuple[Drawn, ...] = ()

    def of(self, scenario: Readings, base: Readings) -> Values:
        """Return the outcome in each run."""
        if self.compare is None:
            return self.quantity(scenario)
        return self.compare.by_run(self.quantity(scenario), self._other(scenario, base))

    def expected(self, averager: Averager, scenario: Readings, base: Readings) -> Expected:
        """Return the posterior of the outcome of the means over runs."""
        own = self.quantity(scenario)
        if self.compare is not None:
            return self.compare.expected(averager, own, self._other(scenario, base))
        found = averager.mean(own)
        return found._replace(samples=np.clip(found.samples, *_RANGES[self.kind]))

    def describe(self) -> OutcomeInfo:
        """Return what a reader of the results needs to know."""
        paired = self.compare is not None and self.against is None
        return OutcomeInfo(
            label=self.label, unit=self.unit, kind=self.kind, paired=paired, null=self.null
        )

    def _other(self, scenario: Readings, base: Readings) -> Values:
        return self.quantity(base) if self.against is None else self.against(scenario)


def usual_statistics(model: ModelConfig) -> list[str]:
    """Return incidence, prevalence, the cascade, PrEP coverage and degrees, where measured."""
    return [
        name
        for name in model.catalog.measures
        if name.endswith(_USUAL) or name.startswith("mean_degree.")
    ]


class OutcomeSet:
    """The outcomes of a study's scenarios by name, and the readings that they need."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.by_name: dict[str, Outcome] = {}
        self.readings: dict[Reading, None] = {}
        self.trajectories: dict[str, None] = {}

    def __getitem__(self, name: str) -> Outcome:
        if name not in self.by_name:
            raise InputError(f"there is no outcome '{name}'. {suggestion(name, self.by_name)}")
        return self.by_name[name]

    def add(self, name: str, outcome: Outcome) -> None:
        """Add an outcome under a name that is not yet taken."""
        if name in self.by_name or name in ("scenario", "draw"):
            raise InputError(f"the name '{name}' is taken. Give the outcome a `name` of its own.")
        self.by_name[name] = outcome

    def read(self, statistic: str, steps: tuple[int, ...], scale: float = 1.0) -> Quantity:
        """Have a statistic read over these steps in every branch, and return it times `scale`."""
        self.readings[statistic, steps] = None
        return lambda readings: readings[statistic, steps] * scale


class Outcomes(OutcomeSet):
    """The outcomes of the built-in model."""

    def __init__(self, model: ModelConfig, window: Window) -> None:
        super().__init__(window)
        self.model = model

    def add_statistic(
        self, name: str, statistic: str, last: int, length: int, label: str = ""
    ) -> None:
        """Add a statistic over `length` steps up to `last`, its difference and its trajectory."""
        if "@" in statistic:
            raise InputError(f"'{statistic}': give its date as {{ statistic = ..., at = ... }}.")
        known = self.model.statistic(statistic)
        label = label or (known.label if name == statistic else f"{known.label} ({name})")
        value = self.read(statistic, self.window.censuses(last, length))
        self.add(name, Outcome(label, known.unit, known.kind, value))
        stem, dot, strata = name.partition(".")
        difference = Outcome(f"{label}: difference", known.unit, known.kind, value, MORE, 0)
        self.add(f"{stem}_difference{dot}{strata}", difference)
        self.trajectories[statistic] = None
        for steps in self.window.periods():
            self.read(statistic, steps)

    def infections(self) -> list[tuple[str, str]]:
        """Return ``(X, part)`` for each measure ``X_infections`` or ``X_infections.part``."""
        names = (name.partition(".") for name in self.model.catalog.measures)
        return [
            (stem.removesuffix(_INFECTIONS), dot + part)
            for stem, dot, part in names
            if stem.endswith(_INFECTIONS)
        ]

    def add_effects(self, real_populations: Mapping[str, float]) -> None:
        """Add what accumulates over the horizon, for every infection that the model counts."""
        prep_years = None
        if _PREP_USERS in self.model.catalog.measures:
            prep_years = self._total(_PREP_USERS)
            self.add(
                "prep_person_years", Outcome("Time on PrEP", "person-years", "rate", prep_years)
            )
        races, ages = (self.model.attributes[name].levels for name in ("race", "age"))
        for stem, part in self.infections():
            levels = [*(races if len(races) > 1 else ()), *self.model.subgroups]
            for men in ("", *(f".{level}" for level in levels)):
                for name, outcome in self._cumulative(stem, part, men):
                    self.add(f"{stem}_{name}{part}{men}", outcome)
            for age in ages if len(ages) > 1 and not part else ():
                self.add(f"{stem}_averted.{age}", self._averted(f"{stem}{_INFECTIONS}.{age}"))
            for name, outcome in self._effects(stem, part, prep_years, real_populations.get(stem)):
                self.add(f"{stem}_{name}{part}", outcome)

    def _averted(self, counted: str) -> Outcome:
        infections, comma, men = self.model.statistic(counted).label.partition(",")
        return Outcome(
            f"{infections} averted{comma}{men}", "", "share", self._total(counted), REDUCTION, 0
        )

    def _cumulative(self, stem: str, part: str, men: str) -> Iterable[tuple[str, Outcome]]:
        counted = f"{stem}{_INFECTIONS}{part}{men}"
        label, total = self.model.statistic(counted).label, self._total(counted)
        yield "cumulative_infections", Outcome(f"{label}, cumulative", "infections", "rate", total)
        yield "averted", self._averted(counted)
        if f"{stem}_incidence{part}" in self.model.catalog.measures:
            rate = f"{stem}_incidence{part}{men}"
            label = f"{self.model.statistic(rate).label}, cumulative"
            per_thousand = self._total(rate, 1000 / 100)
            yield "cumulative_incidence", Outcome(label, "per 1,000 at risk", "rate", per_thousand)

    def _effects(
        self, stem: str, part: str, prep_years: Quantity | None, men: float | None
    ) -> Iterable[tuple[str, Outcome]]:
        counted, rate = f"{stem}{_INFECTIONS}{part}", f"{stem}_incidence{part}"
        label, total = self.model.statistic(counted).label, self._total(counted)
        words = f"{label} averted, number"
        yield "infections_averted", Outcome(words, "infections", "real", total, FEWER, 0)
        if prep_years:
            both = partial(stacked, total, prep_years)
            words, unit = f"{label}: number needed to treat", "person-years of PrEP"
            yield "nnt", Outcome(words, unit, "rate", both, NEEDED_TO_TREAT)
        if rate not in self.model.catalog.measures:
            return
        if men is not None:
            words, scaled = f"{label}: excess in {men:,.0f} men", self._total(rate, men / 100)
            yield "impact", Outcome(words, "infections", "real", scaled, MORE, 0)
        label, window = self.model.statistic(rate).label, self.window
        yield "hazard_ratio", Outcome(f"{label}: ratio", "", "rate", self._total(rate), RATIO, 1)
        length = min(window.step.per_year, window.end - window.start)
        last_year = self.read(rate, window.censuses(window.end, length))
        words = f"{label}: reduction in the last year"
        yield "incidence_reduction", Outcome(words, "", "share", last_year, REDUCTION, 0)

    def _total(self, statistic: str, scale: float = 1.0) -> Quantity:
        """Return a yearly figure times the years of the horizon."""
        return self.read(statistic, self.window.whole(), scale * self.window.years)


def stacked(first: Quantity, second: Quantity, readings: Readings) -> Values:
    """Return two quantities as the rows of one."""
    return np.stack([first(readings), second(readings)])
