"""The normal distribution of the targets about the fitted means."""

from collections.abc import Callable

import numpy as np

from ..problem import Problem
from ..weights import Array
from .compared_surface import ComparedSurface
from .correlation import correlation, validated_correlation
from .noise import Variances, recurring_share
from .surface import Surface

#: Maps a gradient in the variances to those in the inputs and in the means.
Backward = Callable[[Array], tuple[Array, Array]]


class GaussianApproximation:
    """A fixed correlation, and variances that change with the parameters as a run's noise does.

    Attributes
    ----------
    error, misfit, noise
        Covariances of the statistics in the region: the error of the fitted means, what they miss
        of the true means, and noise from run to run.
    covariance
        That of the targets in the region. It adds those three, the last as far as the targets
        observe it, to the targets' own errors.
    scatter
        Each target's variance there, without that of its bias. A fault is judged against it.
    correlation
        That of the residuals.
    """

    def __init__(
        self,
        problem: Problem,
        surface: Surface | ComparedSurface,
        inputs: Array,
        values: Array,
        mahalanobis: Array,
        pairs: Array,
    ) -> None:
        means, near = surface.left_out, mahalanobis <= 1
        sd, runs = problem.sd, problem.noise_share
        # The variance of a statistic that cannot be negative is a power of its mean.
        self._positive = (values.min(axis=0) >= 0) & (means[near].mean(axis=0) > 0)
        self._offset = 0.05 * np.abs(means[near].mean(axis=0)) + 1e-300
        levels, squares = self._levels(means)[0], (values - means) ** 2 + 1e-4 * sd**2
        self._variances = Variances.fit(inputs, levels, squares, mahalanobis)
        variances = self._variances(inputs, levels, mahalanobis)[0]
        standard = (values - means) / np.sqrt(variances)
        estimate = validated_correlation if runs else correlation
        scaled = estimate(standard[near])
        self._scale = scaled[0, 0]
        self.correlation, variances = scaled / self._scale, variances * self._scale
        recurring = recurring_share(standard, pairs[near[pairs[:, 0]]])

        errors = np.vstack(list(surface.error_draws(inputs[near][-100:])))
        self.error = errors.T @ errors / len(errors)
        usual = np.median(variances[near], axis=0)
        self.misfit, self.noise = (
            self.correlation * np.sqrt(np.outer(usual * share, usual * share))
            for share in (recurring, 1 - recurring)
        )
        # The residuals of runs left out hold the fit's error already, as far as they count.
        steady = problem.likelihood.covariance + self.misfit + (1 - runs) * self.error
        self._steady, self._moving = steady.diagonal(), runs * (1 - recurring) * self._scale
        self.covariance = steady + runs * self.noise
        self.scatter = self.covariance.diagonal() - (problem.likelihood.loadings**2).sum(axis=1)

    def run_variances(self, inputs: Array, means: Array) -> Array:
        """Return each statistic's variance about its fitted mean."""
        return self._variances(inputs, self._levels(means)[0])[0]

    def variances(self, inputs: Array, means: Array) -> tuple[Array, Backward | None]:
        """Return each target's variance in the likelihood and, if they move, their gradient."""
        if self._moving.max() < 1e-3:
            return self.covariance.diagonal(), None
        levels, slopes = self._levels(means)
        variances, inner = self._variances(inputs, levels)

        def backward(gradient: Array) -> tuple[Array, Array]:
            by_input, by_level = inner(gradient * self._moving)
            return by_input, by_level * slopes

        return self._steady + self._moving * variances, backward

    def _levels(self, means: Array) -> tuple[Array, Array]:
        raised = np.maximum(means, 0) + self._offset
        slopes = np.where(self._positive, (means > 0) / raised, 1)
        return np.where(self._positive, np.log(raised), means), slopes
