"""The distribution of a source's report, given the model's value: one small class for each family.

A family describes several targets at once. Each field has an entry for each target, and `mean`, the
model's value, has the targets on its last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.special import betainc, betaincc, betaln, ndtr, ndtri, xlogy

from ...targets.target import Target
from ..weights import Array
from .censored import log_interval

#: An expected count is never taken as less than this, so a predicted zero has a finite likelihood.
LEAST_COUNT = 1e-4
#: The same for a log-normal, as a share of the observed value.
LEAST_RATIO = 1e-4
#: The ends of a range are blurred by this share of its sd, unless it states an error.
RANGE_BLUR = 1e-4
TINY = 1e-300
LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Family(ABC):
    """The likelihood of some targets, each apart from the others.

    Attributes
    ----------
    value
        What was observed.
    typical
        A value near that one which is not at an end of its range, and has less sampling noise.
    size
        The count that a value of 1 stands for.
    source, relative
        The sd of the source's error: in the value's unit or, if `relative`, over the model's value.
    shape
        A negative binomial's dispersion, or the degrees of freedom of Student's t; else infinite.
    """

    value: Array
    typical: Array
    size: Array
    source: Array
    relative: bool
    shape: Array

    #: Whether a bias or a shared error multiplies the model's value, rather than shifts it.
    is_positive = False

    @abstractmethod
    def root(self, mean: Array) -> Array:
        """Return the signed root of the deviance, ``sqrt(2 * (log_peak - log L(mean)))``."""

    @abstractmethod
    def log_peak(self) -> Array:
        """Return the largest log likelihood: of a density, or for a count of a probability."""

    @abstractmethod
    def probit_at_most(self, limit: Array, mean: Array) -> Array:
        """Return the standard normal quantile of ``P(report <= limit)``."""

    def probit_at_least(self, limit: Array, mean: Array) -> Array:
        """Return the standard normal quantile of ``P(report >= limit)``."""
        return -self.probit_at_most(limit, mean)

    @abstractmethod
    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        """Return reports. The standard normal `z` sets the source's error, which years share."""

    def source_sd(self) -> Array:
        """Return the sd of the source's error, at the typical value."""
        return self.source * np.abs(self.typical) if self.relative else self.source

    def sd(self) -> Array:
        """Return the sd of a report, at the typical value."""
        return self.source_sd()


class Normal(Family):
    """``y ~ N(m, s^2)``. If the error is relative, ``s = source * |m|``."""

    def _scale(self, mean: Array) -> Array:
        if not self.relative:
            return self.source
        return self.source * np.maximum(np.abs(mean), LEAST_RATIO * np.abs(self.typical))

    def _log_density(self, standard: Array) -> Array:
        return -0.5 * standard**2

    def _log_prob(self, mean: Array) -> Array:
        scale = self._scale(mean)
        return self._log_density((self.value - mean) / scale) - np.log(scale)

    def _mode(self) -> Array:
        """Where the scale grows with the mean, the likelihood peaks a little short of the value."""
        if not self.relative:
            return self.value
        half, inverse = (1 - 1 / self.shape) / 2, 1 / self.shape
        return self.value / (half + np.sqrt(half**2 + inverse + self.source**2))

    def log_peak(self) -> Array:
        return self._log_prob(self._mode()) - LOG_ROOT_2PI

    def root(self, mean: Array) -> Array:
        mode = self._mode()
        return _signed_root(mean - mode, self._log_prob(mode) - self._log_prob(mean))

    def probit_at_most(self, limit: Array, mean: Array) -> Array:
        return (limit - mean) / self._scale(mean)

    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        return mean + self._scale(mean) * z


