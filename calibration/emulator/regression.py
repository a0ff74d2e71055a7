"""Bayesian linear regression that learns how far to shrink each term (MacKay 1992).

A term's prior variance is that of its family, and for a product also the relevance of each of its
two parameters. No term is dropped, so one that is in doubt still adds to the fit's stated error.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..weights import Array
from .features import Features

#: A variance stops shrinking once its terms use less than about this many degrees of freedom.
INERTIA = 0.1
MOST_VARIANCE = 1e7
#: A fit's error is carried as this many draws.
ERROR_DRAWS = 40


@dataclass(frozen=True)
class Fit:
    """Regressions that share their weights and prior variances, a column each.

    Attributes
    ----------
    root, sd
        The error of a column's coefficients is ``sd * root @ normal``.
    leverage
        Each row's share in its own fitted value.
    variances
        The terms' prior variances, in units of the residual variance.
    """

    coefficients: Array
    root: Array
    sd: Array
    leverage: Array
    variances: Array


@dataclass(frozen=True)
class Regression:
    """The features of some simulations, ready to be fitted to any responses."""

    features: Features
    design: Array
    families: Array
    mixing: Array

    @classmethod
    def of(cls, features: Features, inputs: Array) -> "Regression":
        return cls(features, *features.for_fitting(inputs))

    def fit(
        self,
        responses: Array,
        weights: Array,
        *,
        steps: int,
        start: Array | None = None,
        least_sd: float = 0.0,
        sd_known: bool = False,
    ) -> Fit:
        """Fit, after improving the prior variances `start` by `steps` fixed-point steps."""
        size, variances = self.features.size, start
        if variances is None:
            variances = np.where(self.families <= size, 1.0, 0.01 / size)
            variances[0], variances[self.families > size + 2] = 1e4, 0.01
        level = weights @ responses / weights.sum()
        rows = self.design * np.sqrt(weights)[:, None]
        seen = (responses - level) * np.sqrt(weights)[:, None]
        gram, products, squares = rows.T @ rows, rows.T @ seen, (seen**2).sum(axis=0)
        for step in range(steps + 1):
            scale = np.sqrt(variances)
            inverse = _inverse_root(gram * scale * scale[:, None])
            explained = inverse @ (products * scale[:, None])
            standard = inverse.T @ explained
            left = (squares - (explained**2).sum(axis=0)) / len(rows)
            sd = np.ones(len(left)) if sd_known else np.sqrt(np.maximum(left, least_sd**2))
            if step < steps:
                used = np.maximum(1 - np.einsum("ij,ij->j", inverse, inverse), 0)
                change = self._change(((standard / sd) ** 2).mean(axis=1), used)
                variances = np.minimum(variances * change, MOST_VARIANCE)
        coefficients, root = standard * scale[:, None], inverse.T * scale[:, None]
        coefficients[0] += level
        spread = rows @ root
        return Fit(coefficients, root, sd, np.einsum("ij,ij->i", spread, spread), variances)

    def left_out(self, fit: Fit, responses: Array) -> Array:
        """Return each row's responses, as they would be predicted without it."""
        residuals = responses - self.design @ fit.coefficients
        return responses - residuals / np.maximum(1 - fit.leverage, 0.1)[:, None]

    def _change(self, sizes: Array, used: Array) -> Array:
        """Return the factor for each prior variance that raises the marginal likelihood."""

        def ratio(labels: Array, above: Array, below: Array) -> Array:
            return (np.bincount(labels, above) + INERTIA) / (np.bincount(labels, below) + INERTIA)

        change = ratio(self.families, sizes, used)[self.families]
        change[0] = 1
        first, second = self.features.first, self.features.second
        pairs = slice(1 + self.features.size, 1 + self.features.size + len(first))
        rest = sizes[pairs] / change[pairs]
        relevance = ratio(np.r_[first, second], np.tile(rest, 2), np.tile(used[pairs], 2))
        change[pairs] *= (relevance[first] * relevance[second]) ** 0.8
        return change


def _inverse_root(gram: Array) -> Array:
    """Return the inverse Cholesky factor of ``gram + identity``, which rounding may not defeat."""
    gram[np.diag_indices(len(gram))] = 1 + gram.diagonal() * (1 + 1e-11)
    factor, failed = lapack.dpotrf(gram.T, lower=True, clean=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The emulator's features are not finite.")
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
