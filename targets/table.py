"""Targets as they were understood, and tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .target import Target

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("measure", "race", "age", "site", "year", "value", "sd")
OPTIONAL = ("held_out", "describes")
# Text that already has an apostrophe before such a start gets another, so that it reads back.
FORMULA = re.compile(r"'*([\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
PLAIN_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class TargetTable:
    """The targets that were read.

    Attributes
    ----------
    targets
        In the order of the file. No two have the same name.
    notes
        What was skipped, assumed or doubted, as sentences that name the file and the rows.
    """

    targets: list[Target]
    notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table: measure, race, age, site, year, value and sd.

        The columns `held_out` and `describes` are added when any target has them.
        """
        import pandas as pd

        columns = [*COLUMNS]
        columns += [key for key in OPTIONAL if any(getattr(each, key) for each in self.targets)]
        rows = [[getattr(target, column) for column in columns] for target in self.targets]
        frame = pd.DataFrame(rows, columns=columns)
        if any(isinstance(target.year, float) for target in self.targets):
            return frame.assign(year=pd.Series([t.year for t in self.targets], dtype=object))
        return frame.astype({"year": "Int64"})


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
