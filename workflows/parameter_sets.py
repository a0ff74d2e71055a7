"""Reading the parameter sets that `simulate` runs."""

from __future__ import annotations

import io
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..targets.files import decode, read_bytes
from ..targets.limits import MAX_TABLE_BYTES

if TYPE_CHECKING:
    from .study import Study

SEED = "seed"
ROW_KEYS = ("set", "replicate", SEED)  # The first columns of summary.csv.
#: The other columns of exports, and of a run's particles.csv and failures.csv.
_IGNORED = ("weight", "distance", "label", "index", "error")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_parameter_sets(source: pd.DataFrame | str | Path | None, study: Study) -> pd.DataFrame:
    """Return a row of numbers for each set, checked against the study. None is one empty set."""
    if source is None:
        return pd.DataFrame(index=[0])
    place = "parameters" if isinstance(source, pd.DataFrame) else str(source)
    table = source if isinstance(source, pd.DataFrame) else _read(Path(source).expanduser())
    table = table.rename(columns=lambda name: str(name).strip()).reset_index(drop=True)
    ignored = [name for name in _IGNORED if name not in study.priors]
    table = table.drop(columns=ignored, errors="ignore")
    if table.columns.has_duplicates or table.empty:
        raise InputError(f"{place}: give a row for each set, and one column for each parameter.")
    known = [*study.priors, *(study.model.parameters() if study.model else ()), SEED]
    for name in table:
        if name in ROW_KEYS and name in study.priors:
            raise InputError(
                f"{place}: the prior '{name}' has the name of a column that `simulate` writes. "
                "Rename it, here and in the study."
            )
        if name not in known:
            raise InputError(
                f"{place}: the study has no parameter '{name}'. {suggestion(str(name), known)}"
            )
    numbers = table.map(_number)
    for row, column in np.argwhere(~np.isfinite(numbers.to_numpy(float)))[:1]:
        raise InputError(
            f"{place}, set {row + 1}: {table.columns[column]} is {table.iat[row, column]!r}. "
            "Write a number, with a decimal point and no unit."
        )
    if (
        SEED in numbers
        and not numbers[SEED].map(lambda seed: seed.is_integer() and 0 <= seed < 2**53).all()
    ):
        raise InputError(f"{place}: each seed must be a whole number, 0 or more.")
    if study.model is not None:
        _check_ranges(numbers.drop(columns=SEED, errors="ignore"), study, place)
    return numbers


def _read(path: Path) -> pd.DataFrame:
    ending = path.suffix.lower()
    if ending not in (".csv", ".parquet", ".json"):
        raise InputError(f"{path}: give a .csv, .parquet or .json file, as `export` writes.")
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        if ending == ".parquet":
            return pd.read_parquet(io.BytesIO(content))
        text = decode(content, str(path), [])
        return pd.DataFrame(json.loads(text)) if ending == ".json" else _read_csv(text)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not a table as `export` writes one ({error}).") from None


def _read_csv(text: str) -> pd.DataFrame:
    """Return the cells as text, also of an export that a spreadsheet has saved again."""
    text = re.sub(r"\Asep=.\n", "", text.lstrip())
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = pd.read_csv(
        io.StringIO(text), sep=separator, header=None, dtype=str, keep_default_na=False
    )
    filled = rows != ""
    rows = rows.loc[filled.any(axis="columns"), filled.any()]
    if rows.empty:
        return rows
    cells = rows.iloc[1:].set_axis(list(rows.iloc[0]), axis=1)
    # 10,000 may be ten or ten thousand, so it takes another number to show a decimal comma.
    if separator != "," and any(
        _DECIMAL_COMMA.fullmatch(cell) and not _THOUSANDS.fullmatch(cell)
        for cell in cells.to_numpy().flat
    ):
        return cells.replace(",", ".", regex=True)
    return cells


def _number(cell: object) -> float:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def _check_ranges(numbers: pd.DataFrame, study: Study, place: str) -> None:
    assert study.model is not None
    for row, values in enumerate(numbers.to_dict("records")):
        try:
            study.model.with_values(study.model_values({str(k): v for k, v in values.items()}))
        except InputError as error:
            raise InputError(f"{place}, set {row + 1}: {error}") from None