class StudentT(Normal):
    """``(y - m) / s`` has Student's t distribution, so that an outlier pulls the fit less."""

    def _log_density(self, standard: Array) -> Array:
        return -(self.shape + 1) / 2 * np.log1p(standard**2 / self.shape)

    def log_peak(self) -> Array:
        constant = betaln(0.5, self.shape / 2) + 0.5 * np.log(self.shape)
        return self._log_prob(self._mode()) - constant

    def probit_at_most(self, limit: Array, mean: Array) -> Array:
        standard = (limit - mean) / self._scale(mean)
        return _probit(special.stdtr(self.shape, standard), special.stdtr(self.shape, -standard))

    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        return mean + self._scale(mean) * special.stdtrit(self.shape, ndtr(z))


class LogNormal(Family):
    """``log y ~ N(log m - s^2 / 2, s^2)``, so y has the mean m and the stated relative sd."""

    is_positive = True

    def _log_moments(self) -> tuple[Array, Array]:
        """Return the mean and sd of ``log(y / m)``."""
        variance = np.log1p((self.source_sd() / self.typical) ** 2)
        return -variance / 2, np.sqrt(variance)

    def log_peak(self) -> Array:
        return -np.log(self._log_moments()[1] * self.value) - LOG_ROOT_2PI

    def root(self, mean: Array) -> Array:
        return -self.probit_at_most(self.value, mean)

    def probit_at_most(self, limit: Array, mean: Array) -> Array:
        centre, sd = self._log_moments()
        ratio = mean / limit  # Below the least ratio, its log goes on as a straight line.
        log = np.log(np.maximum(ratio, LEAST_RATIO)) + np.minimum(ratio - LEAST_RATIO, 0)
        return -(log + centre) / sd

    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        centre, sd = self._log_moments()
        return np.maximum(mean, LEAST_RATIO * self.typical) * np.exp(centre + sd * z)


class LogInterval(LogNormal):
    """``log y ~ N(log m, source^2)``: an estimate whose interval is symmetric on the log scale."""

    def _log_moments(self) -> tuple[Array, Array]:
        return 0 * self.source, self.source


class Count(Family):
    """A family whose reports are ``count / size``."""

    is_positive = True

    @abstractmethod
    def _tails(self, count: Array, mean: Array) -> tuple[Array, Array]:
        """Return ``P(Y <= count)`` and ``P(Y > count)``, each exact where it is small."""

    @abstractmethod
    def mode_between(self, least: Array, most: Array) -> Array:
        """Return the model's value at which a report from `least` to `most` is most probable."""

    def _probit(self, count: Array, mean: Array) -> Array:
        below, above = self._tails(np.maximum(count, 0), mean)
        return _probit(np.where(count < 0, 0, below), np.where(count < 0, 1, above))

    def probit_at_most(self, limit: Array, mean: Array) -> Array:
        return self._probit(np.floor(limit * self.size + 1e-6), mean)

    def probit_at_least(self, limit: Array, mean: Array) -> Array:
        return -self._probit(np.ceil(limit * self.size - 1e-6) - 1, mean)


