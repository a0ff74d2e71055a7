"""Prior distributions of single parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError, suggestion

#: Each distribution, with the meaning of its two numbers.
DISTRIBUTIONS = {
    "uniform": ("lower", "upper"),
    "log_uniform": ("lower", "upper"),
    "normal": ("mean", "sd"),
    "log_normal": ("mean of the log", "sd of the log"),
    "beta": ("alpha", "beta"),
    "gamma": ("shape", "scale"),
    "integer": ("lower", "upper"),
}
_LEAST_MASS = 1e-6


class _Uniform:
    """The uniform and log-uniform distributions, without the seconds of importing scipy.stats."""

    def __init__(self, lower: float, upper: float, logarithmic: bool) -> None:
        self._ends, self._logarithmic = (lower, upper), logarithmic
        self._start = self._scaled(lower)
        self._width = self._scaled(upper) - self._start

    def _scaled(self, value: ArrayLike) -> Any:
        inside = np.clip(np.asarray(value, dtype=float), *self._ends)
        return np.log(inside) if self._logarithmic else inside

    def cdf(self, value: ArrayLike) -> Any:
        return (self._scaled(value) - self._start) / self._width

    def pdf(self, value: NDArray[np.float64]) -> Any:
        return 1 / self._width / (np.clip(value, *self._ends) if self._logarithmic else 1.0)

    def ppf(self, quantile: NDArray[np.float64]) -> Any:
        scaled = self._start + self._width * quantile
        return np.exp(scaled) if self._logarithmic else scaled


class _DiscreteUniform:
    """Equal chances for the whole numbers from `lower` to `upper`."""

    def __init__(self, lower: float, upper: float) -> None:
        self._lower, self._count = lower, max(upper - lower + 1, 1)

    def cdf(self, value: ArrayLike) -> Any:
        return np.clip((np.floor(value) - self._lower + 1) / self._count, 0, 1)

    def pdf(self, value: NDArray[np.float64]) -> Any:
        return (value == np.floor(value)) / self._count

    def ppf(self, quantile: NDArray[np.float64]) -> Any:
        return self._lower + np.ceil(self._count * quantile) - 1


class Joint(Protocol):
    """A prior over the parameters `names`, whose values are made from independent parts."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def derived(self) -> tuple[str, ...]: ...

    def parts(self) -> "list[Prior]": ...

    def combine(self, parts: NDArray[Any]) -> NDArray[Any]: ...

    def separate(self, values: NDArray[Any]) -> NDArray[Any]: ...

    def centre(self) -> list[float]: ...

    def describe(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Prior:
    """The prior of one parameter. Build it with `parse_prior`, which checks the numbers.

    Attributes
    ----------
    distribution
        A key of `DISTRIBUTIONS`.
    arguments
        The distribution's two numbers.
    bounds
        Where the distribution is cut off, if anywhere. Either end may be infinite.
    joint
        The joint prior of which this is the marginal distribution, if any.
    """

    distribution: str
    arguments: tuple[float, float]
    bounds: tuple[float, float] | None = None
    joint: Joint | None = None

    @cached_property
    def _uncut(self) -> Any:
        first, second = self.arguments
        if self.integer:
            return _DiscreteUniform(*self.support)
        if self.distribution.endswith("uniform"):
            return _Uniform(first, second, self.logarithmic)
        from scipy import stats

        match self.distribution:
            case "normal":
                return stats.norm(first, second)
            case "log_normal":
                return stats.lognorm(second, scale=math.exp(first))
            case "beta":
                return stats.beta(first, second)
            case _:
                return stats.gamma(first, scale=second)

    @cached_property
    def _cut(self) -> tuple[float, float]:
        """The uncut distribution's mass below the support, and inside it."""
        if self.integer:
            return 0.0, 1.0
        below, through = self._uncut.cdf(self.support)
        return float(below), float(through - below)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest value that the prior allows."""
        lower, upper = {
            "uniform": self.arguments,
            "log_uniform": self.arguments,
            "integer": self.arguments,
            "normal": (-math.inf, math.inf),
            "beta": (0.0, 1.0),
        }.get(self.distribution, (0.0, math.inf))
        if self.bounds is None:
            return lower, upper
        return max(lower, self.bounds[0]), min(upper, self.bounds[1])

    @property
    def logarithmic(self) -> bool:
        """Whether the parameter is best viewed on a log scale."""
        return self.distribution.startswith("log_")

    @property
    def integer(self) -> bool:
        """Whether the parameter is a whole number. `pdf` is then the chance of a value."""
        return self.distribution == "integer"

    def ppf(self, quantile: ArrayLike) -> NDArray[np.float64]:
        """Return the value below which the share `quantile` of the prior lies."""
        below, mass = self._cut
        level = np.asarray(quantile, dtype=float)
        uncut = below + mass * level
        # Rounding must not turn an inner quantile into an infinite value.
        uncut = np.where(level < 1, np.minimum(uncut, 1 - 2**-53), np.minimum(uncut, 1))
        return np.clip(self._uncut.ppf(uncut), *self.support)

    def cdf(self, value: ArrayLike) -> NDArray[np.float64]:
        """Return the share of the prior that lies below `value`."""
        below, mass = self._cut
        return np.clip((self._uncut.cdf(value) - below) / mass, 0.0, 1.0)

    def pdf(self, value: ArrayLike) -> NDArray[np.float64]:
        """Return the prior's density at `value`."""
        at = np.asarray(value, dtype=float)
        lower, upper = self.support
        return np.where((at >= lower) & (at <= upper), self._uncut.pdf(at) / self._cut[1], 0.0)

    def describe(self) -> str:
        """Return the prior in words, such as ``log-uniform from 0.002 to 0.008``."""
        name = self.distribution.replace("_", "-")
        first, second = self.arguments
        labels = DISTRIBUTIONS[self.distribution]
        if self.integer:
            text = f"whole numbers from {first:.0f} to {second:.0f}"
        elif labels == ("lower", "upper"):
            text = f"{name} from {first:g} to {second:g}"
        else:
            text = f"{name} with {labels[0]} {first:g} and {labels[1]} {second:g}"
        if self.bounds is not None:
            text += f", cut to [{self.support[0]:g}, {self.support[1]:g}]"
        return f"{text}, as part of a {self.joint.describe()}" if self.joint else text

    def to_dict(self) -> dict[str, Any]:
        """Return a mapping for strict JSON that `parse_prior` reads back; None is an open end."""
        if self.joint:
            return self.joint.to_dict()
        mapping: dict[str, list[float | None]] = {self.distribution: list(self.arguments)}
        if self.bounds is not None:
            mapping["bounds"] = [end if math.isfinite(end) else None for end in self.bounds]
        return mapping


def parse_prior(mapping: object, where: str) -> Prior:
    """Read a prior such as ``{"normal": [0, 1], "bounds": [0, inf]}``.

    Parameters
    ----------
    mapping
        One distribution with its two numbers, and optionally `bounds`.
    where
        The file and place, which starts every error message.

    Raises
    ------
    InputError
        If the mapping is not a proper distribution.
    """
    example = "as in { uniform = [0, 1] }"
    if not isinstance(mapping, Mapping):
        raise InputError(f"{where}: a prior is a table, {example}, not {mapping!r}.")
    for key in mapping:
        if key != "bounds" and key not in DISTRIBUTIONS:
            hint = suggestion(str(key), [*DISTRIBUTIONS, "bounds"])
            raise InputError(f"{where}: '{key}' is not a distribution. {hint}")
    named = [key for key in mapping if key != "bounds"]
    if len(named) != 1:
        raise InputError(f"{where}: give exactly one of {', '.join(DISTRIBUTIONS)}, {example}.")
    name = named[0]
    arguments = _two_numbers(mapping[name], f"{where}: {name}", DISTRIBUTIONS[name])
    if problem := _problem(name, *arguments):
        raise InputError(f"{where}: {name} = {list(mapping[name])}: {problem}.")
    if "bounds" not in mapping:
        return Prior(name, arguments)
    if name == "integer":
        raise InputError(f"{where}: integer takes no bounds. Its own two numbers are its ends.")

    ends = mapping["bounds"]
    if isinstance(ends, list | tuple) and len(ends) == 2:
        ends = [-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1]]
    prior = Prior(name, arguments, _two_numbers(ends, f"{where}: bounds", ("lower", "upper")))
    if not ends[0] < ends[1]:
        raise InputError(f"{where}: bounds = {ends}: lower must be less than upper.")
    if not prior._cut[1] > _LEAST_MASS:
        raise InputError(
            f"{where}: bounds = {ends} leave almost nothing of a "
            f"{Prior(name, arguments).describe()}. Widen the bounds or move the distribution."
        )
    return prior


def _two_numbers(given: object, where: str, labels: tuple[str, str]) -> tuple[float, float]:
    if (
        not isinstance(given, list | tuple)
        or len(given) != 2
        or any(isinstance(item, bool) or not isinstance(item, int | float) for item in given)
    ):
        raise InputError(f"{where} takes two numbers, [{', '.join(labels)}], not {given!r}.")
    return float(given[0]), float(given[1])


def _problem(name: str, first: float, second: float) -> str:
    """Say what is wrong with a distribution's numbers, or return an empty string."""
    labels = DISTRIBUTIONS[name]
    if not math.isfinite(second - first):
        return "both numbers must be finite"
    if name == "integer" and not (first.is_integer() and second.is_integer()):
        return "both ends must be whole numbers"
    if name in ("log_uniform", "beta", "gamma") and first <= 0:
        return f"{labels[0]} must be above 0"
    if labels == ("lower", "upper"):
        return "" if first < second else "lower must be less than upper"
    if second <= 0:
        return f"{labels[1]} must be above 0"
    if name == "log_normal" and abs(first) + 8 * second > 700:
        return "these are the mean and sd of the parameter's natural log, and are too large"
    return ""
