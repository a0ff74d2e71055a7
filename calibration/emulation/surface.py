"""The mean of every statistic as a function of the parameters, with the error of that estimate.

Statistics that move together, as the years of a series do, are fitted as a few principal
components, after whitening by their noise. Each component then has the signal of many statistics.
Statistics that each depend on their own few parameters are better fitted one by one. Both ways are
tried, and the one that better predicts simulations left out is kept.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..space import Array
from .cliffs import find_cliffs
from .features import Features, place_bumps
from .links import Links
from .noise import Variances, correlation
from .regression import Fit, Regression

#: More statistics than this are fitted only as components.
MOST_APART = 32
#: Components past this many share their priors, in groups of growing size.
OWN_PRIORS = 16
#: Residuals below this share of a target's sd do not matter.
NEGLIGIBLE = 0.02
ERROR_DRAWS = 40


@dataclass(frozen=True)
class Surface:
    """The fitted means.

    Attributes
    ----------
    coefficients
        By feature and statistic.
    errors
        Draws of the error in `coefficients`.
    left_out
        Each simulation's means, as predicted without it.
    """

    links: Links
    features: Features
    coefficients: Array
    errors: Array
    left_out: Array

    def __call__(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the means, and the map from a gradient in them to one in the inputs."""
        features, backward = self.features(inputs)
        means, slopes = self.links.inverse(features @ self.coefficients)
        return means, lambda gradient: backward((gradient * slopes) @ self.coefficients.T)

    def error_draws(self, inputs: Array) -> Iterator[Array]:
        """Yield draws of how the means may be off."""
        features = self.features(inputs)[0]
        slopes = self.links.inverse(features @ self.coefficients)[1]
        return (features @ each * slopes for each in self.errors)

    def slopes(self, inputs: Array) -> Array:
        """Return the means' gradients, by parameter set, statistic and input."""
        return _slopes(lambda at: self(at)[0], inputs)


@dataclass
class _Way:
    """One way to fit the predictors: as ``components @ loadings``, in `groups` of components."""

    unmixing: Array
    loadings: Array
    groups: list[slice]
    noise_root: Array
    left_out: Array
    fits: list[Fit]

    def improve(self, regression: Regression, inputs: Array, working: Array, far: Array) -> None:
        """Fit again, with weights from the residuals so far."""
        responses, before = working @ self.unmixing, self.left_out @ self.unmixing
        squares = (responses - before) ** 2 + 1e-3
        pooled = np.column_stack([squares[:, group].mean(axis=1) for group in self.groups])
        levels = before[:, [group.start for group in self.groups]]
        variances = Variances.fit(inputs, levels, pooled, far)(inputs, levels, far)[0]
        usual = np.median(variances[far <= 1], axis=0)
        # Quiet corners, such as a dead epidemic, must not outweigh the region of interest.
        weights = usual / np.maximum(variances, usual / 3) / np.sqrt(far)[:, None]
        starts: list[Array | None] = [fit.variances for fit in self.fits] or [None] * len(
            self.groups
        )
        self.fits = [
            regression.fit(responses[:, group], w, steps=4, start=start, least_sd=0.03)
            for group, w, start in zip(self.groups, weights.T, starts, strict=True)
        ]
        parts = zip(self.fits, self.groups, strict=True)
        left_out = [_left_out(regression, fit, responses[:, group]) for fit, group in parts]
        self.left_out = np.hstack(left_out) @ self.loadings

    def error_draws(self, rng: np.random.Generator) -> Array:
        shape = (ERROR_DRAWS, len(self.fits[0].root), len(self.loadings))
        draws = rng.standard_normal(shape) @ self.noise_root.T
        for fit, group in zip(self.fits, self.groups, strict=True):
            draws[:, :, group] = np.tensordot(fit.root, draws[:, :, group], (1, 1)).swapaxes(0, 1)
            draws[:, :, group] *= fit.sd
        return draws @ self.loadings


