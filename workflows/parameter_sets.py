"""Reading the parameter sets that `simulate` runs."""

from __future__ import annotations

import io
import json
import re
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..diagnostic import Diagnostic, note
from ..errors import InputError, suggestion
from ..files import MAX_TABLE_BYTES, decode, read_bytes
from ..messages import column_at, listed, quoted
from ..notation import is_number
from ..targets.files.grid import read_delimited
from ..targets.target import matches
from .study.own.program import without_repeats
from .study.simulators import paths_set_by

if TYPE_CHECKING:
    from .study import Study

SEED = "seed"
ROW_KEYS = ("set", "replicate", SEED)  # The first columns of summary.csv.
#: The other columns of exports, and of a run's particles.csv and failures.csv.
_IGNORED = ("weight", "distance", "label", "index", "error", ".scenario.id", ".at")
#: What R and pandas put above the rows' numbers.
_ROW_NUMBERS = ("", "X", "Unnamed: 0")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_parameter_sets(
    source: pd.DataFrame | str | Path | None, study: Study, notes: list[Diagnostic] | None = None
) -> pd.DataFrame:
    """Return a row of numbers for each set, checked against the study. None is one empty set.

    What was skipped or assumed is added to `notes`.
    """
    if source is None:
        return pd.DataFrame(index=[0])
    notes = [] if notes is None else notes
    known = [*study.priors, *(study.model.parameters() if study.model else ()), SEED]
    if isinstance(source, pd.DataFrame):
        place, table = "parameters", source
    else:
        place, table = str(source), _read(Path(source).expanduser(), known)
    table = table.rename(columns=lambda name: str(name).strip()).reset_index(drop=True)
    table = table.iloc[:, _parameter_columns(table, known, place, notes)]
    if table.columns.has_duplicates or table.empty:
        raise InputError(f"{place}: give a row for each set, and one column for each parameter.")
    for name in (
        set(table) & set(ROW_KEYS) & set(study.priors)
    ):  # A run may have saved such a study.
        raise InputError(
            f"{place}: the prior '{name}' has the name of a column that `simulate` writes. "
            "Rename it, here and in the study."
        )
    numbers = table.map(_number)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy(float)))[:1]:
        raise InputError(
            f"{place}, set {row + 1}: {table.columns[column]} is {str(table.iat[row, column])!r}. "
            "Write a number, with a decimal point and no unit."
        )
    if (
        SEED in numbers
        and not numbers[SEED].map(lambda seed: seed.is_integer() and 0 <= seed < 2**53).all()
    ):
        raise InputError(f"{place}: each seed must be a whole number, 0 or more.")
    if study.model is not None:
        numbers = _for_the_model(numbers, study, place, notes)
        _check_ranges(numbers.drop(columns=SEED, errors="ignore"), study, place)
    needed = [name for name in study.priors if paths_set_by([name], study._ties)]
    if absent := [name for name in needed if name not in numbers]:
        used = "the value in model.toml" if study.model else "the prior's median"
        notes.append(note(f"{place} has no column for {listed(absent)}: {used} is used."))
    return numbers


def _for_the_model(
    numbers: pd.DataFrame, study: Study, place: str, notes: list[Diagnostic]
) -> pd.DataFrame:
    """Return the columns that hold, so that each value of the model has one source."""
    assert study.model is not None
    fixed = [name for name in numbers if any(matches(str(name), path) for path in study._fixed)]
    if fixed:
        notes.append(
            note(f"{place}: --set replaces the column of {listed(list(map(str, fixed)))}.")
        )
    numbers = numbers.drop(columns=fixed)
    sources: dict[str, str] = {}
    for name in map(str, numbers):
        for path in paths_set_by([name], study._ties):
            if sources.setdefault(path, name) != name:
                raise InputError(f"{place}: {sources[path]} and {name} both set {path}. Keep one.")
    if study.fit_through is None and any(path.endswith(".knots.latest") for path in sources):
        said = (
            f"{place}: a `latest` knot is put in {study.model.data_until}. If these sets were "
            "fitted to other targets or with --fit-through, simulate their run and not the study."
        )
        notes.append(note(said))
    return numbers


