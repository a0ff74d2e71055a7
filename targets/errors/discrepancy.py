"""The gap between a model and a series that drifts with the years, and the years far outside it.

The gap is a first-order autoregressive process, a simple case of the model discrepancy of Kennedy
and O'Hagan (2001). Over a few years it moves as a random walk, so a forecast starts from the gap
that the last fitted years show, and its variance grows with the years ahead.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from ...errors import InputError
from ..cells.people import whose
from ..target import COUNT_FAMILIES, Target

HALF_LIFE = 10.0
MOST_CORRELATION = 0.999
#: Outliers are sought in series of at least this many years, and in at most a third of them.
LEAST_YEARS = 3
#: A series' own yearly slope is taken to have this many times the sd of its discrepancy.
SLOPE = 2.0


def with_discrepancy(target: Target, values: Mapping[str, Any], level: float | None) -> Target:
    """Add the discrepancy that `values` give to a target's error, which is its yearly scatter.

    `level` is the mean of its series' fitted values.
    """
    is_relative = "relative_discrepancy" in values
    if not (step := values.get("relative_discrepancy") or values.get("discrepancy")):
        return target
    if target.fitted_error:
        raise InputError(
            f"{target.series} has both a discrepancy and a fitted error, which its values cannot "
            "tell apart. Under [[errors]], give its error as a number, or add discrepancy = 0."
        )
    level = level or abs(target.value) or target.sd
    field = _error_field(target, level, is_relative)
    if is_relative != (field in ("relative_sd", "log_sd")):
        step = step * level if is_relative else step / level
    half_life = target.half_life or HALF_LIFE
    gap = step / math.sqrt(1 - 0.25 ** (1 / half_life))
    total = math.hypot(getattr(target, field) or 0, gap)
    correlation = min((gap / total) ** 2, MOST_CORRELATION)
    target = replace(target, discrepancy=step, correlation=correlation, half_life=half_life)
    return _with_error(target, field, total)


def _error_field(target: Target, level: float, prefers_relative: bool = False) -> str:
    """Return the field that holds a target's error apart from sampling."""
    if target.log_sd:
        return "log_sd"
    if target.relative_sd and target.relative_sd * level < (target.source_sd or math.inf):
        return "relative_sd"
    if target.source_sd:
        return "source_sd"
    if target.likelihood in (*COUNT_FAMILIES, "range"):
        return "relative_sd" if prefers_relative else "source_sd"
    return "sd"


def _with_error(target: Target, field: str, size: float) -> Target:
    errors: dict[str, Any] = {"source_sd": None, "relative_sd": None, field: size}
    target = replace(target, **errors)
    return replace(target, sd=target.sd_at(target.value))


def with_outliers_widened(targets: Sequence[Target], limits: Sequence[float]) -> list[Target]:
    """Give each fitted value that is over its limit, in sd, an error as large as its distance.

    The distance is from what the other fitted years of the same source predict.
    """
    series: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    for at, (each, limit) in enumerate(zip(targets, limits, strict=True)):
        if limit and each.year is not None and not (each.held_out or each.censored):
            series[each.series, whose(each), each.source].append(at)
    found = list(targets)
    for rows in series.values():
        rows.sort(key=lambda at: targets[at].year or 0)
        for _ in range(len(rows) // LEAST_YEARS):
            residuals, sds = _left_out_residuals([targets[at] for at in rows])
            worst = max(range(len(rows)), key=lambda i: abs(residuals[i]) / sds[i])
            if abs(residuals[worst]) <= limits[rows[worst]] * sds[worst]:
                break
            at = rows.pop(worst)
            found[at] = _widened(targets[at], residuals[worst])
    return found


def _left_out_residuals(series: Sequence[Target]) -> tuple[list[float], list[float]]:
    """Return each value less what the others predict for it, and the sd of that difference."""
    import numpy as np

    values, years = np.array([(each.value, each.year) for each in series], dtype=float).T
    years -= years[0]
    scatter, steps = [], []
    for at, each in enumerate(series):
        usual = median(values[max(at - 2, 0) : at + 3])
        level = usual if each.kind == "share" else max(abs(usual), abs(each.value))
        sampling, source = each.errors_at(level)
        scatter.append(sampling**2 + source**2 * (1 - each.correlation))
        is_relative = _error_field(each, level) in ("relative_sd", "log_sd")
        steps.append(each.discrepancy * (level if is_relative else 1))
    drift = np.minimum.outer(years, years) + SLOPE**2 * np.outer(years, years)
    precision = np.linalg.inv(np.diag(scatter) + median(steps) ** 2 * drift)
    sums = precision.sum(axis=0)
    precision -= np.outer(sums, sums) / sums.sum()  # The series may have any level.
    return list(precision @ values / precision.diagonal()), list(precision.diagonal() ** -0.5)


def _widened(target: Target, residual: float) -> Target:
    """Return a target whose own scatter is its residual. What it shares with others stays."""
    expected = abs(target.value - residual) or abs(residual)
    field = _error_field(target, expected)
    size = abs(residual) / (expected if field in ("relative_sd", "log_sd") else 1)
    before = getattr(target, field) or 0
    total = math.hypot(before, size)
    target = replace(target, outlier=True, correlation=target.correlation * (before / total) ** 2)
    return _with_error(target, field, total)


def described_discrepancy(target: Target) -> str:
    """Say in a few words what a target's scatter and discrepancy are."""
    field = _error_field(target, abs(target.value))

    def shown(size: float) -> str:
        return f"{100 * size:.2g}%" if field in ("relative_sd", "log_sd") else f"{size:.2g}"

    scatter = shown(getattr(target, field) * math.sqrt(1 - target.correlation))
    sampling = " and sampling" if target.n or target.counted else ""
    return f"scatter {scatter}{sampling}, discrepancy {shown(target.discrepancy)} a year"
