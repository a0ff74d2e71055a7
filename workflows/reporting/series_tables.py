"""The tables of a run's series, and of its forecast's errors."""

from collections.abc import Callable
from itertools import groupby

import pandas as pd

from ...calibration.diagnostics.forecast import ERRORS, LINE_YEARS, SCORES
from ...targets import Target
from ...targets.cells.people import whose
from ...targets.errors.series import described_errors
from ..runs import Run
from ..wording import Quantity, counted, plain, series_label
from .series import Series
from .summaries import TargetFit
from .tables import TextTable

_MODELLED = "the modelled population"


def series_table(series: list[Series]) -> TextTable:
    """Return each series with whom it counts, its errors, and how many of its values are met."""

    def inside(fits: list[TargetFit]) -> str:
        met = sum(fit.outcome == "inside" for fit in fits)
        return f"{met} of {len(fits)}" if any(fit.outcome != "unchecked" for fit in fits) else ""

    return TextTable(
        "Each series and its errors",
        ("Series", "Years", "Describes", "Errors", "Fitted, inside", "Held out, inside"),
        [
            (
                each.quantity.label,
                f"{each.targets[0].year} to {each.targets[-1].year}",
                _by_years(each, lambda t: plain(t.describes) if whose(t) else _MODELLED),
                _by_years(each, lambda t: described_errors(t) or "independent"),
                inside([fit for fit in each.fits if not fit.held_out]),
                inside([fit for fit in each.fits if fit.held_out]),
            )
            for each in series
        ],
        numbers=(4, 5),
        folded=True,
        note="A bias is shared by a series' years. “Trend only” means that its level is not used.",
    )


def _by_years(series: Series, describe: Callable[[Target], str]) -> str:
    """Describe a series' targets, and give the years of each description if they differ."""
    spans = [(text, [each.year for each in run]) for text, run in groupby(series.targets, describe)]
    said = "; ".join(
        f"{text} ({' to '.join(map(str, dict.fromkeys([years[0], years[-1]])))})"
        for text, years in spans
    )
    said = said if len(spans) > 1 else spans[0][0]
    return said[:1].upper() + said[1:]


def forecast_in_words(errors: pd.DataFrame) -> str:
    """Say how the model's forecast did beside the two plain ones."""
    overall = errors.iloc[0]
    ours, last, line = (overall[name] for name in ERRORS)
    text = (
        f"The 95% intervals contain {overall['coverage']:.0%} of "
        f"{counted(int(overall['values']), 'held-out value')}"
        + f", and are {overall['width']:.0%} of a value wide on average"
        * pd.notna(overall["width"])
        + "."
    )
    if not overall["compared"]:
        return text
    beaten = {(True, True): "both", (True, False): "only the last value"}
    beaten |= {(False, True): "only the straight line", (False, False): "neither"}
    return (
        f"On the held-out years, the model's mean error is {ours:.1%}, against {last:.1%} for the "
        f"last fitted value and {line:.1%} for a straight line: it beats "
        f"{beaten[bool(ours < last), bool(ours < line)]}. {text} {scores_in_words(errors)}"
    ).rstrip()


def scores_in_words(errors: pd.DataFrame) -> str:
    """Give the three forecasts' weighted interval scores, if the run has them."""
    scores = errors.iloc[0].reindex(SCORES)
    if scores.isna().any():
        return ""
    ours, last, line = scores
    return (
        "The weighted interval score, which counts both the width of the intervals and the misses, "
        f"is {ours:.1%} of a value, against {last:.1%} for the last value and {line:.1%} for the "
        "line. Lower is better."
    )


def score_table(run: Run, errors: pd.DataFrame) -> TextTable:
    """Return the three weighted interval scores overall, by year and by series."""
    return TextTable(
        "Weighted interval score on the held-out years",
        ("Held out", "Model", "Last value", "Straight line"),
        [
            (label, *(Quantity("", "%").show(row[name]) for name in SCORES))
            for label, row in _labelled_rows(run, errors)
        ],
        numbers=range(1, 4),
        folded=True,
        note="The score of Bracher et al. (2021), as a share of the value. The last value has the "
        "intervals of a random walk, and the line those of its regression.",
    )


def _labelled_rows(run: Run, errors: pd.DataFrame) -> list[tuple[str, dict]]:
    labels = {("series", each.series): series_label(run.study, each) for each in run.study.targets}
    labels["all", "all"] = "All"
    ordered = errors.sort_values("by", key=lambda by: by == "series", kind="stable")
    rows = ordered.to_dict("records")
    return [(labels.get((row["by"], row["group"]), plain(row["group"])), row) for row in rows]


def forecast_table(run: Run, errors: pd.DataFrame) -> TextTable:
    """Return the three errors overall, by year and by series."""
    return TextTable(
        "Mean error on the held-out years",
        ("Held out", "Values", "Model", "Last value", "Straight line", "Inside", "Width"),
        [
            (
                label,
                f"{row['values']:,.0f}",
                *(Quantity("", "%").show(row[name]) for name in ERRORS),
                f"{row['coverage'] * row['values']:,.0f}",
                Quantity("", "%").show(row["width"]),
            )
            for label, row in _labelled_rows(run, errors)
        ],
        numbers=range(1, 7),
        note="An error is the gap between forecast and value, as a share of the value. The "
        f"straight line goes through the series' last {LINE_YEARS} fitted values. A value of 0, "
        "or one whose series has no fitted year, counts in none of the three errors. “Inside” is "
        "the number in their 95% interval, and “Width” is that interval's, over the value.",
    )
