"""Ways to compare two quantities: within one run, and between their means over runs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .summaries import Values

if TYPE_CHECKING:
    from .expected import Averager, Expected

#: A number needed to treat is given if PrEP use differs from base's by this share or more.
_LEAST_PREP_DIFFERENCE = 0.1


class Comparison(NamedTuple):
    """Each function takes the runs of a quantity, and the runs of what it is compared with."""

    by_run: Callable[[Values, Values], Values]
    expected: Callable[[Averager, Values, Values], Expected]


def _ratio(own: Values, other: Values) -> Values:
    """Divide, taking none against none as no effect and some against none as unknown."""
    ratio = np.divide(own, other, out=np.full(len(other), np.nan), where=other != 0)
    return np.where(own == other, 1.0, ratio)


def _expected_ratio(averager: Averager, own: Values, other: Values) -> Expected:
    if np.array_equal(own, other, equal_nan=True):
        return averager.mean(_ratio(own, other))
    return averager.ratio(own, other)


def _expected_reduction(averager: Averager, own: Values, other: Values) -> Expected:
    ratio = _expected_ratio(averager, own, other)
    return ratio._replace(samples=1 - ratio.samples)


def _expected_fewer(averager: Averager, own: Values, other: Values) -> Expected:
    """Mirror the samples of the difference, so that the two never disagree by chance."""
    more = averager.mean(own - other)
    return more._replace(samples=0 - more.samples)


def _prep_for_each(averted: Values, added: Values) -> Values:
    """Return the PrEP added for each infection averted, or removed for each one caused."""
    return np.divide(added, averted, out=np.full(len(added), np.inf), where=averted * added > 0)


def _cost_for_each(averted: Values, added: Values) -> Values:
    """Return the cost added for each infection averted, or that saved for each one caused.

    It is negative if infections are averted at a saving, and infinite if neither is gained.
    """
    is_defined = (averted > 0) | ((averted < 0) & (added < 0))
    return np.divide(added, averted, out=np.full(len(added), np.inf), where=is_defined)


def _per_infection(
    divide: Callable[[Values, Values], Values], applies: Callable[[Values, Values], bool]
) -> Comparison:
    """Compare quantities with two rows, infections and a resource, if the resource `applies`."""

    def by_run(own: Values, base: Values) -> Values:
        found = divide(base[0] - own[0], own[1] - base[1])
        return found if applies(own[1], base[1]) else np.full(len(found), np.nan)

    def expected(averager: Averager, own: Values, base: Values) -> Expected:
        averted, added = averager.mean(base[0] - own[0]), averager.mean(own[1] - base[1])
        found = divide(averted.samples, added.samples)
        return averted._replace(samples=np.where(np.isnan(averted.samples), np.nan, found))

    return Comparison(by_run, expected)


MORE = Comparison(np.subtract, lambda averager, own, other: averager.mean(own - other))
FEWER = Comparison(lambda own, other: other - own, _expected_fewer)
RATIO = Comparison(_ratio, _expected_ratio)
REDUCTION = Comparison(lambda own, other: 1 - _ratio(own, other), _expected_reduction)
NEEDED_TO_TREAT = _per_infection(
    _prep_for_each,
    lambda own, base: bool(abs((own - base).mean()) > _LEAST_PREP_DIFFERENCE * base.mean()),
)
COST_PER_INFECTION = _per_infection(_cost_for_each, lambda own, base: bool((own != base).any()))
