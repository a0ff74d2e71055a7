"""Rows of cells from a pandas DataFrame."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .grid import Grid, Row, check_size
from .header import VALUE_ROLES, read_heading
from .strata import calendar_year
from .text import Exact, clean

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: pd.DataFrame, name: str) -> Grid:
    """Return a DataFrame's table, with its rows numbered from 1 and its index if that says more."""
    check_size(name, *frame.shape)
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has several rows of headings. Give each column one name.")
    headings = [_text(heading) for heading in frame.columns]
    columns = [frame.iloc[:, position].to_numpy() for position in range(len(headings))]
    roles = {read_heading(heading).role for heading in headings}
    for level in reversed(range(frame.index.nlevels)):
        labels = frame.index.get_level_values(level)
        if labels.name is not None:
            heading = _text(labels.name)
        elif roles & {"measure", "year"} and labels.dtype.kind in "iuf":
            continue  # It numbers the rows.
        elif labels.dtype.kind not in "iuf":
            heading = "measure" if roles & {*VALUE_ROLES} and "measure" not in roles else ""
        elif len(labels) and all(calendar_year(_text(label)) for label in labels):
            heading = "year"
        else:
            continue
        if heading not in headings:
            headings.insert(0, heading)
            columns.insert(0, labels.to_numpy())
    lines = enumerate(zip(*columns, strict=True), 1)
    rows = [Row(number, [_text(value) for value in values]) for number, values in lines]
    return Grid(name, Row(0, headings), [row for row in rows if any(row.cells)])


def _text(value: Any) -> str:
    import pandas as pd

    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return str(value).lower()
    if isinstance(value, Real):
        return Exact(value)
    if hasattr(value, "isoformat") or pd.api.types.is_datetime64_dtype(type(value)):
        return pd.Timestamp(value).date().isoformat()
    return clean(str(value))
