"""Two ways to split many statistics into regressions.

Statistics that move together, as the years of a series do, are fitted as a few principal
components, after whitening by their noise. Each component then has the signal of many statistics.
Statistics that each depend on their own few parameters are better fitted one by one.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..weights import Array
from .noise import Variances
from .regression import ERROR_DRAWS, Fit, Regression

#: Components past this many share their priors, in groups of growing size.
OWN_PRIORS = 16


@dataclass
class Decomposition:
    """One way to fit the predictors: as ``components @ loadings``, in `groups` of components.

    The first `real` components stand out from the noise, if they were chosen from the data.
    """

    unmixing: Array
    loadings: Array
    groups: list[slice]
    noise_root: Array
    left_out: Array
    fits: list[Fit]
    real: int | None = None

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
        starts = [self.fits[i].variances if self.fits else None for i in range(len(self.groups))]
        self.fits = [
            regression.fit(responses[:, group], w, steps=4, start=start, least_sd=0.03)
            for group, w, start in zip(self.groups, weights.T, starts, strict=True)
        ]
        parts = zip(self.fits, self.groups, strict=True)
        left_out = [regression.left_out(fit, responses[:, group]) for fit, group in parts]
        self.left_out = np.hstack(left_out) @ self.loadings
        self._loading_root = self._of_loadings(regression.design, weights[:, -1])

    def _of_loadings(self, design: Array, weights: Array) -> Array:
        """Return the root of the error that estimated loadings give the last group's coefficients.

        That group is what the real components leave, so its own fit finds no signal and states no
        error. But each real component's loadings are estimates, as in a reduced-rank regression
        (Anderson 1999), and their errors lie in that group.
        """
        if self.real is None or self.real == len(self.loadings):
            return np.empty((design.shape[1], 0))
        coefficients = np.hstack([fit.coefficients for fit in self.fits[:-1]])
        coefficients[0] -= weights @ design @ coefficients / weights.sum()
        fitted = design @ coefficients
        variances, axes = np.linalg.eigh(fitted.T * weights @ fitted)
        # A component that is hardly above the noise has been shrunk, and its error with it.
        return coefficients @ axes / np.sqrt(np.maximum(variances, 0) + len(self.loadings))

    def error_draws(self, rng: np.random.Generator) -> Array:
        """Return draws of the coefficients' error, by feature and statistic."""
        shape = (ERROR_DRAWS, len(self.fits[0].root), len(self.loadings))
        draws = rng.standard_normal(shape) @ self.noise_root.T
        for fit, group in zip(self.fits, self.groups, strict=True):
            draws[:, :, group] = np.tensordot(fit.root, draws[:, :, group], (1, 1)).swapaxes(0, 1)
            draws[:, :, group] *= fit.sd
        last = self.groups[-1]
        shape = (ERROR_DRAWS, self._loading_root.shape[1], last.stop - last.start)
        draws[:, :, last] += self._loading_root @ rng.standard_normal(shape) * self.fits[-1].sd
        return draws @ self.loadings


def apart(noise: Array, unit: Array, left_out: Array) -> Decomposition:
    """Fit each statistic by itself. `noise` is the residuals' covariance, in `unit`s."""
    groups = [slice(i, i + 1) for i in range(len(unit))]
    root = np.linalg.cholesky(noise) / np.sqrt(noise.diagonal())[:, None]
    return Decomposition(np.diag(1 / unit), np.diag(unit), groups, root, left_out, [])


def together(
    noise: Array, unit: Array, left_out: Array, signal: Array, slopes: Array, noise_edge: float
) -> Decomposition:
    """Fit the principal components of a first fit's `signal`, which has these mean `slopes`.

    Those under `noise_edge`, which noise could give, share one prior. With priors of their own,
    the largest of them would be taken for real.
    """
    root = np.linalg.cholesky(noise)
    whitener = np.linalg.inv(root).T
    variances, axes = np.linalg.eigh(np.cov((signal @ whitener).T))
    axes, real = axes[:, ::-1], max(1, int((variances > noise_edge).sum()))
    own = min(real, OWN_PRIORS)
    axes[:, :own] = axes[:, :own] @ _simplest(slopes.T @ whitener @ axes[:, :own])
    ends = {*range(own), *(min(own - 2 + 2**i, real) for i in range(1, 20)), len(unit)}
    groups = [slice(*pair) for pair in pairwise(sorted(ends))]
    unmixing, loadings = whitener @ axes / unit[:, None], (root @ axes).T * unit
    return Decomposition(unmixing, loadings, groups, np.eye(len(unit)), left_out, [], real)


def _simplest(slopes: Array) -> Array:
    """Return the rotation of components after which each has few parameters (quartimax)."""
    rotation = np.eye(slopes.shape[1])
    for _ in range(50):
        turned = slopes @ rotation / (np.abs(slopes).max() + 1e-300)
        left, _, right = np.linalg.svd(slopes.T @ turned**3 + 1e-6 * rotation)
        rotation = left @ right
    return rotation
