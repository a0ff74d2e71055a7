"""One surveillance target, and the size of its error."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

Kind = Literal["share", "rate", "real"]

DEFAULT_SHARE_SD = 0.01
DEFAULT_RELATIVE_SD = 0.1


@dataclass(frozen=True)
class Target:
    """An observed value of one statistic, with Gaussian observation error.

    Attributes
    ----------
    measure, race, age, site
        What was measured, and in which stratum. An empty stratum means everyone.
    value, sd
        The observation and its error, apart from any bias. Shares are fractions; incidence is per
        100 person-years.
    year
        The calendar year observed, or None for the last year of the run. For a user's own
        simulator it is any time on that simulator's clock.
    kind
        The statistic's range: a share lies in [0, 1], a rate is not negative, a real is free.
    held_out
        Whether the target is reported without being fitted.
    error_from
        What set `sd`: "sd", "interval", "n", "default" or "series".
    source, describes
        Who reported it, and whom they counted.
    n, counted
        The denominator, and whether the value is itself a count. They give the sampling error.
    source_sd, relative_sd
        For "series": the source's error, in the value's unit or as a share of the value. If both
        are set, it is the smaller.
    correlation, half_life
        Of the source's errors in two years of the series, and the years in which it halves.
    bias, factor
        The sd of a bias that the series shares: of its log if it is a `factor`, and otherwise of a
        shift in the value's unit.
    trend_only
        Whether that bias may have any size.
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
    describes: str = ""
    n: float | None = None
    counted: bool = False
    source_sd: float | None = None
    relative_sd: float | None = None
    correlation: float = 0.0
    half_life: float | None = None
    bias: float = 0.0
    factor: bool = False
    trend_only: bool = False

    @property
    def series(self) -> str:
        """The name without its year, such as ``suppressed.black``."""
        return ".".join(part for part in (self.measure, self.race, self.age, self.site) if part)

    @property
    def name(self) -> str:
        """The statistic that a simulator must return, such as ``suppressed.black@2022``."""
        return self.series if self.year is None else f"{self.series}@{self.year}"

    @property
    def biased(self) -> bool:
        """Whether its source's level may differ from the model's."""
        return self.trend_only or self.bias > 0

    def errors_at(self, value: float) -> tuple[float, float]:
        """Return the sds of sampling and of the source, were `value` reported instead."""
        if self.kind == "share":
            value = min(max(value, 0), 1)
        if self.error_from == "default":
            return 0, default_sd(value, self.kind, self.counted) or self.sd
        if self.error_from not in ("n", "series"):
            return 0, self.sd
        sampling = math.sqrt(max(value, 1)) if self.counted else 0
        if self.n:
            sampling = (binomial_sd if self.kind == "share" else poisson_sd)(value, self.n)
        if self.error_from == "n":
            return sampling or self.sd, 0
        relative = self.relative_sd and self.relative_sd * abs(value)
        return sampling, min(filter(None, (self.source_sd, relative)), default=0)

    def sd_at(self, value: float) -> float:
        """Return the error that a report of `value` would have."""
        return math.hypot(*self.errors_at(value))


def binomial_sd(share: float, n: float) -> float:
    """Return the standard error of a share of `n`; at 0 or 1, that of Agresti and Coull (1998)."""
    if share in (0, 1):
        share, n = (share * n + 2) / (n + 4), n + 4
    return math.sqrt(share * (1 - share) / n)


def poisson_sd(rate: float, years: float) -> float:
    """Return the standard error of a rate per 100 person-years that was seen over `years`."""
    return 100 * math.sqrt(max(rate * years / 100, 1)) / years


def default_sd(value: float, kind: Kind, counted: bool = False) -> float:
    """Return the error of a lone target that states none; 0 if the value gives no clue to it."""
    relative = float(f"{abs(value) * DEFAULT_RELATIVE_SD:.15g}")
    if kind == "share":
        return min(DEFAULT_SHARE_SD, relative) or DEFAULT_SHARE_SD
    return relative or float(counted)


def matches(name: str, pattern: str) -> bool:
    """Match a whole name, a glob, or a leading part: ``suppressed`` matches all its strata."""
    return name == pattern or any(fnmatchcase(name, pattern + end) for end in ("", ".*", "@*"))
