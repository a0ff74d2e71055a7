"""One surveillance target."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["share", "rate", "real"]


@dataclass(frozen=True)
class Target:
    """An observed value of one statistic, with Gaussian observation error.

    Attributes
    ----------
    measure, race, age, site
        What was measured, and in which stratum. An empty stratum means everyone.
    value, sd
        The observation and its error. Shares are fractions; incidence is per 100 person-years.
    year
        The calendar year observed, or None for the last year of the run. For a user's own
        simulator it is any time on that simulator's clock.
    kind
        The statistic's range: a share lies in [0, 1], a rate is not negative, a real is free.
    held_out
        Whether the target is reported without being fitted.
    error_from
        What set `sd`: "sd", "interval", "n" or "default".
    """

    measure: str
    value: float
    sd: float
    race: str = ""
    age: str = ""
    site: str = ""
    year: int | float | None = None
    kind: Kind = "real"
    held_out: bool = False
    error_from: str = "sd"
    source: str = ""

    @property
    def name(self) -> str:
        """The statistic that a simulator must return, such as ``suppressed.black@2022``."""
        stem = ".".join(part for part in (self.measure, self.race, self.age, self.site) if part)
        return stem if self.year is None else f"{stem}@{self.year}"
