"""The `networks` table of model.toml: the statistics to which each layer is fitted."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, PlainValidator, model_validator

from ...schema.attributes import Table
from ...schema.parameters import (
    Frequency,
    Interval,
    Multiplier,
    Probability,
    ProbabilityTable,
    RateTable,
    Section,
    default,
    number,
    table_of,
    timed,
)

MOST_PARTNERS = 15
LEVERS = ("formation", "dissolution")

_read_length = timed(is_rate=False, lower=1)
Lever = Annotated[float, PlainValidator(number(0, 1000))]


class Layer(Section):
    """Lasting partnerships, given by `mean_degree`, or one-time contacts, by `contact_rate`."""

    mean_degree: Annotated[float, PlainValidator(number(0.001, MOST_PARTNERS))] | None = None
    """The mean number of partners that a man has in this layer at one time."""
    max_degree: Annotated[float, PlainValidator(number(1, MOST_PARTNERS, whole=True))] | None = None
    """The most partners that a man may have in this layer at one time."""
    duration: Interval | None = None
    """The mean length of a partnership."""
    duration_within: Annotated[Table, PlainValidator(table_of(_read_length))] | None = None
    """The duration when both men have the same level of one attribute, by that level."""
    degree_by: dict[str, dict[str, Multiplier]] = Field(default_factory=dict)
    """Mean degree by the levels of an attribute, or by degree in other layers."""
    whole_association: bool = False
    """Where two layers each have `degree_by` the other, whether this one carries all of that
    association, as if it had been fitted alone. Otherwise the fit divides it between them."""
    men_with_degree: dict[str, Probability] = Field(default_factory=dict)
    """The share of men with a degree in this layer, such as "2+"."""

    contact_rate: (
        Annotated[float, PlainValidator(timed(is_rate=True, lower=1e-6, upper=1))] | None
    ) = None
    """The mean rate of one-time contacts per man."""
    rate_by: dict[str, dict[str, Frequency]] = Field(default_factory=dict)
    """The contact rate by the levels of an attribute, or by degree in other layers."""

    same: dict[str, ProbabilityTable] = Field(default_factory=dict)
    """The share of partners who have a man's own level of an attribute."""
    sqrt_age_gap: Annotated[float, PlainValidator(number(0.05, 5))] | None = None
    """The mean difference between the square roots of the partners' ages."""

    formation: Lever = default(1)
    """A factor on the rate at which ties form. It acts after the fit, for scenarios."""
    dissolution: Lever = default(1)
    """A factor on the rate at which partners part. It acts after the fit too."""

    @property
    def is_lasting(self) -> bool:
        """Whether its ties outlast the step in which they form."""
        return self.contact_rate is None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        needed = (self.mean_degree, self.max_degree, self.duration)
        if not self.is_lasting:
            if any((*needed, self.duration_within, self.degree_by, self.men_with_degree)):
                raise ValueError("one-time contacts have a contact_rate, and no degree or duration")
        elif None in needed or self.rate_by:
            raise ValueError("give mean_degree, max_degree and duration; or a contact_rate")
        elif (self.mean_degree or 0) >= (self.max_degree or 0):
            raise ValueError("mean_degree must be below max_degree")
        return self


class Layers(Section):
    """Any number of layers, each under a name of its own."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Layer]

    disease_mortality: RateTable = default("0 / year")
    """Stands in for deaths from HIV while the networks are fitted, which is done without it."""
    own_deaths: bool = False
    """Whether durations are then corrected, each year of the burn-in, for the run's own deaths."""

    @property
    def layers(self) -> dict[str, Layer]:
        """The layers by name."""
        return self.__pydantic_extra__