def _parameter_columns(
    table: pd.DataFrame, known: list[str], place: str, notes: list[Diagnostic]
) -> list[int]:
    """Return the columns to read. Text is skipped, but unknown numbers are taken for a slip."""
    kept, skipped = [], []
    absent = [name.lower() for name in known if name not in table]
    for position, name in enumerate(table.columns):
        cells = [str(cell) for cell in table.iloc[:, position].dropna() if str(cell)]
        is_text = not cells or not all(map(is_number, cells))
        counts_rows = position == 0 and name in _ROW_NUMBERS and all(map(str.isdigit, cells))
        if name in known:
            kept.append(position)
        elif name in _IGNORED or not (name or cells):
            continue
        elif counts_rows or (is_text and not get_close_matches(name.lower(), absent, cutoff=0.8)):
            skipped.append(quoted(name) if name else column_at(position))
        elif name:
            raise InputError(
                f"{place}: the study has no parameter '{name}'. {suggestion(name.lower(), known)}"
            )
        else:
            raise InputError(f"{place}: {column_at(position)} has no heading. Name or remove it.")
    if skipped:
        notes.append(note(f"{place}: skipped columns that are not parameters: {listed(skipped)}."))
    return kept


def _read(path: Path, known: list[str]) -> pd.DataFrame:
    ending = path.suffix.lower()
    if ending not in (".csv", ".tsv", ".txt", ".parquet", ".json"):
        raise InputError(f"{path}: give a .csv, .parquet or .json file, as `export` writes.")
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        if ending == ".parquet":
            return pd.read_parquet(io.BytesIO(content))
        text = decode(content, str(path), [])
        if ending == ".json":
            return pd.DataFrame(json.loads(text, object_pairs_hook=without_repeats))
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is not a table as `export` writes one ({error}).") from None
    return _read_csv(text, str(path), known)


def _read_csv(text: str, name: str, known: list[str]) -> pd.DataFrame:
    """Return the cells as text, also of an export that a spreadsheet has saved again."""
    names = {each.lower() for each in (*known, *_IGNORED)}

    def score(cells: list[str]) -> int:
        return 2 * sum(cell.lower() in names for cell in cells) + any(cells)

    grid = read_delimited(text, name, score, one_column=True)
    if grid is None:
        return pd.DataFrame()
    header = grid.header
    if grid.above:
        raise InputError(
            f"{name}, row {grid.above[0].number}: there is text above the header, which is in row "
            f"{header.number}. Delete it, or start each such line with #."
        )
    width = len(header.cells)
    for row in grid.rows:
        if any(row.cells[width:]):
            raise InputError(
                f"{name}, row {row.number}: there are {len(row.cells)} cells under {width} "
                "headings. Name every column, and write numbers with a decimal point."
            )
    rows = [(row.cells + [""] * width)[:width] for row in grid.rows]
    table = pd.DataFrame(rows, columns=header.cells, dtype=object)
    # 10,000 may be ten or ten thousand, so it takes another number to show a decimal comma.
    if not any(_DECIMAL_COMMA.fullmatch(c) and not _GROUPED.fullmatch(c) for r in rows for c in r):
        return table
    for row in grid.rows:
        for cell in row.cells:
            if "." in cell and _GROUPED.fullmatch(cell):
                raise InputError(
                    f"{name}, row {row.number}: {cell} is ambiguous beside numbers with a decimal "
                    "comma. Write every number with one decimal mark, and no thousands separator."
                )
    return table.map(lambda cell: cell.replace(",", "."))


def _number(cell: object) -> float:
    try:
        return np.nan if "_" in str(cell) else float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _check_ranges(numbers: pd.DataFrame, study: Study, place: str) -> None:
    assert study.model is not None
    for row, values in enumerate(numbers.to_dict("records")):
        try:
            study.model.with_values(study.model_values({str(k): v for k, v in values.items()}))
        except InputError as error:
            raise InputError(f"{place}, set {row + 1}: {error}") from None
