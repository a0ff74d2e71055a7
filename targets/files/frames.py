"""Rows of cells from a pandas DataFrame."""

from typing import Any

from ...errors import InputError
from ...messages import listed, quoted
from ...text import as_cell
from ..cells.headings import VALUE_ROLES, read_heading
from ..cells.strata import calendar_year
from .formats import LAYOUTS
from .grid import Grid, HeaderScore, Row, check_size


def read_frame(frame: Any, name: str, score: HeaderScore) -> Grid:
    """Return a DataFrame's table, with its rows numbered from 1 and its index if that says more."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"`{name}` is a {type(frame).__name__}. Give a file's name, or a DataFrame such as "
            'pandas.DataFrame({"measure": ["prevalence"], "value": [0.2], "sd": [0.01]}).'
        )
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
    if not score(headings):
        shown = listed([quoted(str(heading)) for heading in headings], 12) or "none"
        raise InputError(f"{name}: the DataFrame's columns are {shown}. {LAYOUTS}")
    lines = enumerate(zip(*columns, strict=True), 1)
    rows = [Row(number, [_text(value) for value in values]) for number, values in lines]
    return Grid(name, Row(0, headings), [row for row in rows if any(row.cells)])


def _text(value: Any) -> str:
    import pandas as pd

    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if hasattr(value, "isoformat") or pd.api.types.is_datetime64_dtype(type(value)):
        return pd.Timestamp(value).date().isoformat()
    return as_cell(bool(value) if pd.api.types.is_bool(value) else value)
