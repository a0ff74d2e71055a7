"""A simulator's identity: all that decides its result, given the parameters' values and a seed."""

import hashlib
import importlib.util
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .own import OwnSimulator, ProgramSimulator, ScriptSimulator
from .simulators import Tie
from .user_code import SCRIPTS

#: The `installed_code` of a program whose files are all saved with the study.
NO_CODE = hashlib.sha256().hexdigest()[:16]


@dataclass(frozen=True)
class Identity:
    """Simulators with equal identities give the same result. Get one from `Study._identity`.

    Attributes
    ----------
    code
        What the study saves of the user's own: a simulator with its files, or processes.
    installed
        The digest of the code that is not saved. A run records its own as `code_digest`.
    fixed
        By path, every value of the model or the simulator that no parameter sets.
    ties
        By name, the values that each parameter sets.
    units
        By path, the unit in which the model takes each of those values that has one.
    years
        The length of the built-in model's run.
    reduced_noise
        Whether its draws are balanced.
    """

    code: dict[str, Any]
    installed: str | None
    fixed: dict[str, Any]
    ties: dict[str, tuple[Tie, ...]]
    units: dict[str, str]
    years: float | None
    reduced_noise: bool = False

    @property
    def digest(self) -> str:
        """A name for it. The order of `fixed` counts, as that of an attribute's levels must."""
        parts = asdict(self)
        if not self.reduced_noise:  # Stored runs name their ordinary simulators without it.
            del parts["reduced_noise"]
        return digest([list(parts.pop("fixed").items()), parts])


def digest(data: Any) -> str:
    """Return a short name for plain data, which no other data has."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def saved_code(simulator: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a user's simulator that decide its results.

    A copy of a study may have other modes and paths, and one object's pickle differs at times.
    """
    return {k: v for k, v in simulator.items() if k not in ("modes", "library", "pickled")}


def by_path(tree: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield each value in a model's tables and lists with its path. A number comes as a float."""
    if isinstance(tree, dict | list) and tree:
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from by_path(value, (*path, str(key)))
    elif path:
        yield ".".join(path), float(tree) if type(tree) is int else tree


def installed_code(simulator: OwnSimulator | None) -> str | None:
    """Return a digest of the code that a simulator, or else the model, runs but does not save."""
    if simulator is None:
        files = sorted((Path(__file__).parents[2] / "model").rglob("*.py"))
    elif isinstance(simulator, ProgramSimulator):
        named = [Path(os.path.expanduser(word)) for word in simulator.command]
        scripts = [file for file in named[1:] if file.suffix.lower() in SCRIPTS]
        files = [file for file in (named[0], *scripts) if file.is_absolute()]
    elif isinstance(simulator, ScriptSimulator) and not simulator.code:
        files = _installed_files(simulator.module.partition(".")[0])
    else:
        return None
    content = b"".join(file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(content).hexdigest()[:16]


def _installed_files(name: str) -> list[Path]:
    """Return a module's file, or every Python file of a package."""
    try:
        spec = importlib.util.find_spec(name)
    except (Exception, SystemExit):  # Importing the simulator will say what is wrong.
        return []
    if spec and (folders := spec.submodule_search_locations):
        return sorted(file for folder in folders for file in Path(folder).rglob("*.py"))
    return [Path(spec.origin)] if spec and spec.origin and spec.has_location else []
