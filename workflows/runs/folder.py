"""The run folder on disk: its names, its lock, and writes that are whole or absent."""

import json
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ... import locks
from ...errors import CascadefitError, InputError
from ...shell import command_line
from ...spreadsheets import spreadsheet_safe, without_guards

INFO = "run.json"
PROGRESS = "progress.json"
POSTERIOR = "posterior.csv"
PARAMETERS = "parameters.csv"
PARTICLES = "particles.csv"
ABC_POSTERIOR = "abc_posterior.csv"
FIT = "fit.csv"
FORECAST = "forecast.csv"
FORECAST_ERRORS = "forecast_errors.csv"
PREDICTIVE = "predictive.csv"
GENERATIONS = "generations.csv"
NETWORK = "network.csv"
FAILURES = "failures.csv"
FIRST_FAILURE = "first-failure.csv"
INFLUENCE = ("influence_targets.csv", "influence_parameters.csv")
REPORT = "report.html"
PLOTS = "plots"
JOURNALS = "journals"
DESIGNS = f"{JOURNALS}/proposals.npz"
REUSED = f"{JOURNALS}/reused.npz"
PRIOR_PREDICTIVE = "prior_predictive.json"
HISTORY = "history"
SUPERSEDED = "superseded"
LOCK = ".lock"
CALIBRATION_LOCK = ".calibration.lock"

#: The columns of numbers, and of text.
NETWORK_COLUMNS = ("target", "simulated", "miss"), ("layer", "statistic")
RESULTS = (POSTERIOR, PARTICLES, ABC_POSTERIOR, FIT, PREDICTIVE, GENERATIONS)
#: What later commands make from the posterior, as glob patterns.
DERIVED = (
    REPORT,
    PLOTS,
    *INFLUENCE,
    *(
        f"{stem}*.{ending}"
        for stem in ("scenario", "sensitivity")
        for ending in ("csv", "parquet", "json")
    ),
)
OWN = (
    INFO,
    PROGRESS,
    *RESULTS,
    PARAMETERS,
    FORECAST,
    FORECAST_ERRORS,
    NETWORK,
    FAILURES,
    FIRST_FAILURE,
    JOURNALS,
    HISTORY,
    SUPERSEDED,
)
PARTIAL = ".partial"
#: `status` holds the calibration's lock for an instant, which must not turn a starting run away.
LOCK_SECONDS = 1
REPLACE_PAUSES = (0.05, 0.1, 0.25, 0.5, 1, 2, 2, 2)
#: From pandas 3.1 exact parsing is the default, and asking for it is deprecated.
EXACT_NUMBERS: dict[str, Any] = (
    {"float_precision": "round_trip"}
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    else {}
)


def own_files(folder: Path) -> list[Path]:
    """Return the entries of `folder` that have the name of one of a run's files."""
    return sorted(path for pattern in (*OWN, *DERIVED) for path in folder.glob(pattern))


def journal_path(folder: Path, work: str) -> Path:
    """Return the journal of one kind of work, such as "calibration"."""
    return folder / JOURNALS / f"{work}.journal"


def make_folder(path: Path) -> None:
    """Create a folder with its parents, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be used as a folder: {error.strerror}. Choose another --out."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write, which then takes the place of `path` in one step."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        is_open = isinstance(error, PermissionError) and partial.exists()
        fix = "If a program such as Excel has it open, close it" if is_open else "Mend that"
        raise CascadefitError(
            f"Could not write {path}: {error.strerror or error}. Nothing was lost. "
            f"{fix}, and run the same command again."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(partial: Path, path: Path) -> None:
    """Windows refuses to replace a file that is open, as a scanner or a reader has it briefly."""
    for pause in REPLACE_PAUSES:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    write_bytes(path, text.encode())


def write_json(path: Path, data: Any) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(data, indent=1) + "\n")


def as_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, with exact numbers and no text that a spreadsheet would run."""
    return spreadsheet_safe(table).to_csv(index=False, lineterminator="\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a table atomically, as Parquet or CSV by the file's ending."""
    if path.suffix.lower() == ".parquet":
        with replacing(path) as partial:
            table.to_parquet(partial, index=False)
    else:
        write_text(path, as_csv(table))


def read_table(path: Path, numbers: Sequence[str] = (), texts: Sequence[str] = ()) -> pd.DataFrame:
    """Read a CSV file of a run, with every number as it was written. An absent one is empty.

    Any other must have these columns. In those of `texts`, a name such as "2020" stays text.
    """
    try:
        as_text = dict.fromkeys(texts, str)
        table = pd.read_csv(
            path, keep_default_na=False, na_values=[""], dtype=as_text, **EXACT_NUMBERS
        )
    except (FileNotFoundError, pd.errors.EmptyDataError):
        return pd.DataFrame()
    except (OSError, ValueError) as error:
        raise damaged(path, str(error)) from None
    return required(without_guards(table), path, numbers, texts)


def required(
    table: pd.DataFrame, path: Path, numbers: Sequence[str], texts: Sequence[str] = ()
) -> pd.DataFrame:
    """Return the table of a file, if it is empty or has these columns of numbers and of text."""
    for column in (*numbers, *texts) if len(table) else ():
        if column not in table:
            raise damaged(path, f"it has no column '{column}'")
        if column in numbers and table[column].dtype.kind not in "fiu":
            raise damaged(path, f"'{column}' is not a column of numbers")
    return table


def damaged(path: Path, reason: str) -> InputError:
    """Return the error for a result file that cannot be used."""
    fix = "Delete it, and run the calibrate command again to rebuild it from the journal."
    for command in ("scenarios", "sensitivity", "influence"):
        if path.name.startswith(command.removesuffix("s")):
            fix = f"Rebuild it with: {command_line(['cascadefit', command, path.parent])}"
    return InputError(f"{path} is damaged ({reason.strip()}). {fix}")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of `folder`. The system frees the lock if this process dies."""
    with _holding(folder, LOCK):
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink(missing_ok=True)
        yield


def calibrating(folder: Path) -> AbstractContextManager[None]:
    """Show readers that the writer is a live calibration, and not later work on a killed one."""
    return _holding(folder, CALIBRATION_LOCK)


@contextmanager
def _holding(folder: Path, name: str) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(locks.holding(folder / name, LOCK_SECONDS))
        except locks.Held as held:
            status = command_line(["cascadefit", "status", folder])
            raise InputError(
                f"{folder} is in use by another cascadefit process. Wait for it to end. "
                f"{f'{held} '.lstrip()}To see how its calibration stands: {status}"
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder} cannot be locked for writing: {error}. Choose another folder."
            ) from None
        yield


def is_calibrating(folder: Path) -> bool:
    """Whether a live process is calibrating into the folder."""
    return locks.is_held(folder / CALIBRATION_LOCK)
