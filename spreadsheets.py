"""Tables that are safe to open in a spreadsheet, where text must never run as a formula."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# Text that already has an apostrophe before such a start gets another, so that it reads back.
FORMULA = re.compile(r"'*([\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
PLAIN_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in which no text, headers included, would run as a spreadsheet formula.

    Text that starts with ``=``, ``+``, ``-``, ``@`` or a control character gets a leading
    apostrophe. Numbers are untouched.
    """
    return _with_text(frame, _guarded)


def without_guards(frame: pd.DataFrame) -> pd.DataFrame:
    """Undo `spreadsheet_safe`, for a table that is read back."""
    return _with_text(frame, unguarded)


def _with_text(frame: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    changed = frame.rename(columns=change)
    if frame.index.dtype.kind == "O":
        changed = changed.rename(index=change)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = frame.iloc[:, position].astype(object)
            texts = [change(cell) for cell in cells]
            if any(text is not cell for text, cell in zip(texts, cells, strict=True)):
                changed.isetitem(position, texts)  # type: ignore[arg-type]
    return changed


def _guarded(value: Any) -> Any:
    if isinstance(value, str) and FORMULA.match(value) and not PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def unguarded(value: Any) -> Any:
    """Return text without the apostrophe that `spreadsheet_safe` gave it."""
    guarded = isinstance(value, str) and value.startswith("'") and _guarded(value[1:]) == value
    return value[1:] if guarded else value
