"""The layouts: a grid of panels, rows of panels under headings, and labelled rows.

Sizes are in inches, so that a figure grows with its content and its text keeps its size. They are
worked out here because matplotlib's layout engines take longer than all the drawing. Each
layout has a second form for a phone, which `for_a_phone` chooses.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon, Rectangle

from ....calibration.weights import Array
from ....targets import Target
from .style import BLUE, GREY, Plot, wrapped
from .ticks import evenly

WIDTH, PHONE_WIDTH = 9.6, 3.9
MARGIN = 0.12
LEGEND_HEIGHT = 0.36
LINE_HEIGHT = 0.15
#: The mean width of a character of a label, with a little to spare.
CHARACTER = 0.07
MAX_LABEL = 48
#: The room for the numbers to the left of a panel.
Y_TICKS = 0.6
#: Rows taller than this in all have their numbers along the top as well.
TALL = 6.0
STRIPE = "#F3F5F7"

_width = ContextVar("width", default=WIDTH)


@contextmanager
def for_a_phone() -> Iterator[None]:
    """Lay out the figures that are made meanwhile for a narrow screen."""
    token = _width.set(PHONE_WIDTH)
    try:
        yield
    finally:
        _width.reset(token)


def _axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes at a distance from the figure's top left corner."""
    across, down = figure.get_size_inches()
    axes = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    evenly(axes.xaxis)
    evenly(axes.yaxis)
    axes.xaxis.set_label_coords(0.5, -0.27 / height)
    axes.yaxis.set_label_coords(-Y_TICKS / width, 0.5)
    return axes


def _titles(titles: Sequence[str], width: float) -> tuple[list[str], float]:
    """Return titles broken to a width, and the height that they need."""
    texts = [wrapped(title, int(width / CHARACTER), lines=3) for title in titles]
    return texts, 0.12 + LINE_HEIGHT * (1 + max(text.count("\n") for text in texts))


