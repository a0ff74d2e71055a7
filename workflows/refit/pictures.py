"""Plots that lay the intervals of one or more runs over each other, each run in its own colour."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...targets import Target
from ..reporting.plots.layout import Row, draw_censored, legend, line, panels, rows, shade
from ..reporting.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    styled,
    wrapped,
)
from ..reporting.plots.ticks import evenly, logarithmic
from ..study import Study
from ..wording import Quantity, quantity_of, series_label
from .page import Drawing

COLOURS, MARKERS = (BLUE, ORANGE, GREEN, PURPLE, SKY, GREY), "osD^P"
MOST_PANELS = 36
#: The runs' names share about this many letters of a legend.
LEGEND_LETTERS = 80

#: A median, and the ends of its 95% interval.
Interval = tuple[float, float, float]


@dataclass(frozen=True)
class Predicted:
    """A target of a study, what is predicted for it, and whether to mark it as at fault."""

    study: Study
    target: Target
    interval: Interval
    marked: bool

    @property
    def quantity(self) -> Quantity:
        return quantity_of(self.study, self.target.name)

    @property
    def observed(self) -> str:
        """The observation as text, with its sign if it is censored."""
        target, show = self.target, self.quantity.show
        if target.lower is not None and target.upper is not None:
            return f"{show(target.lower)} to {show(target.upper)}"
        return target.censoring + show(target.value)


#: By the position of each run that has it, one target; and the targets of one series.
Lone = dict[int, Predicted]
Series = dict[int, list[Predicted]]


def target_drawings(layers: Mapping[str, Sequence[Predicted]], mark: str) -> Iterator[Drawing]:
    """Yield a plot of the series, and one of the other targets. `mark` names the marked ones."""
    grouped: dict[tuple[str, bool], Series] = defaultdict(lambda: defaultdict(list))
    for position, layer in enumerate(layers.values()):
        for each in sorted(layer, key=lambda each: each.target.year or 0):
            grouped[each.target.series, each.target.year is None][position].append(each)
    series = [x for x in grouped.values() if max(map(len, x.values())) > 1]
    lone: dict[str, Lone] = defaultdict(dict)
    for group in (x for x in grouped.values() if max(map(len, x.values())) == 1):
        for position, (each,) in group.items():
            lone[each.target.name][position] = each

    def cut(count: int) -> str:
        return f" These are {MOST_PANELS} of {count:,}; the table has all." * (count > MOST_PANELS)

    what = "the median and the 95% interval of what the source would report"
    if series:
        series.sort(key=lambda x: not any(each.marked for part in x.values() for each in part))
        draw = partial(_plot_series, list(layers), series[:MOST_PANELS], mark)
        yield Drawing("Series by year", f"A line and its band are {what}.{cut(len(series))}", draw)
    if lone:
        shown = sorted(lone.values(), key=lambda x: not any(each.marked for each in x.values()))
        title = "Targets outside a series" if series else "Targets"
        caption = f"A dot and its bar are {what}.{cut(len(shown))}"
        yield Drawing(title, caption, partial(_plot_lone, list(layers), shown[:MOST_PANELS], mark))


def _style(position: int) -> tuple[str, str]:
    return COLOURS[position % len(COLOURS)], MARKERS[position % len(MARKERS)]


def _keys(names: Sequence[str], markers: bool = True) -> list[Line2D]:
    width = max(LEGEND_LETTERS // (len(names) + 1), 8)
    return [
        line(wrapped(name, width, 1), _style(i)[0], _style(i)[1] * markers)
        for i, name in enumerate(names)
    ]


def _bar(axes: Axes, position: int, y: float, interval: Interval, scale: float = 1) -> None:
    (colour, marker), (median, lower, upper) = _style(position), np.multiply(interval, scale)
    axes.plot([lower, upper], [y, y], color=colour, linewidth=2)
    axes.plot(median, y, marker, color=colour, markersize=5)


def _bar_panels(titles: Sequence[str], runs: int) -> tuple[Figure, list[Axes]]:
    figure, grid = panels(titles, columns=4, height=0.15 + 0.17 * runs, y_ticks=False)
    for axes in grid:
        axes.set_ylim(runs - 0.3, -0.7)
    return figure, grid


@styled()
def _plot_series(names: Sequence[str], shown: Sequence[Series], mark: str) -> Figure:
    firsts = [next(iter(each.values()))[0] for each in shown]
    titles = [
        Quantity(series_label(x.study, x.target), x.quantity.unit).title
        + ": trend only" * x.target.trend_only
        for x in firsts
    ]
    figure, grid = panels(titles, height=1.45)
    for axes, series, first in zip(grid, shown, firsts, strict=True):
        scale, dated = first.quantity.scale, defaultdict(list)
        for position, part in series.items():
            years = np.array([each.target.year for each in part], dtype=float)
            median, lower, upper = scale * np.array([each.interval for each in part]).T
            shade(axes, years, lower, upper, _style(position)[0], 0.2)
            axes.plot(years, median, color=_style(position)[0], linewidth=1.4)
            for year, each in zip(years.tolist(), part, strict=True):
                dated[year].append((position, each))
        for year, found in dated.items():
            _observations(axes, year, found, scale)
        evenly(axes.xaxis, integers=all(year % 1 == 0 for year in dated))
    every = [each for series in shown for part in series.values() for each in part]
    keys = [line("Data", INK, "o", "none")]
    if any(each.target.held_out for each in every):
        keys.append(line("Held out", INK, "o", "none"))
        keys[-1].set_markerfacecolor("white")
    keys += [line(mark, VERMILION, "o", "none")] * any(each.marked for each in every)
    legend(figure, *_keys(names, markers=False), *keys)
    return figure


def _observations(
    axes: Axes, year: float, found: Sequence[tuple[int, Predicted]], scale: float
) -> None:
    """Draw a year's value once, or in each run's colour if the runs have different ones."""
    is_shared = len({each.observed for _, each in found}) == 1
    for position, each in found[:1] if is_shared else found:
        alike = [x for _, x in found] if is_shared else [each]
        colour = INK if is_shared else _style(position)[0]
        edge = VERMILION if any(x.marked for x in alike) else colour
        face = "white" if any(x.target.held_out for x in alike) else edge if is_shared else colour
        if each.target.censored:
            draw_censored(axes, year, each.target, scale, edge, face)
        else:
            axes.plot(year, scale * each.target.value, "o", color=edge, mfc=face, markersize=3.8)


@styled()
def _plot_lone(names: Sequence[str], shown: Sequence[Lone], mark: str) -> Figure:
    firsts = [next(iter(each.values())) for each in shown]
    titles = [
        first.quantity.title + " [held out]" * all(x.target.held_out for x in lone.values())
        for first, lone in zip(firsts, shown, strict=True)
    ]
    figure, grid = _bar_panels(titles, len(names))
    for axes, lone, first in zip(grid, shown, firsts, strict=True):
        for position, each in lone.items():
            target, scale = each.target, first.quantity.scale
            _bar(axes, position, position, each.interval, scale)
            ends = [(target.lower, ">"), (target.upper, "<")]
            for value, marker in ends if target.censored else [(target.value, "|")]:
                if value is not None:
                    colour, size = VERMILION if each.marked else INK, 11 if marker == "|" else 4
                    axes.plot(scale * value, position, marker, color=colour, ms=size, mew=1.6)
    marked = any(each.marked for lone in shown for each in lone.values())
    keys = [line("Data", INK, "|", "none"), *[line(mark, VERMILION, "|", "none")] * marked]
    for key in keys:
        key.set(markersize=9, markeredgewidth=1.6)
    legend(figure, *_keys(names), *keys)
    return figure


@styled()
def plot_intervals(
    names: Sequence[str], shown: Sequence[tuple[str, Mapping[int, Interval], bool]]
) -> Figure:
    """Plot a panel for each title, its interval in each run, and whether to take logs."""
    figure, grid = _bar_panels([title for title, _, _ in shown], len(names))
    for axes, (_, intervals, is_log) in zip(grid, shown, strict=True):
        for position, interval in intervals.items():
            _bar(axes, position, position, interval)
        low, high = np.min(list(intervals.values())), np.max(list(intervals.values()))
        if is_log and high > 3 * low > 0:
            logarithmic(axes, "x", low / 1.1, high * 1.1)
    legend(figure, *_keys(names))
    return figure


@styled()
def plot_effects(
    names: Sequence[str],
    outcomes: Sequence[tuple[Quantity, float | None]],
    shown: Sequence[tuple[str, int, Sequence[Interval]]],
) -> Figure:
    """Plot a row for each scenario and run, with its interval of each outcome.

    An outcome comes with its value for no effect, if it has one.
    """
    entries = [Row(f"{scenario}: {names[position]}") for scenario, position, _ in shown]
    figure, grid, heights = rows(entries, plots=[quantity.title for quantity, _ in outcomes])
    for column, (axes, (quantity, null)) in enumerate(zip(grid, outcomes, strict=True)):
        for y, (_, position, intervals) in zip(heights, shown, strict=True):
            _bar(axes, position, y, intervals[column], quantity.scale)
        if null is not None:
            axes.axvline(null * quantity.scale, color=GREY, linewidth=0.8)
    legend(figure, *_keys(names))
    return figure
