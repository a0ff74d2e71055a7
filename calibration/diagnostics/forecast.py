"""The held-out years as a test of the forecast, beside two forecasts that need no model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...targets.target import Target
from ..observation.scoring import SCORED_LEVELS, weighted_interval_score
from ..weights import Array

#: The straight line goes through this many of a series' latest fitted values.
LINE_YEARS = 5
PREDICTED = ["predicted_median", "predicted_lower", "predicted_upper"]
COLUMNS = ["target", "series", "year", "observed", *PREDICTED, "last_value", "straight_line"]
#: The weighted interval score of each forecast. Earlier releases have none.
SCORES = ["model_score", "last_value_score", "straight_line_score"]
#: Whether each plain forecast's 95% interval holds the value.
PLAIN_COVERAGE = ["last_value_coverage", "straight_line_coverage"]
#: Each error's column, and that of the forecast which it is of.
ERRORS = {
    "model_error": "predicted_median",
    "last_value_error": "last_value",
    "straight_line_error": "straight_line",
}
ERROR_COLUMNS = ["by", "group", "values", "compared", *ERRORS, "coverage", "width"]


def forecast_table(targets: Sequence[Target], fit: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each held-out target that is predicted, and follows its fitted years.

    One that has a fitted year after it is no forecast. One that has none at all has no rivals.
    """
    targets = [target for target in targets if not target.censored]
    past = defaultdict(list)
    for target in targets:
        if target.year is not None and not target.held_out:
            past[target.series].append((target.year, target.value))
    fit = fit.set_index("target").reindex(columns=[*PREDICTED, "interval_score"])
    predicted = fit.dropna(subset=PREDICTED)
    rows = []
    for target in targets:
        if not target.held_out or target.year is None or target.name not in predicted.index:
            continue
        plain = [(np.nan, np.nan)] * 2
        if latest := sorted(past[target.series])[-LINE_YEARS:]:
            years, values = np.array(latest, dtype=float).T
            if years[-1] > target.year:
                continue
            plain = [each(years - target.year, values) for each in (_last_value, _straight_line)]
        known = (target.name, target.series, target.year, target.value)
        *interval, score = predicted.loc[target.name].tolist()
        scores = [
            weighted_interval_score(mean + sd * ndtri(SCORED_LEVELS), target.value)
            for mean, sd in plain
        ]
        inside = [
            np.heaviside(ndtri(0.975) * sd - abs(mean - target.value), 1) for mean, sd in plain
        ]
        rows.append((*known, *interval, *(mean for mean, _ in plain), score, *scores, *inside))
    return pd.DataFrame(rows, columns=[*COLUMNS, *SCORES, *PLAIN_COVERAGE])


def _last_value(years: Array, values: Array) -> tuple[float, float]:
    """Return the mean and sd of a random walk in the year 0 (Hyndman and Athanasopoulos 2021)."""
    steps = np.diff(values) ** 2 / np.diff(years)
    return values[-1], np.sqrt(-years[-1] * steps.sum() / max(len(steps), 1))


def _straight_line(years: Array, values: Array) -> tuple[float, float]:
    """Return the least-squares line in the year 0, and the standard error of a new value there."""
    line = np.polyfit(years, values, min(1, len(years) - 1))
    if len(years) < 3:
        return line[-1], 0.0
    variance = ((values - np.polyval(line, years)) ** 2).sum() / (len(years) - 2)
    leverage = (1 + years.mean() ** 2 / years.var()) / len(years)
    return line[-1], np.sqrt(variance * (1 + leverage))


def forecast_errors(forecast: pd.DataFrame) -> pd.DataFrame:
    """Return the three forecasts' mean absolute relative errors: overall, by series and by year.

    All three are over the same `compared` values: those that have rivals, and are not 0. So are
    their scores, which are relative too, and the coverage of the plain two. The `coverage` of the
    model's 95% intervals and their mean `width`, over the value, are of all `values`.
    """
    columns = [*ERROR_COLUMNS, *SCORES, *PLAIN_COVERAGE]
    if forecast.empty:
        return pd.DataFrame(columns=columns)
    observed = forecast["observed"]
    size = observed.abs().where(observed != 0)
    compared = size.notna() & forecast["last_value"].notna()
    lower, upper = forecast["predicted_lower"], forecast["predicted_upper"]
    each = pd.DataFrame(
        {
            name: ((forecast[of] - observed).abs() / size).where(compared)
            for name, of in ERRORS.items()
        }
        | {"coverage": observed.between(lower, upper) * 1.0, "width": (upper - lower) / size}
        | {name: (forecast[name] / size).where(compared) for name in SCORES}
        | {name: forecast[name].where(compared) for name in PLAIN_COVERAGE}
    )
    groups = [("all", "all", each)]
    groups += [("series", str(s), part) for s, part in each.groupby(forecast["series"], sort=False)]
    groups += [("year", f"{year:.12g}", part) for year, part in each.groupby(forecast["year"])]
    rows = [
        (by, group, len(part), part["model_error"].count(), *part.mean())
        for by, group, part in groups
    ]
    return pd.DataFrame(rows, columns=columns)
