"""Gaussian mixtures in standard normal coordinates, from which parameter sets are proposed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..priors.space import log_prior
from ..weights import Array, effective_size
from .clusters import memberships

#: A proposal is not usually widened beyond this variance, which is a little more than the prior's.
MAX_VARIANCE = 1.1


@dataclass(frozen=True)
class Proposal:
    """A distribution of a stage's own coordinates, given those of earlier stages.

    They are ``given @ slope`` plus a draw from a Gaussian mixture, or, with probability
    `prior_share`, a draw from the prior. The second keeps importance weights bounded and lets a
    mode that was missed be found.
    """

    shares: Array
    means: Array
    covariances: Array
    slope: Array
    prior_share: float = 0.0

    @classmethod
    def prior(cls, given: int, own: int) -> "Proposal":
        """Return the prior itself."""
        return cls(np.ones(1), np.zeros((1, own)), np.eye(own)[None], np.zeros((given, own)))

    @property
    def is_prior(self) -> bool:
        """Whether this is the prior itself."""
        is_standard = (self.covariances == np.eye(self.means.shape[1])).all()
        return bool(is_standard and not self.means.any() and not self.slope.any())

    @classmethod
    def fit(cls, z: Array, weights: Array, given: int, rng: np.random.Generator) -> "Proposal":
        """Fit weighted rows of `z`, whose first `given` columns belong to earlier stages."""
        weights = weights / weights.sum()
        size, own = effective_size(weights), z.shape[1] - given
        slope = np.zeros((given, own))
        if given and size > 10 * given:
            centred = (z - weights @ z) * np.sqrt(weights)[:, None]
            slope = np.linalg.lstsq(centred[:, :given], centred[:, given:], rcond=1e-6)[0]
        points = z[:, given:] - z[:, :given] @ slope

        parts = weights[:, None] * memberships(points, weights, rng)
        parts = parts[:, parts.sum(axis=0) > 1e-4]
        means, covariances = [], []
        for part in parts.T:
            mean = part @ points / part.sum()
            covariance = (points - mean).T * part @ (points - mean) / part.sum()
            # Few points give correlations that are mostly noise, and a spread that is too small.
            count = effective_size(part)
            shrinkage = max(0.0, own / (own + count) - 0.1)
            covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
            means.append(mean)
            covariances.append(covariance + np.eye(own) * (1e-12 + 0.5 * np.exp(-count)))
        return cls(parts.sum(axis=0) / parts.sum(), np.array(means), np.array(covariances), slope)

    def widened(
        self, factor: float, extra: Array | float = 0.0, most: float = MAX_VARIANCE
    ) -> "Proposal":
        """Multiply the covariance and add `extra`, up to the variance `most` in each direction."""
        variances, axes = np.linalg.eigh(self.covariances * factor + extra)
        before = np.einsum("kij,kil,klj->kj", axes, self.covariances, axes)
        variances = np.minimum(variances, np.maximum(before, most))
        return replace(self, covariances=axes * variances[:, None] @ axes.transpose(0, 2, 1))

    def marginal(self, kept: Array) -> "Proposal":
        """Return the distribution of those own coordinates that are `kept`."""
        covariances = self.covariances[:, kept][:, :, kept]
        return replace(
            self, means=self.means[:, kept], covariances=covariances, slope=self.slope[:, kept]
        )

    def defended(self, *, wide: float, prior: float) -> "Proposal":
        """Give the share `wide` to a copy of three times the sd, and `prior` to the prior."""
        return Proposal(
            np.concatenate([self.shares * (1 - wide), self.shares * wide]),
            np.concatenate([self.means, self.means]),
            np.concatenate([self.covariances, self.widened(9).covariances]),
            self.slope,
            prior,
        )

    @cached_property
    def roots(self) -> Array:
        """The Cholesky factor of each component."""
        return np.linalg.cholesky(self.covariances)

    @cached_property
    def _whiteners(self) -> Array:
        return np.linalg.inv(self.roots)

    def draw(self, given: Array, rng: np.random.Generator) -> Array:
        """Return each row of `given` with a draw of the own coordinates appended."""
        noise = rng.standard_normal((len(given), self.means.shape[1]))
        component = rng.choice(len(self.shares), len(given), p=self.shares)
        own = given @ self.slope + self.means[component]
        for index, root in enumerate(self.roots):
            own[component == index] += noise[component == index] @ root.T
        from_prior = rng.random(len(given)) < self.prior_share
        return np.hstack([given, np.where(from_prior[:, None], noise, own)])

    def squared_distances(self, z: Array) -> Array:
        """Return the squared Mahalanobis distance of each row from each component, by component."""
        given = len(self.slope)
        points = z[:, given:] - z[:, :given] @ self.slope
        white = ((points - m) @ w.T for m, w in zip(self.means, self._whiteners, strict=True))
        return np.array([np.einsum("ij,ij->i", each, each) for each in white])

    def log_density(self, z: Array) -> Array:
        """Return the log density of each row's own coordinates."""
        given, own = self.slope.shape
        scale = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        heights = np.log(self.shares) - scale - 0.5 * own * np.log(2 * np.pi)
        parts = heights[:, None] - 0.5 * self.squared_distances(z)
        top = parts.max(axis=0)
        mixture = top + np.log(np.exp(parts - top).sum(axis=0))
        if not self.prior_share:
            return mixture
        return np.logaddexp(
            mixture + np.log1p(-self.prior_share),
            log_prior(z[:, given:]) + np.log(self.prior_share),
        )
