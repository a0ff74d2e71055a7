"""One surveillance target, and the size of its error."""

import math
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

Kind = Literal["share", "rate", "real"]
Family = Literal[
    "normal", "log_normal", "student_t", "poisson", "negative_binomial", "binomial", "range"
]
#: The likelihoods of a number of events or of people, whose sampling error follows from its mean.
COUNT_FAMILIES = ("poisson", "negative_binomial", "binomial")


@dataclass(frozen=True)
class Target:
    """An observed value of one statistic, with the likelihood of observing it.

    Attributes
    ----------
    measure, race, age, site
        What was measured, and in which stratum. An empty stratum means everyone.
    value, sd
        The observation, and its approximate sd apart from any bias. Shares are fractions;
        incidence is per 100 person-years. The sd is the error itself only for a normal or
        Student's t (as its scale) with neither `source_sd` nor `relative_sd`.
    year
        The calendar year observed, or None for the last year of the run. For a user's own
        simulator it is any time on that simulator's clock.
    kind
        The statistic's range: a share lies in [0, 1], a rate is not negative, a real is free.
    held_out
        Whether the target is reported without being fitted.
    error_from
        What set `sd`: "sd", "interval", "n", "default", "series", or a "likelihood" that the row
        or the study names.
    source, describes
        Who reported it, and whom they counted.
    n, counted
        The denominator, and whether the value is itself a count. They give the sampling error.
        A share counts ``value * n`` people, and a rate ``value * n / 100`` events.
    source_sd, relative_sd
        The source's error, in the value's unit or as a share of the model's value. If both are
        set, it is the smaller. It comes on top of a count's sampling error.
    correlation, half_life
        Of the source's errors in two years of the series, and the years in which it halves.
    discrepancy
        The sd of the yearly change in the gap between the model and the series, on the scale of
        the source's error. That error and its `correlation` already include the gap.
    outlier
        Whether the value lies so far from the rest of its series that its error was widened.
    bias, factor
        The sd of a bias that the series shares: of its log if it is a `factor`, and otherwise of a
        shift in the value's unit.
    trend_only
        Whether that bias may have any size.
    likelihood
        The family of the observation's distribution about the model's value.
    dispersion, degrees_of_freedom, log_sd
        A negative binomial's variance is ``mean + mean^2 / dispersion``. Student's t has degrees
        of freedom. A log-normal has either `relative_sd` and the model's value as its mean, or
        `log_sd` and the model's value as its median.
    lower, upper
        The ends, both included, of a range or of what a censored value may be. None is an open
        end. A censored `value` is the limit as it was written, or the middle of two.
    fitted_error, error_parameter
        Which error has a prior, and the name of that prior. Its field holds the prior's median.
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
    likelihood: Family = "normal"
    dispersion: float | None = None
    degrees_of_freedom: float | None = None
    log_sd: float | None = None
    lower: float | None = None
    upper: float | None = None
    fitted_error: Literal["", "sd", "relative_sd", "dispersion"] = ""
    error_parameter: str = ""
    discrepancy: float = 0.0
    outlier: bool = False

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

    @property
    def censored(self) -> bool:
        """Whether `value` was not seen itself, and only lies between `lower` and `upper`."""
        return self.lower is not None or self.upper is not None

    @property
    def censoring(self) -> str:
        """The sign before a value that is censored on one side: "<", "<=", ">" or ">="."""
        if (self.lower is None) == (self.upper is None):
            return ""
        return ("<" if self.lower is None else ">") + "=" * (self.value in (self.lower, self.upper))

    @property
    def interval_censored(self) -> bool:
        """Whether it is a count that is known only to lie between two numbers, such as 1 to 4."""
        return self.likelihood in COUNT_FAMILIES and None not in (self.lower, self.upper)

    @property
    def was_count(self) -> bool:
        """Whether release 0.2 stored a count or a share of `n` as normal, with sampling in `sd`."""
        is_sampled = bool(self.n or self.counted) and self.error_from in ("n", "series")
        return is_sampled and self.likelihood == "normal"

    def errors_at(self, value: float) -> tuple[float, float]:
        """Return the approximate sds of sampling and of the source, were `value` reported."""
        if self.kind == "share":
            value = min(max(value, 0), 1)
        relative = (self.relative_sd or self.log_sd or 0) * abs(value)
        source = min(filter(None, (self.source_sd, relative)), default=0)
        if self.lower is not None and self.upper is not None and not self.interval_censored:
            return (self.upper - self.lower) / math.sqrt(12), source
        if self.likelihood not in COUNT_FAMILIES and not self.was_count:
            return 0, source or self.sd
        sampling = math.sqrt(max(value, 1))
        if self.n:
            sampling = (binomial_sd if self.kind == "share" else poisson_sd)(value, self.n)
        return math.hypot(sampling, value / math.sqrt(self.dispersion or math.inf)), source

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


def matches(name: str, pattern: str) -> bool:
    """Match a whole name, a glob, or a leading part: ``suppressed`` matches all its strata."""
    return name == pattern or any(fnmatchcase(name, pattern + end) for end in ("", ".*", "@*"))
