"""An emulator of all the statistics, used as a likelihood, and the tests that it must pass."""

import numpy as np
from scipy import stats
from scipy.special import log_expit

from .bank import Bank, Problem
from .counts import SmallCount
from .proposal import Proposal
from .response import Response, fit_success
from .space import Array, log_prior

#: Standard errors by which evidence against the emulator must exceed chance.
SIGNIFICANT = 4.0
#: Misfit widens the likelihood. Up to this share of its variance, by a quarter at most.
MAX_MISFIT = 0.35


class Emulator:
    """The mean, variance and correlation of the statistics as functions of the parameters.

    It learns from every simulation, wherever that was proposed, and is most exact in `region`.

    Attributes
    ----------
    noise_sd, error_sd
        For each statistic in the region: its sd from run to run, and the sd of the estimated mean.
    misfits, odd_noise
        The statistics whose mean, or whose noise, the emulator describes badly, with the reason.
    """

    def __init__(self, problem: Problem, bank: Bank, region: Proposal) -> None:
        self.problem = problem
        scores, good = bank.scores, bank.succeeded
        distances = region.squared_distances(scores).min(axis=0)
        enough = min(good.sum(), max(8 * (scores.shape[1] + 1), 50))
        edge = max(stats.chi2.ppf(0.9, problem.own), np.sort(distances[good])[enough - 1])
        remoteness = np.clip(distances / edge, 1, 1e6)
        near = good & (remoteness <= 1)

        raw = problem.space.inputs(scores)
        self._centre = raw[:, near].mean(axis=1, keepdims=True)
        self._spread = raw[:, near].std(axis=1, keepdims=True) + 1e-300
        inputs = self._inputs(scores)
        self._success = None if good.all() else fit_success(inputs, good * 1.0, remoteness)
        statistics, usable = bank.statistics, np.ascontiguousarray(inputs[:, good])
        self._responses = [
            Response.fit(usable, statistics[good, i], remoteness[good], target.value, target.sd)
            for i, target in enumerate(problem.targets)
        ]

        mean, error, noise = self.predict(scores[near])
        self.noise_sd = np.sqrt(np.median(noise, axis=0))
        self.error_sd = np.sqrt(np.median(error, axis=0))
        residuals = np.full(statistics.shape, np.nan)
        residuals[near] = (statistics[near] - mean) / np.sqrt(noise)
        # Misfit is in every observation; only chance averages out over runs.
        self._misfit_share = _shared_variance(residuals, bank.repeats)
        self._share = problem.noise_share + (1 - problem.noise_share) * self._misfit_share
        counted = self._share * self.noise_sd**2
        self.likelihood_sd = np.sqrt(counted + problem.sd**2)

        correlation = _correlation(residuals[near])
        # A count's own distribution can replace the normal only if it stands alone.
        alone = np.abs(correlation - np.eye(len(correlation))).max(axis=0) < 0.2
        self._counts = [
            SmallCount.find(statistics[near, i], mean[:, i], target)
            if alone[i] and problem.noise_share == 1
            else None
            for i, target in enumerate(problem.targets)
        ]
        part = np.sqrt(counted / (self.likelihood_sd**2 + self.error_sd**2))
        part *= [count is None for count in self._counts]
        correlation *= np.outer(part, part)
        np.fill_diagonal(correlation, 1 + 1e-9)
        self._whitener = np.linalg.inv(np.linalg.cholesky(correlation))
        misfit = self._misfit_share * (self.noise_sd / self.likelihood_sd) ** 2
        self.misfits = {
            name: "the parameters move it in a way that the emulator misses"
            for name, share in zip(problem.names, misfit, strict=True)
            if share > MAX_MISFIT
        }
        self.odd_noise = {
            name: "its noise from run to run is far from normal"
            for i, name in enumerate(problem.names)
            if self._is_odd(i, residuals[near, i], statistics[near, i])
        }

    def _inputs(self, scores: Array) -> Array:
        return (self.problem.space.inputs(scores) - self._centre) / self._spread

    def predict(self, scores: Array) -> tuple[Array, Array, Array]:
        """Return each statistic's mean, the variance of that estimate, and one run's variance."""
        inputs = self._inputs(scores)
        mean, error, noise = np.array([each(inputs) for each in self._responses]).transpose(1, 2, 0)
        return mean, error, noise

    def log_posterior(self, scores: Array) -> Array:
        """Return the log density of the own scores given the others, up to a constant."""
        inputs, problem = self._inputs(scores), self.problem
        misses = np.zeros((len(self._responses), len(scores)))
        total = log_prior(scores[:, problem.given :])
        for i, response in enumerate(self._responses):
            mean, error, noise = response(inputs, noise=self._share[i] > 0)
            if (count := self._counts[i]) is not None:
                total += count.log_likelihood(mean)
                continue
            variance = problem.sd[i] ** 2 + error + self._share[i] * noise
            misses[i] = (mean - problem.observed[i]) / np.sqrt(variance)
            total -= 0.5 * np.log(variance)
        if self._success is not None:
            total += log_expit(self._success(inputs))
        return total - 0.5 * ((self._whitener @ misses) ** 2).sum(axis=0)

    def contradictions(self, scores: Array, statistics: Array) -> dict[str, str]:
        """Return the statistics in which fresh simulations are not as predicted, and how."""
        good = ~np.isnan(statistics[:, 0])
        if good.sum() < 5:
            return {}
        mean, error, noise = self.predict(scores[good])
        misses = statistics[good] - mean
        strays = np.abs(misses) > 4 * np.sqrt(error + noise + self.problem.sd**2)
        bias = misses.mean(axis=0)
        chance = np.sqrt(np.maximum(misses.var(axis=0), noise.mean(axis=0)) / len(misses))
        allowed = np.maximum(
            SIGNIFICANT * np.hypot(chance, np.sqrt(np.median(error, axis=0))), self.likelihood_sd
        )
        found = {}
        for i, name in enumerate(self.problem.names):
            if abs(bias[i]) > allowed[i]:
                side = "above" if bias[i] > 0 else "below"
                found[name] = f"fresh simulations lay {abs(bias[i]):.3g} {side} its prediction"
            elif strays[:, i].sum() > 2 + 0.1 * len(misses):
                found[name] = f"{strays[:, i].mean():.0%} of fresh simulations strayed far from it"
        return found

    def _is_odd(self, i: int, residuals: Array, values: Array) -> bool:
        """Whether a statistic's noise is unlike the normal, and large enough to matter."""
        runs, reach = self.problem.noise_share, self.likelihood_sd[i]
        chance_share = runs * (self.noise_sd[i] / reach) ** 2
        if self._counts[i] is not None or chance_share < 0.3:
            return False
        piled = runs == 1 and _piled(values, self.problem.observed[i], reach)
        return piled or _far_from_normal(residuals, chance_share, runs)


