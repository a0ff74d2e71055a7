"""Targets as they were understood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..diagnostic import Diagnostic, as_line
from .target import Target

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("measure", "race", "age", "site", "year", "value", "sd")
OPTIONAL = ("held_out", "describes")


@dataclass(frozen=True)
class TargetTable:
    """The targets that were read.

    Attributes
    ----------
    targets
        In the order of the file. No two have the same name.
    diagnostics
        What was skipped, assumed or doubted, each with the file and the rows as its subject.
    """

    targets: list[Target]
    diagnostics: list[Diagnostic]

    @property
    def notes(self) -> list[str]:
        """The diagnostics as sentences."""
        return [as_line(each) for each in self.diagnostics]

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
