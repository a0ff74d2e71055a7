"""Each series over its years: the data, the model's band, and the years held out."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....errors import InputError
from ...runs import Run, open_run
from ..series import Series, series_of
from ..summaries import target_fits
from .choosing import known_names
from .layout import band, draw_censored, legend, line, panels, shade
from .style import BLUE, GREY, INK, ORANGE, VERMILION, styled
from .ticks import evenly

MAX_SERIES = 36
HELD_OUT_ALPHA = 0.14


@styled()
def plot_series(run: Run | str | Path, series: Sequence[str] = ()) -> Figure:
    """Plot each series by year, with the 95% band of what its source would report.

    Parameters
    ----------
    series
        Names without a year, such as ``"hiv_diagnoses.black"``. By default, the first 36.
    """
    run = open_run(run)
    found = {each.name: each for each in series_of(run, target_fits(run))}
    if not found:
        raise InputError(
            f"{run.path} has no fit to a series, which is a target given for two or more years."
        )
    shown = [found[name] for name in known_names(series, found, "series") or found][:MAX_SERIES]
    figure, grid = panels([_title(each) for each in shown], height=1.45)
    for axes, each in zip(grid, shown, strict=True):
        _draw(axes, each)
    fits = [fit for each in shown for fit in each.fits]
    entries = [line("Data, fitted", INK, "o", "none")]
    if any(fit.held_out for fit in fits):
        entries.append(line("Data, held out", INK, "o", "none"))
        entries[-1].set_markerfacecolor("white")
    if any(fit.outcome == "missed" for fit in fits):
        entries.append(line("Missed", VERMILION, "o", "none"))
    for marker, side in (("v", "<"), ("^", ">")):
        if any(side in fit.target.censoring for fit in fits):
            bound = "At most this" if side == "<" else "At least this"
            entries.append(line(bound, INK, marker, "none"))
    if any(fit.target.censored and not fit.target.censoring for fit in fits):
        entries.append(line("Between these", INK, "_", "none"))
    entries.append(line("Model"))
    own = any(_has_own_line(each) for each in shown)
    legend(
        figure,
        *entries,
        band("95% predictive interval"),
        *[line("Model, without the source's bias", GREY, "", "--")] * own,
    )
    return figure


def _title(series: Series) -> str:
    if any(target.trend_only for target in series.targets):
        return f"{series.quantity.title}: trend only"
    return series.quantity.title


def _has_own_line(series: Series) -> bool:
    """Whether to draw the model's men apart. Beside a trend, they may be on any scale."""
    return any(target.bias and not target.trend_only for target in series.targets)


def _draw(axes: Axes, series: Series) -> None:
    years = np.array([target.year for target in series.targets], dtype=float)
    columns = [(f.observed, f.centre, f.lower, f.upper, f.modelled) for f in series.fits]
    observed, median, lower, upper, modelled = series.quantity.scale * np.array(columns).T
    held = np.array([fit.held_out for fit in series.fits])
    censored = np.array([target.censored for target in series.targets])
    missed = np.array([fit.outcome == "missed" for fit in series.fits])

    half = np.diff(years).min() / 2
    edges = np.r_[years[0] - half, (years[1:] + years[:-1]) / 2, years[-1] + half]
    for start, end in np.flatnonzero(np.diff(np.r_[0, held, 0])).reshape(-1, 2):
        axes.axvspan(edges[start], edges[end], color=ORANGE, alpha=HELD_OUT_ALPHA, linewidth=0)
    shade(axes, years, lower, upper, BLUE, 0.25)
    axes.plot(years, median, color=BLUE, linewidth=1.4)
    if _has_own_line(series):
        axes.plot(years, modelled, color=GREY, linewidth=1.1, linestyle="--")
    for chosen, color in ((~missed, INK), (missed, VERMILION)):
        for part, face in ((chosen & ~held, color), (chosen & held, "white")):
            if (seen := part & ~censored).any():
                axes.plot(years[seen], observed[seen], "o", color=color, mfc=face, markersize=3.8)
            for at in np.flatnonzero(part & censored):
                draw_censored(
                    axes, years[at], series.targets[at], series.quantity.scale, color, face
                )
    axes.set_xlim(edges[0], edges[-1])
    evenly(axes.xaxis, integers=bool((years % 1 == 0).all()))
