"""Priors over several parameters at once, each built from independent parts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..weights import Array
from .univariate import Prior, parse_prior

JOINT_DISTRIBUTIONS = ("dirichlet", "multivariate_normal")


@dataclass(frozen=True)
class Dirichlet:
    """Shares that add up to 1, by stick-breaking: each takes a beta share of what is left.

    The last share is whatever remains, so its part has no effect.
    """

    names: tuple[str, ...]
    concentrations: tuple[float, ...]

    @property
    def derived(self) -> tuple[str, ...]:
        """The parameters that the others determine."""
        return self.names[-1:]

    def marginals(self) -> list[Prior]:
        total = sum(self.concentrations)
        return [Prior("beta", (each, total - each)) for each in self.concentrations]

    def parts(self) -> list[Prior]:
        """Return the independent distributions from which `combine` makes the values."""
        alphas = self.concentrations
        shares = [Prior("beta", (alphas[i], sum(alphas[i + 1 :]))) for i in range(len(alphas) - 1)]
        return [*shares, Prior("uniform", (0, 1))]

    def combine(self, parts: Array) -> Array:
        left = np.cumprod(np.column_stack([np.ones(len(parts)), 1 - parts[:, :-1]]), axis=1)
        return np.column_stack([left[:, :-1] * parts[:, :-1], left[:, -1]])

    def separate(self, values: Array) -> Array:
        """Undo `combine`."""
        left = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
        return np.column_stack([(values / (left + 1e-300))[:, :-1], np.full(len(values), 0.5)])

    def centre(self) -> list[float]:
        """Return the means. Unlike the medians, they add up to 1."""
        return [each / sum(self.concentrations) for each in self.concentrations]

    def describe(self) -> str:
        numbers = ", ".join(f"{each:g}" for each in self.concentrations)
        return f"Dirichlet({numbers}) over {', '.join(self.names)}"

    def to_dict(self) -> dict[str, Any]:
        return {"dirichlet": list(self.concentrations), "names": list(self.names)}


@dataclass(frozen=True)
class MultivariateNormal:
    """``mean + L z`` for independent standard normal z, where ``L L'`` is the covariance."""

    names: tuple[str, ...]
    mean: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    derived: tuple[str, ...] = ()

    def marginals(self) -> list[Prior]:
        sds = np.sqrt(np.diag(self.covariance)).tolist()
        return [Prior("normal", pair) for pair in zip(self.mean, sds, strict=True)]

    def parts(self) -> list[Prior]:
        """Return the independent distributions from which `combine` makes the values."""
        return [Prior("normal", (0, 1))] * len(self.names)

    def combine(self, parts: Array) -> Array:
        return self.mean + parts @ np.linalg.cholesky(self.covariance).T

    def separate(self, values: Array) -> Array:
        """Undo `combine`."""
        return np.linalg.solve(np.linalg.cholesky(self.covariance), (values - self.mean).T).T

    def centre(self) -> list[float]:
        return list(self.mean)

    def describe(self) -> str:
        return f"multivariate normal over {', '.join(self.names)}"

    def to_dict(self) -> dict[str, Any]:
        moments = {"mean": list(self.mean), "covariance": [list(row) for row in self.covariance]}
        return {"multivariate_normal": moments, "names": list(self.names)}


def is_joint(mapping: object) -> bool:
    """Say whether a table of a study is meant as a joint prior."""
    return isinstance(mapping, Mapping) and any(key in mapping for key in JOINT_DISTRIBUTIONS)


def parse_joint(mapping: Mapping[str, Any], where: str) -> dict[str, Prior]:
    """Read a joint prior, and return each parameter's marginal prior with its `joint` set.

    Raises
    ------
    InputError
        If the mapping is not a proper distribution. The message starts with `where`.
    """
    kind = next(key for key in JOINT_DISTRIBUTIONS if key in mapping)
    if others := [key for key in mapping if key not in (kind, "names")]:
        raise InputError(f"{where}: {kind} takes `names` and nothing else. Remove '{others[0]}'.")
    names = mapping.get("names")
    if not (
        isinstance(names, list | tuple)
        and all(isinstance(name, str) for name in names)
        and len(set(names)) == len(names) >= 2
    ):
        raise InputError(
            f'{where}: {kind} needs two or more different parameters, as in names = ["a", "b"].'
        )
    joint: Dirichlet | MultivariateNormal
    if kind == "dirichlet":
        joint = Dirichlet(tuple(names), _numbers(mapping[kind], names, f"{where}: dirichlet"))
        if min(joint.concentrations) <= 0:
            raise InputError(f"{where}: every number of a dirichlet must be above 0.")
    else:
        joint = _normal(mapping[kind], tuple(names), f"{where}: multivariate_normal")
    pairs = zip(names, joint.marginals(), strict=True)
    return {name: replace(marginal, joint=joint) for name, marginal in pairs}


def stored_priors(saved: Mapping[str, Any]) -> dict[str, Prior]:
    """Undo `Prior.to_dict` for each parameter."""
    return {
        name: parse_joint(each, f"priors.{name}")[name]
        if is_joint(each)
        else parse_prior(each, f"priors.{name}")
        for name, each in saved.items()
    }


def _normal(given: object, names: tuple[str, ...], where: str) -> MultivariateNormal:
    if not isinstance(given, Mapping) or set(given) != {"mean", "covariance"}:
        raise InputError(
            f"{where} takes a mean and a covariance, as in "
            "{ mean = [0, 0], covariance = [[1, 0.5], [0.5, 1]] }."
        )
    mean, rows = _numbers(given["mean"], names, f"{where}.mean"), given["covariance"]
    if not isinstance(rows, list | tuple) or len(rows) != len(names):
        raise InputError(f"{where}.covariance takes {len(names)} rows, one for each name.")
    covariance = tuple(_numbers(row, names, f"{where}: each row of covariance") for row in rows)
    matrix = np.array(covariance)
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
        raise InputError(f"{where}.covariance is not symmetric. Give both halves the same numbers.")
    sds = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    if np.linalg.eigvalsh(matrix / np.outer(sds, sds))[0] < 1e-10:
        raise InputError(
            f"{where}.covariance is not positive definite. Its diagonal holds variances, which "
            "must be above 0, and each other entry is a correlation times two sds."
        )
    return MultivariateNormal(names, mean, covariance)


def _numbers(given: object, names: Sequence[str], where: str) -> tuple[float, ...]:
    if not (
        isinstance(given, list | tuple)
        and len(given) == len(names)
        and all(isinstance(x, int | float) and not isinstance(x, bool) for x in given)
        and all(map(math.isfinite, given))
    ):
        raise InputError(f"{where} takes {len(names)} numbers, one for each name, not {given!r}.")
    return tuple(map(float, given))
