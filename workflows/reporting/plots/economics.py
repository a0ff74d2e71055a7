"""The cost-effectiveness plane, and the acceptability curves."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...runs import Run
from ...scenario.descriptions import CostsInfo
from ...scenario.frontier import ON_FRONTIER
from ..economics import with_currency
from ..projections import BASE, Projections
from .layout import headed_panels, line
from .scenarios import LINES
from .style import GREY, INK, styled

_MARKERS = "os^Dv"
_HEIGHT = 2.8
_SCALES = ((1e9, ", in billions"), (1e6, ", in millions"), (1e3, ", in thousands"), (1, ""))


@styled()
def plot_plane(run: Run) -> Figure:
    """Plot each scenario's cost against its effect, and the frontier through them."""
    found = Projections(run.path)
    costs, table = found.costs or CostsInfo(), found.frontier.set_index("scenario")
    money = ["cost_mean", "cost_lower", "cost_upper"]
    largest = table[money].abs().to_numpy().max()
    scale, words = next(each for each in _SCALES if largest >= 10 * each[0] or each[0] == 1)
    table[money] /= scale
    frontier = table[table["status"] == ON_FRONTIER]
    named = _named(found)
    styles = {BASE: (INK, "o")} | {x: (LINES[i][0], _MARKERS[i]) for i, x in enumerate(named)}
    handles = [line(found.labels[x], *styles[x], style="") for x in styles if x in table.index]
    handles += [line("Other scenarios", GREY, ".", "")] * (len(table) > len(handles))
    title = with_currency(f"Cost added{words}", costs)
    figure, ((axes,),) = headed_panels([""], [[*handles, line("Frontier", INK)]], [title], _HEIGHT)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axvline(0, color=GREY, linewidth=0.6)
    axes.plot(frontier["effect_mean"], frontier["cost_mean"], color=INK, linewidth=1)
    for name, row in table.iterrows():
        _cross(axes, row, *styles.get(str(name), (GREY, ".")))
    axes.set_xlabel(costs.effect)
    return figure


def _cross(axes: Axes, row: pd.Series, color: str, marker: str) -> None:
    x, y = row["effect_mean"], row["cost_mean"]
    axes.plot([row["effect_lower"], row["effect_upper"]], [y, y], color=color, lw=0.8, alpha=0.6)
    axes.plot([x, x], [row["cost_lower"], row["cost_upper"]], color=color, lw=0.8, alpha=0.6)
    axes.plot(x, y, marker, color=color, markersize=5)


@styled()
def plot_acceptability(run: Run) -> Figure:
    """Plot each scenario's probability of being the best, against the willingness to pay."""
    found = Projections(run.path)
    costs, table = found.costs or CostsInfo(), found.net_benefit
    styles = {BASE: (INK, "-")} | dict(zip(_named(found), LINES, strict=False))
    handles = [line(found.labels[name], color, style=x) for name, (color, x) in styles.items()]
    handles.append(line("Highest mean net benefit", GREY, "o", ""))
    title = "Probability of the highest net benefit (%)"
    figure, ((axes,),) = headed_panels([""], [handles], [title], _HEIGHT)
    best = table.loc[table.groupby("willingness_to_pay")["net_benefit_mean"].idxmax()]
    for name, (color, dashes) in styles.items():
        for rows, style, marker in ((table, dashes, ""), (best, "", "o")):
            own = rows[rows["scenario"] == name]
            x, y = own["willingness_to_pay"], 100 * own["probability_best"]
            axes.plot(
                x, y, color=color, linewidth=1.4, linestyle=style, marker=marker, markersize=3
            )
    for threshold in costs.willingness_to_pay:
        axes.axvline(threshold, color=GREY, linewidth=0.8, linestyle=":")
    axes.set_ylim(-3, 103)
    axes.set_xlabel(with_currency(f"Willingness to pay per {costs.unit_of_effect}", costs))
    return figure


def _named(found: Projections) -> list[str]:
    """Return the scenarios that get a style of their own: those most likely ever to be best."""
    chances = found.net_benefit.groupby("scenario", sort=False)["probability_best"].max()
    chosen = chances.drop(BASE, errors="ignore").nlargest(len(LINES))
    return [each.name for each in found.alternatives if each.name in chosen]
