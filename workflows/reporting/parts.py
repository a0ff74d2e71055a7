"""What a section of the report is made of. The template's macro `show` renders each kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from ...diagnostic import Diagnostic
from ..runs import Run
from . import plots
from .concerns import Concern
from .plots.economics import plot_acceptability, plot_plane
from .plots.influence import plot_influence
from .plots.scenarios import plot_years
from .tables import TextTable

#: The name in RUN/plots of each plot that a report can have.
PLOTS: dict[str, Callable[..., Figure]] = {
    "fit": plots.plot_fit,
    "series": plots.plot_series,
    "burn_in": plots.plot_burn_in,
    "posterior": plots.plot_posterior,
    "pairs": plots.plot_pairs,
    "convergence": plots.plot_convergence,
    "influence": plot_influence,
    "network": plots.plot_network,
    "effects": plots.plot_effects,
    "more_effects": plots.plot_effects,
    "trajectories": plots.plot_trajectories,
    "averted_by_year": plot_years,
    "averted_by_race": plots.plot_effects,
    "real_numbers": plot_years,
    "races": plot_years,
    "cost_effectiveness": plot_plane,
    "acceptability": plot_acceptability,
    "tornado": plots.plot_tornado,
    "drivers": plots.plot_drivers,
}


@dataclass(frozen=True)
class Picture:
    """A plot that is yet to be drawn, with its title and a guide to reading it."""

    name: str
    title: str
    caption: str
    draw: Callable[[Run], Figure]


@dataclass(frozen=True)
class Points:
    """A list. Each item's subject comes first, in bold, and its advice last."""

    points: Sequence[Diagnostic]


@dataclass(frozen=True)
class Drawer:
    """Parts that are folded away under one caption."""

    caption: str
    parts: Sequence[Part]


#: Text is a paragraph, and a diagnostic is a banner.
Part = str | Diagnostic | Points | Concern | Picture | TextTable | Drawer


def picture(name: str, title: str, caption: str, **only: object) -> Picture:
    """Return one of `PLOTS`, to be drawn with the keywords in `only`."""
    return Picture(name, title, caption, partial(PLOTS[name], **only))


def folded(caption: str, parts: Iterable[Part]) -> list[Drawer]:
    """Return a drawer that holds the parts, or none if there are no parts."""
    return [Drawer(caption, inside)] if (inside := list(parts)) else []


def pictures_in(parts: Iterable[Part]) -> Iterator[Picture]:
    """Yield the pictures among the parts, those in drawers included."""
    for part in parts:
        if isinstance(part, Picture):
            yield part
        elif isinstance(part, Drawer):
            yield from pictures_in(part.parts)


def cut(count: int, most: int, noun: str) -> str:
    """Return a sentence for the caption of a plot that cannot show everything."""
    return f" The plot has room for {most} of the {count:,} {noun}." if count > most else ""
