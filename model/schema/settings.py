"""The tables of model.toml that every model has: time, population and attributes."""

import itertools
import re
from typing import Annotated, Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from .attributes import MOST_ATTRIBUTES, Attribute, Table, attribute_with_levels
from .parameters import Section, default, number, read_probability, read_table
from .units import MOST_YEARS, TimeStep, parse_quantity

MOST_MEN = 5_000_000
MOST_LEVELS = 255
ROLES = ("insertive", "receptive", "versatile")
REST = "rest"
SUM_TOLERANCE = 0.005  # Published shares are rounded; within this they are rescaled.
_LEVEL_NAME = re.compile(r"[\w+-]{1,40}")

Age = Annotated[float, PlainValidator(number(0, 120))]


def _read_step(value: Any) -> TimeStep:
    days = parse_quantity(value, is_rate=False).days
    if not 1 <= days <= 31:
        raise ValueError("the step must be from 1 day to 1 month")
    return TimeStep(days)


class Time(Section):
    """`years` is the burn-in, and `final_year` the calendar year in which it ends."""

    step: Annotated[TimeStep, PlainValidator(_read_step)] = default("1 week")
    """The length of one step, from a day to a month."""
    years: Annotated[float, PlainValidator(number(1, MOST_YEARS, whole=True))]
    """The length of the burn-in, in years. Scenarios begin where it ends."""
    final_year: Annotated[float, PlainValidator(number(0, 9999, whole=True))] | None = None
    """The calendar year in which the burn-in ends. Without it, years count from 1."""
    data_until: Annotated[float, PlainValidator(number(0, 9999, whole=True))] | None = None
    """The year of a trend's knot `latest`. A study sets it to that of its last fitted target."""


class Population(Section):
    """Who is modelled. Each age group is given by its first age."""

    size: Annotated[float, PlainValidator(number(50, MOST_MEN, whole=True))]
    """The number of men at the start."""
    real_size: Annotated[float, PlainValidator(number(1))] | None = None
    """The real men for whom those of `size` stand at the start. Every count is then of real men."""
    entry_age: Age
    """The youngest age, at which men enter unless a process says otherwise."""
    exit_age: Age
    """Men leave on reaching this age: with 65, the oldest are 64."""
    age_groups: list[Age] | None = None
    """The first age of each level of `age`, from `entry_age` up. By default, one group."""

    @property
    def span(self) -> float:
        """The years from entry to exit."""
        return self.exit_age - self.entry_age

    @model_validator(mode="after")
    def _ages_in_order(self) -> Self:
        if self.exit_age < self.entry_age + 1:
            raise ValueError("exit_age must be at least a year above entry_age")
        age_attribute("age", 0, self.age_groups or [self.entry_age], self)
        return self


def age_attribute(name: str, index: int, first_ages: Any, population: Population) -> Attribute:
    """Return an attribute whose levels, such as ``25-34``, begin at `first_ages`."""
    edges = [*first_ages, population.exit_age]
    if edges[0] != population.entry_age or any(a >= b for a, b in itertools.pairwise(edges)):
        raise ValueError(
            f"age groups must begin at entry_age ({population.entry_age:g}) and rise, "
            f"staying below exit_age ({population.exit_age:g})"
        )
    levels = tuple(f"{int(a)}-{-int(-b // 1) - 1}" for a, b in itertools.pairwise(edges))
    return Attribute(name, index, levels, tuple(first_ages))


def read_attributes(
    written: Any, population: Population
) -> tuple[dict[str, Attribute], dict[str, Table]]:
    """Read the `attributes` table into the attributes and, for those drawn on entry, their shares.

    An attribute is a list of first ages, or the share of each level, or such shares for each
    level of other attributes. One share may be "rest". Raises ValueError.
    """
    if not isinstance(written, dict) or "age" in written:
        raise ValueError("attributes: give a table of attributes; age is population.age_groups")
    written = {
        "race": {"all": 1},
        "role": {"insertive": 0, "receptive": 0, "versatile": 1},
    } | written
    if len(written) >= MOST_ATTRIBUTES:
        raise ValueError(f"attributes: a model may have {MOST_ATTRIBUTES - 1} at most")
    first_ages = population.age_groups or [population.entry_age]
    attributes = {"age": age_attribute("age", 0, first_ages, population)}
    for index, (name, value) in enumerate(written.items(), start=1):
        try:
            attributes[name] = _declare(name, index, value, population, attributes)
        except ValueError as error:
            raise ValueError(f"attributes.{name}: {error}") from None
    shares: dict[str, Table] = {}
    for name in (name for name in written if not attributes[name].first_ages):
        try:
            shares[name] = _read_shares(written[name], attributes[name], attributes)
        except ValueError as error:
            raise ValueError(f"attributes.{name}: {error}") from None
    return attributes, _in_drawing_order(shares)


def _innermost(value: dict[str, Any]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    outer = []
    while isinstance(first := next(iter(value.values()), None), dict):
        outer.append(value)
        value = first
    return outer, value


def _declare(
    name: str, index: int, value: Any, population: Population, others: dict[str, Attribute]
) -> Attribute:
    if isinstance(value, list) and value and name not in ("race", "role"):
        ages = [number(0, 120)(age, _NO_INFO) for age in value]
        attribute = age_attribute(name, index, ages, population)
    elif isinstance(value, dict) and (levels := tuple(_innermost(value)[1])):
        if name == "role" and set(levels) != set(ROLES):
            raise ValueError(f"give the shares of {', '.join(ROLES)}")
        if len(levels) > MOST_LEVELS or not all(map(_LEVEL_NAME.fullmatch, levels)):
            raise ValueError(f"use at most {MOST_LEVELS} levels, named with letters, digits and _")
        attribute = Attribute(name, index, ROLES if name == "role" else levels)
    else:
        raise ValueError("give the share of each level, like { low = 0.3, high = 0.7 }")
    for other in others.values():
        if set(other.levels) == set(attribute.levels):
            raise ValueError(f"its levels are those of {other.name}; give them other names")
    return attribute


def _read_shares(value: Any, attribute: Attribute, attributes: dict[str, Attribute]) -> Table:
    def read_row(row: Any) -> dict[str, float]:
        if not isinstance(row, dict) or set(row) != set(attribute.levels):
            raise ValueError(f"give the shares of {', '.join(attribute.levels)}")
        stated = {k: read_probability(share, _NO_INFO) for k, share in row.items() if share != REST}
        total = sum(stated.values())
        rests = len(row) - len(stated)
        if rests > 1 or total > 1 + SUM_TOLERANCE or (not rests and total < 1 - SUM_TOLERANCE):
            raise ValueError(
                f'the shares sum to {total:g}. Make them sum to 1, or write "rest" for one of them'
            )
        return {level: stated.get(level, max(1 - total, 0.0)) for level in attribute.levels}

    axes = tuple(attribute_with_levels(keys, attributes) for keys in _innermost(value)[0])
    return read_table(value, axes, read_row)


def _in_drawing_order(shares: dict[str, Table]) -> dict[str, Table]:
    ordered: dict[str, Table] = {}
    while len(ordered) < len(shares):
        ready = {
            name: table
            for name, table in shares.items()
            if name not in ordered
            and all(axis.first_ages or axis.name in ordered for axis in table.attributes)
        }
        if not ready:
            circle = ", ".join(name for name in shares if name not in ordered)
            raise ValueError(f"attributes: the shares of {circle} depend on each other in a circle")
        ordered |= ready
    return ordered


_NO_INFO: ValidationInfo = None  # type: ignore[assignment]  # Plain numbers need no context.