class NegativeBinomial(Count):
    """A count with the variance ``m + m^2 / k``; Poisson if k is infinite.

    The source's error is a gamma factor on the mean. With the relative sd c, it makes a Poisson
    count negative binomial with ``k = 1 / c^2``, and lowers a negative binomial's k to match.
    """

    @cached_property
    def _k(self) -> Array:
        excess = (1 + 1 / self.shape) * (1 + (self.source_sd() / self.typical) ** 2) - 1
        return 1 / np.maximum(excess, 1e-9)

    def _expected(self, mean: Array) -> Array:
        return np.maximum(mean * self.size, LEAST_COUNT)

    def sd(self) -> Array:
        return np.sqrt(self.typical / self.size + self.typical**2 / self._k)

    def log_peak(self) -> Array:
        count, k = self.value * self.size, self._k
        ways = -betaln(k, count + 1) - np.log(k + count)
        return ways - k * np.log1p(count / k) + xlogy(count, count / (k + count))

    def root(self, mean: Array) -> Array:
        count, expected, k = self.value * self.size, self._expected(mean), self._k
        gap = count - expected
        ratio = np.maximum(gap / (expected + k), 1e-15 - 1)
        half_deviance = xlogy(count, count / expected) - (count + k) * np.log1p(ratio)
        return _signed_root(-gap, half_deviance) + np.minimum(mean, 0) / self.sd()

    def _tails(self, count: Array, mean: Array) -> tuple[Array, Array]:
        expected = self._expected(mean)
        return _beta_tails(count + 1, self._k, expected / (expected + self._k))

    def mode_between(self, least: Array, most: Array) -> Array:
        # Each tail is a beta distribution function, and at the mode their densities are equal.
        first, after, k = np.round(least * self.size), np.round(most * self.size) + 1, self._k
        log_share = (betaln(after, k) - betaln(first, k)) / (after - first)
        return k / np.expm1(-log_share) / self.size

    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        expected = np.maximum(mean * self.size, 0)
        if self.source.any():
            k = np.maximum(self.source_sd() / self.typical, 1e-4) ** -2
            expected = expected * special.gammaincinv(k, ndtr(z)) / k
        if np.isfinite(self.shape).any():
            k = np.minimum(self.shape, 1e9)
            expected = rng.gamma(k, expected / k)
        return rng.poisson(np.minimum(expected, 1e18)) / self.size


class Binomial(Count):
    """Cases out of ``n = size``, each with the probability m.

    The source's error gives that probability a beta distribution. The likelihood is then taken as
    that of the effective sample size ``n / (1 + (n - 1) rho)`` (Kish 1965), where rho is the
    source's variance over ``m (1 - m)``.
    """

    @cached_property
    def _rho(self) -> Array:
        return np.clip(self.source_sd() ** 2 / (self.typical * (1 - self.typical)), 1e-12, 0.9)

    @cached_property
    def _effective(self) -> Array:
        return self.size / (1 + np.maximum(self.size - 1, 0) * self._rho)

    def _inside(self, mean: Array) -> Array:
        return np.clip(mean, LEAST_COUNT / self.size, 1 - LEAST_COUNT / self.size)

    def sd(self) -> Array:
        return np.sqrt(self.typical * (1 - self.typical) / self._effective)

    def log_peak(self) -> Array:
        share, total = self._inside(self.value), np.minimum(1 / self._rho - 1, 1e8)
        cases, others = self.value * self.size, (1 - self.value) * self.size
        a, b = total * share, total * (1 - share)
        ways = -betaln(cases + 1, others + 1) - np.log1p(self.size)
        return ways + betaln(a + cases, b + others) - betaln(a, b)

    def root(self, mean: Array) -> Array:
        seen, share = self.value, self._inside(mean)
        divergence = xlogy(seen, seen / share) + xlogy(1 - seen, (1 - seen) / (1 - share))
        beyond = (mean - np.clip(mean, 0, 1)) / self.sd()
        return _signed_root(share - seen, self._effective * divergence) + beyond

    def _shapes(self, count: Array) -> tuple[Array, Array]:
        """Return those of the beta distribution whose distribution function is ``P(Y > count)``."""
        a = (np.minimum(count, self.size - 1) + 0.5) / self.size * self._effective + 0.5
        return a, self._effective + 1 - a

    def _tails(self, count: Array, mean: Array) -> tuple[Array, Array]:
        below, above = _beta_tails(*self._shapes(count), self._inside(mean))
        return np.where(count >= self.size, 1, below), np.where(count >= self.size, 0, above)

    def mode_between(self, least: Array, most: Array) -> Array:
        low = self._shapes(np.round(least * self.size) - 1)
        high = self._shapes(np.round(most * self.size))
        return special.expit((betaln(*high) - betaln(*low)) / (high[0] - low[0]))

    def sample(self, mean: Array, z: Array, rng: np.random.Generator) -> Array:
        share, n = np.clip(mean, 0, 1), np.maximum(np.round(self.size), 1).astype(np.int64)
        if self.source.any():
            share, total = self._inside(mean), np.minimum(1 / self._rho - 1, 1e8)
            share = special.betaincinv(total * share, total * (1 - share), ndtr(z))
        return rng.binomial(n, share) / n


