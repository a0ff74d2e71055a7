"""A value written as a product of named tables, such as one by age and one by race."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from .attributes import MOST_TABLE_ATTRIBUTES, MOST_TABLE_CELLS, Table
from .parameters import MultiplierTable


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
