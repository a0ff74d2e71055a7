"""Small tables that several processes use: spans, shares of a whole, and products of factors."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from ..runtime.compiling import Record, helper
from .attributes import MOST_TABLE_ATTRIBUTES, MOST_TABLE_CELLS, Table
from .parameters import Duration, MultiplierTable, Section


class Span(Section):
    """The limits of a uniformly distributed duration. Equal limits fix it."""

    shortest: Duration
    """The lower limit."""
    longest: Duration
    """The upper limit."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.longest < self.shortest:
            raise ValueError("longest must be at least as long as shortest")
        return self


@helper
def within(span: Record, chance: float) -> float:
    """Return the duration, in steps, at quantile `chance` of a span."""
    return span.shortest + chance * (span.longest - span.shortest)


class Parts(Section):
    """Shares of a whole, of which the last is left unwritten."""

    @model_validator(mode="after")
    def _at_most_one(self) -> Self:
        shares = dict(self)
        if sum(shares.values()) > 1 + 1e-9:
            raise ValueError(f"{' and '.join(shares)} must sum to 1 at most")
        return self


def product(factors: Mapping[str, Table], scale: float = 1.0) -> Table:
    """Return one table that holds `scale` times every factor. Raises ValueError if too large."""
    axes = tuple(dict.fromkeys(axis for table in factors.values() for axis in table.attributes))
    shape = [len(axis.levels) for axis in axes]
    if len(axes) > MOST_TABLE_ATTRIBUTES or math.prod(shape) > MOST_TABLE_CELLS:
        raise ValueError(
            f"together the factors may depend on {MOST_TABLE_ATTRIBUTES} attributes, with "
            f"{MOST_TABLE_CELLS} combinations of levels at most"
        )
    levels = dict(zip(axes, np.indices(shape), strict=True))
    values = np.full(shape, float(scale))
    for table in factors.values():
        values *= table.values[tuple(levels[axis] for axis in table.attributes)]
    return Table(axes, values, None)


def _fitting_one_table(factors: dict[str, Table]) -> dict[str, Table]:
    product(factors)
    return factors


Factors = Annotated[dict[str, MultiplierTable], AfterValidator(_fitting_one_table)]
