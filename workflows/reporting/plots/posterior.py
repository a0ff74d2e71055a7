"""Plots of the posterior, and of the way to it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....errors import InputError
from ...runs import Run, open_run
from ...wording import correlation, words
from ..summaries import Marginal, correlated_pairs, marginals
from .choosing import known_names
from .layout import band, legend, line, panels
from .style import BLUE, GREEN, GREY, INK, PURPLE, VERMILION, styled, wrapped
from .ticks import evenly, logarithmic

MAX_PARAMETERS = 60
MAX_PAIRS = 6
MAX_BARS = 40
PAIR_DRAWS = 400


def _chosen(run: Run, names: Sequence[str] | None) -> list[Marginal]:
    known = {each.name: each for each in marginals(run)}
    return [known[name] for name in known_names(names or list(known), known, "parameter")]


@styled()
def plot_posterior(run: Run | str | Path, *, parameters: Sequence[str] | None = None) -> Figure:
    """Plot each parameter's prior against its weighted posterior.

    Parameters
    ----------
    parameters
        The names of those to show. The default is all, up to 60.
    """
    chosen = _chosen(open_run(run), parameters)[: None if parameters else MAX_PARAMETERS]
    figure, grid = panels([each.label for each in chosen], columns=4, height=0.95, y_ticks=False)
    for axes, each in zip(grid, chosen, strict=True):
        lower, median, upper = each.quantiles(0.025, 0.5, 0.975)
        low, high, top = (_integers if each.prior.integer else _densities)(axes, each)
        axes.plot([lower, upper], [-0.08 * top] * 2, color=INK, linewidth=1.4)
        axes.plot(median, -0.08 * top, "o", color=INK, markersize=3.5)
        axes.set(xlim=(low, high), ylim=(-0.17 * top, top))
        if each.prior.logarithmic:
            logarithmic(axes, "x", low, high)
    legend(
        figure,
        line("Prior", VERMILION, style="--"),
        band("Posterior", alpha=0.5),
        line("Posterior median and 95% interval", INK, "o"),
    )
    return figure


def _densities(axes: Axes, each: Marginal) -> tuple[float, float, float]:
    """Draw a prior's and a posterior's density, and return the ends and the height to show."""
    is_log, (first, last) = each.prior.logarithmic, each.quantiles(0.001, 0.999)
    low, high = each.prior.ppf([0.002, 0.998])
    low, high = min(low, first), max(high, last)
    spaced = np.geomspace if is_log else np.linspace

    x = spaced(low, high, 100)
    density = each.prior.pdf(x) * (x if is_log else 1)
    axes.plot(x, density, color=VERMILION, linestyle="--", linewidth=1.2)
    # Bins cover the posterior alone, so that a narrow one keeps its shape.
    bins = int(np.clip(1.8 / (each.weights @ each.weights) ** (1 / 3), 6, 24))
    edges = spaced(first, last, bins + 1) if last > first else spaced(low, high, 60)
    mass = np.histogram(each.values, edges, weights=each.weights)[0]
    heights = mass / np.diff(each.viewed(edges))
    axes.stairs(heights, edges, fill=True, color=BLUE, alpha=0.5, linewidth=0)
    return low, high, 1.05 * max(heights.max(), np.quantile(density, 0.97))


def _integers(axes: Axes, each: Marginal) -> tuple[float, float, float]:
    """Draw a bar for each whole number, or for each few if there are many."""
    (low, high), (values, masses) = each.prior.support, each.masses
    width = np.ceil((values[-1] - values[0] + 1) / MAX_BARS)
    heights = np.bincount(((values - values[0]) // width).astype(int), masses) / width
    middles = values[0] + width * np.arange(len(heights)) + (width - 1) / 2
    axes.bar(middles, heights, 0.7 * width, color=BLUE, alpha=0.5, linewidth=0)
    axes.plot([low, high], each.prior.pdf([low, high]), color=VERMILION, linestyle="--", lw=1.2)
    evenly(axes.xaxis, integers=True)
    return low - 0.6, high + 0.6, 1.05 * heights.max()


@styled()
def plot_pairs(run: Run | str | Path, *, parameters: Sequence[str] | None = None) -> Figure:
    """Plot the six most strongly correlated pairs of parameters, as equally weighted draws.

    Parameters
    ----------
    parameters
        The names of those to pair. The default is all.
    """
    run = open_run(run)
    pairs = correlated_pairs(_chosen(run, parameters))[:MAX_PAIRS]
    if not pairs:
        raise InputError("A plot of pairs needs at least two parameters.")
    draws = run.draws(PAIR_DRAWS)
    titles = [f"Correlation {correlation(value)}" for _, _, value in pairs]
    figure, grid = panels(titles, height=1.85, axis_labels=2)
    for axes, (first, second, _) in zip(grid, pairs, strict=True):
        x, y = draws[first.name], draws[second.name]
        axes.plot(x, y, "o", color=BLUE, alpha=0.35, markersize=3, markeredgewidth=0)
        axes.set(xlabel=wrapped(first.label, 34), ylabel=wrapped(second.label, 30))
        for which, each, values in (("x", first, x), ("y", second, y)):
            if each.prior.integer:
                evenly(getattr(axes, f"{which}axis"), integers=True)
            if each.prior.logarithmic and values.max() > values.min():
                pad = (values.max() / values.min()) ** 0.05
                logarithmic(axes, which, values.min() / pad, values.max() * pad)
    legend(figure, line("A draw from the posterior", BLUE, "o", "none"))
    return figure


@styled()
def plot_convergence(run: Run | str | Path) -> Figure:
    """Plot the residuals, the posterior's shift and its effective sample size, round by round."""
    run = open_run(run)
    table = run.generations
    if table.empty:
        raise InputError(f"{run.path} has not finished a generation. Run the calibrate command.")
    measures = {
        "distance": "Median residual of a simulation (standard errors of the targets)",
        "shift": "Largest shift of a posterior mean (posterior sd)",
        "ess": "Effective sample size",
    }
    figure, grid = panels(list(measures.values()), height=1.7, axis_labels=1)
    stages = list(table.groupby("stage", sort=False))
    colors = [(BLUE, VERMILION, GREEN, PURPLE)[index % 4] for index in range(len(stages))]
    for axes, column in zip(grid, measures, strict=True):
        for (_, stage), color in zip(stages, colors, strict=True):
            x, y, is_abc = stage["total_simulations"], stage[column], stage["phase"] == "abc"
            axes.plot(x, y, color=color, linewidth=1.3)
            axes.plot(x[is_abc], y[is_abc], "o", color=color, markersize=5)
            axes.plot(x[~is_abc], y[~is_abc], "s", color=color, markersize=5)
        axes.set(xlabel="Simulations", xlim=(0, 1.05 * max(table["total_simulations"].max(), 1)))
        highest = table[column][np.isfinite(table[column])].max()
        axes.set_ylim(0, 1.1 * highest if highest > 0 else 1)
        if table[column].isna().all():
            axes.text(0.5, 0.5, "Needs two rounds", ha="center", transform=axes.transAxes)
    named = [
        line(wrapped(f"{words(str(name))} stage", 22, 1), color)
        for (name, _), color in zip(stages, colors, strict=True)
    ]
    tone = GREY if len(stages) > 1 else BLUE
    legend(
        figure,
        line("ABC-SMC generation", tone, "o", "none"),
        *([line("Emulator round", tone, "s", "none")] if (table["phase"] != "abc").any() else []),
        *(named if len(stages) > 1 else []),
    )
    return figure
