"""The held-out years as a test of the forecast, beside two forecasts that need no model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...targets.target import Target

#: The straight line goes through this many of a series' latest fitted values.
LINE_YEARS = 5
PREDICTED = ["predicted_median", "predicted_lower", "predicted_upper"]
COLUMNS = ["target", "series", "year", "observed", *PREDICTED, "last_value", "straight_line"]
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
    predicted = fit.set_index("target")[PREDICTED].dropna()
    rows = []
    for target in targets:
        if not target.held_out or target.year is None or target.name not in predicted.index:
            continue
        last = line = np.nan
        if latest := sorted(past[target.series])[-LINE_YEARS:]:
            years, values = np.array(latest, dtype=float).T
            if years[-1] > target.year:
                continue
            last = values[-1]
            line = np.polyfit(years - target.year, values, min(1, len(latest) - 1))[-1]
        known = (target.name, target.series, target.year, target.value)
        rows.append((*known, *predicted.loc[target.name].tolist(), last, line))
    return pd.DataFrame(rows, columns=COLUMNS)


def forecast_errors(forecast: pd.DataFrame) -> pd.DataFrame:
    """Return the three forecasts' mean absolute relative errors: overall, by series and by year.

    All three are over the same `compared` values: those that have rivals, and are not 0. The
    `coverage` of the 95% intervals and their mean `width`, over the value, are of all `values`.
    """
    if forecast.empty:
        return pd.DataFrame(columns=ERROR_COLUMNS)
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
    )
    groups = [("all", "all", each)]
    groups += [("series", str(s), part) for s, part in each.groupby(forecast["series"], sort=False)]
    groups += [("year", f"{year:.12g}", part) for year, part in each.groupby(forecast["year"])]
    rows = [
        (by, group, len(part), part["model_error"].count(), *part.mean())
        for by, group, part in groups
    ]
    return pd.DataFrame(rows, columns=ERROR_COLUMNS)