@dataclass(frozen=True)
class Between:
    """The likelihood of counts that are known only to lie from `least` to `most`, both included.

    It has a peak, as that of an observed count has, so the two can be treated alike.
    """

    family: Count
    least: Array
    most: Array

    def _log_prob(self, mean: Array) -> Array:
        lower = -self.family.probit_at_least(self.least, mean)
        upper = self.family.probit_at_most(self.most, mean)
        with np.errstate(divide="ignore", invalid="ignore"):  # Both may lie beyond `TINY`.
            return np.fmax(log_interval(lower, upper), np.log(TINY))

    def log_peak(self) -> Array:
        """Return the largest log probability that the interval can have."""
        return self._log_prob(self.family.mode_between(self.least, self.most))

    def root(self, mean: Array) -> Array:
        """Return the signed root of the deviance."""
        mode = self.family.mode_between(self.least, self.most)
        return _signed_root(mean - mode, self._log_prob(mode) - self._log_prob(mean))


#: A range is a normal with next to no error, of which only the interval is observed.
FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "range": Normal,
    "student_t": StudentT,
    "log_normal": LogNormal,
    "poisson": NegativeBinomial,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}


def size_of(target: Target) -> float | None:
    """Return the count that a target's value of 1 stands for, if it is a count at all."""
    if not issubclass(FAMILIES[target.likelihood], Count):
        return None
    return (target.n if target.likelihood == "binomial" else (target.n or 100) / 100) or 1


def kind_of(target: Target, typical: float) -> tuple[type[Family], bool]:
    """Return a target's family, and whether its source's error is the relative one."""
    if target.log_sd:
        return LogInterval, True
    if target.was_count:
        return Normal, False
    if target.fitted_error in ("sd", "relative_sd"):
        return FAMILIES[target.likelihood], target.fitted_error == "relative_sd"
    relative = (target.relative_sd or np.inf) * abs(typical) if typical else np.inf
    return FAMILIES[target.likelihood], relative < (target.source_sd or np.inf)


def family_of(targets: Sequence[Target], typical: Array) -> Family:
    """Return the family of targets that have the same `kind_of`."""
    kind, relative = kind_of(targets[0], typical[0])

    def source(target: Target) -> float | None:
        if relative:
            return target.log_sd or target.relative_sd
        if target.was_count:
            return target.sd
        unstated = 0 if size_of(target) else target.sd
        return target.source_sd or unstated * (RANGE_BLUR if target.likelihood == "range" else 1)

    def shape(target: Target) -> float | None:
        shapes = {"student_t": target.degrees_of_freedom, "negative_binomial": target.dispersion}
        return shapes.get(target.likelihood)

    value, size, sources, shapes = np.array(
        [(t.value, size_of(t) or 1, source(t), shape(t) or np.inf) for t in targets], dtype=float
    ).T
    return kind(value, typical, size, sources, relative, shapes)


def _signed_root(side: Array, half_deviance: Array) -> Array:
    return np.sign(side) * np.sqrt(2 * np.maximum(half_deviance, 0))


def _beta_tails(a: Array, b: Array, x: Array) -> tuple[Array, Array]:
    """Return a beta distribution's upper and lower tails. The first is slow, unless it is large."""
    lower = betainc(a, b, x)
    return betaincc(a, b, x, out=np.asarray(1 - lower), where=lower > 1 - 1e-6), lower


def _probit(below: Array, above: Array) -> Array:
    smaller = ndtri(np.maximum(np.minimum(below, above), TINY))
    return np.where(below < above, smaller, -smaller)
