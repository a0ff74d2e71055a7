"""Parameters as records, which compiled code can read."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..runtime.compiling import Array, Record
from .attributes import TABLE, Table
from .parameters import Section


def pack(section: Section | None, **extra: Any) -> Record:
    """Return a section's numbers, switches, tables and subsections as one record, for a kernel.

    An optional number that was left out is NaN. Keywords add fields.
    """
    keys = tuple((name, Same(value)) for name, value in extra.items())
    return copy_of(_pack(Same(section), keys))[0]


def copy_of(records: Array) -> Array:
    """Copy records as bytes, which is far faster than field by field."""
    return records.view(np.uint8).copy().view(records.dtype)


class Same:
    """A cache key for a number, or for one very object: variants of a config share sections."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._key = (type(value), value) if isinstance(value, int | float) else id(value)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other._key == self._key


@lru_cache(maxsize=256)
def _pack(section: Same, extra: tuple[tuple[str, Same], ...]) -> Array:
    fields = dict(section.value or {}) | {name: each.value for name, each in extra}
    record = np.zeros(1, _record_type(_describe(fields)))
    _fill(record[0], fields)
    return record


def _describe(fields: Mapping[str, Any]) -> tuple[tuple[str, Any], ...]:
    described: list[tuple[str, Any]] = []
    for name, value in fields.items():
        if isinstance(value, Section):
            described.append((name, _record_type(_describe(dict(value)))))
        elif isinstance(value, Table):
            described.append((name, TABLE))
        elif isinstance(value, int):
            described.append((name, "?" if isinstance(value, bool) else "i8"))
        elif value is None or isinstance(value, float):
            described.append((name, "f8"))
    return tuple(described)


@cache
def _record_type(fields: tuple[tuple[str, Any], ...]) -> np.dtype:
    return np.dtype(list(fields), align=True)


def _fill(record: Any, fields: Mapping[str, Any]) -> None:
    for name in record.dtype.names:
        value = fields[name]
        if isinstance(value, Section):
            _fill(record[name], dict(value))
        elif isinstance(value, Table):
            value.pack_into(record[name])
        else:
            record[name] = math.nan if value is None else value
