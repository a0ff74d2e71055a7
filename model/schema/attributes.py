"""Attributes of men, and values that depend on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.compiling import Array, Record, helper

MOST_ATTRIBUTES = 17
MOST_TABLE_ATTRIBUTES = 3
MOST_TABLE_CELLS = 512

TABLE = np.dtype(
    [
        ("largest", "f8"),
        ("attribute", "u2", (MOST_TABLE_ATTRIBUTES,)),
        ("stride", "u2", (MOST_TABLE_ATTRIBUTES,)),
        ("values", "f8", (MOST_TABLE_CELLS,)),
    ],
    align=True,
)


@dataclass(frozen=True)
class Attribute:
    """A named set of levels. `index` is its place in each man's `level`.

    An attribute that follows age has the age at which each level begins; any other is drawn
    once, on entry, with the shares that `config` gives.
    """

    name: str
    index: int
    levels: tuple[str, ...]
    first_ages: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """A value for each combination of the levels of up to three attributes, or one for all."""

    attributes: tuple[Attribute, ...]
    values: Array  # One axis for each attribute.
    written: Any  # The same values by level name, as they were read.

    def for_men(self, men: Array) -> Array:
        """Return the value for each of these records of men."""
        if not self.attributes:
            return np.broadcast_to(self.values, len(men))
        return self.values[tuple(men["level"][:, each.index] for each in self.attributes)]

    def pack_into(self, record: Any) -> None:
        """Fill a TABLE record, for `value_for`."""
        record["largest"] = self.values.max()
        record["values"][: self.values.size] = self.values.ravel()
        for axis, attribute in enumerate(self.attributes):
            record["attribute"][axis] = attribute.index
            record["stride"][axis] = math.prod(self.values.shape[axis + 1 :])


def attribute_with_levels(keys: Any, attributes: Mapping[str, Attribute]) -> Attribute:
    """Return the attribute whose levels are `keys`, or raise a ValueError that says what is off."""
    named = set(keys)
    closest = max(attributes.values(), key=lambda each: _overlap(named, set(each.levels)))
    if named == set(closest.levels):
        return closest
    if not named & set(closest.levels):
        raise ValueError(
            "give one value, or one for each level of an attribute "
            f"({', '.join(attributes)}); {', '.join(sorted(named)) or 'no keys'} are not levels"
        )
    raise ValueError(
        f"a table by {closest.name} needs exactly the keys {', '.join(closest.levels)}, "
        f"but has {', '.join(map(str, keys))}"
    )


def _overlap(first: set[str], second: set[str]) -> float:
    return len(first & second) / len(first | second)


@helper
def value_for(table: Record, man: Record) -> float:
    """Return a TABLE record's value for one man."""
    cell = 0
    for axis in range(MOST_TABLE_ATTRIBUTES):
        cell += man.level[table.attribute[axis]] * table.stride[axis]
    return table.values[cell]


@helper
def happens(table: Record, man: Record, draw: float) -> bool:
    """Return whether a draw is below a man's value, mostly without waiting for his record."""
    return draw < table.largest and draw < value_for(table, man)
