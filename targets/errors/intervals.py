"""An interval, read on the scale where it is symmetric about its value."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

from ...errors import InputError
from ...messages import Notes
from ..target import Target

#: An interval is symmetric if its two arms differ by no more than this share of its width. That
#: puts its middle within 0.2 sd of the value.
SYMMETRIC = 0.1
#: Above this on every scale, the asymmetry is more than the rounding of the ends usually explains.
SKEWED = 0.2


@dataclass(frozen=True)
class Interval:
    """Two ends in our unit, and the confidence level in percent."""

    lower: float
    upper: float
    level: int

    def check(self, value: float) -> None:
        """Refuse an interval that is empty, or is not about `value`."""
        if not self.lower <= value <= self.upper or self.lower == self.upper:
            raise InputError(
                f"the interval {self.lower:g} to {self.upper:g} must have a width and hold the "
                f"value {value:g}. Check the order of its ends, and its unit."
            )

    def sd(self, link: Callable[[float], float] = float) -> float:
        """Return the sd of a normal with this interval, on the scale of `link`."""
        z = NormalDist().inv_cdf(0.5 + self.level / 200)
        return (link(self.upper) - link(self.lower)) / (2 * z)

    def t_scale(self, degrees_of_freedom: float) -> float:
        """Return the scale of a Student's t with this interval."""
        from scipy.special import stdtrit

        quantile = float(stdtrit(degrees_of_freedom, 0.5 + self.level / 200))
        return (self.upper - self.lower) / (2 * quantile)

    def asymmetry(self, value: float, link: Callable[[float], float] = float) -> float:
        """Return the difference between the two arms over the width, on the scale of `link`."""
        try:
            lower, middle, upper = map(link, (self.lower, value, self.upper))
        except (ValueError, ZeroDivisionError):  # An end lies outside that scale.
            return math.inf
        return abs(upper + lower - 2 * middle) / (upper - lower)


def with_interval(target: Target, interval: Interval, notes: Notes, row: int) -> Target:
    """Return a target as a normal, a log-normal or a binomial, whichever its interval fits best.

    A share p whose logit has the sd s is binomial with the effective size ``1 / (p (1 - p) s^2)``.
    At 0 or 1, the size is the one that gives the interval of Clopper and Pearson (1934).
    """
    value, is_share = target.value, target.kind == "share"
    width = interval.upper - interval.lower
    if is_share and value in (0, 1) and value in (interval.lower, interval.upper) and width < 1:
        n = math.log(0.5 - interval.level / 200) / math.log1p(-width)
        return replace(target, likelihood="binomial", n=max(round(n, 1), 1))
    link = _logit if is_share else math.log
    plain, linked = interval.asymmetry(value), interval.asymmetry(value, link)
    if plain <= max(SYMMETRIC, linked):
        target = replace(target, sd=interval.sd())
    elif is_share:
        n = 1 / (value * (1 - value) * interval.sd(link) ** 2)
        target = replace(target, likelihood="binomial", n=max(round(n, 1), 1))
    else:
        target = replace(target, likelihood="log_normal", log_sd=interval.sd(link))
    family = target.likelihood.replace("_", "-")
    if min(plain, linked) > SKEWED:
        notes.warn(
            f"the interval is far from symmetric on every scale, and is read as {family}, which "
            "is the nearest. Check its ends, or name a `likelihood`.",
            row,
        )
    elif family != "normal":
        on = "logit" if is_share else "log"
        notes.add(f"the interval is symmetric on the {on} scale, and is read as {family}.", row)
    return target


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