def _far_from_normal(residuals: Array, chance_share: float, runs: float) -> bool:
    """Whether clear skew or kurtosis is left after averaging runs and adding observation error."""
    if residuals.std() < 1e-6:
        return False
    skew, excess = stats.skew(residuals), stats.kurtosis(residuals)
    chance = SIGNIFICANT * np.sqrt(6 / len(residuals))
    skewed = abs(skew) > chance and abs(skew) * chance_share**1.5 * runs**0.5 > 0.6
    tailed = abs(excess) > 2 * chance and not -0.8 < excess * chance_share**2 * runs < 1.5
    return bool(skewed or tailed)


def _piled(values: Array, observed: float, reach: float) -> bool:
    """Whether the target is at an end of the statistic's range that many runs hit exactly."""
    ends = (values.min(), values.max())
    return any(abs(end - observed) < reach and (values == end).mean() > 0.1 for end in ends)


def _shared_variance(residuals: Array, repeats: Array) -> Array:
    """Return the share of the residual variance that recurs when a parameter set is run again."""
    second = np.flatnonzero(repeats)
    second = second[~np.isnan(residuals[second, 0] + residuals[second - 1, 0])]
    if len(second) < 8:
        return np.zeros(residuals.shape[1])
    sums = ((residuals[second] + residuals[second - 1]) ** 2).sum(axis=0)
    gaps = ((residuals[second] - residuals[second - 1]) ** 2).sum(axis=0)
    clear = sums > gaps * stats.f.isf(stats.norm.sf(SIGNIFICANT), len(second), len(second))
    return np.where(clear, (sums - gaps) / (sums + gaps + 1e-300), 0.0)


def _correlation(residuals: Array) -> Array:
    """Return the correlation matrix, shrunk as far as chance explains (Schäfer & Strimmer 2005)."""
    count, size = residuals.shape
    scaled = np.clip(residuals - residuals.mean(axis=0), -6, 6)
    scaled /= scaled.std(axis=0) + 1e-9
    correlation = scaled.T @ scaled / count
    apart = ~np.eye(size, dtype=bool)
    chance = ((1 - correlation[apart] ** 2) ** 2).sum() / count
    shrink = min(1.0, chance / ((correlation[apart] ** 2).sum() + 1e-12))
    return (1 - shrink) * correlation + shrink * np.eye(size)
