"""The rows of a table that has its measures down the side, and years or strata across the top."""

from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from ...errors import InputError
from ...messages import Notes, quoted
from ...text import words
from ..cells.headings import ERROR_ROLES, ROLES, SUFFIX, Column, read_heading
from ..cells.measures import KNOWN, Namer
from ..cells.strata import classify
from ..files.grid import Row
from .table import Table

#: A name this like a measure's is taken for a slip, and is refused rather than skipped.
SLIP_LIKENESS = 0.85
WHO_ROLES = ("race", "age", "site", "stratum", "year", "place", "sex", "transmission")


@dataclass
class Series:
    """A row of values, and by role the rows of its errors, with their names as headings."""

    row: Row
    errors: dict[str, tuple[Column, Row]] = field(default_factory=dict)


def series_of(table: Table) -> list[Series]:
    """Return the rows that hold a measure, each with the rows of its errors."""
    every = [Series(row) for row in table.rows]
    side, context = table.position("measure")[0], table.position(*WHO_ROLES)
    namer, notes = table.namer, table.notes
    if table.literal:
        return every

    def key(name: str, row: Row) -> tuple[str, ...]:
        return (words(read_heading(name).label or name), *(row.cells[at] for at in context))

    named = {key(each.row.cells[side], each.row): each for each in reversed(every)}
    kept: list[Series] = []
    above: Series | None = None
    for series in every:
        row, name = series.row, series.row.cells[side]
        heading = read_heading(name)
        suffix = SUFFIX.fullmatch(heading.label or name)
        mapped = words(name) in namer.indicators
        if not mapped and suffix and key(suffix[1], row) in named:
            role = ROLES.get(suffix[2].lower(), "interval")
            _attach(named[key(suffix[1], row)], row, role, side, notes)
        elif heading.level and (first := named[key(name, row)]) is not series:
            _attach(first, row, "interval", side, notes)
        elif not mapped and heading.role in ERROR_ROLES and above:
            if any(row.cells[at] not in ("", above.row.cells[at]) for at in context):
                raise InputError(
                    f"{notes.name}, row {row.number}: {quoted(name)} is of other people than the "
                    "row above. Put it under the row that it belongs to."
                )
            _attach(above, row, heading.role, side, notes)
        else:
            above = series
            if mapped or _is_read(name, row.number, namer, notes):
                kept.append(series)
    return kept


def names_an_error(name: str) -> bool:
    """Say whether a row's name is such as "SD", "95% CI" or "suppressed lower"."""
    heading = read_heading(name)
    is_short = len(name) < 60 and bool(heading.level or SUFFIX.fullmatch(heading.label))
    return heading.role in ERROR_ROLES or is_short


def _attach(series: Series, row: Row, role: str, side: int, notes: Notes) -> None:
    name = quoted(series.row.cells[side])
    if role in series.errors:
        raise InputError(
            f"{notes.name}, row {row.number}: {name} already has a row for its {role}. Keep one."
        )
    series.errors[role] = replace(read_heading(row.cells[side]), role=role, of=""), row
    notes.add(f"read as the {role} of {name}.", row.number)


def _is_read(name: str, number: int, namer: Namer, notes: Notes) -> bool:
    """Say whether a row is a measure's. One that is not is skipped, like an unknown column."""
    if classify(name):
        raise InputError(
            f"{notes.name}, row {number}: {quoted(name)} is a stratum, and its row names no "
            "measure. Give the measure on every row, and the stratum in a column of its own."
        )
    label = read_heading(name).label or name
    if namer.measures.any_name:
        known = not namer.indicators or words(label) in namer.indicators
    else:
        slip = get_close_matches(words(label), KNOWN, n=1, cutoff=SLIP_LIKENESS)
        known = not words(name) or any(map(namer.recognises, (name, label))) or bool(slip)
    if not known:
        notes.add(
            f"skipped: {quoted(name)} is not a known measure. Map it to one with --indicator "
            "NAME=MEASURE (`indicators` in a study).",
            number,
        )
    return known
