"""How one statistic's mean and run-to-run variance depend on the parameters."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from .space import Array, effective_size
from .surface import Link, Polynomial, Term, grow, next_terms

PASSES = 4
#: The variance may differ from its value near the posterior by this much on the log scale.
MAX_LOG_VARIANCE_CHANGE = 6.0
#: Variance below this share of the observation error's does not matter.
NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Noise:
    """A log-linear model of the squared residuals.

    Its variables are the inputs, the level of the mean, and the log of remoteness. The last takes
    up the polynomial's misfit far from the posterior, and is 0 in predictions.
    """

    polynomial: Polynomial
    link: Link
    level: Link
    level_centre: float
    level_spread: float

    @classmethod
    def fit(
        cls, inputs: Array, response: Array, mean: Array, remoteness: Array, floor: float
    ) -> "Noise":
        squares = (response - mean) ** 2 + floor
        near = remoteness <= 1
        typical = float(squares[near].mean())
        reach = np.exp(MAX_LOG_VARIANCE_CHANGE)
        link = Link("log", max(typical / reach, floor), typical * reach)
        level = Link()
        if response.min() >= 0 and mean[near].max() > 0:
            level = Link("log", 0.02 * float(np.abs(mean[near]).mean()))
        levels = level.forward(mean)
        centre, spread = float(levels[near].mean()), float(levels[near].std()) + 1e-12
        scaled = np.clip((levels - centre) / spread, -5, 5)
        variables = np.vstack([np.clip(inputs, -5, 5), scaled, np.log(remoteness)])

        count, weights = len(variables), 1 / remoteness
        terms: list[Term] = [()] if near.all() else [(), (count - 1,)]
        start = Polynomial.fit(terms, variables, np.log(squares), weights)(variables)
        variance = link.inverse(start - start[near].mean() + np.log(typical))
        candidates: list[Term] = [(i,) for i in range(count)] + [(i, i) for i in range(count)]
        for step in range(5):
            working = link.working(squares, variance, most_step=20 if step > 1 else 8)
            if step in (1, 3):
                used = sorted({i for term in terms for i in term})
                pairs = list(combinations_with_replacement(used, 2))
                terms = grow(terms, sorted({*candidates, *pairs}), variables, working, weights)
            polynomial = Polynomial.fit(terms, variables, working, weights)
            variance = link.inverse(polynomial(variables))
        return cls(polynomial, link, level, centre, spread)

    def __call__(self, inputs: Array, mean: Array, remoteness: Array | None = None) -> Array:
        scaled = np.clip((self.level.forward(mean) - self.level_centre) / self.level_spread, -5, 5)
        far = np.zeros_like(mean) if remoteness is None else np.log(remoteness)
        return self.link.inverse(self.polynomial(np.vstack([np.clip(inputs, -5, 5), scaled, far])))


@dataclass(frozen=True)
class Response:
    """The emulator of one statistic.

    The polynomial's variables are the standardised inputs and one more, `index`: the combination
    of them that predicts best. Powers of it capture a threshold that depends on many parameters.
    The link applies to the mean, not to each run, so runs that give exactly 0 need no special care
    and the expected value is unbiased.
    """

    link: Link
    index: Array
    polynomial: Polynomial
    noise: Noise
    noise_factor: float

    @classmethod
    def fit(
        cls, inputs: Array, response: Array, remoteness: Array, observed: float, sd: float
    ) -> "Response":
        """Fit all simulations, trusting most those that are near the posterior.

        `remoteness` is 1 in the region of interest, and grows with the squared distance from it.
        """
        near = remoteness <= 1
        floor = NEGLIGIBLE * sd**2
        weights = remoteness**-2.0
        link, polynomial = _best_linear(inputs, response, weights, near, sd)
        index = polynomial.coefficients[1:]
        index = index / (np.std(index @ inputs[:, near]) + 1e-300)
        variables = np.vstack([inputs, index @ inputs])
        working = _start(link, response, near, sd)
        reach = 3 * (response[near].std() + sd) + abs(response[near].mean() - observed)

        terms = polynomial.terms
        for step in range(PASSES):
            before = len(terms)
            candidates = next_terms(polynomial, len(variables))
            terms = grow(terms, candidates, variables, working, weights)
            polynomial = Polynomial.fit(terms, variables, working, weights)
            mean = link.inverse(polynomial(variables))
            if step == 0 or (step == 1 and len(terms) > before):
                noise = Noise.fit(inputs, response, mean, remoteness, floor)
                variance = noise(inputs, mean, remoteness)
                # Quiet corners, such as a dead epidemic, must not outweigh the region of interest.
                variance = np.maximum(variance, np.median(variance[near]) / 3)
            trust = 1 / (variance * np.sqrt(remoteness) * (1 + ((mean - observed) / reach) ** 2))
            working, weights = link.working(response, mean), trust * link.slope(mean) ** 2
            if step and len(terms) == before:
                break

        polynomial = Polynomial.fit(terms, variables, working, weights)
        # Most parameters do not act on most statistics: slopes of pure chance only add error.
        strengths = zip(terms, polynomial.strengths, strict=True)
        terms = [term for term, strength in strengths if not term or strength > 2]
        for _ in range(1 if link.name == "identity" else 3):
            polynomial = Polynomial.fit(terms, variables, working, weights)
            mean = link.inverse(polynomial(variables))
            working, weights = link.working(response, mean), trust * link.slope(mean) ** 2
        noise = Noise.fit(inputs, response, mean, remoteness, floor)
        size = effective_size(trust)
        return cls(link, index, polynomial, noise, size / max(size - len(terms), size / 3))

    def __call__(self, inputs: Array, *, noise: bool = True) -> tuple[Array, Array, Array]:
        """Return the mean, the variance of its estimate, and the variance of one run."""
        predictor, doubt = self.polynomial.with_variance(np.vstack([inputs, self.index @ inputs]))
        mean = self.link.inverse(predictor)
        variance = self.noise(inputs, mean) * self.noise_factor if noise else np.zeros_like(mean)
        if self.link.name != "identity":
            doubt = np.minimum(doubt, 1.0) * self.link.slope(mean) ** 2
        return mean, doubt, variance


def _start(link: Link, response: Array, near: Array, sd: float) -> Array:
    """Return the response on the link's scale, with values at a boundary moved off it."""
    if link.name == "identity":
        return response
    low = 0.05 * max(response[near].mean(), 0.1 * min(sd, 1))
    high = 1 - 0.05 * max(1 - response[near].mean(), 0.1 * min(sd, 1))
    moved = np.where(response <= 0, low, response)
    return link.forward(np.where(moved >= 1, high, moved) if link.name == "logit" else moved)


