"""The scale on which each statistic's mean is fitted: its own, its log or its log odds."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..weights import Array

#: The log is taken of the mean plus this share of its usual size, so that zeros are no trouble.
SOFTENING = 0.05
#: Where noise hides the difference a log is the safer guess, so no link must fit this much better.
LINEAR_IF_BETTER = 0.03


@dataclass(frozen=True)
class Links:
    """A link for each statistic, which maps means between `lowest` and `highest` to any number.

    It is the identity if both are infinite, a log if `highest` is, and a logit if neither is. The
    link applies to the mean and not to each run, so the expected value is estimated without bias.
    """

    lowest: Array
    highest: Array
    ceiling: Array

    @classmethod
    def choose(
        cls, inputs: Array, values: Array, weights: Array, near: Array, sd: Array
    ) -> "Links":
        """Take, of the links that a statistic's range allows, the one that is most linear."""
        usual, edge = values[near].mean(axis=0), 0.1 * np.minimum(sd, 1)
        low = -SOFTENING * np.maximum(usual, edge)
        high = 1 + SOFTENING * np.maximum(1 - usual, edge)
        positive = (values.min(axis=0) >= 0) & (values.max(axis=0) > 0)
        share = positive & (values.max(axis=0) <= 1)
        ceiling = np.log(10 * (np.abs(values).max(axis=0) - low))
        never = np.zeros_like(share)  # The three rows are no link, the log and the logit.
        lows = np.where([never, positive, share], low, -np.inf)
        highs = np.where([never, never, share], high, np.inf)
        design = np.column_stack([np.ones(len(inputs)), inputs])
        solver = np.linalg.pinv(design * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        errors = []
        for links in (cls(*ends, ceiling) for ends in zip(lows, highs, strict=True)):
            predictor = design @ (solver @ links.forward(values))
            for _ in range(2):
                predictor = design @ (solver @ links.working(values, predictor))
            errors.append(weights @ (links.inverse(predictor)[0] - values) ** 2)
        errors[0] *= 1 + LINEAR_IF_BETTER
        best = np.argmin(errors, axis=0), np.arange(len(sd))
        return cls(lows[best], highs[best], ceiling)

    def forward(self, mean: Array) -> Array:
        """Return the predictor."""
        low, high = np.isfinite(self.lowest), np.isfinite(self.highest)
        predictor = mean.astype(float)
        predictor[:, low] = np.log(mean[:, low] - self.lowest[low])
        predictor[:, high] -= np.log(self.highest[high] - mean[:, high])
        return predictor

    def inverse(self, predictor: Array) -> tuple[Array, Array]:
        """Return the mean, and how fast it changes with the predictor."""
        high = np.isfinite(self.highest)
        low = np.isfinite(self.lowest) & ~high
        mean, slope = predictor.copy(), np.ones_like(predictor)
        if low.any():
            top = self.ceiling[low]
            slope[:, low] = rise = np.exp(np.maximum(np.minimum(predictor[:, low], top), top - 200))
            mean[:, low] = rise + self.lowest[low]
        if high.any():
            share = expit(np.maximum(np.minimum(predictor[:, high], 30), -30))
            span = self.highest[high] - self.lowest[high]
            mean[:, high] = self.lowest[high] + span * share
            slope[:, high] = span * share * (1 - share)
        return mean, slope

    def working(self, values: Array, predictor: Array, trusted: Array | None = None) -> Array:
        """Return the values linearised about `predictor`, for a step of reweighted least squares.

        Where the predictor is far off, the step stops a little past the value's own link. In the
        rows where it is `trusted` that would cut the tail off skewed noise, and so bias the mean.
        """
        mean, slope = self.inverse(predictor)
        own = self.forward(values)
        moved = predictor + (values - mean) / slope
        reach = 4 if trusted is None else np.where(trusted, 50, 4)[:, None]
        return np.where(np.isfinite(self.lowest), np.clip(moved, own - reach, own + reach), values)
