"""What the errors of a series share: a correlation between its years, and a bias."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...targets.cells.people import whose
from ...targets.target import Target
from ...text import words
from ..weights import Array
from .bias import Bias
from .families import size_of

#: Where a series changes its source or its people, this much of the correlation is left.
ACROSS_SOURCES = 0.5


def source_correlation(targets: Sequence[Target]) -> Array:
    """Return the correlation matrix of the sources' errors."""
    matrix = np.eye(len(targets))
    for rows in _grouped([each.correlation and each.series for each in targets]):
        series = [targets[i] for i in rows]
        shared = np.sqrt([each.correlation for each in series])
        labels = np.array([f"{whose(each)}/{words(each.source)}" for each in series])
        block = np.outer(shared, shared) * np.where(labels == labels[:, None], 1, ACROSS_SOURCES)
        lives = [each.half_life for each in series if each.half_life and not each.held_out]
        if lives and len(rows) > 1:
            years = np.array([np.nan if each.year is None else each.year for each in series])
            years = np.where(np.isnan(years), np.nanmax(years), years)
            block *= 0.5 ** (np.abs(years - years[:, None]) / min(lives))
        np.fill_diagonal(block, 1)
        matrix[np.ix_(rows, rows)] = block
    return matrix


def biases_of(targets: Sequence[Target]) -> list[Bias]:
    """Return the biases. Neither a held-out nor a censored value sets the level of a series."""
    found = []
    for rows in _grouped(
        [t.biased and (t.series, whose(t), t.factor, t.trend_only) for t in targets]
    ):
        fitted = [i for i in rows if not (targets[i].held_out or targets[i].censored)]
        first, total = targets[rows[0]], sum(targets[i].value for i in fitted)
        sds = np.array([targets[i].bias for i in rows])
        positions = np.array(rows), np.array(fitted, dtype=np.intp)
        found.append(Bias(*positions, total, first.factor, first.trend_only, sds))
    return found


def typical_values(targets: Sequence[Target]) -> Array:
    """Return the values at which to size the errors that a series shares.

    Sized at the observed values, they would give low years more weight. So a count is shrunk
    towards its series' mean, by the share of the series' variance that sampling explains.
    """
    values = np.array([each.value for each in targets], dtype=float)
    for rows in _grouped([size_of(each) and (each.series, whose(each)) for each in targets]):
        seen = [i for i in rows if not (targets[i].held_out or targets[i].censored)]
        sizes = np.array([size_of(targets[i]) for i in rows], dtype=float)
        is_share = np.array([targets[i].likelihood == "binomial" for i in rows])
        if len(seen) > 1:
            mean, variance = values[seen].mean(), values[seen].var(ddof=1)
            sampling = mean * np.maximum(1 - is_share * mean, 0) / sizes
            values[rows] += (mean - values[rows]) * np.minimum(sampling / (variance + 1e-300), 1)
        half = 0.5 / np.where(is_share, sizes + 1, sizes)
        values[rows] = np.clip(values[rows], half, np.where(is_share, 1 - half, np.inf))
    return values


def whitener_of(covariance: Array, chosen: Array) -> Array:
    """Return the matrix that makes the `chosen` variables, each in units of its sd, independent.

    Each of its columns uses only one variable and those before it.
    """
    scale = np.sqrt(covariance.diagonal())
    joint = (covariance / np.outer(scale, scale))[chosen][:, chosen]
    whitener = np.zeros((len(chosen), chosen.sum()))
    whitener[chosen] = np.linalg.inv(np.linalg.cholesky(joint + 1e-9 * np.eye(len(joint)))).T
    return whitener


def _grouped(keys: Sequence[object]) -> list[list[int]]:
    """Return the positions that share each key, leaving out false keys."""
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        if key:
            groups[key].append(position)
    return list(groups.values())
