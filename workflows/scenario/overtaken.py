"""Dates in a study's scenarios that its targets have overtaken."""

from collections import defaultdict
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from ...errors import InputError
from ...messages import listed
from ...model.config import ModelConfig
from ...validation import validated
from .own_model import OwnModel
from .plan import read_window
from .schema import BASE, ScenariosFile
from .window import FIRST_YEAR, Window, is_year


def after_the_data(
    written: Mapping[str, Any], model: ModelConfig | OwnModel, years: float | None
) -> tuple[dict[str, Any], list[str]]:
    """Return a study's scenarios without the dates that its targets have overtaken, and notes.

    Later targets lengthen the calibration. A `start` or a `from` whose calendar year lies within it
    then moves to its end, and a goal for one of its years is left out. A `start` that is written as
    a time into the run is meant to be there, and keeps all the dates as they are.
    """
    result, notes = deepcopy(dict(written)), []
    untimed = {key: x for key, x in written.items() if key not in ("start", "horizon")}
    window = window_of(untimed, model, years)
    if window is None or isinstance(model, OwnModel) or not is_year(written.get("start", 0)):
        return result, []
    opens, moved = window.calendar(window.start), defaultdict(list)

    def is_past(date: Any) -> bool:
        return is_year(date) and max(window.year_zero, FIRST_YEAR) <= date < opens

    if is_past(start := result.get("start")):
        result["start"] = opens
        notes.append(
            f"The calibration runs to the start of {opens:g}, so the scenarios start then, and not "
            f"in {start:g}. To start within the fitted years, give `start` in a --file."
        )
    for name, table in {BASE: result.get(BASE, {}), **result.get("scenarios", {})}.items():
        for part in (table, *table.get("changes", ())):
            if is_past(date := part.get("from")):
                part["from"] = opens
                moved[date].append(name)
    for date, names in moved.items():
        notes.append(
            f"The calibration runs to the start of {opens:g}, so the changes of "
            f"{listed(list(dict.fromkeys(names)))} begin then, and not in {date:g} as their file "
            "and labels say."
        )
    if lost := [name for name, x in result.get("goals", {}).items() if is_past(x.get("year"))]:
        result["goals"] = {name: x for name, x in result["goals"].items() if name not in lost}
        notes.append(
            f"The goals {listed(lost)} are left out, as the calibration covers their years."
        )
    return result, notes


def window_of(
    written: Mapping[str, Any], model: ModelConfig | OwnModel, years: float | None
) -> Window | None:
    """Return a file's window, or None if it has a fault, which reading the plan will name."""
    try:
        return read_window(validated(ScenariosFile, written, ""), model, years)
    except InputError:
        return None
