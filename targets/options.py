"""How to read one file of targets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from typing import Any

from ..errors import InputError, suggestion
from ..messages import quoted
from .header import HEADINGS

DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class Options:
    """The keys that may stand beside `file` in a study's `targets`."""

    where: dict[str, list[str]] = field(default_factory=dict)
    indicators: dict[str, str] = field(default_factory=dict)
    strata: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    hold_out: list[str] = field(default_factory=list)
    sd: float | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Validate options from a study, the command line or a function call."""
        known = [each.name for each in fields(cls)]
        options: dict[str, Any] = {}
        for key, value in given.items():
            if key not in known:
                raise InputError(f"unknown key {quoted(key)}. {suggestion(key, ['file', *known])}")
            if value is None:
                continue
            if key == "where":
                options[key] = _pairs(key, value)
            elif key in ("indicators", "strata", "columns"):
                options[key] = _one_each(key, _pairs(key, value))
            elif key == "hold_out":
                options[key] = _texts(key, value)
            elif key == "sd":
                if type(value) not in (int, float) or not 0 < value < 1e100:
                    raise InputError(f"sd must be a number above 0, not {quoted(value)}.")
                options[key] = float(value)
            elif not isinstance(value, str):
                raise InputError(f"{key} must be text in quotes, not {quoted(value)}.")
            else:
                options[key] = value
        for role in options.get("columns", ()):
            if role not in HEADINGS:
                raise InputError(
                    f"columns: unknown key {quoted(role)}. {suggestion(role, HEADINGS)}"
                )
        if "decimal" in options:
            if options["decimal"].lower() not in DECIMAL_MARKS:
                raise InputError(f"decimal must be '.' or ',', not {quoted(options['decimal'])}.")
            options["decimal"] = DECIMAL_MARKS[options["decimal"].lower()]
        return cls(**options)


def _texts(key: str, value: Any) -> list[str]:
    values = list(value) if isinstance(value, list | tuple | set | range) else [value]
    if not values or any(isinstance(each, bool | dict | list) for each in values):
        raise InputError(
            f"{key} takes text, a number or a list of them, not {quoted(value)}. "
            "Put quotes around a key that holds a dot."
        )
    return [str(each) for each in values]


def _pairs(key: str, value: Any) -> dict[str, list[str]]:
    if isinstance(value, Mapping):
        return {str(name): _texts(f"{key}.{name}", each) for name, each in value.items()}
    pairs: dict[str, list[str]] = {}
    for text in _texts(key, value) if value not in ([], ()) else ():
        name, equals, wanted = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{key}: {quoted(text)} must have the form NAME=VALUE.")
        pairs.setdefault(name.strip(), []).append(wanted.strip())
    return pairs


def _one_each(key: str, pairs: dict[str, list[str]]) -> dict[str, str]:
    for name, values in pairs.items():
        if len(values) > 1:
            raise InputError(f"{key}: {quoted(name)} is given more than one meaning.")
    return {name: values[0] for name, values in pairs.items()}


def matches(name: str, pattern: str) -> bool:
    """Match a whole name, a glob, or a leading part: ``suppressed`` matches all its strata."""
    return name == pattern or any(fnmatchcase(name, pattern + end) for end in ("", ".*", "@*"))