def panels(
    titles: Sequence[str],
    *,
    columns: int = 3,
    height: float = 1.3,
    axis_labels: int = 0,
    y_ticks: bool = True,
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a titled panel for each title, under room for a legend.

    `axis_labels` is the number of lines to leave for each axis's label.
    """
    width, columns = _width.get(), min(columns, max(len(titles), 2))
    if width < WIDTH:
        columns = 1 if y_ticks else 2
    cell = (width - MARGIN) / columns
    left = (Y_TICKS if y_ticks else 0.2) + axis_labels * LINE_HEIGHT
    right = 0.25
    texts, above = _titles(titles, cell - left)
    step = above + height + 0.36 + axis_labels * LINE_HEIGHT
    figure = Plot(figsize=(width, LEGEND_HEIGHT + step * math.ceil(len(titles) / columns)))
    grid = []
    for index, text in enumerate(texts):
        row, column = divmod(index, columns)
        top = LEGEND_HEIGHT + row * step + above
        grid.append(_axes(figure, column * cell + left, top, cell - left - right, height))
        grid[-1].set_title(text)
        if not y_ticks:
            grid[-1].set_yticks([])
            grid[-1].spines["left"].set_visible(False)
    return figure, grid


def headed_panels(
    headings: Sequence[str],
    legends: Sequence[Sequence[Line2D]],
    titles: Sequence[str],
    height: float = 1.25,
) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure with a row of titled panels under each heading and its own legend."""
    width = _width.get()
    across = 1 if width < WIDTH else max(len(titles), 2)
    cell, left = (width - MARGIN) / across, Y_TICKS
    texts, above = _titles(titles, cell - left)
    step, letters = height + 0.36 + above, int((width - 0.6) / CHARACTER)
    top, places = MARGIN, []
    for heading, handles in zip(headings, legends, strict=True):
        for handle in handles:
            handle.set_label(wrapped(str(handle.get_label()), letters, 1))
        longest = max((len(str(handle.get_label())) for handle in handles), default=0)
        columns = max(1, int((width - MARGIN) / (0.45 + CHARACTER * longest)))
        legend_top = top + (0.2 if heading else 0)
        panel_top = legend_top + 0.19 * math.ceil(len(handles) / columns) + 0.08 + above
        places.append((top, legend_top, columns, panel_top))
        top = panel_top + (len(titles) - 1) // across * step + height + 0.45

    down = top + MARGIN
    figure, grid = Plot(figsize=(width, down)), []
    for heading, handles, place in zip(headings, legends, places, strict=True):
        top, legend_top, columns, panel_top = place
        figure.text(
            MARGIN / width, 1 - top / down, wrapped(heading, letters, 1), va="top", weight="bold"
        )
        for index, handle in enumerate(handles):  # By hand: many legends are slow to lay out.
            x = (MARGIN + index % columns * (width - MARGIN) / columns) / width
            y = 1 - (legend_top + 0.1 + 0.19 * (index // columns)) / down
            handle.set_data([x, x + 0.32 / width], [y, y])
            handle.set_markevery([1])
            figure.add_artist(handle)
            figure.text(x + 0.4 / width, y, str(handle.get_label()), va="center", size=8.5)
        row = [
            _axes(figure, x * cell + left, panel_top + y * step, cell - left - 0.2, height)
            for y, x in (divmod(index, across) for index in range(len(texts)))
        ]
        for axes, text in zip(row, texts, strict=True):
            axes.set_title(text)
        grid.append(row)
    return figure, grid


@dataclass(frozen=True)
class Row:
    """A row's label, the texts to the right of the plot, and the group that it stands in."""

    label: str
    cells: Sequence[str] = ()
    group: str = ""


def rows(
    entries: Sequence[Row], headings: Sequence[str] = (), *, plots: Sequence[str] = ("",)
) -> tuple[Figure, list[Axes], Array]:
    """Return a figure of labelled rows, its axes side by side, and the height of each row.

    `headings` stand over the rows' cells, and each of `plots` over one of the axes.
    """
    if _width.get() < WIDTH:
        return _stacked_rows(entries, headings, plots)
    labels = [wrapped(entry.label, MAX_LABEL) for entry in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    left = 2 * MARGIN + 0.1 + CHARACTER * max(longest, 12)
    widths = [
        0.18 + CHARACTER * max(len(heading), *(len(entry.cells[i]) for entry in entries))
        for i, heading in enumerate(headings)
    ]
    each = (WIDTH - left - sum(widths) - MARGIN) / len(plots)
    titles, above = _titles(plots, each - 0.2)

    edge, middles, heights, groups = 0.0, [], [], {}
    for index, (entry, label) in enumerate(zip(entries, labels, strict=True)):
        if entry.group and (index == 0 or entry.group != entries[index - 1].group):
            groups[edge + 0.19] = entry.group
            edge += 0.32
        heights.append((0.25 if len(entries) < 30 else 0.2) + LINE_HEIGHT * label.count("\n"))
        middles.append(edge + heights[-1] / 2)
        edge += heights[-1]

    is_tall = edge > TALL
    top = LEGEND_HEIGHT + above + (0.24 if is_tall and any(titles) else 0)
    down = top + edge + 0.55
    figure = Plot(figsize=(WIDTH, down))

    def write(x: float, y: float, text: str, **style: Any) -> None:
        figure.text(x / WIDTH, 1 - (top + y) / down, text, va="center", size=8.5, **style)

    ends = WIDTH - MARGIN - sum(widths) + np.cumsum(widths)
    for end, heading in zip(ends, headings, strict=True):
        write(end, -0.14, heading, ha="right", color=GREY)
    for y, group in groups.items():
        write(MARGIN, y, wrapped(group, int(left / CHARACTER) + 20, 1), weight="bold")
    for index, (entry, label, y) in enumerate(zip(entries, labels, middles, strict=True)):
        write(MARGIN, y, label)
        for end, cell in zip(ends, entry.cells, strict=True):
            write(end, y, cell, ha="right")
        if index % 2 == 0:
            corner = (0, 1 - (top + y + heights[index] / 2) / down)
            figure.add_artist(
                Rectangle(corner, 1, heights[index] / down, color=STRIPE, lw=0, zorder=-1)
            )

    return figure, _row_axes(figure, titles, left, top, each, edge), np.array(middles)


def _stacked_rows(
    entries: Sequence[Row], headings: Sequence[str], plots: Sequence[str]
) -> tuple[Figure, list[Axes], Array]:
    """As `rows`, with each row's label and cells on a stripe above its part of the plot."""
    width = _width.get()
    letters, each = int((width - 2 * MARGIN) / CHARACTER), (width - MARGIN - 0.1) / len(plots)
    titles, above = _titles(plots, each - 0.1)
    edge, middles, stripes = 0.0, [], []
    for index, entry in enumerate(entries):
        texts: list[tuple[str, dict[str, Any]]] = [(wrapped(entry.label, letters), {})]
        if entry.group and (index == 0 or entry.group != entries[index - 1].group):
            texts.insert(0, (wrapped(entry.group, letters - 6), {"weight": "bold"}))
        if entry.cells:
            texts.append((wrapped(" | ".join(entry.cells), letters), {"color": GREY}))
        for text, style in texts:
            height = 0.03 + LINE_HEIGHT * (1 + text.count("\n"))
            stripes.append((edge, height, text, style))
            edge += height
        middles.append(edge + 0.11)
        edge += 0.22

    top = LEGEND_HEIGHT + 0.2 * bool(headings) + above * any(titles) + 0.24 * (edge > TALL)
    down = top + edge + 0.7
    figure = Plot(figsize=(width, down))
    heading = wrapped(" | ".join(headings), letters, 1)
    figure.text(MARGIN / width, 1 - LEGEND_HEIGHT / down, heading, va="top", size=8.5, color=GREY)
    for y, height, text, style in stripes:
        bottom = 1 - (top + y + height) / down
        figure.add_artist(Rectangle((0, bottom), 1, height / down, color=STRIPE, lw=0))
        figure.text(
            MARGIN / width, bottom + height / 2 / down, text, va="center", size=8.5, **style
        )
    grid = _row_axes(figure, titles, MARGIN + 0.1, top, each, edge)
    for axes in grid:
        axes.xaxis.label.set_wrap(True)
    return figure, grid, np.array(middles)


def _row_axes(
    figure: Figure, titles: Sequence[str], left: float, top: float, each: float, height: float
) -> list[Axes]:
    grid = []
    for index, title in enumerate(titles):
        axes = _axes(figure, left + index * each, top, each - 0.22, height)
        axes.set(ylim=(height, 0), yticks=[], facecolor="none")
        axes.set_title(title, pad=23 if height > TALL else None)
        if height > TALL:
            axes.tick_params(axis="x", top=True, labeltop=True)
        axes.spines["left"].set_visible(False)
        axes.grid(axis="x", linewidth=0.6)
        grid.append(axes)
    return grid


def legend(figure: Figure, *handles: Artist) -> None:
    """Put a legend along the top of a figure. On a phone it is a list, and may rise above it."""
    width, height = figure.get_size_inches()
    if width == WIDTH:
        figure.legend(handles=handles, loc="upper left", ncols=len(handles), columnspacing=1.6)
        return
    labels = [wrapped(str(each.get_label()), int((width - 0.6) / CHARACTER)) for each in handles]
    figure.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1 - LEGEND_HEIGHT / height))
    needed = 0.16 + sum(0.19 + 0.14 * label.count("\n") for label in labels)
    assert isinstance(figure, Plot)
    figure.headroom = max(needed - LEGEND_HEIGHT, 0)


def line(label: str, color: str = BLUE, marker: str = "", style: Any = "-") -> Line2D:
    """Return a legend's entry for a line or a marker."""
    return Line2D([], [], label=label, color=color, marker=marker, linestyle=style, markersize=5)


def band(label: str, color: str = BLUE, alpha: float = 0.25) -> Patch:
    """Return a legend's entry for a shaded area."""
    return Patch(label=label, color=color, alpha=alpha, linewidth=0)


def shade(axes: Axes, x: Array, lower: Array, upper: Array, color: str, alpha: float) -> None:
    """Shade a band where it is finite, in a fraction of the time that `fill_between` takes."""
    known = np.isfinite(lower) & np.isfinite(upper)
    if known.any():
        x, lower, upper = x[known], lower[known], upper[known]
        outline = np.column_stack([np.r_[x, x[::-1]], np.r_[lower, upper[::-1]]])
        axes.add_artist(Polygon(outline, facecolor=color, alpha=alpha, linewidth=0))
        axes.update_datalim(outline)


def draw_censored(
    axes: Axes, year: float, target: Target, scale: float, color: str, face: str | None = None
) -> None:
    """Draw a range as a bar, and a limit as an arrowhead that points to where the value lies."""
    ends = [scale * end for end in (target.lower, target.upper) if end is not None]
    marker = {"<": "v", ">": "^"}.get(target.censoring[:1], "_")
    axes.plot([year] * len(ends), ends, marker=marker, color=color, mfc=face, markersize=5, lw=1.2)
