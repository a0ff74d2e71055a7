"""Finding the class of a process from its name in model.toml."""

import pkgutil
import re
import sys
import types
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import suggestion
from . import processes

if TYPE_CHECKING:
    from .process import Process

_USER_PROCESS = re.compile(r"(?P<file>.+\.py):(?P<name>\w+)")


def user_files(raw: Mapping[str, Any]) -> list[str]:
    """Return the Python files that a model's `processes` name, as in ``"mine.py:Outreach"``."""
    entries = raw.get("processes")
    matches = (
        _USER_PROCESS.fullmatch(str(e)) for e in (entries if isinstance(entries, list) else ())
    )
    return list(dict.fromkeys(match["file"] for match in matches if match))


def section_name(entry: str) -> str:
    """Return the table of model.toml that holds the parameters of an entry of `processes`."""
    if match := _USER_PROCESS.fullmatch(entry):
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", match["name"]).lower()
    return entry


@cache
def bundled_kinds() -> list[str]:
    """Return the bundled processes. Module ``hiv_testing`` holds class ``HivTesting``."""
    return [module.name for module in pkgutil.iter_modules(processes.__path__)]


def find_process(kind: str, code: Mapping[str, str]) -> "type[Process]":
    """Return a bundled class, or one from a user's file in `code`. Raises ValueError."""
    from .process import Process

    if match := _USER_PROCESS.fullmatch(kind):
        if match["file"] not in code:
            raise ValueError(f"{match['file']} was not found. Put it beside the study's files")
        found = getattr(_load(match["file"], code[match["file"]]), match["name"], None)
        if not (isinstance(found, type) and issubclass(found, Process)):
            raise ValueError(f"{match['file']} has no class {match['name']} derived from Process")
        return found
    if kind not in bundled_kinds():
        raise ValueError(f"there is no process '{kind}'. {suggestion(kind, bundled_kinds())}")
    return getattr(import_module(f"{processes.__name__}.{kind}"), kind.title().replace("_", ""))


@cache
def _load(file: str, text: str) -> types.ModuleType:
    module = types.ModuleType(f"cascadefit_process_{sha256(text.encode()).hexdigest()[:12]}")
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, file, "exec"), module.__dict__)
    except Exception as error:
        raise ValueError(f"{file} could not be run: {type(error).__name__}: {error}") from None
    return module
