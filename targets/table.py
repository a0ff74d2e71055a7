"""Targets as they were understood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..diagnostic import Diagnostic, as_line
from .target import Target

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("measure", "race", "age", "site", "year", "value", "sd")
OPTIONAL = (
    *("held_out", "describes", "likelihood", "censoring", "lower", "upper", "n", "dispersion"),
    *("degrees_of_freedom", "source_sd", "relative_sd", "log_sd", "correlation"),
)


@dataclass(frozen=True)
class TargetTable:
    """The targets that were read.

    Attributes
    ----------
    targets
        In the order of the file. No two have the same name.
    diagnostics
        What was skipped, assumed or doubted, each with the file and the rows as its subject.
    place
        The place that the rows name, if they name just one.
    """

    targets: list[Target]
    diagnostics: list[Diagnostic]
    place: str = ""

    @property
    def notes(self) -> list[str]:
        """The diagnostics as sentences."""
        return [as_line(each) for each in self.diagnostics]

    def to_frame(self) -> pd.DataFrame:
        """Return a tidy table: measure, race, age, site, year, value, sd and likelihood.

        Columns such as `held_out`, `censoring` and `n` are added when any target has them, so
        the table reads back with the same likelihoods.
        """
        import pandas as pd

        rows = [{key: getattr(each, key) for key in (*COLUMNS, *OPTIONAL)} for each in self.targets]
        for row, target in zip(rows, self.targets, strict=True):
            if target.interval_censored:
                row["value"] = f"{target.lower:.15g} to {target.upper:.15g}"
            if row["censoring"] or target.interval_censored:  # The sign and the value say it all.
                row["lower"] = row["upper"] = None
        used = {key for row in rows for key in OPTIONAL if row[key]} | {"likelihood"}
        used |= {"lower", "upper"} if used & {"lower", "upper"} else set()
        frame = pd.DataFrame(rows, columns=[*COLUMNS, *(key for key in OPTIONAL if key in used)])
        if any(isinstance(target.year, float) for target in self.targets):
            return frame.assign(year=pd.Series([t.year for t in self.targets], dtype=object))
        return frame.astype({"year": "Int64"})
