"""Summaries of an outcome over draws."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_Z = 1.959964  # The normal quantile of a 95% interval.
_HUGE = 1e300  # Stands in for infinity, between which no quantile can be interpolated.


class Summary(NamedTuple):
    """The median, its Monte Carlo standard error and the 95% interval, of `draws` values."""

    median: float
    lower: float
    upper: float
    mc_error: float
    draws: int


def summarise(values: Values) -> Summary:
    """Summarise the values that are not NaN.

    The error is the half-width of the median's distribution-free 95% confidence interval, over
    1.96, so it assumes no shape.
    """
    known = np.minimum(values[~np.isnan(values)], _HUGE)
    if not len(known):
        return Summary(math.nan, math.nan, math.nan, math.nan, 0)
    reach = min(_Z * 0.5 / math.sqrt(len(known)), 0.5)
    quantiles = np.quantile(known, [0.5, 0.025, 0.975, 0.5 - reach, 0.5 + reach])
    quantiles[quantiles > math.sqrt(_HUGE)] = math.inf
    median, lower, upper, below, above = (quantiles + 0.0).tolist()  # No negative zero.
    error = math.inf if above == math.inf else (above - below) / (2 * _Z)
    return Summary(median, lower, upper, error if len(known) > 1 else math.nan, len(known))


def interval(samples: Values) -> tuple[float, float, float]:
    """Return the median and 95% interval of many samples, which are all NaN or none."""
    ordered = np.sort(samples) + 0.0
    median, lower, upper = ordered[(np.array([0.5, 0.025, 0.975]) * len(ordered)).astype(int)]
    return median, lower, upper


def partial_rank_correlations(parameters: Values, outcome: Values) -> Values:
    """Return each column's rank correlation with the outcome, the other columns held fixed.

    A row of the result is the correlation and its 95% interval, by Fisher's transformation. It is
    NaN where the draws are too few, or something does not vary.
    """
    from scipy.stats import rankdata

    known = ~np.isnan(outcome)
    ranks, ranked = rankdata(parameters[known], axis=0), rankdata(outcome[known])
    count, columns = ranks.shape
    freedom = count - 3 - (columns - 1)
    result = np.full((columns, 3), np.nan)
    for column in range(columns if freedom > 0 else 0):
        others = np.column_stack([np.ones(count), np.delete(ranks, column, axis=1)])
        pair = np.column_stack([ranks[:, column], ranked])
        residuals = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        if residuals.std(axis=0).min() > 1e-6:
            centre = np.arctanh(np.clip(np.corrcoef(residuals.T)[0, 1], -1 + 1e-12, 1 - 1e-12))
            result[column] = np.tanh(centre + np.array([0, -1, 1]) * _Z / math.sqrt(freedom))
    return result
