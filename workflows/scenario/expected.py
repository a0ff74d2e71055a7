"""The posterior of an outcome's mean over runs, from one or two runs of each draw.

A run of draw i gives

    y = mean + surface(inputs of i) + rough(i) + chance.

The surface is a cubic in each input, shrunk towards zero. The rough part is whatever else belongs
to the draw, and only draws that were run twice tell it from chance. The three variances are not
estimated but averaged over, on a grid, so what the runs leave unknown widens the result. Samples of
all but chance are then taken at fresh draws of the inputs, which cost no simulation.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .summaries import Values

_SURFACES, _POINTS = 100, 40  # So many surfaces are drawn, and each is read at so many points.
SAMPLES = _SURFACES * _POINTS

# Variances are in units of chance's.
_SMOOTH = 2.0 ** np.arange(-10, 27)
_ROUGH = 2.0 ** np.array([-8, *range(-6, 5), 6, 9, 13, 18])
#: The centre and scale of a logistic prior on log(rough / smooth). The rough part is the larger
#: with a chance of 6%, since a posterior is narrow and a mean over runs is smooth.
_ROUGHNESS = (-3.5, 1.3)
#: The variance of the curved terms over that of the straight ones, with its prior.
_CURVATURES = {0.01: 0.45, 0.15: 0.4, 2.0: 0.15}
#: The variance from drawn values over that from fitted parameters. Each is as likely.
_DRAWN_WEIGHTS = (0.2, 3.0, 40.0, 500.0)
_MOST_CROSSED = 6


class Inputs(NamedTuple):
    """What an outcome's mean may depend on, in each simulated draw and in `SAMPLES` fresh ones."""

    simulated: Values
    fresh: Values
    is_fitted: bool


class Expected(NamedTuple):
    """Samples of a mean over runs, and the share of their variance that is Monte Carlo error."""

    samples: Values
    mc_share: float


class Averager:
    """Takes chance out of any outcome of one set of runs. `draws` gives each run's draw."""

    def __init__(self, inputs: list[Inputs], draws: NDArray[np.intp]) -> None:
        self._inputs, self._draws = inputs, draws
        self._regressions: dict[bytes, _Regression] = {}
        # Scenarios have many runs in common: those of base, and of the years before they part.
        self._mean_of = lru_cache(maxsize=256)(self._new_mean)

    def mean(self, runs: Values) -> Expected:
        """Return the posterior of the mean over the runs in which a value is defined."""
        expected = self._mean_of(np.asarray(runs, float).tobytes())
        return expected._replace(samples=expected.samples.copy())

    def _new_mean(self, packed: bytes, stream: int = 0) -> Expected:
        runs = np.frombuffer(packed)
        known = np.isfinite(runs)
        runs, draws = runs[known], self._draws[known]
        if len(runs) < 2 or draws.min() == draws.max():
            return Expected(np.full(SAMPLES, np.nan), np.nan)
        if runs.min() == runs.max():
            return Expected(np.full(SAMPLES, runs[0]), 0.0)
        if (key := known.tobytes()) not in self._regressions:
            if len(self._regressions) > 3:
                self._regressions.popitem()
            self._regressions[key] = _Regression(self._inputs, draws)
        return self._regressions[key].sample(runs, stream)

    def means(self, rows: Values) -> Values:
        """Return joint samples of the means over runs of several outcomes, a row for each.

        Samples from `mean` all share one Monte Carlo error, so they cannot be compared with each
        other. Here the outcomes' principal components, which are uncorrelated over the runs, are
        each given an error of their own.
        """
        distinct, places = np.unique(rows, axis=0, return_inverse=True)
        centres = distinct.mean(axis=1, keepdims=True)
        scales = distinct.std(axis=1, keepdims=True)
        standard = (distinct - centres) / np.where(scales > 0, scales, 1)
        axes, sizes, components = np.linalg.svd(standard, full_matrices=False)
        rank = int((sizes > 1e-9 * sizes[0]).sum())
        samples = [self._new_mean(components[i].tobytes(), i).samples for i in range(rank)]
        spread = axes[:, :rank] * sizes[:rank] @ np.reshape(samples, (rank, SAMPLES))
        return (centres + scales * spread)[places.ravel()]

    def ratio(self, above: Values, below: Values) -> Expected:
        """Return the posterior of one mean over another. Neither quantity is ever negative.

        It follows from the first's share of their sum: that of all runs pooled, plus each draw's
        departure from it. The chance that the two have in common then cancels before anything is
        estimated, and a small second mean is never divided by.
        """
        both = above + below
        known = np.isfinite(both)
        if not below[known].any():
            return Expected(np.full(SAMPLES, np.nan), np.nan)
        pooled = above[known].sum() / both[known].sum()
        departure, mc_share = self.mean(above - pooled * both)
        least = max(both[known].min(), both[known].mean() / 100)
        share = np.clip(pooled + departure / np.maximum(self.mean(both).samples, least), 0, 1)
        with np.errstate(divide="ignore"):
            return Expected(share / (1 - share), mc_share)


