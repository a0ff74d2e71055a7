"""Reading the parameter sets that `simulate` runs."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from .study import Study

SEED = "seed"
_ROW_KEYS = ("set", "replicate", SEED)  # The first columns of summary.csv.
_IGNORED = ("weight", "label", "index", "error")  # Of exports, and of a run's failures.csv.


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
        if name in _ROW_KEYS and name in study.priors:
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
    try:
        if ending == ".parquet":
            return pd.read_parquet(path)
        if ending == ".json":
            return pd.DataFrame(json.loads(path.read_bytes()))
        text = io.StringIO(path.read_text(encoding="utf-8-sig"))
        rows = pd.read_csv(text, header=None, dtype=str, keep_default_na=False)
        return rows.iloc[1:].set_axis(list(rows.iloc[0]), axis=1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a table as `export` writes one ({error}).") from None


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
