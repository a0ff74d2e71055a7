"""Plots of the model against its targets."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....calibration.diagnostics.predictive import Z95
from ....errors import InputError
from ...runs import Run, folder, open_run
from ...wording import layer_label, network_label, number
from ..summaries import NETWORK_TOLERANCE, histories, is_constant, target_fits
from .choosing import known_names
from .layout import Row, band, draw_censored, legend, line, panels, rows, shade
from .style import BLUE, ORANGE, VERMILION, styled
from .ticks import around_zero, evenly

MAX_TARGETS = 80
MAX_HISTORIES = 36


@styled()
def plot_fit(run: Run | str | Path, targets: Sequence[str] = ()) -> Figure:
    """Plot each target against the model's median and the 95% interval predicted for it.

    `targets` chooses some by name. Of more than 80, those with the largest residuals are shown.
    """
    run = open_run(run)
    fits = target_fits(run)
    if not fits:
        raise InputError(f"{run.path} has no fit yet. Run the calibrate command to continue it.")
    if chosen := known_names(targets, [fit.name for fit in fits], "target"):
        fits = [fit for fit in fits if fit.name in chosen]
    misses = np.array([[fit.gap(x) for x in (fit.median, fit.lower, fit.upper)] for fit in fits])
    shown = np.sort(np.argsort(-np.abs(misses[:, 0]), kind="stable")[:MAX_TARGETS])
    fits, misses = [fits[index] for index in shown], misses[shown]
    entries = [
        Row(
            fit.quantity.name + (" [held out]" if fit.held_out else ""),
            (
                fit.shown,
                fit.quantity.interval(fit.median, fit.lower, fit.upper),
            ),
        )
        for fit in fits
    ]
    figure, (axes,), y = rows(entries, ("Target", "Model (95% predicted)"))
    missed = np.array([fit.outcome == "missed" for fit in fits])
    for part, color, marker in ((~missed, BLUE, "o"), (missed, VERMILION, "D")):
        axes.hlines(y[part], misses[part, 1], misses[part, 2], color=color, linewidth=1.6)
        axes.plot(misses[part, 0], y[part], marker, color=color, markersize=5)
    around_zero(axes, misses, "Model minus target, in standard errors", least=3, linear=5)
    legend(
        figure,
        line("Model: median and 95% predictive interval", marker="o"),
        *([line("Missed", VERMILION, "D")] if missed.any() else []),
    )
    return figure


@styled()
def plot_burn_in(run: Run | str | Path) -> Figure:
    """Plot each target's statistic, up to 36 of them, by year in the posterior's simulations.

    A model with no trends has no history, so its years are counted from its start.
    """
    run = open_run(run)
    courses = histories(run)[:MAX_HISTORIES]
    if not courses:
        raise InputError(
            f"{run.path} has no simulations by year. A finished run of the built-in model has "
            "them, as has one whose simulator returns statistics named NAME@YEAR."
        )
    figure, grid = panels([course.quantity.title for course in courses])
    when = "year since its start" if is_constant(run) else "year"
    for axes, course in zip(grid, courses, strict=True):
        scale, years = course.quantity.scale, course.years
        shade(axes, years, course.lower * scale, course.upper * scale, BLUE, 0.25)
        axes.plot(years, course.median * scale, color=BLUE, linewidth=1.4)
        for year, target in course.targets:
            if target.trend_only:  # Its level is not the model's.
                continue
            if target.censored:
                draw_censored(axes, year, target, scale, VERMILION)
                continue
            value, error = target.value * scale, Z95 * target.sd * scale
            if target.year is None:
                axes.axhline(value, color=VERMILION, linestyle="--", linewidth=1)
            axes.errorbar(year, value, error, fmt="o", color=VERMILION, markersize=3.5, lw=1.2)
        evenly(axes.xaxis, integers=True)
    legend(
        figure,
        line(f"Model by {when}: median"),
        band("95% of simulations"),
        line("Target, with its 95% range in the year it is read", VERMILION, "o", "--"),
    )
    return figure


@styled()
def plot_network(source: Run | str | Path | pd.DataFrame) -> Figure:
    """Plot each network statistic's simulated value against its target.

    Parameters
    ----------
    source
        A run, or the table that `network` returns.
    """
    if isinstance(source, pd.DataFrame):
        table = folder.required(source, Path(folder.NETWORK), *folder.NETWORK_COLUMNS)
    else:
        table = open_run(source).network
    if table.empty:
        raise InputError("There are no network statistics: only fitted networks have them.")
    entries = [
        Row(
            network_label(str(row["statistic"])),
            (number(row["target"]), number(row["simulated"])),
            layer_label(str(row["layer"])),
        )
        for row in table.to_dict("records")
    ]
    figure, (axes,), y = rows(entries, ("Target", "Simulated"))
    misses, tolerance = 100 * table["miss"].to_numpy(float), 100 * NETWORK_TOLERANCE
    axes.axvspan(-tolerance, tolerance, color=ORANGE, alpha=0.25, linewidth=0)
    far = np.abs(misses) > tolerance
    for chosen, color, marker in ((~far, BLUE, "o"), (far, VERMILION, "D")):
        axes.hlines(y[chosen], 0, misses[chosen], color=color, linewidth=1)
        axes.plot(misses[chosen], y[chosen], marker, color=color, markersize=4.5)
    around_zero(axes, misses, "Simulated minus target, in % of the target", least=10, linear=10)
    legend(
        figure,
        line(f"Within {tolerance:g}% of its target", BLUE, "o", "none"),
        line("Further off", VERMILION, "D", "none"),
    )
    return figure