class _Regression:
    """Bayesian ridge regression with a random effect, solved once for every point of the grid.

    The leading axes of its arrays are the rough variance, the surface's shape, and its variance.
    """

    def __init__(self, inputs: list[Inputs], draws: NDArray[np.intp]) -> None:
        used, self._draws, self._counts = np.unique(draws, return_inverse=True, return_counts=True)
        terms, scales, shape_prior = _terms(inputs)
        self._terms, self._fresh = terms[used], terms[-SAMPLES:].reshape(_SURFACES, _POINTS, -1)
        self._weights = 1 / (_ROUGH[:, None] + 1 / self._counts)
        self._totals = self._weights.sum(axis=1)
        self._centres = self._weights @ self._terms / self._totals[:, None]
        centred = (self._terms - centre for centre in self._centres)
        grams = np.array([(x.T * w) @ x for x, w in zip(centred, self._weights, strict=True)])
        sizes, axes = np.linalg.eigh(grams[:, None] * scales[:, :, None] * scales[:, None, :])
        # Along these axes the coefficients are independent, with these posterior variances.
        self._axes = scales[:, :, None] * axes
        gains = 1 + _SMOOTH[:, None] * np.maximum(sizes, 0)[:, :, None, :]
        self._variances = _SMOOTH[:, None] / gains
        # The runs say nothing along any but the last axes, of which there is one for each draw.
        self._seen = slice(-min(len(used), terms.shape[1]), None)
        self._seen_axes = np.ascontiguousarray(self._axes[..., self._seen])
        self._seen_variances = np.ascontiguousarray(self._variances[..., self._seen])
        evidence = np.log(self._weights).sum(axis=1) - np.log(self._totals)
        self._log_prior = (
            (evidence[:, None, None] - np.log(gains).sum(axis=-1)) / 2
            + np.log(shape_prior)[:, None]
            + _log_prior()[:, None, :]
        )
        signal = np.broadcast_to(_ROUGH[:, None, None] + _SMOOTH, self._log_prior.shape)
        self._by_signal = np.argsort(signal, axis=None, kind="stable")

    def sample(self, runs: Values, stream: int) -> Expected:
        """Return the posterior of the mean over runs, at the fresh draws."""
        chi_squares, coefficient_noise, noise = _noise(stream, len(runs), self._terms.shape[1])
        means = np.bincount(self._draws, runs) / self._counts
        levels = self._weights @ means / self._totals
        centred = means - levels[:, None]
        moments = (self._weights * centred) @ self._terms
        along = np.zeros(self._axes.shape[:-1])
        seen = along[..., self._seen] = (moments[:, None, None, :] @ self._seen_axes)[:, :, 0]
        total = (self._weights * centred**2).sum(axis=1) + ((runs - means[self._draws]) ** 2).sum()
        total = total[:, None, None]
        explained = (self._seen_variances @ seen[..., None] ** 2)[..., 0]
        left = np.maximum(total - explained, 1e-12 * total)
        cell = self._choose(self._log_prior - (len(runs) - 1) / 2 * np.log(left))

        rough, chance = cell[0], (left[cell] / chi_squares)[:, None]
        best = self._variances[cell] * along[cell[:2]]
        drawn = best + np.sqrt(chance * self._variances[cell]) * coefficient_noise
        # One by one, since copying each surface's axes out of the grid takes longer.
        slopes = np.array([self._axes[i, j] @ x for i, j, x in zip(*cell[:2], drawn, strict=True)])
        intercepts = (levels[rough] - (self._centres[rough] * slopes).sum(axis=1))[:, None]
        surface = intercepts + (self._fresh @ slopes[..., None])[..., 0]

        # A fresh draw takes the rough part of the simulated one that ranks as it does on the
        # surface. That keeps a skew, a bound or a step that the cubics cannot follow.
        usual = slopes.mean(axis=0)
        fitted, foreseen = self._terms @ usual, self._fresh @ usual
        twins = np.empty((_SURFACES, _POINTS), np.intp)
        ranks = (_evenly(SAMPLES) * len(means)).astype(int)
        twins.flat[np.argsort(foreseen, axis=None)] = np.argsort(fitted)[ranks]
        residuals = np.take_along_axis(means - intercepts - slopes @ self._terms.T, twins, axis=1)
        variance = _ROUGH[rough, None]
        kept = variance * self._weights[rough[:, None], twins]
        unknown = chance * (variance * (1 - kept) + (1 - kept) ** 2 / self._totals[rough, None])
        samples = surface + kept * residuals + np.sqrt(unknown) * noise

        known = foreseen + kept.mean() * (means - fitted)[twins]
        return Expected(samples.ravel(), max(1 - float(known.var() / samples.var()), 0.0))

    def _choose(self, log_posterior: Values) -> tuple[NDArray[np.intp], ...]:
        """Return a point of the grid for each surface, evenly by posterior weight."""
        cumulative = np.exp(log_posterior - log_posterior.max()).ravel()[self._by_signal].cumsum()
        chosen = np.searchsorted(cumulative, _evenly(_SURFACES) * cumulative[-1])
        return np.unravel_index(self._by_signal[chosen], log_posterior.shape)


