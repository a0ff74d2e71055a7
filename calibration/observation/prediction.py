"""What each target's source would report, given the model's statistics and the fitted data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...targets.target import COUNT_FAMILIES, Target
from ..weights import Array
from .families import Family, family_of
from .likelihood import Likelihood
from .scoring import SCORED_LEVELS, weighted_interval_score

LEVELS = (0.5, 0.025, 0.975)
#: A report's distribution is found from about this many draws.
DRAWS = 4000
#: The runs cannot show a tail probability under this, so a normal tail is taken where it is larger.
LEAST_SEEN_TAIL = 0.005
#: The key of a target that each kind of unknown error sets.
ERROR_KEYS = {"sd": "source_sd", "relative_sd": "relative_sd", "dispersion": "dispersion"}


@dataclass(frozen=True)
class Prediction:
    """The median and 95% interval of a report, and the real one's two-sided p-value and score."""

    median: float
    lower: float
    upper: float
    p_value: float
    interval_score: float


class Reports:
    """The predictive distribution of the sources' reports, for given statistics of the model.

    A fitted target is reported anew with the bias that the data show, and a fresh error. A held-out
    one also keeps what the fitted years of its series say of their shared error. Its own value
    plays no part: an error that depends on a value is taken at the predicted one.

    Parameters
    ----------
    runs
        Statistics of the posterior, by run and target, `levelled` or not. They set the sizes.
    errors
        Posterior draws of each unknown error, by its parameter's name.
    expected
        Whether the sources report the mean over runs, and not one run.

    Attributes
    ----------
    likelihood
        That of all the targets, with each unknown error at its posterior median.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        runs: Array,
        errors: dict[str, Array] | None = None,
        expected: bool = False,
    ) -> None:
        self._targets, self._errors, self._expected = targets, errors or {}, expected
        self._fitted = np.array([not each.held_out for each in targets])
        known = [self._with_known_error(each) for each in targets]
        self.likelihood = Likelihood(known)
        # A held-out size depends on the correction, and the correction a little on the size.
        centres = self.likelihood.levelled(runs)
        for _ in range(1 if self._fitted.all() else 3):
            pairs = zip(known, centres.T, strict=True)
            self.likelihood = Likelihood([sized(t, x) if t.held_out else t for t, x in pairs])
            self._condition()
            centres = self.centres_of_runs(runs)

    def _with_known_error(self, target: Target) -> Target:
        if (draws := self._errors.get(target.error_parameter)) is None:
            return target
        median = {ERROR_KEYS[target.fitted_error]: float(np.median(draws))}
        return replace(target, **median)  # type: ignore[arg-type]

    def _condition(self) -> None:
        """Find how the fitted residuals move each report, and what variance they leave it."""
        likelihood = self.likelihood
        self._seen = seen = self._fitted & ~likelihood.censored
        self._multiplies = np.array([each.factor for each in self._targets])
        for group in likelihood.groups:
            shifted = np.array([self._targets[i].biased for i in group.rows])
            self._multiplies[group.rows] |= group.family.is_positive & ~shifted
        self._multiplies &= likelihood.typical > 0
        self._gain, self._excess = np.zeros((seen.sum(), len(seen))), np.zeros(len(seen))
        if not likelihood.independent:
            biases, sd = likelihood.loadings @ likelihood.loadings.T, likelihood.sd[seen]
            shared = np.where(self._fitted, biases[seen], likelihood.covariance[seen])
            among = likelihood.covariance[np.ix_(seen, seen)] / np.outer(sd, sd)
            self._gain = np.linalg.solve(among, shared / sd[:, None]) / sd[:, None]
            self._excess = biases.diagonal() - (self._gain * shared).sum(axis=0)

    def centres(self, statistics: Array) -> Array:
        """Return the middle of each source's report, for each row of statistics."""
        likelihood = self.likelihood
        levelled = likelihood.levelled(statistics)
        if likelihood.independent:
            return levelled
        residuals = (likelihood.values - likelihood.compared(statistics))[:, self._seen]
        return self._moved(levelled, np.nan_to_num(residuals) @ self._gain, slice(None))

    def centres_of_runs(self, runs: Array) -> Array:
        """Return `centres` for single runs.

        A residual is far from linear in a run with few events. So where the mean is reported, the
        residuals are those of the mean, and each run departs from its centre to first order.
        """
        if not self._expected or self.likelihood.independent:
            return self.centres(runs)
        known = np.isfinite(runs)
        mean = np.where(known, runs, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        mean[~known.any(axis=0)] = np.nan
        centre = self.centres(mean[None])
        near = self.centres(mean + np.where(known, runs - mean, 0) / len(runs))
        return np.where(known, centre + (near - near.mean(axis=0)) * len(runs), np.nan)

    def _moved(self, values: Array, change: Array, columns: slice | int) -> Array:
        multiplies, typical = self._multiplies[columns], self.likelihood.typical[columns]
        logs = np.clip(change / np.where(multiplies, typical, np.inf), -50, 50)
        return np.where(multiplies, values * np.exp(logs), values + change)

    def predict(
        self,
        column: int,
        runs: Array,
        means: Array | None,
        rng: np.random.Generator,
        count: int = DRAWS,
    ) -> Prediction:
        """Return the prediction of one report, from the `centres` of its runs and `count` draws.

        If the source reports an expected value, those of the emulator's `means` give only the
        spread. The middle comes from the runs, with its standard error, so that a wrong emulator
        cannot vouch for itself.
        """
        values = runs if means is None else means - means.mean() + runs.mean()
        values = np.tile(values, -(-count // len(values)))
        strata = ndtri((np.arange(len(values)) + 0.5) / len(values))
        if means is not None:
            values = values + rng.permutation(strata) * runs.std() / np.sqrt(max(len(runs) - 1, 1))
        unknown = np.sqrt(max(self._excess[column], 0))  # What the data leave of the bias.
        values = self._moved(values, unknown * rng.permutation(strata), column)
        draws = self._errors.get(self._targets[column].error_parameter)
        family = self._family(column, None if draws is None else rng.choice(draws, len(values)))
        reports = family.sample(values, rng.permutation(strata), rng)
        median, lower, upper = np.quantile(reports, LEVELS, method="inverted_cdf").tolist()

        target, tails = self._targets[column], [0.5]
        ends = (target.lower, target.upper) if target.censored else (target.value, target.value)
        for end, probit in zip(ends, (family.probit_at_least, family.probit_at_most), strict=True):
            if end is not None:
                probits = probit(np.array(end), values)
                normal = ndtr(probits.mean() / np.sqrt(1 + probits.var()))
                tails.append(max(ndtr(probits).mean(), min(normal, LEAST_SEEN_TAIL)))
        score = weighted_interval_score(np.quantile(reports, SCORED_LEVELS), target.value)
        return Prediction(median, lower, upper, 2 * min(tails), score)

    def sample(self, statistics: Array, rng: np.random.Generator) -> Array:
        """Return a report of every target for each row, which has that row of `errors`.

        The years of a series share their bias, and their errors are correlated.
        """
        likelihood, known = self.likelihood, np.isfinite(statistics)
        biases = rng.standard_normal((len(statistics), len(likelihood.biases)))
        unknown = np.sqrt(np.maximum(self._excess, 0)) * (biases @ np.sign(likelihood.loadings.T))
        values = np.nan_to_num(self._moved(self.centres(statistics), unknown, slice(None)))
        normal = rng.standard_normal(values.shape) @ np.linalg.cholesky(likelihood.correlation).T
        for column, target in enumerate(self._targets):
            family = self._family(column, self._errors.get(target.error_parameter))
            values[:, column] = family.sample(values[:, column], normal[:, column], rng)
        return np.where(known, values, np.nan)

    def _family(self, column: int, errors: Array | None) -> Family:
        """Return a target's family, with what is left of its source's error, at these `errors`."""
        likelihood, target = self.likelihood, self.likelihood.targets[column]
        family = family_of([target], likelihood.typical[[column]])
        if errors is not None:
            field = "shape" if target.fitted_error == "dispersion" else "source"
            family = replace(family, **{field: errors})  # type: ignore[arg-type]
        if self._excess[column] < 0 < likelihood.source_sd[column]:
            sd = target.sd if target.was_count else likelihood.source_sd[column]
            left = max(1 + self._excess[column] / sd**2, 1e-6)
            family = replace(family, source=family.source * np.sqrt(left))
        return family


def sized(target: Target, predicted: Array) -> Target:
    """Return a held-out target with the predicted mean for its value, less runs that blew up."""
    predicted = predicted[np.isfinite(predicted)]
    if len(predicted):
        size = float(np.clip(predicted, *np.quantile(predicted, [0.05, 0.95])).mean())
        if target.likelihood == "log_normal":
            size = max(size, 1e-4 * target.value)
        elif target.likelihood in COUNT_FAMILIES:
            size = float(np.clip(size, 0, 1 if target.likelihood == "binomial" else np.inf))
        target = replace(target, value=size)
    return target
