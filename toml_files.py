"""Read a user's TOML file, and explain the usual slips in typing one."""

import datetime
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from .diagnostic import Diagnostic
from .errors import InputError
from .files import decode, read_bytes
from .messages import quoted

MAX_TOML_BYTES = 2_000_000
MAX_NESTING = 12


def read_toml(path: Path, notes: list[Diagnostic] | None = None) -> dict[str, Any]:
    """Return a TOML file's contents, which hold only text, numbers, booleans, lists and tables."""
    name, said = str(path), list[Diagnostic]()
    text = decode(read_bytes(path, MAX_TOML_BYTES), name, said)
    if notes is not None:
        notes += said
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: nesting is deeper than the limit of {MAX_NESTING}.") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    _check_values(document, name, ())
    return document


def _hint(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1 if found else -1][:300]
    causes = (
        (r"[\u201c\u201d\u2018\u2019]", "Replace the curly quotes with straight ones."),
        (r"[\u00a0\u200b\u202f\ufeff]", "Retype the line: it holds an invisible character."),
        (r"^\s*```", "Remove the code fence."),
        (r'"[^"]*\\[^"]*"', "Write paths with / in place of a backslash."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
        (r"[=\[,]\s*-?\.\d", "Write a 0 before the decimal point."),
        (r"=\s*[\d.]+\s*[%/a-z]|=\s*(?!true|false)[A-Za-z]", "Text and units need quotes."),
    )
    fix = next((fix for pattern, fix in causes if re.search(pattern, line)), "")
    return f" The line is {quoted(line.strip(), 100)}. {fix}".rstrip() if line.strip() else ""


def _check_values(value: object, name: str, keys: tuple[str, ...]) -> None:
    place = f"{name}: {'.'.join(keys)}"
    if len(keys) > MAX_NESTING:
        raise InputError(f"{place}: nesting is deeper than the limit of {MAX_NESTING}.")
    if isinstance(value, dict):
        for key, item in value.items():
            _check_values(item, name, (*keys, key))
    elif isinstance(value, list):
        for position, item in enumerate(value, 1):
            _check_values(item, name, (*keys, str(position)))
    elif isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{place}: {value} is a date. Give a year as a number, or quote the text.")
    elif isinstance(value, float) and math.isnan(value):
        raise InputError(f"{place}: nan is not a number. Give a value, or remove the key.")
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{place}: the number is too large.")
