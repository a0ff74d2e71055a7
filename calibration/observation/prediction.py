"""What each target's source would report, given the model's statistics and the fitted data."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ...targets.target import Target
from ..weights import Array
from .likelihood import Likelihood

LEVELS = (0.5, 0.025, 0.975)
#: What is left unknown of a factor is spread over this many points.
NODES = 41


class Reports:
    """The predictive distribution of the sources' reports, for given statistics of the model.

    A fitted target is reported anew with the bias that the data show, and a fresh error. A held-out
    one also keeps what the fitted years of its series say of their shared error. Its own value
    plays no part: an error that depends on a value is taken at the predicted one.

    Parameters
    ----------
    runs
        Statistics of the posterior, by run and target, `levelled` or not. They set the sizes.
    """

    def __init__(self, targets: Sequence[Target], runs: Array) -> None:
        self.fitted = fitted = np.array([not each.held_out for each in targets])
        self._factor = np.array([each.factor for each in targets])
        sizes = np.array([each.value if not each.held_out else 0.0 for each in targets], float)
        self.likelihood = Likelihood(targets, sizes)
        # A held-out size depends on the correction, and the correction a little on the size.
        centres = self.likelihood.levelled(runs)
        for _ in range(1 if fitted.all() else 3):
            sizes = np.where(fitted, sizes, [_usual(column) for column in centres.T])
            self.likelihood = Likelihood(targets, sizes)
            self._condition()
            centres = self.centres(runs)

    def _condition(self) -> None:
        errors, fitted = self.likelihood, self.fitted
        self._gain, self._unknown = np.zeros((fitted.sum(), 0)), np.zeros(len(fitted))
        self._sd = errors.sd
        if errors.independent:
            return
        biases, sd = errors.loadings @ errors.loadings.T, errors.sd[fitted]
        shared = np.where(fitted, biases[fitted], errors.covariance[fitted])
        among = errors.covariance[np.ix_(fitted, fitted)] / np.outer(sd, sd)
        self._gain = np.linalg.solve(among, shared / sd[:, None]) / sd[:, None]
        left = errors.covariance.diagonal() - (self._gain * shared).sum(axis=0)
        # What a factor adds to the target's own error is log-normal.
        self._unknown = np.sqrt(np.maximum(left - errors.sd**2, 0)) * self._factor
        self._sd = np.sqrt(left - self._unknown**2)

    def residuals(self, statistics: Array) -> Array:
        """Return the fitted values less the statistics, on the scale of the covariance."""
        return (self.likelihood.values - self.likelihood.compared(statistics))[:, self.fitted]

    def centres(self, statistics: Array) -> Array:
        """Return the middle of each source's report, for each row of statistics."""
        errors = self.likelihood
        levelled = errors.levelled(statistics)
        if errors.independent:
            return levelled
        change = np.nan_to_num(self.residuals(statistics)) @ self._gain
        multiplies = self._factor & (errors.values > 0)
        logs = np.clip(change / np.where(multiplies, errors.values, np.inf), -50, 50)
        return np.where(multiplies, levelled * np.exp(logs), levelled + change)

    def quantiles(self, column: int, runs: Array, means: Array | None) -> list[float]:
        """Return the median and the 95% interval of one report, from the `centres` of its runs.

        If the source reports an expected value, those of the emulator's `means` give only the
        spread. The middle comes from the runs, with its standard error, so that a wrong emulator
        cannot vouch for itself.
        """
        values, sd = runs, self._sd[column]
        if means is not None:
            values = means - means.mean() + runs.mean()
            sd = np.hypot(sd, runs.std() / np.sqrt(max(len(runs) - 1, 1)))
        if self._unknown[column] > 0 and (size := self.likelihood.values[column]) > 0:
            nodes = ndtri((np.arange(NODES) + 0.5) / NODES)
            logs = nodes / nodes.std() * min(self._unknown[column] / size, 10)
            values = np.outer(values, np.exp(logs)).ravel()

        def at(level: float) -> float:
            low, high = np.quantile(values, [level / 2, (1 + level) / 2], method="inverted_cdf")
            reach = 3 * sd + 1e-12 * max(abs(low), abs(high))
            return brentq(
                lambda x: ndtr((x - values) / sd).mean() - level,
                low - reach,
                high + reach,
                xtol=1e-6 * sd,
                disp=False,
            )

        return [at(level) for level in LEVELS]


def _usual(values: Array) -> float:
    """Return the mean, with the few runs that may have blown up held in."""
    values = values[np.isfinite(values)]
    return float(np.clip(values, *np.quantile(values, [0.05, 0.95])).mean()) if len(values) else 0.0
