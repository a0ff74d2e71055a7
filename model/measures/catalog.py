"""The statistics of a model, by name: ``measure[.race][.age][.subgroup][.site][@year]``."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, suggestion
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.settings import REST
from ..state.state import State
from .ratios import Flow, Measure, Ratio, events, headcount, men_with, yearly

_AGE_RANGE = re.compile(r"(\d{1,3})(?:-(\d{1,3})|\+)", re.ASCII)
#: Surveillance counts from 13, with no upper limit. A model of these ages has nearly all its men.
_FIRST_SURVEYED_AGE, _ALL_ADULTS = 13, (15, 80)


@dataclass(frozen=True, eq=False)
class Statistic:
    """A measure within some strata, for one calendar year or for the last year of the run."""

    name: str
    kind: str
    label: str
    unit: str
    year: int | None
    measure: Measure
    strata: Array  # Which of the strata it covers.


class Catalog:
    """The measures that a model's processes offer. Of two with one name, the later is kept."""

    def __init__(self, config: Model, processes: Iterable[str]) -> None:
        self._config = config
        self._races = config.races
        self._ages = config.attributes["age"].levels
        growth = (Ratio((Flow("living", _living_by_stratum),), (men_with(),)),)
        of_everyone = Ratio((men_with(),), (men_with(),), of_everyone=True)
        offered = [
            headcount("population", "Population", men_with()),
            Measure("population_growth", "Growth of the population", "real", growth, unit="a year"),
            Measure("population_share", "Share of the population", "share", (of_everyone,)),
            yearly("deaths", "Deaths", events("deaths")),
        ]
        for name in processes:
            offered.extend(config.classes[name].measures(name, config))
        self.measures = {
            each.name: replace(each, scale=each.scale * config.scale) if each.is_count else each
            for each in offered
        }

    def usual(self) -> list[str]:
        """Return the name of each measure, and of each undivided one by race."""
        races = self._races if len(self._races) > 1 else ()
        names = []
        for name in self.measures:
            names += [name] if name != "population_share" else []
            names += [f"{name}.{race}" for race in races if "." not in name]
        return names

    def statistic(self, name: str, years: float) -> Statistic:
        """Parse a name, or raise an InputError if a run of `years` does not measure it."""
        undated, _, date = name.partition("@")
        stem, *parts = undated.split(".")
        race = next((part for part in parts if part in self._races), None)
        age = next((part for part in parts if self._age_groups_in(part)), None)
        ages = self._age_groups_in(age) if age else self._ages
        groups = list(self._config.subgroups)
        group = next((part for part in parts if part in groups), None)
        for stratum in filter(None, (race, age, group)):
            parts.remove(stratum)
        measure = self.measures.get(".".join([stem, *parts]))
        if measure is None:
            raise InputError(
                f"the model does not measure '{undated}'. {suggestion(undated, self.usual())} "
                f"Its races are {', '.join(self._races)}; its ages {', '.join(self._ages)}."
                + f" Its groups are {', '.join(groups)}."
                * bool(groups)
            )
        strata = np.outer(
            [race in (None, level) for level in self._races],
            [level in ages for level in self._ages],
        ).ravel()
        # The strata are repeated for each combination of subgroups, which has a bit for each.
        bit = 1 << groups.index(group) if group else 0
        strata = np.outer(np.arange(1 << len(groups)) & bit == bit, strata).ravel()
        sources = (source for ratio in measure.ratios for source in ratio.numerators)
        if group and not all(getattr(source, "by_subgroup", True) for source in sources):
            raise InputError(f"'{stem}' is counted by race and age, but not for a group.")
        year = self._year(name, date, years) if "@" in name else None
        men = (
            race and self.race_label(race),
            age and f"ages {age}",
            group and group.replace("_", " "),
        )
        described = (measure.label, *men, date)
        label = ", ".join(filter(None, described))
        return Statistic(name, measure.kind, label, measure.unit, year, measure, strata)

    def race_label(self, race: str) -> str:
        """Return the words for a race. White men who are "rest" stand for all other races too."""
        written = self._config.basis.get("attributes", {}).get("race", {})
        is_rest = race == "white" and written.get(race) == REST
        return "White and other" if is_rest else race.title()

    def _age_groups_in(self, name: str) -> tuple[str, ...]:
        """Return the model's age groups that make up one such as ``35-54`` or ``55+``, if any."""
        if name in self._ages:
            return (name,)
        if not (span := _AGE_RANGE.fullmatch(name)):
            return ()
        edges = [*self._config.attributes["age"].first_ages, self._config.population.exit_age]
        first, end = float(span[1]), float(span[2] or "inf") + 1
        if edges[0] <= _ALL_ADULTS[0] and edges[-1] >= _ALL_ADULTS[1]:
            first = max(first, edges[0]) if first >= _FIRST_SURVEYED_AGE else first
            end = min(end, edges[-1])
        if first not in edges or end not in edges:
            return ()
        return self._ages[edges.index(first) : edges.index(end)]

    def _year(self, name: str, date: str, years: float) -> int:
        first = self._config.first_year
        last = first + int(years) - 1
        if not date.isdecimal() or not first <= int(date) <= last:
            raise InputError(
                f"'{name}' falls outside the run, which covers {first} to {last}. "
                "Set time.final_year to the latest year of your targets."
            )
        return int(date)


def _living_by_stratum(sim: State) -> Array:
    living = men_with().of(sim)
    return np.bincount(sim.world.men["stratum"][living], minlength=sim.world.tally.shape[1])
