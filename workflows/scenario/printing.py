"""What the `scenarios` command prints of its results."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from ...messages import listed
from ..console import format_table
from .descriptions import ScenariosInfo
from .schema import BASE, EXPECTED
from .window import FIRST_YEAR

_REACHED = "place_men_reached"


def as_read(info: ScenariosInfo) -> Iterator[str]:
    """Yield each scenario's changes in words, so that a user can check how a file was read."""
    for name, scenario in info.scenarios.items():
        if scenario.changes:
            yield f"{name}: {'; '.join(scenario.changes)}"


def main_results(table: pd.DataFrame, info: ScenariosInfo) -> Iterator[str]:
    """Yield the headline outcomes, the first of them for each group too, and the men reached."""
    first = info.headline[0] if info.headline else ""
    shown = [*info.headline, *(f"{first}.{group}" for group in info.groups)]
    is_reach = (table["outcome"] == _REACHED) & (table["upper"] > 0)
    rows = table[table["outcome"].isin(shown) | is_reach]
    if len(info.scenarios) > 1:  # Base has no effect against itself.
        paired = [name for name, outcome in info.outcomes.items() if outcome.paired]
        rows = rows[(rows["scenario"] != BASE) | ~rows["outcome"].isin(paired)]
    yield "Expected results: the posterior of the mean over runs, with its 95% interval."
    yield format_table(rows[["scenario", "outcome", *EXPECTED]])
    if remarks := " ".join(_how_to_read(set(rows["outcome"]), info)):
        yield fill(remarks, 100)


def _how_to_read(shown: set[str], info: ScenariosInfo) -> Iterator[str]:
    if any("_averted" in name and info.outcomes[name].kind == "share" for name in shown):
        yield "Shares are fractions, so 0.05 averted means 5% fewer than in base."
    if _REACHED in shown:
        yield f"{_REACHED} counts a man again each time that an action reaches him."
    if info.horizon and info.start_year and info.start_year >= FIRST_YEAR:
        opens, ends = (round(x, 1) for x in (info.start_year, info.start_year + info.horizon))
        yield f"Totals cover the time from the start of {opens:g} to that of {ends:g}."
        if late := [name for name, each in info.scenarios.items() if each.begins and name != BASE]:
            yield f"That includes the time before the changes of {listed(late)} begin."