def fit_surface(
    inputs: Array, values: Array, remoteness: Array, sd: Array, rng: np.random.Generator
) -> Surface:
    """Fit all simulations, trusting most those that are near the posterior.

    `remoteness` is 1 in the region of interest, and grows with the squared distance from it. `sd`
    is each statistic's observation error, which says how exact is exact enough.
    """
    near, weights = remoteness <= 1, remoteness**-3.0
    links = Links.choose(inputs, values, weights, near, sd)
    working = links.forward(values)
    slopes = links.inverse(np.median(working[near], axis=0, keepdims=True))[1][0]
    floor = NEGLIGIBLE * sd / slopes

    # A plain quadratic shows where bumps belong, and how the statistics move together.
    unit = np.hypot(working[near].std(axis=0), floor)
    cliffs = find_cliffs(inputs, Features(inputs.shape[1])(inputs)[0], working / unit, weights)
    regression = Regression.of(Features(inputs.shape[1], cliffs=cliffs), inputs)
    first = regression.fit(working / unit, weights, steps=5, least_sd=1e-3)
    left_out = _left_out(regression, first, working / unit) * unit
    for _ in range(2):  # The mean of the links is not the link of the mean: close that gap.
        working = links.working(values, left_out)
        first = regression.fit(
            working / unit, weights, steps=1, start=first.variances, least_sd=1e-3
        )
        left_out = _left_out(regression, first, working / unit) * unit
    residuals = (working - left_out)[near]
    unit_noise = np.hypot(np.sqrt((residuals**2).mean(axis=0)), floor)
    quadratic = Features(inputs.shape[1])
    scaled = first.coefficients * unit / unit_noise
    smooth = (regression.mixing @ scaled)[: len(scaled) - cliffs.shape[1]]
    gradients = _slopes(lambda at: quadratic(at)[0] @ smooth, inputs[near][-100:])
    signal = regression.design[near] @ scaled
    features = place_bumps(inputs, gradients, 1 / remoteness, rng)
    regression = Regression.of(replace(features, cliffs=cliffs), inputs)

    # Pure noise would give components of up to this variance (Marchenko & Pastur 1967).
    chance = (np.sqrt(first.leverage.sum()) + np.sqrt(len(sd))) ** 2 / weights.sum()
    noise = correlation(residuals) + np.diag((floor / unit_noise) ** 2 + 1e-6)
    ways = [_apart(noise, unit_noise, left_out)] if len(sd) <= MOST_APART else []
    if len(sd) > 1:
        ways.append(_together(noise, unit_noise, left_out, signal, gradients.mean(axis=0), chance))
    for way in ways:
        way.improve(regression, inputs, links.working(values, left_out), remoteness)
    misses = np.array([(links.inverse(w.left_out[near])[0] - values[near]) ** 2 for w in ways])
    way = ways[int(np.argmin(np.log(misses.mean(axis=1) + sd**2 / 10).sum(axis=1)))]
    way.improve(regression, inputs, links.working(values, way.left_out), remoteness)

    coefficients = np.hstack([fit.coefficients for fit in way.fits]) @ way.loadings
    return Surface(
        links,
        regression.features,
        regression.mixing @ coefficients,
        regression.mixing @ way.error_draws(rng),
        links.inverse(way.left_out)[0],
    )


def _apart(noise: Array, unit: Array, left_out: Array) -> _Way:
    """Fit each statistic by itself. `noise` is the residuals' covariance, in `unit`s."""
    groups = [slice(i, i + 1) for i in range(len(unit))]
    root = np.linalg.cholesky(noise) / np.sqrt(noise.diagonal())[:, None]
    return _Way(np.diag(1 / unit), np.diag(unit), groups, root, left_out, [])


def _together(
    noise: Array, unit: Array, left_out: Array, signal: Array, slopes: Array, chance: float
) -> _Way:
    """Fit the principal components of a first fit's `signal`, which has these mean `slopes`.

    Those that `chance` could explain share one prior. With priors of their own, the largest of
    them would be taken for real.
    """
    root = np.linalg.cholesky(noise)
    whitener = np.linalg.inv(root).T
    variances, axes = np.linalg.eigh(np.cov((signal @ whitener).T))
    axes, real = axes[:, ::-1], max(1, int((variances > chance).sum()))
    own = min(real, OWN_PRIORS)
    axes[:, :own] = axes[:, :own] @ _simplest(slopes.T @ whitener @ axes[:, :own])
    ends = {*range(own), *(min(own - 2 + 2**i, real) for i in range(1, 20)), len(unit)}
    groups = [slice(*pair) for pair in pairwise(sorted(ends))]
    unmixing, loadings = whitener @ axes / unit[:, None], (root @ axes).T * unit
    return _Way(unmixing, loadings, groups, np.eye(len(unit)), left_out, [])


def _simplest(slopes: Array) -> Array:
    """Return the rotation of components after which each has few parameters (quartimax)."""
    rotation = np.eye(slopes.shape[1])
    for _ in range(50):
        turned = slopes @ rotation / (np.abs(slopes).max() + 1e-300)
        left, _, right = np.linalg.svd(slopes.T @ turned**3 + 1e-6 * rotation)
        rotation = left @ right
    return rotation


def _left_out(regression: Regression, fit: Fit, responses: Array) -> Array:
    residuals = responses - regression.design @ fit.coefficients
    return responses - residuals / np.maximum(1 - fit.leverage, 0.1)[:, None]


def _slopes(function: Callable[[Array], Array], inputs: Array) -> Array:
    steps = 0.01 * np.eye(inputs.shape[1])
    return np.stack([function(inputs + s) - function(inputs - s) for s in steps], axis=2) / 0.02
