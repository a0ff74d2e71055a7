"""Plots of scenarios and of sensitivity."""

import math
from collections.abc import Collection, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....errors import InputError
from ....shell import command_line
from ...runs import Run, open_run
from ...scenario.descriptions import OutcomeInfo, ScenarioInfo
from ...wording import POINTS, correlation, number
from ..projections import BASE, FIRST_CALENDAR_YEAR, INTERVAL, Projections, Sensitivity
from .choosing import known_names
from .layout import Row, band, headed_panels, legend, line, rows, shade
from .style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, styled, wrapped
from .ticks import evenly

MAX_OUTCOMES = 3
MAX_SCENARIOS = 120
MAX_PANEL_ROWS = 16
MAX_BARS = 30
#: Scenarios that share a panel differ in their dashes, or in lightness, as well as in hue.
LINES = ((BLUE, "-"), (VERMILION, "--"), (GREEN, "-."), (PURPLE, ":"), (ORANGE, "-"))


def _after(command: str, run: Run | str | Path) -> Path:
    """Return the folder of a run, if it has the results of a command."""
    path = open_run(run).path
    if not (path / f"{command}.csv").is_file():
        again = command_line(["cascadefit", command, path])
        raise InputError(f"{path} has no {command} yet. Run: {again}")
    return path


def _outcomes(
    found: Projections, names: Sequence[str], known: Collection[str]
) -> list[OutcomeInfo]:
    names = known_names(names, known, "results to plot for the outcome")
    if len(names) > MAX_OUTCOMES:
        raise InputError(f"One figure has room for {MAX_OUTCOMES} outcomes, not {len(names)}.")
    return [found.outcomes[name] for name in names]


def _alternatives(found: Projections, names: Sequence[str] | None) -> list[ScenarioInfo]:
    if not names:
        return found.alternatives[:MAX_SCENARIOS]
    names = known_names(names, [each.name for each in found.scenarios], "scenario")
    return [each for each in found.alternatives if each.name in names]


@styled()
def plot_effects(
    run: Run | str | Path,
    *,
    outcomes: Sequence[str] | None = None,
    scenarios: Sequence[str] | None = None,
) -> Figure:
    """Plot each scenario's expected result and its 95% interval, as a forest plot.

    Parameters
    ----------
    outcomes
        Up to three outcomes of ``scenarios.csv``. The default is the first of the headline.
    scenarios
        The names of those to show. The default is all, up to 120.
    """
    found = Projections(_after("scenarios", run))
    names = outcomes or [each.name for each in found.headline[:MAX_OUTCOMES]]
    shown = _outcomes(found, names, found.outcomes)
    chosen = _alternatives(found, scenarios)
    if not chosen or any(outcome.null is None for outcome in shown):
        chosen = found.base + chosen
    if not chosen or not shown:
        raise InputError("scenarios.csv has no results to plot. Run the scenarios command again.")
    alone = len(shown) == 1
    figure, grid, y = rows(
        [Row(s.label, [found.shown(s, shown[0])] if alone else [], s.group) for s in chosen],
        [f"{found.kind} (95% interval)"] if alone else [],
        plots=[outcome.quantity.title for outcome in shown],
    )
    for axes, outcome in zip(grid, shown, strict=True):
        values = np.array([found.estimate(each, outcome)[:3] for each in chosen])
        reference = next((found.estimate(each, outcome).median for each in found.base), math.nan)
        reference = reference if outcome.null is None else outcome.null
        _intervals(axes, y, values * outcome.quantity.scale, reference * outcome.quantity.scale)
    legend(
        figure,
        line(f"{found.kind} result and 95% interval", marker="o"),
        line("Same as the base scenario", INK, style="--"),
    )
    return figure


