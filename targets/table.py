"""Targets as they were understood, and tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .target import Target

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("measure", "race", "age", "site", "year", "value", "sd")
FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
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

        A `held_out` column is added when any target is held out.
        """
        import pandas as pd

        columns = [*COLUMNS, "held_out"] if any(t.held_out for t in self.targets) else [*COLUMNS]
        rows = [[getattr(target, column) for column in columns] for target in self.targets]
        return pd.DataFrame(rows, columns=columns).astype({"year": "Int64"})


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in which no text, headers included, would run as a spreadsheet formula.

    Text that starts with ``=``, ``+``, ``-``, ``@`` or a control character gets a leading
    apostrophe. Numbers are untouched.
    """
    safe = frame.rename(columns=_as_text, index=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_as_text).array)
    return safe


def _as_text(value: object) -> object:
    if isinstance(value, str) and FORMULA.match(value) and not PLAIN_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
