"""Whether the targets are missed together, although none is by itself."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from ...diagnostic import Diagnostic
from ...messages import listed
from ...targets.target import Target
from .fit_table import Simulated

LEAST_RUNS = 10
#: The p-value under which the fit is called poor.
LEVEL = 0.001
REPLICATES = 2000


def joint_misfit(
    targets: Sequence[Target], simulated: Simulated, stage: str, rng: np.random.Generator
) -> Iterator[Diagnostic]:
    """Yield a finding if the residuals are too large together, by a posterior predictive check.

    The discrepancy is ``r' C^-1 r``, for the quantile residuals r about the posterior's mean
    (Gelman et al. 1996). Replicates of the data give its distribution, whatever the noise is like.
    """
    likelihood = simulated.reports.likelihood
    rows = np.flatnonzero([not (each.held_out or each.censored) for each in targets])
    if simulated.basis != "fresh" or len(simulated.runs) < LEAST_RUNS or len(rows) < 2:
        return
    runs = (likelihood.compared(simulated.runs, quantiles=True) - likelihood.values)[:, rows]
    centre = runs.mean(axis=0)
    spread = runs - centre
    if simulated.means is not None:  # A run's noise then counts only as the error of their mean.
        means = likelihood.compared(simulated.means, quantiles=True)[:, rows]
        at_mean = likelihood.compared(simulated.runs.mean(axis=0), quantiles=True)
        centre = (at_mean - likelihood.values)[rows]
        errors = rng.standard_normal((len(means), len(runs))) @ spread / len(runs)
        spread = means - means.mean(axis=0) + errors
    covariance = likelihood.covariance[np.ix_(rows, rows)] + np.diag(spread.var(axis=0))
    whitener = np.linalg.inv(np.linalg.cholesky(covariance)).T
    replicates = rng.choice(spread, REPLICATES) + likelihood.draw([REPLICATES], rng)[:, rows]
    seen, usual = ((centre @ whitener) ** 2).sum(), ((replicates @ whitener) ** 2).sum(axis=1)
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty 1931).
    p_value = stats.norm.sf(np.cbrt(seen), np.cbrt(usual).mean(), np.cbrt(usual).std())
    if max(p_value, (usual >= seen).mean()) < LEVEL:
        worst = rows[np.argsort(-np.abs(centre) / np.sqrt(covariance.diagonal()), kind="stable")]
        yield Diagnostic(
            "poor_joint_fit",
            "warning",
            stage,
            f"Taken together, the {len(rows)} targets lie {np.sqrt(seen / usual.mean()):.1f} times "
            f"as far from the model as their errors allow (chi-square {seen:,.0f}, where about "
            f"{usual.mean():,.0f} is expected). The furthest are "
            f"{listed([targets[i].name for i in worst[:3]])}.",
            "Either the errors are too small, and so the posterior is too narrow, or the model "
            "lacks something. Check the targets' errors, or give an unknown one a prior under "
            "[[errors]].",
        )
