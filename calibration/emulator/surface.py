"""The mean of every statistic as a function of the parameters, with the error of that estimate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..weights import Array
from .components import apart, together
from .correlation import correlation
from .discontinuities import find_discontinuities
from .features import Features, curved_axes, find_ridges
from .links import Links
from .regression import Regression

#: More statistics than this are fitted only as components.
MOST_APART = 32
#: Residuals below this share of a target's sd do not matter.
NEGLIGIBLE = 0.02
#: A full quadratic replaces the simpler one if it leaves under this share of its error variance.
FULL_IF_BETTER = 0.8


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

    def error_effects(self, inputs: Array, by_mean: Array) -> Array:
        """Return what each of those draws adds to a function with the gradient `by_mean`."""
        return np.array([(each * by_mean).sum(axis=1) for each in self.error_draws(inputs)])

    def slopes(self, inputs: Array) -> Array:
        """Return the means' gradients, by parameter set, statistic and input."""
        return finite_differences(lambda at: self(at)[0], inputs)


def fit_surface(
    inputs: Array, values: Array, mahalanobis: Array, sd: Array, rng: np.random.Generator
) -> Surface:
    """Fit all simulations, trusting most those that are near the posterior.

    `mahalanobis` is 1 in the region of interest, and grows with the squared distance from it. `sd`
    is each statistic's observation error, which says how exact is exact enough.
    """
    near, weights = mahalanobis <= 1, mahalanobis**-3.0
    links = Links.choose(inputs, values, weights, near, sd)
    working = links.forward(values)
    slopes = links.inverse(np.median(working[near], axis=0, keepdims=True))[1][0]
    floor = NEGLIGIBLE * sd / slopes

    # A plain quadratic shows where bases belong, and how the statistics move together.
    unit = np.hypot(working[near].std(axis=0), floor)
    quadratic = _quadratic(inputs, working / unit, weights, floor / unit)
    discontinuities = find_discontinuities(inputs, quadratic(inputs)[0], working / unit, weights)
    regression = Regression.of(replace(quadratic, discontinuities=discontinuities), inputs)
    first = regression.fit(working / unit, weights, steps=5, least_sd=1e-3)
    left_out = regression.left_out(first, working / unit) * unit
    for _ in range(2):  # The mean of the links is not the link of the mean: close that gap.
        working = links.working(values, left_out)
        first = regression.fit(
            working / unit, weights, steps=1, start=first.variances, least_sd=1e-3
        )
        left_out = regression.left_out(first, working / unit) * unit
    residuals = (working - left_out)[near]
    unit_noise = np.hypot(np.sqrt((residuals**2).mean(axis=0)), floor)
    scaled = first.coefficients * unit / unit_noise
    smooth = (regression.mixing @ scaled)[: len(scaled) - discontinuities.shape[1]]
    gradients = finite_differences(lambda at: quadratic(at)[0] @ smooth, inputs[near][-100:]).mean(
        axis=0
    )
    signal = regression.design[near] @ scaled
    ridges = find_ridges(inputs, gradients, 1 / mahalanobis)
    regression = Regression.of(replace(regression.features, ridges=ridges), inputs)

    # Pure noise would give components of up to this variance (Marchenko & Pastur 1967).
    noise_edge = (np.sqrt(first.leverage.sum()) + np.sqrt(len(sd))) ** 2 / weights.sum()
    noise = correlation(residuals) + np.diag((floor / unit_noise) ** 2 + 1e-6)
    ways = [apart(noise, unit_noise, left_out)] if len(sd) <= MOST_APART else []
    if len(sd) > 1:
        ways.append(together(noise, unit_noise, left_out, signal, gradients, noise_edge))
    # The way that better predicts simulations left out is kept.
    for way in ways:
        way.improve(regression, inputs, links.working(values, left_out, near), mahalanobis)
    misses = np.array([(links.inverse(w.left_out[near])[0] - values[near]) ** 2 for w in ways])
    way = ways[int(np.argmin(np.log(misses.mean(axis=1) + sd**2 / 10).sum(axis=1)))]
    way.improve(regression, inputs, links.working(values, way.left_out, near), mahalanobis)

    coefficients = np.hstack([fit.coefficients for fit in way.fits]) @ way.loadings
    return Surface(
        links,
        regression.features,
        regression.mixing @ coefficients,
        regression.mixing @ way.error_draws(rng),
        links.inverse(way.left_out)[0],
    )


def _quadratic(inputs: Array, responses: Array, weights: Array, floor: Array) -> Features:
    """Return the simpler quadratic, unless the full one predicts runs left out clearly better."""
    full = Features(inputs.shape[1])
    if (axes := curved_axes(inputs, responses, weights)) is None:
        return full
    if weights.sum() < len(full.first) / 3:
        return replace(full, axes=axes)
    options, errors = (replace(full, axes=axes), full), []
    for regression in (Regression.of(each, inputs) for each in options):
        fit = regression.fit(responses, weights, steps=3, least_sd=1e-3)
        squares = weights @ (regression.left_out(fit, responses) - responses) ** 2 / weights.sum()
        errors.append(np.log(squares + floor**2).mean())
    return options[int(errors[1] < errors[0] + np.log(FULL_IF_BETTER))]


def finite_differences(function: Callable[[Array], Array], inputs: Array) -> Array:
    """Return a function's gradients, by row, output and input."""
    steps = 0.01 * np.eye(inputs.shape[1])
    return np.stack([function(inputs + s) - function(inputs - s) for s in steps], axis=2) / 0.02
