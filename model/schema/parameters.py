"""The types in which a process declares its parameters.

Validation turns each rate and duration into steps of the model. A rate times the step is the
probability in one step, so the mean wait is the reciprocal of the rate at any step length.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationInfo

from .attributes import (
    MOST_TABLE_ATTRIBUTES,
    MOST_TABLE_CELLS,
    Attribute,
    Table,
    attribute_with_levels,
)
from .units import TimeStep, parse_quantity

_LONGEST_DURATION = 10**8  # steps, so that a date fits in 32 bits


class Section(BaseModel):
    """One table of model.toml. Subclass it to declare the parameters of a process."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, validate_default=True)


@dataclass(frozen=True)
class Context:
    """What validators may consult, as `info.context`."""

    step: TimeStep
    attributes: Mapping[str, Attribute] = field(default_factory=dict)


@dataclass(frozen=True)
class Parameter:
    """A number of model.toml, with its valid range, in the unit in which it is written."""

    path: str
    value: float
    unit: str
    lower: float
    upper: float
    whole: bool

    @property
    def is_date(self) -> bool:
        """Whether it is the time in the model's run at which something begins."""
        return self.path.endswith((".begins", "_from")) and bool(self.unit) and "/" not in self.unit


class Number(float):
    """A validated number in the model's units, which remembers how it was written."""

    written: tuple[float, str, float, float, bool]  # The fields of Parameter after `path`.


Reader = Callable[[Any, ValidationInfo], Any]


def number(lower: float = -math.inf, upper: float = math.inf, *, whole: bool = False) -> Reader:
    """Return a reader of a plain number within bounds."""

    def read(value: Any, info: ValidationInfo) -> Number:
        if isinstance(value, bool) or not isinstance(value, int | float):
            extra = "commas, such as 10000 or 0.5" if "," in str(value) else "quotes or a unit"
            raise ValueError(f"{value!r} is not a number. Write one without {extra}")
        return _checked(value, "", 1.0, lower, upper, whole)

    return read


def timed(*, is_rate: bool, lower: float = 0.0, upper: float = _LONGEST_DURATION) -> Reader:
    """Return a reader of a rate or a duration. The bounds are per step, or in steps."""

    def read(value: Any, info: ValidationInfo) -> Number:
        quantity = parse_quantity(value, is_rate=is_rate)
        steps = context(info).step.steps_in(quantity.period)
        scale = 1 / steps if is_rate else steps
        return _checked(quantity.amount, quantity.unit, scale, lower / scale, upper / scale, False)

    return read


def context(info: ValidationInfo) -> Context:
    """Return the context of a validation."""
    assert isinstance(info.context, Context)
    return info.context


def _checked(
    amount: float, unit: str, scale: float, lower: float, upper: float, whole: bool
) -> Number:
    if not (abs(amount) < 1e300 and lower <= amount <= upper):
        span = f"at least {lower:g}" if upper == math.inf else f"from {lower:g} to {upper:g}"
        allowed = "finite" if lower == -math.inf else f"{span} {unit}".strip()
        raise ValueError(f"{f'{amount} {unit}'.strip()} is out of range: it must be {allowed}")
    if whole and amount != round(amount):
        raise ValueError(f"{amount} must be a whole number")
    result = Number(amount * scale)
    result.written = (float(amount), unit, lower, upper, whole)
    return result


def table_of(read_cell: Reader) -> Reader:
    """Return a reader of one value, or of tables keyed by the levels of attributes."""

    def read(value: Any, info: ValidationInfo) -> Table:
        axes: list[Attribute] = []
        probe = value
        while isinstance(probe, dict):
            axes.append(attribute_with_levels(probe, context(info).attributes))
            probe = probe[axes[-1].levels[0]]
        cells = math.prod(len(axis.levels) for axis in axes)
        if len(axes) > MOST_TABLE_ATTRIBUTES or cells > MOST_TABLE_CELLS:
            raise ValueError(
                f"a table may depend on {MOST_TABLE_ATTRIBUTES} attributes and hold "
                f"{MOST_TABLE_CELLS} values at most"
            )
        return read_table(value, tuple(axes), lambda cell: read_cell(cell, info))

    return read


def read_table(value: Any, axes: tuple[Attribute, ...], read_cell: Callable[[Any], Any]) -> Table:
    """Read nested tables whose keys are the levels of `axes`, outermost first."""
    if not axes:
        cell = read_cell(value)
        cells = list(cell.values()) if isinstance(cell, dict) else cell
        return Table((), np.array(cells, float), cell)
    if not isinstance(value, dict) or set(value) != set(axes[0].levels):
        raise ValueError(f"give a value for each {axes[0].name}: {', '.join(axes[0].levels)}")
    rows = {}
    for level in axes[0].levels:
        try:
            rows[level] = read_table(value[level], axes[1:], read_cell)
        except ValueError as error:
            raise ValueError(f"at {level}: {error}") from None
    values = np.array([row.values for row in rows.values()])
    return Table(axes, values, {level: row.written for level, row in rows.items()})


read_probability = number(0, 1)
_multiplier = number(0)
_rate = timed(is_rate=True, upper=1)
_duration = timed(is_rate=False)

Real = Annotated[float, PlainValidator(number())]
Probability = Annotated[float, PlainValidator(read_probability)]
Multiplier = Annotated[float, PlainValidator(_multiplier)]
Count = Annotated[float, PlainValidator(number(0, whole=True))]
Rate = Annotated[float, PlainValidator(_rate)]  # Of something that happens at most once a step.
Frequency = Annotated[float, PlainValidator(timed(is_rate=True, upper=30))]
Duration = Annotated[float, PlainValidator(_duration)]
Interval = Annotated[float, PlainValidator(timed(is_rate=False, lower=1))]  # At least a step.

RealTable = Annotated[Table, PlainValidator(table_of(number()))]
ProbabilityTable = Annotated[Table, PlainValidator(table_of(read_probability))]
MultiplierTable = Annotated[Table, PlainValidator(table_of(_multiplier))]
RateTable = Annotated[Table, PlainValidator(table_of(_rate))]
DurationTable = Annotated[Table, PlainValidator(table_of(_duration))]


def default(written: object) -> Any:
    """Declare a default in the form that model.toml would use, such as ``default("2 weeks")``."""
    return written


def walk(value: Any, path: str) -> Iterator[Parameter]:
    """Yield every number within a validated value."""
    if isinstance(value, Number):
        yield Parameter(path, *value.written)
    elif isinstance(value, Table):
        yield from walk(value.written, path)
    elif isinstance(value, BaseModel | dict | list):
        if isinstance(value, BaseModel):
            fields = type(value).model_fields
            value = {(key in fields and fields[key].alias) or key: item for key, item in value}
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from walk(item, f"{path}.{key}")
