"""Targets that share a family, a kind of censoring and any unknown error."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...targets.target import Target
from ..weights import Array
from .families import Between, Count, Family, Normal, family_of, kind_of


@dataclass(frozen=True)
class Group:
    """Targets, at the positions `rows`, that one family describes.

    Attributes
    ----------
    side
        -1 if each value is known only to be at most its limit, 1 if at least, and otherwise 0.
    least, most
        The ends of what was observed. Both are the value itself, unless it is censored.
    fitted
        The family's field that is a parameter, and that parameter's column among the `errors`.
    """

    rows: Array
    family: Family
    side: int
    least: Array
    most: Array
    fitted: tuple[str, int] | None

    @property
    def is_plain(self) -> bool:
        """Whether the errors are normal with a known sd, so that statistics compare as they are."""
        return type(self.family) is Normal and not (self.family.relative or self.fitted)

    def at(self, errors: Array | None) -> Family:
        """Return the family, with any unknown error at its value in each row of `errors`."""
        if self.fitted is None or errors is None:
            return self.family
        field, column = self.fitted
        return replace(self.family, **{field: errors[..., column, None]})  # type: ignore[arg-type]

    def peaked(self, errors: Array | None) -> Family | Between:
        """Return the likelihood of what was observed, if that is not open on one side."""
        family = self.at(errors)
        if isinstance(family, Count) and (self.least < self.most).all():
            return Between(family, self.least, self.most)
        return family

    def residuals(self, mean: Array, errors: Array | None, quantiles: bool) -> Array:
        """Return r(m), in sd."""
        family = self.at(errors)
        if self.side < 0:
            return -family.probit_at_most(self.most, mean)
        if self.side > 0:
            return family.probit_at_least(self.least, mean)
        if not quantiles:
            return self.peaked(errors).root(mean)
        most = family.probit_at_most(self.most, mean)
        least = family.probit_at_least(self.least, mean)
        smaller = (ndtr(np.minimum(most, least)) + ndtr(-np.maximum(most, least))) / 2
        return np.sign(most - least) * ndtri(np.maximum(smaller, 1e-300))


def groups_of(targets: Sequence[Target], typical: Array, error_names: list[str]) -> list[Group]:
    """Return the targets in groups, each of which one family describes at once."""
    alike = defaultdict(list)
    for i, target in enumerate(targets):
        side, fitted = (target.upper is None) - (target.lower is None), None
        if target.fitted_error:
            field = "shape" if target.fitted_error == "dispersion" else "source"
            fitted = field, error_names.index(target.error_parameter)
        alike[kind_of(target, typical[i]), target.interval_censored, side, fitted].append(i)
    groups = []
    for (_, _, side, fitted), rows in alike.items():
        chosen = [targets[i] for i in rows]
        least = np.array([x.value if x.lower is None else x.lower for x in chosen], np.float64)
        most = np.array([x.value if x.upper is None else x.upper for x in chosen], np.float64)
        family = family_of(chosen, typical[rows])
        groups.append(Group(np.array(rows), family, side, least, most, fitted))
    return groups
