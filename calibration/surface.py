"""Sparse polynomial regression behind a link function: the emulator's building block."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import expit, logit

from .space import Array, effective_size

#: A product of variables, as their sorted row numbers. The constant is the empty product.
Term = tuple[int, ...]

MAX_DEGREE = 7
MAX_NEW_TERMS = 25
MAX_PARENTS = 8
#: Terms are chosen on at most this many simulations; coefficients use them all.
MAX_SEARCH_ROWS = 3000


@dataclass(frozen=True)
class Link:
    """Maps a statistic's mean, held between `least` and `most`, to an unbounded scale."""

    name: str = "identity"
    least: float = -np.inf
    most: float = np.inf

    def forward(self, mean: Array) -> Array:
        held = np.clip(mean, self.least, self.most)
        return np.log(held) if self.name == "log" else logit(held) if self.name == "logit" else held

    def inverse(self, predictor: Array) -> Array:
        if self.name == "log":
            return np.exp(np.clip(predictor, np.log(self.least), np.log(self.most)))
        if self.name == "logit":
            return np.clip(expit(predictor), self.least, self.most)
        return predictor

    def slope(self, mean: Array) -> Array:
        """Return how fast the mean changes with the predictor."""
        if self.name == "identity":
            return np.ones_like(mean)
        return mean if self.name == "log" else mean * (1 - mean)

    def working(self, response: Array, mean: Array, most_step: float = 6.0) -> Array:
        """Return the response linearised about `mean`, for one step of reweighted least squares."""
        if self.name == "identity":
            return response
        step = np.clip((response - mean) / self.slope(mean), -most_step, most_step)
        return self.forward(mean) + step


def design(terms: list[Term], variables: Array) -> Array:
    """Return a row per term, from a row per variable."""
    rows = np.ones((len(terms), variables.shape[1]))
    for row, term in zip(rows, terms, strict=True):
        for variable in term:
            row *= variables[variable]
    return rows


@dataclass(frozen=True)
class Polynomial:
    """Fitted terms. `root` times its transpose is the covariance of the coefficients."""

    terms: list[Term]
    coefficients: Array
    root: Array

    @classmethod
    def fit(
        cls, terms: list[Term], variables: Array, response: Array, weights: Array
    ) -> "Polynomial":
        """Fit by weighted least squares.

        The covariance is the sandwich estimate, so it holds whatever the weights stand for.
        """
        rows = design(terms, variables) * np.sqrt(weights)
        lengths = np.linalg.norm(rows, axis=1) + 1e-300
        rows /= lengths[:, None]
        solver = np.linalg.solve(rows @ rows.T + 1e-11 * np.eye(len(terms)), np.eye(len(terms)))
        solver = solver @ rows
        coefficients = solver @ (response * np.sqrt(weights))
        residuals = response * np.sqrt(weights) - coefficients @ rows
        leverage = np.minimum(np.einsum("ij,ij->j", solver, rows), 0.9)
        scaled = solver * (residuals / np.sqrt(1 - leverage))
        variances, axes = np.linalg.eigh(scaled @ scaled.T)
        root = axes * np.sqrt(np.maximum(variances, 0)) / lengths[:, None]
        return cls(terms, coefficients / lengths, root)

    @property
    def strengths(self) -> Array:
        """Each coefficient in units of its standard error, squared."""
        return self.coefficients**2 / ((self.root**2).sum(axis=1) + 1e-200)

    def __call__(self, variables: Array) -> Array:
        return self.coefficients @ design(self.terms, variables)

    def with_variance(self, variables: Array) -> tuple[Array, Array]:
        """Return the polynomial and the variance that uncertain coefficients give it."""
        rows = design(self.terms, variables)
        spread = self.root.T @ rows
        return self.coefficients @ rows, np.einsum("ij,ij->j", spread, spread)


def next_terms(fitted: Polynomial, count: int) -> list[Term]:
    """Return the terms worth trying: all squares and pairs, and multiples of the strongest."""
    found: set[Term] = set(combinations_with_replacement(range(count), 2))
    ranked = (fitted.terms[i] for i in np.argsort(-fitted.strengths, kind="stable"))
    for parent in [term for term in ranked if len(term) > 1][:MAX_PARENTS]:
        found.update(tuple(sorted((*parent, variable))) for variable in range(count))
        found.update(tuple(sorted((*parent, variable, variable))) for variable in parent)
    return sorted((t for t in found if len(t) <= MAX_DEGREE), key=lambda t: (len(t), t))


def grow(
    terms: list[Term], candidates: list[Term], variables: Array, response: Array, weights: Array
) -> list[Term]:
    """Add the best candidate, again and again, while it explains more than chance would."""
    candidates = [term for term in candidates if term not in terms]
    room = min(MAX_NEW_TERMS, int(effective_size(np.sqrt(weights)) / 3) - len(terms))
    if not candidates or room < 1:
        return terms
    stride = -(-len(response) // MAX_SEARCH_ROWS)
    variables, root = variables[:, ::stride].copy(), np.sqrt(weights[::stride])
    basis = np.linalg.qr((design(terms, variables) * root).T)[0].T
    residual = response[::stride] * root
    negligible = 1e-14 * (residual @ residual)
    residual = residual - basis.T @ (basis @ residual)
    rows = design(candidates, variables)
    rows *= root
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-300
    # What is left of each candidate's squared length once the chosen terms are taken out.
    left = 1 - ((rows @ basis.T) ** 2).sum(axis=1)
    products = rows @ residual
    threshold = 2 * np.log(len(candidates)) + 2

    chosen, refused = list(terms), 0
    while len(chosen) < len(terms) + room and refused < 6:
        gains = np.where(left > 1e-9, products**2 / np.maximum(left, 1e-9), 0)
        best = int(np.argmax(gains > gains.max() * (1 - 1e-6)))  # The simplest among equals.
        if gains[best] <= negligible:
            break
        direction = rows[best] - basis.T @ (basis @ rows[best])
        direction /= np.linalg.norm(direction)
        size = direction @ residual
        left[best] = 0
        # The robust score test, which a few distant simulations cannot pass by themselves.
        if size**2 < threshold * (direction**2 @ residual**2):
            refused += 1
            continue
        chosen.append(candidates[best])
        basis = np.vstack([basis, direction])
        residual = residual - size * direction
        overlap = rows @ direction
        left -= overlap**2
        products -= size * overlap
    return chosen