def _best_linear(
    inputs: Array, response: Array, weights: Array, near: Array, sd: float
) -> tuple[Link, Polynomial]:
    """Return the link, among those that the statistic's range allows, that is most linear."""
    links, edge = [Link()], 1e-3 * min(sd, 1)
    if response.min() >= 0 and response.max() > edge:
        links.append(Link("log", edge, 10 * float(response.max())))
        if response.max() <= 1:
            links.append(Link("logit", edge, 1 - edge))
    terms: list[Term] = [(), *((i,) for i in range(len(inputs)))]
    fits = [
        (link, Polynomial.fit(terms, inputs, _start(link, response, near, sd), weights))
        for link in links
    ]
    return min(fits, key=lambda fit: weights @ (fit[0].inverse(fit[1](inputs)) - response) ** 2)


def fit_success(inputs: Array, succeeded: Array, remoteness: Array) -> Polynomial:
    """Return the log odds that a simulation succeeds, by logistic regression."""
    link = Link("logit", 1e-12, 1 - 1e-12)
    count = len(inputs)
    terms: list[Term] = [()]
    candidates: list[Term] = [(i,) for i in range(count)]
    chance = link.inverse(link.forward(np.full(len(succeeded), succeeded.mean())))
    for step in range(14):
        working = link.working(succeeded, chance, most_step=50)
        weights = link.slope(chance) / np.sqrt(remoteness)
        if step in (0, 3, 6):
            terms = grow(terms, candidates, inputs, working, weights)
            candidates = sorted({*candidates, *combinations_with_replacement(range(count), 2)})
        polynomial = Polynomial.fit(terms, inputs, working, weights)
        chance = link.inverse(polynomial(inputs))
    return polynomial
