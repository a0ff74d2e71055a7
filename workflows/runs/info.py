"""What ``run.json`` holds. docs/run-folder.md gives each key's meaning."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from ...diagnostic import Diagnostic
from ...errors import InputError
from ...messages import listed
from ...shell import command_line
from .folder import INFO, PRIOR_PREDICTIVE

FORMAT_VERSION = 1


class ReusedRun(BaseModel):
    """Another run whose simulations were offered to this one, and how many counted as data."""

    run: str
    created: str | None
    finished: bool
    simulations: int
    as_data: int
    unreadable: int
    reason: str
    settled_within: float | None


class RunInfo(BaseModel):
    """The keys of ``run.json``. One that an earlier release did not write has its default."""

    model_config = ConfigDict(extra="allow")

    format_version: int = FORMAT_VERSION
    status: str
    posterior: str | None = None
    simulations: int
    budget: int | None = None
    failures: int
    ess: float | None = None
    method: str | None = None
    converged: bool = False
    settled_within: float | None = None
    trustworthy: bool | None = None
    sampling: dict[str, dict[str, float | None]] = {}
    quick: bool = False
    fit_through: int | float | None = None
    seed: int
    error: str | None = None
    diagnostics: list[Diagnostic]
    created: str | None = None
    updated: str | None = None
    seconds: float = 0.0
    usage: dict[str, Any]
    versions: dict[str, str]
    code_digest: str | None = None
    reused: list[ReusedRun] = []
    study: dict[str, Any]


def read_info(folder: Path, name: str = INFO) -> RunInfo:
    """Read ``run.json``, refusing one that is missing, damaged or of a newer format."""
    path = folder / name
    try:
        info = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a run folder: {_what_instead(folder)}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read: {error}. Restore it from a copy.") from None
    version = info.get("format_version") if isinstance(info, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so cascadefit did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, from a newer cascadefit; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade cascadefit to open it."
        )
    try:
        return RunInfo.model_validate(info)
    except ValidationError as error:
        key = error.errors()[0]["loc"][0]
        raise InputError(
            f"{path}: '{key}' is missing or damaged. Restore it from a copy."
        ) from None


def _what_instead(path: Path) -> str:
    """Say what was given in place of a run, and where the run may be."""
    advice = "Give the folder that followed --out in the calibrate command."
    if not path.exists():
        return f"it does not exist. {advice}"
    if path.name == "study.toml" or (path / "study.toml").is_file():
        command = command_line(["cascadefit", "calibrate", path, "--out", "RUN"])
        return f"it is a study. {advice} To make one: {command}"
    if (path / PRIOR_PREDICTIVE).is_file():
        return f"it is a prior predictive check, which has no posterior. {advice}"
    if (path.parent / INFO).is_file():
        return f"it is a part of one. Give {path.parent} itself."
    if runs := sorted(str(file.parent) for file in path.glob(f"*/{INFO}")):
        return f"it has no {INFO}. Give one of the runs in it: {listed(runs)}"
    return f"it has no {INFO}. {advice}"
