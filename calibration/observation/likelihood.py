"""The likelihood of the targets: one normal covariance, and the scale on which it holds.

A source's errors are correlated between the years of a series, and one that counts other people
has a bias. A bias that is a shift adds to the covariance, and that is all.

A bias that is a factor cannot: a covariance made from the observed values would favour runs that
are low and flat (Peelle's puzzle). So such a series is split into its shape, which is the run
scaled to the observed total, and the log of that scaling. The bias acts on the log alone. To first
order this is the log scale, but a year's count may be zero. A series that informs the trend alone
keeps only its shape, so its level drops out exactly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...targets.cells.people import whose
from ...targets.target import Target
from ...text import words
from ..weights import Array

#: Where a series changes its source or its people, this much of the correlation is left.
ACROSS_SOURCES = 0.5
#: A bias of any size is given this many times the sd of its series' errors.
UNBOUNDED = 100.0
#: Below this many sd of a factor its log goes on as a straight line, so a dead run stays finite.
LOG_REACH = 5.0


@dataclass(frozen=True)
class Bias:
    """One bias, and the positions of the targets that share it: all, and those that are fitted."""

    rows: NDArray[np.intp]
    fitted: NDArray[np.intp]
    factor: bool
    trend_only: bool
    sds: Array

    @property
    def lowest(self) -> float:
        """The least log ratio of model to source that is taken as it is."""
        return -min(max(1.0, LOG_REACH * self.sds.max()), 30)


class Likelihood:
    """The joint likelihood of some targets. Held-out ones never set the level of a series.

    Parameters
    ----------
    sizes
        Values to take in place of the observed ones, as what a held-out target is predicted to be.

    Attributes
    ----------
    sd
        Each target's error, apart from any bias.
    independent
        Whether the covariance is just the squares of those.
    """

    def __init__(self, targets: Sequence[Target], sizes: Array | None = None) -> None:
        self.targets = targets
        self.values = np.array([each.value for each in targets], float) if sizes is None else sizes
        pairs = zip(targets, self.values.tolist(), strict=True)
        self.sd = np.array([t.sd if x == t.value else t.sd_at(x) or t.sd for t, x in pairs], float)
        series, shared = defaultdict(list), defaultdict(list)
        for i, target in enumerate(targets):
            if target.correlation:
                series[target.series].append(i)
            if target.biased:
                shared[target.series, whose(target), target.factor, target.trend_only].append(i)
        self._series = [rows for rows in series.values() if len(rows) > 1]
        self.biases = []
        for (_, _, factor, trend_only), rows in shared.items():
            fitted = np.array([i for i in rows if not targets[i].held_out], dtype=np.intp)
            sds = np.array([targets[i].bias for i in rows])
            self.biases.append(Bias(np.array(rows), fitted, factor, trend_only, sds))
        self.independent = not self._series and not self.biases

    @cached_property
    def of_sources(self) -> Array:
        """The covariance without the biases."""
        covariance = np.diag(self.sd**2)
        for rows in self._series:
            covariance[np.ix_(rows, rows)] = self._of_series(rows)
        return covariance

    def _of_series(self, rows: list[int]) -> Array:
        targets = [self.targets[i] for i in rows]
        sds = [t.errors_at(self.values[i])[1] for t, i in zip(targets, rows, strict=True)]
        shared = np.array(sds) * np.sqrt([each.correlation for each in targets])
        labels = np.array([f"{whose(each)}/{words(each.source)}" for each in targets])
        block = np.outer(shared, shared) * np.where(labels == labels[:, None], 1, ACROSS_SOURCES)
        if lives := [each.half_life for each in targets if each.half_life and not each.held_out]:
            years = np.array([np.nan if each.year is None else each.year for each in targets])
            years = np.where(np.isnan(years), np.nanmax(years), years)
            block *= 0.5 ** (np.abs(years - years[:, None]) / min(lives))
        np.fill_diagonal(block, self.sd[rows] ** 2)
        return block

    @cached_property
    def loadings(self) -> Array:
        """What one sd of each bias adds to each target, by target and bias."""
        loadings = np.zeros((len(self.sd), len(self.biases)))
        for column, bias in enumerate(self.biases):
            along = self.values if bias.factor else np.ones(len(self.sd))
            sds: Array | float = bias.sds
            if bias.trend_only:
                length = np.linalg.norm(along[bias.fitted])
                sds = UNBOUNDED * np.linalg.norm(self.sd[bias.fitted]) / (length or 1)
            loadings[bias.rows, column] = along[bias.rows] * sds
        return loadings

    @cached_property
    def covariance(self) -> Array:
        """That of the observed values about the `compared` statistics."""
        return self.of_sources + self.loadings @ self.loadings.T

    @cached_property
    def whole_sd(self) -> Array:
        """Each target's error with its bias, unless that may have any size."""
        return np.hypot(self.sd, np.linalg.norm(self.loadings[:, self._bounded], axis=1))

    @cached_property
    def alone(self) -> NDArray[np.bool_]:
        """Which targets have no bias, and an error that no other shares."""
        alone = np.array([not each.biased for each in self.targets])
        alone[[i for rows in self._series for i in rows]] = False
        return alone

    @property
    def _bounded(self) -> NDArray[np.bool_]:
        return np.array([not bias.trend_only for bias in self.biases], dtype=bool)

    @cached_property
    def _root(self) -> Array:
        return _cholesky(self.of_sources, self.sd)

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(_cholesky(self.covariance, self.sd) / self.sd[:, None]) / self.sd

    def log_prob(self, compared: Array) -> Array:
        """Return ``-r' C^-1 r / 2`` for each row's residuals r and the `covariance` C."""
        residuals = compared - self.values
        white = residuals / self.sd if self.independent else residuals @ self._whitener.T
        return -0.5 * (white**2).sum(axis=-1)

    def sample(self, statistics: Array, rng: np.random.Generator) -> Array:
        """Return what the sources would report of each row: biased, and with error."""
        normal, values = rng.standard_normal(statistics.shape), self.levelled(statistics)
        for bias in self.biases:
            if not bias.trend_only:
                drawn, part = rng.standard_normal((len(values), 1)) * bias.sds, values[:, bias.rows]
                values[:, bias.rows] = part * np.exp(drawn) if bias.factor else part + drawn
        for row, draws in zip(values, normal, strict=True):
            if not np.isnan(row).any():
                row += Likelihood(with_values(self.targets, row)).of_reports(draws)
        return values

    def of_reports(self, normal: Array) -> Array:
        """Turn standard normal draws into the sources' errors, without the biases."""
        return self.sd * normal if self.independent else normal @ self._root.T

    def draw(self, shape: Sequence[int], rng: np.random.Generator) -> Array:
        """Return errors to add to `compared` statistics."""
        errors = self.of_reports(rng.standard_normal((*shape, len(self.sd))))
        return errors + rng.standard_normal((*shape, len(self.biases))) @ self.loadings.T

    def draw_at_level(self, rng: np.random.Generator) -> Array:
        """Return one such draw, less what it does to the levels that the data leave free."""
        errors = self.draw((), rng)
        for bias, loading in zip(self.biases, self.loadings.T, strict=True):
            if bias.trend_only and (total := loading[bias.fitted].sum()):
                errors -= errors[bias.fitted].sum() / total * loading
        return errors

    def levelled(self, statistics: Array) -> Array:
        """Return the statistics, with each trend-only series moved to its source's level."""
        moved = np.array(statistics, dtype=float)
        for bias in self.biases:
            if not bias.trend_only:
                continue
            if not len(bias.fitted):
                moved[..., bias.rows] = np.nan
            elif bias.factor:
                moved[..., bias.rows] = self._shape(bias, statistics)[0]
            else:
                gaps = self.values[bias.fitted] - statistics[..., bias.fitted]
                moved[..., bias.rows] += gaps.mean(axis=-1, keepdims=True)
        return moved

    def compared(self, statistics: Array) -> Array:
        """Return a model's statistics on the scale on which `covariance` holds."""
        moved = self.levelled(statistics)
        for bias in self._factors:
            shape, ratio = self._shape(bias, statistics)
            edge = np.exp(bias.lowest)
            log = np.log(np.maximum(ratio, edge)) + np.minimum(ratio / edge - 1, 0)
            moved[..., bias.rows] = shape + self.values[bias.rows] * log
        return moved

    def restored(self, compared: Array) -> Array:
        """Undo `compared`, as far as `levelled`."""
        moved = np.array(compared, dtype=float)
        for bias in self._factors:
            total = compared[..., bias.fitted].sum(axis=-1, keepdims=True)
            log = np.minimum(total / self.values[bias.fitted].sum() - 1, 100)
            ratio = np.exp(np.maximum(log, bias.lowest)) * (1 + np.minimum(log - bias.lowest, 0))
            moved[..., bias.rows] = ratio * (moved[..., bias.rows] - self.values[bias.rows] * log)
        return moved

    @property
    def _factors(self) -> list[Bias]:
        bounded = (bias for bias in self.biases if bias.factor and not bias.trend_only)
        return [bias for bias in bounded if self.values[bias.fitted].sum() > 0]

    def _shape(self, bias: Bias, statistics: Array) -> tuple[Array, Array]:
        """Return a series scaled to the observed total, and its own total over that one.

        A run with nothing in the fitted years has no trend.
        """
        goal = self.values[bias.fitted].sum()
        total = statistics[..., bias.fitted].sum(axis=-1, keepdims=True)
        empty = total <= 0
        shares = statistics[..., bias.rows] / np.where(empty, 1, total)
        return goal * np.where(empty, 1 / len(bias.fitted), shares), total / (goal or 1)


def with_values(targets: Sequence[Target], values: Array) -> list[Target]:
    """Return the targets with other values. The error of a series follows its value."""
    return [
        replace(each, value=value, sd=each.sd_at(value) or each.sd)
        if each.error_from == "series"
        else replace(each, value=value, error_from="sd")
        for each, value in zip(targets, values.tolist(), strict=True)
    ]


def _cholesky(covariance: Array, sd: Array) -> Array:
    return sd[:, None] * np.linalg.cholesky(covariance / np.outer(sd, sd))
