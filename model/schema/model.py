"""A validated model, as its processes see it."""

from typing import Any

from .attributes import Attribute, Table
from .needs import ERROR, Need
from .settings import Population, Time
from .trends import Trend

# The tables that only scenarios write. Their names have a space, so that no user's process has one.
ADDED = "added processes"  # Whether each process that a scenario adds is running.
SUBGROUPS = "named subgroups"
SUBGROUP_VALUES = "subgroup values"
PARTNER_HISTORY = "partner history"
PROGRAMME, PROGRAMME_TOTALS = "scenario programme", "programme totals"


class Model:
    """The tables of a model.toml. `config.ModelConfig` reads and varies them.

    Attributes
    ----------
    raw
        The mapping that was read.
    shares
        For each attribute that is drawn on entry, the shares of its levels.
    sections, classes
        The validated parameters and the class of each process, by name and in order.
    running
        `classes`, without the processes that a scenario has added and has not started.
    trends
        By name. A variant that holds their values at one time has none.
    basis
        The mapping as it was before trends acted on it.
    fits
        Results that are costly to derive, such as network coefficients, by a digest of their
        inputs. Variants of a config share them, and they travel with it to workers.
    """

    raw: dict[str, Any]
    time: Time
    population: Population
    attributes: dict[str, Attribute]
    shares: dict[str, Table]
    sections: dict[str, Any]
    classes: dict[str, Any]
    running: dict[str, Any]
    trends: dict[str, Trend]
    basis: dict[str, Any]
    fits: dict[str, Any]

    @property
    def years(self) -> int:
        """The length of the burn-in."""
        return int(self.time.years)

    @property
    def final_year(self) -> int:
        """The calendar year in which the burn-in ends."""
        return self.years if self.time.final_year is None else int(self.time.final_year)

    @property
    def first_year(self) -> int:
        """The calendar year in which the run begins."""
        return self.final_year - self.years + 1

    @property
    def data_until(self) -> int:
        """The last calendar year of the data, after which trends are forecasts."""
        return self.final_year if self.time.data_until is None else int(self.time.data_until)

    @property
    def scale(self) -> float:
        """The real men for whom one simulated man stands."""
        return float(self.population.real_size or self.population.size) / self.population.size

    @property
    def steps_per_year(self) -> int:
        """The steps in a year."""
        return self.time.step.per_year

    @property
    def burn_in_steps(self) -> int:
        """The step at which the burn-in ends."""
        return self.years * self.steps_per_year

    def providers(self, capability: str) -> list[str]:
        """Return the names of the processes that provide a capability, in order."""
        return [name for name, process in self.classes.items() if capability in process.provides]

    def provider(self, capability: str, user: str) -> str:
        """Return the one that `user` draws on: that of the same name, or the last before it."""
        order, names = list(self.classes), self.providers(capability)
        names = [name for name in names if name in self.running] or names
        earlier = [name for name in names if order.index(name) <= order.index(user)]
        return capability if capability in names else earlier[-1] if earlier else names[0]

    def is_needed(self, capability: str) -> bool:
        """Return whether any process could not run without a capability."""
        needs = [Need.of(each) for process in self.running.values() for each in process.needs]
        return any(need[:2] == (capability, ERROR) for need in needs)

    def layers(self, user: str, capability: str = "pairs") -> dict[str, bool]:
        """Return the layers of the pairs that a process sees, each with whether its ties last."""
        source = self.provider(capability, user)
        return self.classes[source].layers(source, self)

    def test_window(self, user: str) -> float:
        """Return the steps after infection in which an HIV test misses it."""
        return float(self.sections[self.provider("hiv_testing", user)].window)

    @property
    def races(self) -> tuple[str, ...]:
        """The levels of race."""
        return self.attributes["race"].levels

    @property
    def subgroups(self) -> dict[str, str]:
        """The selection that defines each subgroup for which statistics can be read, by name."""
        return self.sections[SUBGROUPS].groups if SUBGROUPS in self.sections else {}