def _intervals(axes: Axes, y: np.ndarray, values: np.ndarray, reference: float) -> None:
    """Draw rows of median, lower and upper. An endless interval runs to an arrow at the edge."""
    finite = np.append(values, reference)
    finite = finite[np.isfinite(finite)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0, 1)
    pad = 0.06 * ((high - low) or abs(high) or 1)
    ends = np.clip(values, low - pad / 2, high + pad / 2)
    axes.axvline(reference, color=INK, linestyle="--", linewidth=0.9)
    axes.hlines(y, ends[:, 1], ends[:, 2], color=BLUE, linewidth=1.6)
    axes.plot(values[:, 0], y, "o", color=BLUE, markersize=4.5)
    for column, marker in ((1, "<"), (2, ">")):
        endless = np.isinf(values[:, column]) & ((values[:, column] > 0) == (column == 2))
        axes.plot(ends[endless, column], y[endless], marker, color=BLUE, markersize=5)
    axes.set_xlim(low - pad, high + pad)


@styled()
def plot_trajectories(
    run: Run | str | Path,
    *,
    outcomes: Sequence[str] | None = None,
    scenarios: Sequence[str] | None = None,
) -> Figure:
    """Plot the scenarios over time against base and its 95% band, a few to a row of panels.

    A scenario that is alone in its row has a band of its own.

    Parameters
    ----------
    outcomes
        Up to three outcomes of ``scenario_trajectories.csv``. The default follows the headline.
    scenarios
        The names of those to show. The default is all that fit in 16 rows.
    """
    found = Projections(_after("scenarios", run))
    table = found.trajectories
    if table.empty:
        raise InputError("The run has no trajectories. Run the scenarios command again.")
    known = list(dict.fromkeys(table["outcome"]))
    shown = _outcomes(found, outcomes or _behind_headline(found, known), known)
    return _over_time(found, table, shown, _batches(_alternatives(found, scenarios)))


@styled()
def plot_years(run: Run | str | Path, *, outcomes: Sequence[str]) -> Figure:
    """Plot up to three outcomes of ``scenario_years.csv``. Counts show a few scenarios."""
    found = Projections(_after("scenarios", run))
    table = pd.DataFrame(
        [(*key, key[2], *each[:3]) for key, each in found.by_year.items()],
        columns=["scenario", "outcome", "year", "time", *INTERVAL],
    )
    table["time"] -= table["time"].min() - 1
    shown = [found.yearly[name] for name in outcomes]
    if any(each.paired for each in shown):
        return _over_time(found, table, shown, _batches(_alternatives(found, None)))
    figure = _over_time(
        found, table, shown, [[s.model_copy(update={"group": ""}) for s in featured(found)]]
    )
    for axes in figure.axes:
        axes.set_ylim(bottom=0)
    return figure


def featured(found: Projections) -> list[ScenarioInfo]:
    """Return the scenarios that one panel has room for: all, or a spread from best to worst."""
    if len(found.alternatives) <= len(LINES):
        return found.alternatives
    ranked = found.ranked or found.alternatives
    places = np.linspace(0, len(ranked) - 1, len(LINES)).round().astype(int)
    return [ranked[place] for place in np.unique(places)]


def _over_time(
    found: Projections,
    table: pd.DataFrame,
    shown: list[OutcomeInfo],
    batches: list[list[ScenarioInfo]],
) -> Figure:
    """Draw a row of panels for each batch of scenarios, with base in all."""
    batches = batches or [[]]
    styles = [
        [*((each, INK, "-") for each in found.base), *((s, *LINES[i]) for i, s in enumerate(batch))]
        for batch in batches
    ]
    groups = [batch[0].group if batch else "" for batch in batches]
    figure, grid = headed_panels(
        [
            f"{group}, continued" if group and group in groups[:index] else group
            for index, group in enumerate(groups)
        ],
        [[line(each.label, color, style=dashes) for each, color, dashes in row] for row in styles],
        [outcome.quantity.title for outcome in shown],
    )
    has_calendar = table["year"].min() > FIRST_CALENDAR_YEAR
    table = table[table["outcome"].isin([outcome.name for outcome in shown])]
    values = table[["year" if has_calendar else "time", *INTERVAL]].to_numpy()
    places = table.groupby(["scenario", "outcome"]).indices
    for row, row_axes in zip(styles, grid, strict=True):
        for axes, outcome in zip(row_axes, shown, strict=True):
            for scenario, color, dashes in row:
                path = values[places.get((scenario.name, outcome.name), [])]
                median, lower, upper = path[:, 1:].T * outcome.quantity.scale
                axes.plot(path[:, 0], median, color=color, linestyle=dashes, linewidth=1.4)
                if scenario.name == BASE or len(row) <= 2:  # More bands would blend into one.
                    shade(axes, path[:, 0], lower, upper, color, 0.1)
            evenly(axes.xaxis, integers=True)
            if row_axes is grid[-1]:
                axes.set_xlabel("Year" if has_calendar else "Years from the start")
    return figure


