"""Diagnostics read from fresh simulations of the posterior."""

from collections.abc import Collection, Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...diagnostic import Diagnostic
from ...messages import figure
from ...targets.target import Target
from ..weights import Array

Outcome = Literal["inside", "near", "missed", "unchecked"]

LEAST_RUNS = 5
DRIFT_YEARS, DEAD_YEARS = 10, 3
Z95 = 1.96
FALSE_ALARMS = 0.01


def _paths(runs: pd.DataFrame, names: list[str]) -> Array:
    """Return the named statistics of those runs in which all of them are finite."""
    values = runs.reindex(columns=names).to_numpy(float)
    return values[np.isfinite(values).all(axis=1)]


def _column(runs: pd.DataFrame, name: str) -> Array:
    return _paths(runs, [name])[:, 0]


def outcomes(fit: pd.DataFrame) -> list[Outcome]:
    """Return where each target of a fit table lies, against its predicted interval.

    One in twenty should lie outside by chance, and those are "near". A target is "missed" if it is
    so far out that chance would put none of them there in 99 calibrations of 100.
    """
    if "p_value" in fit:
        distances = -ndtri(fit["p_value"] / 2)
    else:  # An earlier release wrote it.
        lower, upper = predicted(fit)
        distances = np.abs(fit["observed"] - (lower + upper) / 2) / ((upper - lower) / 2 / Z95)
    near = -ndtri(FALSE_ALARMS / 2 / max(len(fit), 1))
    return [
        "inside" if z <= Z95 else "near" if z <= near else "missed" if z > near else "unchecked"
        for z in distances
    ]


def predicted(fit: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return the predicted intervals. For a table without them, widen the runs' by the error."""
    if "predicted_lower" in fit and "predicted_upper" in fit:
        return fit["predicted_lower"], fit["predicted_upper"]
    below, above = (
        np.hypot(fit[end] - fit["median"], Z95 * fit["sd"]) for end in ("lower", "upper")
    )
    return fit["median"] - below, fit["median"] + above


def missed_targets(fit: pd.DataFrame, known: Collection[str]) -> Iterator[Diagnostic]:
    """Yield targets, other than those `known` to be out of reach, that the posterior misses."""
    fit = fit.sort_values("p_value", kind="stable")  # Of many, only the first keep their figures.
    for row, outcome in zip(fit.itertuples(), outcomes(fit), strict=True):
        if outcome != "missed" or row.basis != "fresh" or row.target in known:
            continue
        seen = (
            f"{row.target} is {figure(row.observed)}, against a 95% predictive interval of "
            f"{figure(row.predicted_lower)} to {figure(row.predicted_upper)}."
        )
        if row.held_out:
            yield Diagnostic(
                "held_out_missed",
                "warning",
                row.target,
                f"The posterior misses held-out data: {seen}",
                "Treat forecasts of these statistics with caution. Include the held-out targets in "
                "the fit, to see whether the model can match them together with the others.",
            )
        else:
            yield Diagnostic(
                "poor_fit",
                "warning",
                row.target,
                f"The posterior misses fitted data: {seen}",
                "Check the value and the error of each missed target, since it may conflict with "
                "another target or with a prior. If they are right, widen the priors that act on "
                "it.",
            )


def died_out(targets: Sequence[Target], runs: pd.DataFrame) -> Iterator[Diagnostic]:
    """Yield targets that are clearly above zero, and yet about zero in many runs."""
    for target in targets:
        values = _column(runs, target.name)
        if target.correlation or target.biased:
            # One year's count among the model's few men may well be 0, so ask of the last years.
            series = [each for each in targets if each.series == target.series]
            latest = sorted(series, key=lambda each: each.year or 0)[-DEAD_YEARS:]
            if target is not latest[-1]:
                continue
            values = _paths(runs, [each.name for each in latest]).max(axis=1)
        least = (target.lower or 0) if target.censored else target.value
        if len(values) < LEAST_RUNS or values.min() < 0 or least < 2 * target.sd:
            continue
        # Imported infections keep a dead epidemic just above zero.
        dead = values <= 0.01 * (np.quantile(values, 0.9) if target.trend_only else target.value)
        alive = values[~dead]
        epidemic = target.kind == "rate" or any(
            word in target.measure for word in ("incidence", "prevalence", "infect")
        )
        # For any other statistic, zero must stand apart from the other runs.
        apart = not len(alive) or 0 < 3 * alive.std() < alive.mean()
        if dead.mean() >= 0.05 and dead.sum() > 1 and (epidemic or apart):
            yield Diagnostic(
                "died_out",
                "warning",
                target.name,
                f"The epidemic died out: {target.name} was about 0 in {dead.mean():.0%} of the "
                f"posterior's simulations, against a target of {figure(target.value)}.",
                "Simulate a larger population, start with more infections, or import more.",
            )


def moved(
    targets: Sequence[Target], before: pd.DataFrame, after: pd.DataFrame, stage: str
) -> Iterator[Diagnostic]:
    """Yield the targets of an earlier stage whose statistics differ in a later one's runs."""
    for target in targets:
        then, now = _column(before, target.name), _column(after, target.name)
        if min(len(then), len(now)) < LEAST_RUNS:
            continue
        error = np.sqrt(then.var(ddof=1) / len(then) + now.var(ddof=1) / len(now))
        if abs(now.mean() - then.mean()) > max(np.hypot(target.sd, then.std()), 4 * error):
            yield Diagnostic(
                "moved_by_later_stage",
                "warning",
                target.name,
                f"Stage '{stage}' moves {target.name} from {figure(then.mean())} to "
                f"{figure(now.mean())}, so its row of the fit is not that of the final posterior.",
                f"Add such targets to stage '{stage}', or fit both stages as one.",
            )


def drifting(targets: Sequence[Target], runs: pd.DataFrame) -> Iterator[Diagnostic]:
    """Yield undated targets whose trajectory, ``name@YEAR``, has not levelled off at the end."""
    if len(runs) < LEAST_RUNS:
        return
    for target in targets:
        stem = f"{target.name}@"
        dates = (name.removeprefix(stem) for name in runs if name.startswith(stem))
        years = np.array(sorted(int(date) for date in dates if date.isdecimal()), dtype=int)
        if target.year is not None or len(years) < 3:
            continue
        years = years[years >= years[-1] - min(DRIFT_YEARS, max(2, np.ptp(years) // 2))]
        paths = _paths(runs, [f"{stem}{year}" for year in years])
        if len(paths) < LEAST_RUNS or len(years) < 2:
            continue
        span = int(np.ptp(years))
        changes = np.polyfit(years - years[0], paths.T, 1)[0] * span
        change = changes.mean()
        if abs(change) > max(target.sd, 3.5 * changes.std(ddof=1) / np.sqrt(len(changes))):
            size = f"{abs(change):,.0f}" if abs(change) >= 10 else f"{abs(change):.2g}"
            if target.kind == "share":
                size = f"{100 * abs(change):.2g} percentage points"
            yield Diagnostic(
                "burn_in_drift",
                "warning",
                target.name,
                f"The burn-in is still drifting: {target.name} {'rose' if change > 0 else 'fell'} "
                f"by {size} in the last {span} years, more than its target's sd.",
                "Simulate more years, or start nearer the targets. Otherwise the drift continues "
                "in the projections.",
            )
