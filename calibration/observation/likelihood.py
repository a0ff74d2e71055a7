"""The likelihood of the targets. No other code knows what a target's error is.

Every family is brought to one form. A statistic m is `compared` as ``y + sd * r(m)``, where y is
the observed value and r the signed root of the deviance (McCullagh and Nelder 1989). A normal error
with that sd then gives the family's likelihood exactly, since ``L(m) = L_max * exp(-r(m)^2 / 2)``.
For a censored value, r is the normal quantile of its probability, and only the side is observed.

What the years of a series share makes those normal errors correlated, as in a Gaussian copula. That
is exact for normal and log-normal errors, and an approximation for the other families.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...targets.target import Target
from ..weights import Array
from .bias import Bias
from .censored import OPEN, CensoredNormal
from .covariance import biases_of, source_correlation, typical_values, whitener_of
from .groups import groups_of

#: A bias of any size is given this many times the sd of its series' errors.
UNBOUNDED = 100.0
#: A target stands alone if the correlations of its error with the others add up to less than this.
ALONE = 0.1


class Likelihood:
    """The joint likelihood of some targets.

    Statistics have the targets on their last axis. `errors` has there the values of the parameters
    in `error_names`; without it, each unknown error is as its target states it.

    Attributes
    ----------
    values, typical
        The observed values, and those at which their errors are sized.
    sd, source_sd
        Each target's error apart from any bias, and the part of it that is the source's.
    lower, upper, censored
        The ends of what was observed, on the scale of `compared`, and where they differ. They do
        not for a count such as "1 to 4", whose likelihood has a peak and is transformed whole.
    flat
        For a range, the variance that stands for its width in `sd` and `covariance`.
    """

    def __init__(self, targets: Sequence[Target]) -> None:
        self.targets = targets
        self.values = np.array([each.value for each in targets], dtype=float)
        self.typical = typical_values(targets)
        self.error_names = list(dict.fromkeys(t.error_parameter for t in targets if t.fitted_error))
        self.groups = groups_of(targets, self.typical, self.error_names)
        self.flat = np.array([each.sd**2 * (each.likelihood == "range") for each in targets])
        self.sd, self.source_sd = np.empty((2, len(targets)))
        self.is_plain = np.empty(len(targets), dtype=bool)
        for group in self.groups:
            self.sd[group.rows] = np.sqrt(group.family.sd() ** 2 + self.flat[group.rows])
            self.source_sd[group.rows] = group.family.source_sd()
            self.is_plain[group.rows] = group.is_plain
        for i, target in enumerate(targets):
            if target.was_count:  # Its sd holds its sampling error too, which years do not share.
                self.source_sd[i] = min(target.errors_at(target.value)[1], target.sd)
        is_censored = [each.censored and not each.interval_censored for each in targets]
        self.censored: Array = np.array(is_censored, dtype=np.bool_)
        self.lower, self.upper = self.values.copy(), self.values.copy()
        for i in np.flatnonzero(self.censored).tolist():
            for ends, end, sign in (
                (self.lower, targets[i].lower, -1),
                (self.upper, targets[i].upper, 1),
            ):
                if end is None:
                    ends[i] += sign * OPEN * self.sd[i]
                elif self.is_plain[i] or self.flat[i]:
                    ends[i] = end
        self.biases = biases_of(targets)

    # The normal form: its covariance, and the scale on which that holds.

    @cached_property
    def correlation(self) -> Array:
        """That of the sources' errors."""
        return source_correlation(self.targets)

    @cached_property
    def of_sources(self) -> Array:
        """The covariance without the biases."""
        covariance = self.correlation * np.outer(self.source_sd, self.source_sd)
        np.fill_diagonal(covariance, self.sd**2)
        return covariance

    def _along(self, bias: Bias) -> Array:
        """Return what a change of 1 in the level adds to each row of a series."""
        return self.typical[bias.rows] if bias.factor else np.ones(len(bias.rows))

    @cached_property
    def loadings(self) -> Array:
        """What one sd of each bias adds to each target, by target and bias."""
        loadings = np.zeros((len(self.sd), len(self.biases)))
        for column, bias in enumerate(self.biases):
            along, sds = self._along(bias), bias.sds
            if bias.trend_only:
                length = np.linalg.norm(along[np.isin(bias.rows, bias.fitted)])
                sds = UNBOUNDED * np.linalg.norm(self.sd[bias.fitted]) / (length or 1)
            loadings[bias.rows, column] = along * sds
        return loadings

    @cached_property
    def covariance(self) -> Array:
        """That of the observed values about the `compared` statistics."""
        return self.of_sources + self.loadings @ self.loadings.T

    @cached_property
    def independent(self) -> bool:
        """Whether the covariance is diagonal, with no bias."""
        return not self.biases and np.count_nonzero(self.correlation) == len(self.sd)

    @cached_property
    def whole_sd(self) -> Array:
        """Each target's error with its bias, unless that may have any size."""
        bounded = np.array([not bias.trend_only for bias in self.biases], dtype=bool)
        return np.hypot(self.sd, np.linalg.norm(self.loadings[:, bounded], axis=1))

    @cached_property
    def alone(self) -> Array:
        """Which targets have a known error, no bias, and next to nothing in common with others."""
        shared = np.abs(self.of_sources / np.outer(self.sd, self.sd)).sum(axis=0) - 1
        return (shared < ALONE) & [not (t.biased or t.fitted_error) for t in self.targets]

    def _level_variance(self, bias: Bias) -> float:
        """Return the variance with which a series' values show its source's level."""
        along = self._along(bias)[np.isin(bias.rows, bias.fitted)]
        covariance = self.of_sources[np.ix_(bias.fitted, bias.fitted)]
        return 1 / (along @ np.linalg.solve(covariance, along) + 1e-300)

    @cached_property
    def _split_biases(self) -> list[tuple[Bias, float]]:
        """The biases whose series are split, each with the variance of its level.

        For a shift of plain rows the covariance is exact as it is. So it nearly is for counts whose
        total is less certain than their bias, and their likelihood then stays exact in the total.
        """
        chosen = []
        for bias in self.biases:
            variance, is_plain = self._level_variance(bias), self.is_plain[bias.rows].all()
            can_split = len(bias.fitted) and (bias.total > 0 or not bias.factor)
            is_fitted = any(self.targets[i].fitted_error for i in bias.rows)
            is_needed = bias.factor if is_plain else is_fitted or bias.sds.max() ** 2 > variance
            if bias.trend_only or (can_split and is_needed):
                chosen.append((bias, variance))
        return chosen

    @property
    def is_linear(self) -> bool:
        """Whether `compared` leaves every statistic as it is."""
        return bool(self.is_plain.all()) and not self._split_biases

    def sd_at_level(self, statistics: Array) -> Array:
        """Return `sd` in the model's terms, for a model whose statistics are about these."""
        sd = self.sd.copy()
        for bias, _ in self._split_biases:
            if bias.factor and bias.total > 0:
                sd[bias.rows] *= max(statistics[bias.fitted].sum() / bias.total, 1e-9)
        return sd

    def levelled(self, statistics: Array) -> Array:
        """Return the statistics, with each trend-only series moved to its source's level."""
        moved = np.array(statistics, dtype=float)
        for bias in self.biases:
            if bias.trend_only:
                moved[..., bias.rows] = bias.split(statistics)[0]
        return moved

    def compared(
        self, statistics: Array, errors: Array | None = None, *, quantiles: bool = False
    ) -> Array:
        """Return a model's statistics on the scale on which `covariance` holds.

        With `quantiles`, r is the quantile residual (Dunn and Smyth 1996). It has a mean near 0 and
        an sd of at most 1 even for small counts, and so suits tests of the fit.
        """
        return self.compare(statistics, errors, quantiles=quantiles)[0]

    def compare(
        self, statistics: Array, errors: Array | None = None, *, quantiles: bool = False
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Return `compared`, and the map from a gradient in that to one in the statistics."""
        shapes, levels = np.array(statistics, dtype=float), []
        for bias, variance in self._split_biases:
            shapes[..., bias.rows], level = bias.split(statistics)
            weight = 0 if bias.trend_only else self._level_scales(bias, variance, errors)[1]
            levels.append((bias, level, self._along(bias) * weight))
        transformed = self._transformed(shapes, errors, quantiles)
        moved = transformed.copy()
        for bias, level, along in levels:
            moved[..., bias.rows] += along * level

        def backward(gradient: Array) -> Array:
            step = 1e-4 * np.minimum(self.sd, np.abs(shapes) + 0.01 * self.sd)
            by_shape = gradient * (self._transformed(shapes + step, errors) - transformed) / step
            for bias, _, along in levels:
                by_level = (gradient[..., bias.rows] * along).sum(axis=-1, keepdims=True)
                by_shape[..., bias.rows] = bias.backward(
                    statistics, by_shape[..., bias.rows], by_level
                )
            return by_shape

        return moved, backward

    def _transformed(self, means: Array, errors: Array | None, quantiles: bool = False) -> Array:
        moved = means.copy()
        for group in self.groups:
            rows = group.rows
            if not (group.is_plain or self.flat[rows].any()):
                residuals = group.residuals(means[..., rows], errors, quantiles)
                moved[..., rows] = self.values[rows] + self.sd[rows] * residuals
        return moved

    # Unknown errors.

    def widths(self, errors: Array | None) -> Array:
        """Return how many times lower each target's likelihood peaks than at the stated errors."""
        widths = np.ones((*(() if errors is None else errors.shape[:-1]), len(self.sd)))
        for group in self.groups:
            if group.fitted and not group.side:
                logs = group.peaked(None).log_peak() - group.peaked(errors).log_peak()
                widths[..., group.rows] = np.exp(logs)
        return widths

    def _level_scales(
        self, bias: Bias, variance: float, errors: Array | None
    ) -> tuple[Array, Array]:
        """Return by how much unknown errors widen a level's error, and weight the level."""
        if errors is None:
            return np.ones(1), np.ones(1)
        wider = np.sqrt((self.widths(errors)[..., bias.fitted] ** 2).mean(axis=-1, keepdims=True))
        own = 0 if bias.trend_only else variance / bias.sds.max() ** 2
        return wider, np.sqrt((1 + own) / (1 + own * wider**2))

    def log_normaliser(self, errors: Array | None) -> Array | float:
        """Return the part of the log likelihood that depends on the unknown errors alone."""
        if errors is None:
            return 0.0
        total = -np.log(self.widths(errors)).sum(axis=-1)
        for bias, variance in self._split_biases:
            wider, weight = self._level_scales(bias, variance, errors)
            total += np.log(wider * weight)[..., 0]
        return total

    # The likelihood itself.

    def censored_part(self, whitener: Array, covariance: Array, rows: Array) -> CensoredNormal:
        """Return the distribution of the censored `rows`, in units of their sd, given the others.

        `whitener` whitens the others' residuals, and `covariance` is that of all targets.
        """
        covariance = covariance - np.diag(self.flat)
        sd = np.sqrt(covariance.diagonal()[rows])
        columns = covariance[:, rows] / sd
        return CensoredNormal(whitener.T @ columns, columns[rows] / sd[:, None])

    @cached_property
    def _whitener(self) -> Array:
        return (
            whitener_of(self.covariance, ~self.censored)
            / self.covariance.diagonal()[:, None] ** 0.5
        )

    def residuals(self, compared: Array) -> Array:
        """Return by how much each statistic lies above its target, or outside its interval."""
        return compared - np.clip(compared, self.lower, self.upper)

    def least_residuals(self, ends: Array, limit: float) -> Array:
        """Return by how many sd each target lies outside the two rows of `ends`.

        Its bias may be up to `limit` sd. A target whose error or level is unknown is never outside.
        """
        ends, is_free = ends.copy(), np.zeros(len(self.sd), dtype=bool)
        for bias in self.biases:
            part, step = ends[:, bias.rows], np.minimum(limit * bias.sds, 50) * [[-1], [1]]
            ends[:, bias.rows] = part * np.exp(step * np.sign(part)) if bias.factor else part + step
            is_free[bias.rows] = bias.trend_only
        low, high = self._transformed(ends, None)
        gaps = np.maximum(np.maximum(low - self.upper, self.lower - high), 0) / self.sd
        return np.where(is_free | [bool(each.fitted_error) for each in self.targets], 0, gaps)

    def mean_square(self, compared: Array) -> Array:
        """Return each row's mean squared residual, in sd, with what targets share counted once."""
        residuals = self.residuals(compared)
        squares = ((residuals / self.whole_sd)[..., self.censored] ** 2).sum(axis=-1)
        return (squares + (self._whitened(residuals) ** 2).sum(axis=-1)) / len(self.sd)

    def _whitened(self, residuals: Array) -> Array:
        if self.independent:
            return (residuals / self.sd)[..., ~self.censored]
        return residuals @ self._whitener

    def log_prob(self, compared: Array, errors: Array | None = None) -> Array:
        """Return the log likelihood of each row of `compared` statistics, up to a constant."""
        white, rows = self._whitened(self.values - compared), self.censored
        total = self.log_normaliser(errors) - 0.5 * (white**2).sum(axis=-1)
        if rows.any():
            part = self.censored_part(self._whitener, self.covariance, rows)
            sd = np.sqrt(self.covariance.diagonal() - self.flat)
            ends = (((end - compared) / sd)[..., rows] for end in (self.lower, self.upper))
            total = total + part.log_prob(white, *ends)
        return total

    def pointwise(self, statistics: Array, errors: Array | None = None) -> Array:
        """Return each target's log likelihood given all the others, with its constant.

        These are the terms of leave-one-out cross-validation (Bürkner et al. 2021). They are log
        densities, or log probabilities for counts and censored values. The others that are
        censored are not conditioned on.
        """
        compared = self.compared(statistics, errors)
        return self.conditionals(compared, errors, self.covariance, self.covariance.diagonal())

    def conditionals(
        self, compared: Array, errors: Array | None, covariance: Array, variances: Array
    ) -> Array:
        """Return `pointwise` for targets that have these `variances` about `compared` statistics.

        Their correlations are those of `covariance`, to which a simulator's noise may have added.
        """
        seen, scale, sds = ~self.censored, covariance.diagonal() ** 0.5, np.sqrt(variances)
        whitener = whitener_of(covariance, seen)
        white = (self.values - compared) / sds @ whitener
        precisions, terms = (whitener[seen] ** 2).sum(axis=1), np.zeros_like(compared)
        for group in self.groups:
            if not (group.side or self.flat[group.rows].any()):
                terms[..., group.rows] = group.peaked(errors).log_peak()
        terms[..., seen] += np.log((self.sd / sds)[..., seen] * precisions**0.5)
        terms[..., seen] -= 0.5 * (white @ whitener[seen].T) ** 2 / precisions
        if self.censored.any():
            part = self.censored_part(whitener / scale[:, None], covariance, ~seen)
            sd = np.sqrt(variances - self.flat)
            ends = (((end - compared) / sd)[..., ~seen] for end in (self.lower, self.upper))
            terms[..., ~seen] = part.each_log_prob(white, *ends)
        return terms

    # Random draws.

    @cached_property
    def _root(self) -> Array:
        sd = np.sqrt(self.sd**2 - self.flat)
        scaled = (self.of_sources - np.diag(self.flat)) / np.outer(sd, sd)
        return sd[:, None] * np.linalg.cholesky(scaled)

    def draw(self, shape: Sequence[int], rng: np.random.Generator) -> Array:
        """Return errors to add to `compared` statistics."""
        normal = rng.standard_normal((*shape, len(self.sd)))
        errors = self._root.diagonal() * normal if self.independent else normal @ self._root.T
        return errors + rng.standard_normal((*shape, len(self.biases))) @ self.loadings.T

    def perturbed(self, compared: Array, errors: Array | None, rng: np.random.Generator) -> Array:
        """Return one run with observation error, so that its density at `values` is its likelihood.

        This is what ABC compares. Levels that the data leave free get no error.
        """
        drawn = self.draw((), rng)
        for bias, loading in zip(self.biases, self.loadings.T, strict=True):
            if bias.trend_only and (total := loading[bias.fitted].sum()):
                drawn -= drawn[bias.fitted].sum() / total * loading
        return self.values + self.residuals(compared + drawn) * self.widths(errors)

    def sample(
        self, statistics: Array, rng: np.random.Generator, errors: Array | None = None
    ) -> Array:
        """Return what the sources would report of each row: biased, with error, and uncensored."""
        normal, means = rng.standard_normal(statistics.shape), self.levelled(statistics)
        for bias in self.biases:
            if not bias.trend_only:
                drawn, part = rng.standard_normal((len(means), 1)) * bias.sds, means[:, bias.rows]
                means[:, bias.rows] = part * np.exp(drawn) if bias.factor else part + drawn
        normal, known = normal @ np.linalg.cholesky(self.correlation).T, np.isfinite(means)
        for group in self.groups:
            rows = group.rows
            means[:, rows] = group.at(errors).sample(
                np.nan_to_num(means[:, rows]), normal[:, rows], rng
            )
        return np.where(known, means, np.nan)