def plotted_over_time(found: Projections) -> int:
    """Return how many scenarios `plot_trajectories` has room for by default."""
    return sum(map(len, _batches(_alternatives(found, None))))


def _behind_headline(found: Projections, known: list[str]) -> list[str]:
    """Choose the trajectories that tell most about the headline: for hiv_averted, hiv_incidence.

    Those of all men come before those of a group, lest some groups be shown and others not.
    """
    overall = [name for name in known if "." not in name]
    wanted = []
    for outcome in found.headline:
        stem = f"{outcome.name.partition('_')[0]}_incidence"
        incidences = sorted(name for name in overall if name.startswith(stem))
        wanted += [outcome.name] if outcome.name in known else incidences[:1]
    return list(dict.fromkeys([*wanted, *overall, *known]))[:MAX_OUTCOMES]


def _batches(scenarios: list[ScenarioInfo]) -> list[list[ScenarioInfo]]:
    """Split each group evenly into rows of panels that have a line style for each scenario."""
    batches = []
    for _, members in groupby(scenarios, key=lambda each: each.group):
        group = list(members)
        size = math.ceil(len(group) / math.ceil(len(group) / len(LINES)))
        batches += [group[start : start + size] for start in range(0, len(group), size)]
    return batches[:MAX_PANEL_ROWS]


@styled()
def plot_tornado(run: Run | str | Path) -> Figure:
    """Plot how far lowering and raising each parameter moves the outcome: the 30 widest bars."""
    found = Sensitivity(_after("sensitivity", run))
    table, quantity = found.one_way.head(MAX_BARS), found.info.quantity
    if table.empty:
        raise InputError("sensitivity.csv has no parameters. Run the sensitivity command again.")
    low, high = table[["low_change", "high_change"]].to_numpy().T * quantity.scale
    change = f"{found.info.change:.0%}"
    figure, (axes,), y = rows(
        [
            Row(label, (number(down), number(up)))
            for label, down, up in zip(table["label"], low, high, strict=True)
        ],
        (f"{change} lower", f"{change} higher"),
        plots=[f"{quantity.name}: {quantity.show(table['reference'].iloc[0])} with no change"],
    )
    # Side by side, so that neither hides the other when both point the same way.
    for values, offset, color in ((low, -0.04, ORANGE), (high, 0.04, BLUE)):
        axes.barh(y + offset, np.where(np.isfinite(values), values, np.nan), 0.08, color=color)
    axes.use_sticky_edges = False
    axes.axvline(0, color=GREY, linewidth=0.8)
    unit = POINTS if quantity.unit == "%" else quantity.unit
    axes.set_xlabel(wrapped(f"Median change ({unit})" if unit else "Median change", 70, 1))
    legend(
        figure,
        band(f"Parameter {change} lower", ORANGE, 1),
        band(f"Parameter {change} higher", BLUE, 1),
    )
    return figure


@styled()
def plot_drivers(run: Run | str | Path) -> Figure:
    """Plot which fitted parameters go with the outcome over posterior draws: the 30 strongest."""
    found = Sensitivity(_after("sensitivity", run))
    table = found.drivers.head(MAX_BARS)
    if table.empty:
        raise InputError("The sensitivity analysis found no drivers. Give it more --draws.")
    values = table[["correlation", "lower", "upper"]].to_numpy()
    cells = ["{} ({} to {})".format(*map(correlation, row)) for row in values]
    figure, (axes,), y = rows(
        [Row(label, [cell]) for label, cell in zip(table["label"], cells, strict=True)],
        ["Correlation (95% interval)"],
        plots=[found.info.quantity.label],
    )
    _intervals(axes, y, values, 0)
    axes.set(xlim=(-1.05, 1.05), xlabel="Partial rank correlation with the outcome")
    legend(figure, line("Correlation and 95% interval", marker="o"))
    return figure