@lru_cache(maxsize=8)
def _noise(stream: int, runs: int, terms: int) -> tuple[Values, Values, Values]:
    """Return the draws behind each surface's variance and coefficients, and each point's error."""
    generator = np.random.default_rng(stream)
    chi_squares = special.chdtri(runs - 1, generator.permutation(_evenly(_SURFACES)))
    coefficients = generator.normal(size=(_SURFACES, terms))
    errors = generator.permutation(special.ndtri(_evenly(SAMPLES))).reshape(_SURFACES, -1)
    return chi_squares, coefficients, errors


def _evenly(count: int) -> Values:
    return (np.arange(count) + 0.5) / count


def _log_prior() -> Values:
    """Return the prior of each rough and smooth variance. The root of their sum is half-Cauchy."""
    edges = np.r_[-np.inf, np.log(_ROUGH[1:] * _ROUGH[:-1]) / 2, np.inf]
    centre, scale = _ROUGHNESS
    cells = np.diff(special.expit((edges[:, None] - np.log(_SMOOTH) - centre) / scale), axis=0)
    signal = _ROUGH[:, None] + _SMOOTH
    return np.log(cells * np.sqrt(signal) / (1 + signal))


def _terms(inputs: list[Inputs]) -> tuple[Values, Values, Values]:
    """Return the surface's terms, their prior sd under each shape, and each shape's prior.

    The terms have a row for each simulated draw, and then for each fresh one.
    """
    rows = len(inputs[0].simulated) + SAMPLES
    varying = [each for each in inputs if np.ptp(each.fresh) > 0]
    fitted = sum(each.is_fitted for each in varying)
    drawn = len(varying) - fitted
    terms, straight = [], []  # Each term with its weight, and whether it is curved and is drawn.
    for each in varying:
        weight, is_drawn = 1 / (fitted if each.is_fitted else drawn), not each.is_fitted
        line, *curves = _polynomials(each)
        straight.append((line, weight, is_drawn))
        terms.append((line, weight, False, is_drawn))
        terms += [(x, weight * w, True, is_drawn) for x, w in zip(curves, (0.8, 0.2), strict=False)]
    crossed = straight if len(straight) <= _MOST_CROSSED else [x for x in straight if x[2]]
    for (x, x_weight, x_drawn), (y, y_weight, y_drawn) in combinations(crossed[:_MOST_CROSSED], 2):
        terms.append((x * y, x_weight * y_weight, True, x_drawn and y_drawn))
    columns, weights, is_curved, are_drawn = map(
        np.array, zip(*terms or [(np.zeros(rows), 1.0, False, False)], strict=True)
    )
    shapes = [
        (weights * np.where(is_curved, curvature, 1) * np.where(are_drawn, weight, 1), prior)
        for curvature, prior in _CURVATURES.items()
        for weight in (_DRAWN_WEIGHTS if fitted and drawn else (1,))
    ]
    variances, priors = map(np.array, zip(*shapes, strict=True))
    scales = np.sqrt(variances / variances.sum(axis=1, keepdims=True))
    return np.ascontiguousarray(columns.T), scales, priors


def _polynomials(each: Inputs) -> Values:
    """Return up to three polynomials of an input, uncorrelated and of variance 1 over its draws."""
    values = (np.r_[each.simulated, each.fresh] - each.fresh.mean()) / each.fresh.std()
    powers = np.vander(values, min(len(np.unique(each.fresh)), 4), increasing=True)
    triangle = np.linalg.qr(powers[-SAMPLES:] / np.sqrt(SAMPLES)).R
    return np.linalg.solve(triangle.T, powers.T)[1:]
