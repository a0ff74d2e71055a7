"""What each column of a table holds, and which layout the table has."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ...notation import is_number
from ...text import words
from ..cells.headings import PARAMETER_ROLES, VALUE_ROLES, Column, read_heading
from ..cells.measures import KNOWN, Namer
from ..cells.strata import calendar_year, classify, step_of

# How surely a row is the header of each layout.
LONG, STRATA_ACROSS, MEASURES_ACROSS, YEARS_DOWN, YEARS_ACROSS = 5, 4, 3, 2, 1
#: A column that the user chooses for one of these roles replaces those with the others.
ALTERNATIVES = {
    "value": ("percent", "rate"),
    "lower": ("interval",),
    "interval": ("lower", "upper"),
}
# R puts an X before a heading that is a number.
FROM_R = re.compile(r"^X(?=\d)")


def read_header(cells: list[str], namer: Namer, chosen: Mapping[str, str]) -> list[Column]:
    """Return the columns of a header row. `chosen` gives a heading for a role, by the user."""
    roles = {words(heading): role for role, heading in chosen.items()}
    replaced = {*chosen, *(role for key in chosen for role in ALTERNATIVES.get(key, ()))}
    columns = []
    for cell in cells:
        column = read_heading(cell)
        if cell and words(cell) in roles:
            column = replace(column, role=roles[words(cell)], of="")
        elif column.role in replaced:
            column = Column(cell, "note")
        elif namer.measures.any_name and not column.role and re.fullmatch(r"[\w.]+", cell):
            column = Column(cell, label=cell)  # A user's `pct_positive` is a name, not a unit.
        columns.append(column)
    present = {column.role for column in columns}
    if "measure" in present and present & {*VALUE_ROLES} and "population" not in present:
        columns = [
            replace(c, role="population") if words(c.label) == "total" else c for c in columns
        ]
    if "measure" not in present:
        if present & {*VALUE_ROLES[:3]}:
            columns = [
                replace(c, role="measure") if c.label.lower() == "name" else c for c in columns
            ]
        # In a table with a column for each measure, "Cases" may be one that the user has mapped.
        ambiguous = (
            "cases",
            "population",
            "rate",
            *PARAMETER_ROLES * ("likelihood" not in present),
        )
        named = [
            column
            for column in columns
            if words(column.heading) in namer.indicators
            or (namer.measures.any_name and column.role in ambiguous)
        ]
        named += [column for column in columns if column.of in {c.role for c in named} - {""}]
        columns = [
            replace(column, role="", of="", label=column.heading) if column in named else column
            for column in columns
        ]
        if (side := _side_of_years_across(columns, namer)) is not None:
            columns[side] = Column(columns[side].heading, "measure", implied=True)
    return columns


def _side_of_years_across(columns: list[Column], namer: Namer) -> int | None:
    """Return which column names the measures, if years run across and no heading says so."""
    if not columns or any(column.role in VALUE_ROLES for column in columns):
        return None
    timed = not columns[0].heading or columns[0].role == "year"
    times = {}
    for index, column in enumerate(columns):
        found = stratum_heading(column.label, timed and namer.measures.any_name)
        if found and found[0] == "year":
            times[index] = calendar_year(found[1]) or step_of(found[1]) or 0
    order = list(times.values())
    if len(set(order)) < (1 if timed else 2) or sorted(order) not in (order, order[::-1]):
        return None
    others = [(at, column) for at, column in enumerate(columns) if at not in times]
    if any(words(column.label) in KNOWN or is_number(column.label) for _, column in others):
        return None  # A row of data, whose values look like years.
    sides = (("year",), ("",), ("note", "stratum"))
    return next((at for roles in sides for at, column in others if column.role in roles), None)


def stratum_heading(label: str, any_step: bool = False) -> tuple[str, str] | None:
    """Return the role and the text of a heading that is itself a time or a stratum."""
    time = FROM_R.sub("", label)
    if calendar_year(time) is not None:
        return "year", time
    if any_step and step_of(label) is not None:
        return "year", label
    if words(label) in ("all", "total", "overall"):
        return "stratum", ""
    return (found[0], label) if (found := classify(label)) else None


def layout_of(columns: list[Column], namer: Namer) -> int:
    """Return the layout of a table with this header, or 0 if the row is not a header."""
    roles = {column.role for column in columns}
    labels = [column.label for column in columns if not column.role and column.label]
    if "measure" in roles:
        if roles & {*VALUE_ROLES}:
            return LONG
        if any(column.implied for column in columns):
            return YEARS_ACROSS
        if any(stratum_heading(label, namer.measures.any_name) for label in labels):
            return STRATA_ACROSS
        return LONG if {"lower", "upper"} <= roles else 0  # A range needs no value.
    if not labels or any(is_number(label) or calendar_year(label) for label in labels):
        return 0
    if sum(stratum_heading(label) is not None for label in labels) > 1:
        return 0
    known = [label for label in labels if namer.recognises(label)]
    if known and roles & {"year", "race", "age", "site"}:
        return MEASURES_ACROSS
    return YEARS_DOWN if "year" in roles and len(labels) > 1 else 0
