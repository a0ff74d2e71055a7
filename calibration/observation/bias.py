"""A bias that the years of a series share, because its source counts other people.

A bias that is a factor cannot simply be added to the covariance: one made from the observed values
would favour runs that are low and flat (Peelle's puzzle). So the series is split into its shape,
which is the run moved to the source's level, and the size of that move. The bias acts on the move
alone. A series that informs the trend alone keeps only its shape, so its level drops out exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..weights import Array

#: Below this many sd of a factor its log goes on as a straight line, so a dead run stays finite.
LOG_REACH = 5.0


@dataclass(frozen=True)
class Bias:
    """One bias.

    Attributes
    ----------
    rows, fitted
        The positions of the targets that share it: all, and those that set the source's level.
    total
        The sum of the latter's observed values.
    sds
        Its sd in each row: that of its log if it is a `factor`, and otherwise of a shift.
    """

    rows: Array
    fitted: Array
    total: float
    factor: bool
    trend_only: bool
    sds: Array

    @cached_property
    def _edge(self) -> float:
        return np.exp(-min(max(1.0, LOG_REACH * self.sds.max()), 30))

    @cached_property
    def _sets_level(self) -> Array:
        return np.isin(self.rows, self.fitted)

    def split(self, statistics: Array) -> tuple[Array, Array]:
        """Return the shape, and the model's level over the source's, as a log ratio or a gap.

        A run with nothing in the fitted years has no trend.
        """
        count, total = len(self.fitted), statistics[..., self.fitted].sum(axis=-1, keepdims=True)
        if not count:
            return statistics[..., self.rows] * np.nan, total
        if not self.factor:
            gap = (total - self.total) / count
            return statistics[..., self.rows] - gap, gap
        empty, ratio = total <= 0, total / (self.total or 1)
        shares = np.where(empty, 1 / count, statistics[..., self.rows] / np.where(empty, 1, total))
        log = np.log(np.maximum(ratio, self._edge)) + np.minimum(ratio / self._edge - 1, 0)
        return self.total * shares, log

    def backward(self, statistics: Array, by_shape: Array, by_level: Array) -> Array:
        """Return the gradient in the series' statistics, given those in the results of `split`."""
        sets_level = self._sets_level
        if not self.factor:
            by_total = (by_level - by_shape.sum(axis=-1, keepdims=True)) / len(self.fitted)
            return by_shape + sets_level * by_total
        total = statistics[..., self.fitted].sum(axis=-1, keepdims=True)
        inverse = 1 / np.where(total > 0, total, np.inf)
        direct = by_shape * self.total * inverse
        by_total = by_level / np.maximum(total, self._edge * (self.total or 1))
        by_total -= (direct * statistics[..., self.rows]).sum(axis=-1, keepdims=True) * inverse
        return direct + sets_level * by_total
