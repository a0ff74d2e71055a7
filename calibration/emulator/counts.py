"""The likelihood of a small count, for which a normal distribution is a poor description."""

from dataclasses import dataclass, replace

import numpy as np

from ..observation.likelihood import Likelihood
from ..weights import Array

MAX_COUNT = 30
LEAST_MEAN = 1e-3
#: A count whose log likelihood is this far below the largest is left out.
NEGLIGIBLE = 8.0
#: With less than this share of Poisson's variance, whole values come from rounding, not counting.
LEAST_VARIANCE = 0.1


@dataclass(frozen=True)
class SmallCount:
    """A statistic that is a few whole steps away from an end of its range.

    The number of steps has variance ``mean * (1 + excess)``: binomial if the excess is negative,
    Poisson at 0 and negative binomial above (the family of Panjer 1981). The excess is
    ``dispersion * mean ** power``. For a binomial, `power` is 1 if the parameters set the
    probability of success, and 0 if they set the number of trials.

    Attributes
    ----------
    end, step
        The statistic is ``end + step * count``.
    matches
        For each count from 0, the likelihood of the observed value.
    """

    end: float
    step: float
    matches: Array
    dispersion: float = 1e-12
    power: int = 1

    @classmethod
    def on_grid(cls, values: Array, target: Likelihood) -> "SmallCount | None":
        """Return a Poisson model, if simulated `values` and their target are small counts."""
        levels, value = np.unique(values), target.values[0]
        if not 2 <= len(levels) < len(values) / 2:
            return None
        lowest = value - levels[0] <= levels[-1] - value
        lowest |= target.targets[0].likelihood in ("poisson", "negative_binomial")
        end = levels[0] if lowest else levels[-1]
        step = np.diff(levels).min() * (1 if lowest else -1)
        if lowest and end > 0 and (values == end).mean() <= 0.02:
            end = 0.0
        counts, is_end = (values - end) / step, end == 0 or (values == end).mean() > 0.02
        if not is_end or np.abs(counts - np.round(counts)).max() > 1e-6:
            return None
        logs = target.log_prob(target.compared(end + step * np.arange(2 * MAX_COUNT)[:, None]))
        last = np.flatnonzero(logs > logs.max() - NEGLIGIBLE)[-1]
        # A likelihood with a long tail will do, if the runs stay far from where it is cut.
        is_small = last < MAX_COUNT or counts.max() < MAX_COUNT
        if not is_small or (value - end) / step < -4 * target.sd[0] / abs(step):
            return None
        return cls(end, step, np.exp(logs - logs.max())[: last + 2])

    def fitted(self, values: Array, means: Array) -> "SmallCount | None":
        """Return the model with its dispersion, if `values` about their `means` bear it out."""
        counts = (values - self.end) / self.step
        mean = np.maximum((means - self.end) / self.step, LEAST_MEAN)
        squares, weights, options = (counts - mean) ** 2, 1 / (mean + 2 * mean**2), []
        for power in (1, 0):
            term = mean ** (power + 1)
            dispersion = float((weights * term) @ (squares - mean) / (weights @ term**2))
            variance = np.maximum(mean + dispersion * term, LEAST_MEAN * mean)
            cost = (np.log(variance + 0.1) + (squares + 0.1) / (variance + 0.1)).sum()
            options.append((cost - 2 * power, dispersion, power, variance))
        _, dispersion, power, variance = min(options, key=lambda option: option[0])
        if squares.sum() < LEAST_VARIANCE * mean.sum():
            return None
        low = mean <= np.median(mean)
        for half in (low, ~low):
            ratio = (squares[half].sum() + 5) / (variance[half].sum() + 5)
            if abs(ratio - 1) > 0.1 + 10 / np.sqrt(len(values)):
                return None
        return replace(self, dispersion=dispersion or 1e-12, power=power)

    def log_likelihood(self, means: Array) -> Array:
        """Return the log likelihood of the target, up to a constant, at each predicted mean."""
        mean = np.maximum((means - self.end) / self.step, LEAST_MEAN)
        excess = np.maximum(self.dispersion * mean**self.power, LEAST_MEAN - 1)
        # Each probability is taken relative to that of 0, by Panjer's recursion.
        relative, total = np.ones_like(mean), np.full_like(mean, self.matches[0])
        for count, match in enumerate(self.matches[1:], start=1):
            relative *= np.maximum(mean + (count - 1) * excess, 0) / (count * (1 + excess))
            total += match * relative
        return np.log(total + 1e-300) - mean * np.log1p(excess) / excess

    def with_slope(self, means: Array) -> tuple[Array, Array]:
        """Return the log likelihood, and how fast it changes with the mean."""
        nudge = 1e-6 * self.step
        here, there = np.split(self.log_likelihood(np.concatenate([means, means + nudge])), 2)
        return here, (there - here) / nudge
