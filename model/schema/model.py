"""A validated model, as its processes see it."""

from typing import Any

from .attributes import Attribute, Table
from .settings import Population, Time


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
    def steps_per_year(self) -> int:
        """The steps in a year."""
        return self.time.step.per_year

    @property
    def burn_in_steps(self) -> int:
        """The step at which the burn-in ends."""
        return self.years * self.steps_per_year

    def names_of(self, kind: type) -> list[str]:
        """Return the names of the processes of one class, in order."""
        return [name for name, process in self.classes.items() if issubclass(process, kind)]

    @property
    def races(self) -> tuple[str, ...]:
        """The levels of race."""
        return self.attributes["race"].levels
