"""The likelihood of a small count, for which a normal distribution is a poor description."""

from dataclasses import dataclass

import numpy as np

from ..targets.target import Target
from .space import Array

MAX_COUNT = 30
LEAST_MEAN = 1e-3


@dataclass(frozen=True)
class SmallCount:
    """A statistic that is a few whole steps away from an end of its range.

    The number of steps has variance ``mean * (1 + dispersion * mean)``: binomial if `dispersion`
    is negative, Poisson at 0 and negative binomial above (the family of Panjer 1981).

    Attributes
    ----------
    end, step
        The statistic is ``end + step * count``.
    matches
        For each count from 0, the likelihood of the observed value.
    """

    end: float
    step: float
    dispersion: float
    matches: Array

    @classmethod
    def find(cls, values: Array, means: Array, target: Target) -> "SmallCount | None":
        """Return the count model if simulated `values`, with their predicted `means`, fit one."""
        levels = np.unique(values)
        if not 2 < len(levels) < len(values) / 2:
            return None
        lowest = target.value - levels[0] <= levels[-1] - target.value
        end = levels[0] if lowest else levels[-1]
        step = np.diff(levels).min() * (1 if lowest else -1)
        counts, seen = (values - end) / step, (target.value - end) / step
        blur = target.sd / abs(step)
        is_end = end == 0 or (values == end).mean() > 0.02
        on_steps = np.abs(counts - np.round(counts)).max() < 1e-6
        if not (is_end and on_steps and 0 <= seen + 4 * blur <= MAX_COUNT):
            return None

        mean = np.maximum((means - end) / step, LEAST_MEAN)
        excess, weights = (counts - mean) ** 2 - mean, 1 / (mean + 2 * mean**2)
        dispersion = float((weights * mean**2) @ excess / (weights @ mean**4))
        variance = mean * np.maximum(1 + dispersion * mean, LEAST_MEAN)
        low = mean <= np.median(mean)
        for half in (low, ~low):
            ratio = ((counts - mean)[half] ** 2).sum() / (variance[half].sum() + 1e-12)
            if abs(ratio - 1) > 0.1 + 10 / np.sqrt(len(values)):
                return None
        misses = ((np.arange(int(seen + 4 * blur) + 2) - seen) / blur) ** 2
        return cls(end, step, dispersion or 1e-12, np.exp(-0.5 * (misses - misses.min())))

    def log_likelihood(self, means: Array) -> Array:
        """Return the log likelihood of the target, up to a constant, at each predicted mean."""
        mean = np.maximum((means - self.end) / self.step, LEAST_MEAN)
        excess = np.maximum(self.dispersion * mean, LEAST_MEAN - 1)
        # Each probability is taken relative to that of 0, by Panjer's recursion.
        relative, total = np.ones_like(mean), np.full_like(mean, self.matches[0])
        for count, match in enumerate(self.matches[1:], start=1):
            relative *= np.maximum(mean + (count - 1) * excess, 0) / (count * (1 + excess))
            total += match * relative
        return np.log(total + 1e-300) - mean * np.log1p(excess) / excess
