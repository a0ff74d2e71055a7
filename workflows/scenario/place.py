"""Outcomes in the place's own counts: cases, the gap between races, resources and their cost."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from ...errors import InputError
from .comparisons import COST_PER_INFECTION, MORE, RATIO
from .descriptions import CostsInfo, PlaceInfo
from .outcomes import Outcome, Outcomes, Quantity, Readings, stacked
from .schema import CostsTable
from .summaries import Values

INFECTIONS, INCIDENCE = "hiv_infections", "hiv_incidence"
#: The measures of events that are given by race, with their units.
CASES = {
    INFECTIONS: "infections",
    "hiv_diagnoses": "diagnoses",
    "deaths": "deaths",
    "deaths_diagnosed": "deaths",
}
#: By the key of its price: a resource's measure, the name of its total, and its words.
RESOURCES = {
    "hiv_test": ("hiv_tests", "hiv_tests", "HIV tests"),
    "prep_year": ("prep_users", "prep_years", "Years of PrEP"),
    "art_year": ("art_users", "art_years", "Years of ART"),
}
COST, COST_FOR_EACH = "place_cost", "cost_per_infection_averted"


@dataclass
class Place:
    """Scales the model's counts to the place, if that is needed and can be done.

    `at_risk` is the number of its men without HIV at the start. `by_year` has outcomes by name and
    calendar year. `balance` gives discounted infections and costs, in two rows.
    """

    outcomes: Outcomes
    at_risk: float | None
    by_year: dict[tuple[str, int], Outcome] = field(default_factory=dict)
    costs: CostsTable | None = None
    balance: Quantity | None = None

    @property
    def basis(self) -> Literal["real_size", "real_population", "simulated"]:
        """What makes its counts those of the place, if anything does."""
        if self.outcomes.model.population.real_size is not None:
            return "real_size"
        can_scale = self.at_risk is not None and self._is_measured("hiv_prevalence")
        return "real_population" if can_scale else "simulated"

    def read(self, statistic: str, steps: tuple[int, ...], factor: float = 1.0) -> Quantity:
        """Return a statistic, which is in the place's own numbers if it is a count."""
        outcomes, men = self.outcomes, self.at_risk
        value = outcomes.read(statistic, steps, factor)
        if self.basis == "real_population" and outcomes.model.statistic(statistic).measure.is_count:
            start = (outcomes.window.start,)
            alive, infected = (outcomes.read(x, start) for x in ("population", "hiv_prevalence"))
            return lambda runs: (
                value(runs) * men / np.maximum(alive(runs) * (1 - infected(runs)), 1)
            )
        return value

    def in_year(self, statistic: str, year: int) -> Quantity:
        """Return a statistic of one calendar year."""
        return self.read(statistic, self.outcomes.window.calendar_year(year))

    def add_counts(self) -> None:
        """Add cases and resources, over the horizon and for each whole calendar year within it."""
        model = self.outcomes.model
        races = model.races if len(model.races) > 1 else ()
        for measure in filter(self._is_measured, CASES):
            for part in ("", *(f".{race}" for race in races)):
                label = model.statistic(measure + part).label
                self._add_count(measure, measure, part, label, CASES[measure])
        for measure, total, label in RESOURCES.values():
            if self._is_measured(measure):
                self._add_count(measure, total, "", label, "")
        if races and self._is_measured(INCIDENCE):
            for year in self.outcomes.window.whole_years():
                self.by_year |= {(name, year): each for name, each in self._gaps(races, year)}

    def add_costs(self, costs: CostsTable) -> None:
        """Add the resources' cost, and that for each infection averted. Both are discounted."""
        prices = {RESOURCES[key][0]: price for key, price in costs.prices().items()}
        if not prices:
            raise InputError(f"give the price of at least one of {', '.join(RESOURCES)}.")
        for measure in (INFECTIONS, *prices):
            if not self._is_measured(measure):
                raise InputError(f"the model does not measure {measure}. Remove what needs it.")
        cost = self._discounted(prices, costs.discount_rate)
        self.costs = costs
        self.balance = partial(
            stacked, self._discounted({INFECTIONS: 1}, costs.discount_rate), cost
        )
        add, unit = self.outcomes.add, costs.currency
        add(COST, Outcome("Cost, discounted", unit, "rate", cost))
        add(f"{COST}_difference", Outcome("Cost added, discounted", unit, "real", cost, MORE, 0))
        words = "Cost per HIV infection averted"
        add(COST_FOR_EACH, Outcome(words, unit, "real", self.balance, COST_PER_INFECTION))

    def describe(self) -> PlaceInfo:
        """Return what a reader of the results needs to know."""
        yearly = {name: each.describe() for (name, _), each in self.by_year.items()}
        info = PlaceInfo(basis=self.basis, at_risk=self.at_risk, yearly=yearly)
        if self.costs is not None:
            prices = {
                words: self.costs.prices().get(key)
                for key, (measure, _, words) in RESOURCES.items()
                if self._is_measured(measure)
            }
            info.costs = CostsInfo(**dict(self.costs), prices=prices)
        return info

    def _is_measured(self, measure: str) -> bool:
        return measure in self.outcomes.model.catalog.measures

    def _add_count(self, measure: str, name: str, part: str, label: str, unit: str) -> None:
        window, add = self.outcomes.window, self.outcomes.add
        total = self.read(measure + part, window.whole(), window.years)
        add(f"place_{name}{part}", Outcome(f"{label}, place's total", unit, "rate", total))
        words = f"{label}, place's total: difference"
        add(f"place_{name}_difference{part}", Outcome(words, unit, "real", total, MORE, 0))
        for year, steps in window.by_calendar_year():
            count = self.read(measure + part, steps)  # Part of a year too, lest prices need a run.
            if year in window.whole_years():
                self.by_year[name + part, year] = Outcome(label, "", "rate", count)
                if not part:
                    added = Outcome(f"{label}: difference", "", "real", count, MORE, 0)
                    self.by_year[f"{name}_difference", year] = added

    def _gaps(self, races: Iterable[str], year: int) -> Iterable[tuple[str, Outcome]]:
        """Yield each race's incidence against that of White men, or else of the last race."""
        rates = {race: self.in_year(f"{INCIDENCE}.{race}", year) for race in races}
        reference = "white" if "white" in rates else list(rates)[-1]
        for race, rate in rates.items():
            known = self.outcomes.model.statistic(f"{INCIDENCE}.{race}")
            yield known.name, Outcome(known.label, known.unit, "rate", rate)
            if race != reference:
                gap: Callable[..., Outcome] = partial(Outcome, against=rates[reference])
                words = f"{known.label} over {reference.title()}"
                yield f"{INCIDENCE}_ratio.{race}", gap(words, "", "rate", rate, RATIO)
                words = f"{known.label} less {reference.title()}"
                yield f"{INCIDENCE}_gap.{race}", gap(words, known.unit, "real", rate, MORE)

    def _discounted(self, prices: dict[str, float], rate: float) -> Quantity:
        """Return a priced sum, each calendar year discounted from its middle to the start."""
        window, parts = self.outcomes.window, []
        for _, steps in window.by_calendar_year():
            first, last = window.elapsed(steps[0]), window.elapsed(steps[-1])
            weight = (last - first) / (1 + rate) ** ((first + last) / 2)
            parts += [self.read(each, steps, price * weight) for each, price in prices.items()]

        def total(readings: Readings) -> Values:
            return np.sum([part(readings) for part in parts], axis=0)

        return total
