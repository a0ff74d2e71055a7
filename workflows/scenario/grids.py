"""Repeats a scenario for every level of the axes that its name holds."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, suggestion
from .schema import ScenarioTable

MOST_SCENARIOS = 1000
_BLANK = re.compile(r"\{(\w+)(?:\.(\w+))?\}")
_NAMING_KEYS = ("label", "group", "include")

Axis = dict[str, Any]  # The value of each level, by its name.
Point = Mapping[str, tuple[str, Any]]  # A level's name and value, by axis.


def read_axis(written: Any) -> Axis:
    """Read a list of values, which name themselves, or a table of values by name."""
    if isinstance(written, list) and not any(isinstance(each, dict | list) for each in written):
        written = {_as_text(value): value for value in written}
    if not isinstance(written, dict) or not written:
        raise InputError("give its levels, like [25, 50] or { low = 0.25, high = 0.5 }.")
    return written


def expand(
    name: str, table: ScenarioTable, axes: Mapping[str, Axis]
) -> list[tuple[str, ScenarioTable]]:
    """Return the scenarios that one table stands for, with every blank filled in."""
    used = list(dict.fromkeys(blank[1] for blank in _BLANK.finditer(name)))
    for axis in used:
        if axis not in axes:
            hint = suggestion(axis, axes) if axes else f"Add one, like {axis} = [25, 50]."
            raise InputError(f"[grid] has no axis '{axis}'. {hint}")
    if math.prod(len(axes[axis]) for axis in used) > MOST_SCENARIOS:
        raise InputError(f"its grid has over {MOST_SCENARIOS:,} points. Use fewer levels.")
    written = table.model_dump(by_alias=True)
    expanded = []
    for levels in itertools.product(*(axes[axis].items() for axis in used)):
        point = dict(zip(used, levels, strict=True))
        filled = {key: _fill(each, point, key in _NAMING_KEYS) for key, each in written.items()}
        expanded.append((_fill(name, point, True), ScenarioTable.model_validate(filled)))
    return expanded


def _fill(written: Any, point: Point, naming: bool) -> Any:
    if isinstance(written, dict):
        return {
            _fill(key, point, True): _fill(each, point, naming) for key, each in written.items()
        }
    if isinstance(written, list):
        return [_fill(each, point, naming) for each in written]
    if not isinstance(written, str):
        return written
    if not naming and (whole := _BLANK.fullmatch(written)):
        return _look_up(whole, point, naming)
    return _BLANK.sub(lambda blank: _as_text(_look_up(blank, point, naming)), written)


def _look_up(blank: re.Match[str], point: Point, naming: bool) -> Any:
    axis, field = blank.groups()
    if axis not in point:
        raise InputError(f"it uses {blank[0]}, so its name must hold {{{axis}}}.")
    level, value = point[axis]
    if field is None:
        return level if naming else value
    fields = value if isinstance(value, dict) else {}
    if field not in fields:
        raise InputError(f"grid.{axis}.{level} has no '{field}'. {suggestion(field, fields)}")
    return fields[field]


def _as_text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
