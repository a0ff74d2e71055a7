"""Outcomes in the place's own counts: cases, the gap between races, resources, health states."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np

from ...errors import InputError, suggestion
from ...model.interventions.programme_totals import EMPTY_SELECTIONS, MEN_LACKING, MEN_REACHED
from ...model.measures.catalog import Statistic
from ...model.prep.prep_product import PrepProduct
from ...model.sti.doxy_pep import DoxyPep
from .comparisons import MORE, RATIO, REDUCTION
from .descriptions import PlaceInfo
from .outcomes import Outcome, Outcomes, Quantity, Readings
from .summaries import Values
from .window import Window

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
_ALL, _WITH_HIV = ("population",), ("population", "hiv_prevalence")
#: Each health state's words, and its men: a product of measures, less another such product.
STATES: dict[str, tuple[str, tuple[str, ...], tuple[str, ...]]] = {
    "without_hiv": ("Without HIV", _ALL, _WITH_HIV),
    "with_hiv": ("With HIV", _WITH_HIV, ()),
    "undiagnosed": ("With undiagnosed HIV", _WITH_HIV, ("living_diagnosed",)),
    "not_on_art": ("Diagnosed and not on ART", ("living_diagnosed",), ("art_users",)),
    "on_art": ("On ART", ("art_users",), ()),
    "with_aids": ("With AIDS", (*_WITH_HIV, "aids_fraction"), ()),
}
_STAGES_OF_CARE = ("undiagnosed", "not_on_art", "on_art")


@dataclass
class Place:
    """Scales the model's counts to the place, if that is needed and can be done.

    `at_risk` is the number of its men without HIV at the start. `by_year` has outcomes by name and
    calendar year.
    """

    outcomes: Outcomes
    at_risk: float | None
    by_year: dict[tuple[str, int], Outcome] = field(default_factory=dict)
    usual_effect = INFECTIONS

    @property
    def window(self) -> Window:
        """The stretch that scenarios cover."""
        return self.outcomes.window

    @property
    def is_sample(self) -> bool:
        """Whether its counts are those of the simulated men alone."""
        return self.basis == "simulated"

    @property
    def basis(self) -> Literal["real_size", "real_population", "simulated"]:
        """What makes its counts those of the place, if anything does."""
        if self.outcomes.model.population.real_size is not None:
            return "real_size"
        can_scale = self.at_risk is not None and self._is_measured("hiv_prevalence")
        return "real_population" if can_scale else "simulated"

    def read(self, statistic: str, steps: tuple[int, ...], factor: float = 1.0) -> Quantity:
        """Return a statistic, which is in the place's own numbers if it is a count."""
        outcomes, men = self.outcomes, self.at_risk or 0.0
        value = outcomes.read(statistic, steps, factor)
        if self.basis == "real_population" and outcomes.model.statistic(statistic).measure.is_count:
            start = (outcomes.window.start,)
            alive, infected = (outcomes.read(x, start) for x in ("population", "hiv_prevalence"))
            return lambda runs: (
                value(runs) * men / np.maximum(alive(runs) * (1 - infected(runs)), 1)
            )
        return value

    def statistic(self, name: str) -> Statistic:
        """Describe a statistic, or raise an InputError if the model has none such."""
        if "@" in name:
            raise InputError(f"leave the date out of '{name}'. A goal takes it as `year`.")
        return self.outcomes.model.statistic(name)

    def is_dated(self, name: str) -> bool:
        """Whether a statistic has a value in each year, as all of the built-in model's have."""
        return True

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
        self._add_reach()
        self._add_effects_by_year()
        for name, (_, *products) in STATES.items():  # Lest adding QALYs need a run.
            if all(self._is_measured(measure) for each in products for measure in each):
                self.discounted(name, 0), self.at_horizon(name, 0)
        if races and self._is_measured(INCIDENCE):
            for year in self.outcomes.window.whole_years():
                self.by_year |= {(name, year): each for name, each in self._gaps(races, year)}

    def label(self, name: str) -> str:
        """Return the words for a health state or a statistic."""
        if name in STATES:
            return STATES[name][0]
        resources = {measure: words for measure, _, words in RESOURCES.values()}
        return resources.get(name) or self.statistic(name).label

    def discounted(self, name: str, rate: float) -> Quantity:
        """Return the discounted events of a count, or the person-years of a count or a state."""
        if name in STATES:
            return self.window.discounted(partial(self._in_state, name), rate)
        if not self.statistic(name).measure.is_count:
            counts = [key for key, x in self.outcomes.model.catalog.measures.items() if x.is_count]
            raise InputError(
                f"{name} is a share or a rate. Name a count of men or of events, or a health "
                f"state: {', '.join([*counts, *STATES])}."
            )
        return self.window.discounted(partial(self.read, name), rate)

    def at_horizon(self, name: str, rate: float) -> Quantity:
        """Return the men who are in a health state at the end, discounted from then."""
        if name not in STATES:
            raise InputError(f"this is no health state. {suggestion(name, STATES)}")
        return self._in_state(name, (self.window.end,), (1 + rate) ** -self.window.years)

    def for_everyone(self, written: dict[str, Any]) -> dict[str, Any]:
        """Return values for health states that hold every living man once."""
        known = ["without_hiv", "with_hiv", *_STAGES_OF_CARE]
        for name in written:
            if name not in known:
                hint = "Give its decrement under `lost`." if name in STATES else ""
                raise InputError(f"{name}: unknown key. {hint or suggestion(name, known)}")
        parts = _STAGES_OF_CARE if written.keys() & _STAGES_OF_CARE else ("with_hiv",)
        values = {"without_hiv": written.get("without_hiv")}
        values |= {name: written.get(name, written.get("with_hiv")) for name in parts}
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"give {' and '.join(missing)} too, so that every man is counted.")
        return values

    def describe(self) -> PlaceInfo:
        """Return what a reader of the results needs to know."""
        yearly = {name: each.describe() for (name, _), each in self.by_year.items()}
        return PlaceInfo(basis=self.basis, at_risk=self.at_risk, yearly=yearly)

    def _in_state(self, name: str, steps: tuple[int, ...], factor: float) -> Quantity:
        among, less = ([self.read(x, steps) for x in product] for product in STATES[name][1:])

        def men(product: list[Quantity], readings: Readings) -> Values:
            # A share of nobody is undefined, and is no men.
            return np.nan_to_num(np.prod([each(readings) for each in product], axis=0))

        return lambda runs: factor * (men(among, runs) - (men(less, runs) if less else 0))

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

    def _add_reach(self) -> None:
        """Add the men whom actions reach, and the years of each added product."""
        model = self.outcomes.model
        if self._is_measured(MEN_REACHED):
            self._add_count(MEN_REACHED, MEN_REACHED, "", "Men reached, counting repeats", "")
            for name in (MEN_LACKING, EMPTY_SELECTIONS):
                self.outcomes.read(name, self.window.whole())
        for group in model.subgroups if self._is_measured("population") else ():
            self.outcomes.read(f"population.{group}", self.window.whole())  # To note an empty one.
        for name, process in model.classes.items():
            if issubclass(process, PrepProduct | DoxyPep):
                label = model.statistic(f"{name}_users").label.replace("Men on", "Years of")
                self._add_count(f"{name}_users", f"{name}_years", "", label, "")

    def _add_effects_by_year(self) -> None:
        """Add the share of each infection that is averted in each year."""
        for stem in (stem for stem, part in self.outcomes.infections() if not part):
            counted = f"{stem}_infections"
            label = f"{self.statistic(counted).label} averted"
            for year in self.window.whole_years():
                averted = Outcome(label, "", "share", self.in_year(counted, year), REDUCTION, 0)
                self.by_year[f"{stem}_averted", year] = averted

    def _gaps(self, races: Iterable[str], year: int) -> Iterable[tuple[str, Outcome]]:
        """Yield each race's incidence against that of White men, or else of the last race."""
        rates = {race: self.in_year(f"{INCIDENCE}.{race}", year) for race in races}
        reference = "white" if "white" in rates else list(rates)[-1]
        for race, rate in rates.items():
            known = self.outcomes.model.statistic(f"{INCIDENCE}.{race}")
            yield known.name, Outcome(known.label, known.unit, "rate", rate)
            if race != reference:
                others = self.outcomes.model.catalog.race_label(reference)
                gap: Callable[..., Outcome] = partial(Outcome, against=rates[reference])
                words = f"{known.label} over {others}"
                yield f"{INCIDENCE}_ratio.{race}", gap(words, "", "rate", rate, RATIO)
                words = f"{known.label} less {others}"
                yield f"{INCIDENCE}_gap.{race}", gap(words, known.unit, "real", rate, MORE)
