"""Select records by the values of their columns."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from ...errors import InputError, nearest, suggestion
from ...messages import listed, quoted
from ...text import clean, words
from ..cells.headings import Column, read_heading
from ..cells.places import STATES, level_of, place_of
from ..cells.strata import STRATA, calendar_year, is_all_adults, step_of
from .record import Record
from .table import Table

#: A shortened name that fits more values than this suggests none of them.
MOST_MEANT = 4


def select(table: Table, records: list[Record], measure_of: Callable[[str], str]) -> list[Record]:
    """Keep the records that have, in every column of `where`, one of the values given for it.

    A column or a value that matches nothing is refused: it is more likely a slip than a wish.
    """
    shared = {id(record.columns): record.columns for record in records}  # Hashing each is slow.
    columns = list(dict.fromkeys(column for each in shared.values() for column in each))

    @cache
    def meaning(column: Column, text: str) -> object:
        if (role := column.role) == "place":
            return place_of(column.heading, text)
        if role == "year" and (year := calendar_year(text)) is not None:
            return year
        if role == "year" and (step := step_of(text)) is not None:
            return step
        if role in STRATA and (stratum := STRATA[role](text)) is not None:
            return "" if is_all_adults(stratum) and not table.keeps_strata else stratum
        if role == "measure":
            return words(measure_of(text))
        return words(text).lstrip("0") if text.isdigit() else _signed(text)

    # Two kinds of place, such as a state and a county, are two conditions even in one column.
    conditions: dict[tuple[Column, str], list[tuple[str, str]]] = {}
    for heading, values in table.options.where.items() if records else ():
        if column := _column(table, heading, columns):
            level = level_of(heading) if column.role == "place" else ""
            conditions.setdefault((column, level), []).extend((heading, clean(x)) for x in values)
    if not conditions:
        return records
    kept = records
    for (column, _), wishes in conditions.items():
        table.selected_by.add(column.role)
        cells = dict.fromkeys(_cell(record, column) for record in records)
        distinct = [cell for cell in cells if cell is not None]
        matching: set[str] = set()
        for heading, value in wishes:
            found = {cell for cell in distinct if _signed(cell) == _signed(value)}
            if not found or column.role != "measure":
                wanted = {meaning(replace(column, heading=heading), value), _signed(value)}
                found |= {cell for cell in distinct if meaning(column, cell) in wanted}
            if not found:
                raise InputError(
                    f"{table.name}: no row has {column.heading} = {quoted(value)}. "
                    f"{_choices(value, distinct, column)}"
                )
            matching |= found
        kept = [record for record in kept if _cell(record, column) in matching]
    if not kept:
        said = [
            f"{column.heading} = {' or '.join(value for _, value in wishes)}"
            for (column, _), wishes in conditions.items()
        ]
        raise InputError(f"{table.name}: no row has {' and '.join(said)} together.")
    rows, headings = ({getattr(each, key) for each in kept} for key in ("row", "heading"))
    share = f"{len(rows):,} of {len({each.row for each in records}):,} rows"
    if len(headings) < (total := len({each.heading for each in records})):
        share += f", and {len(headings):,} of {total:,} columns of values"
    table.notes.add(f"the selection keeps {share}.")
    return kept


def _signed(text: str) -> str:
    return "-" * text.startswith("-") + words(text)


def _column(table: Table, heading: str, columns: list[Column]) -> Column | None:
    role = read_heading(clean(heading)).role
    named = [column for column in columns if words(column.heading) == words(heading)]
    alike = [column for column in columns if role and column.role == role]
    if role == "place" and not named:
        return _place_column(table, heading, columns) or _absent(table, heading, columns)
    return next(iter(named or alike), None) or _absent(table, heading, columns)


def _place_column(table: Table, heading: str, columns: list[Column]) -> Column | None:
    """Return the column that has the same kind of place as `heading`, under another name."""
    places = [column for column in columns if column.role == "place"]
    for at in table.position(""):  # A heading such as "St" is known by its cells.
        cells = {words(row.cells[at]) for row in table.rows} - {""}
        if cells and cells <= STATES.keys() and not any(map(str.isdigit, cells)):
            places.append(replace(table.columns[at], role="place"))
    level = level_of(heading)
    for wanted in (level, "", level or "state"):
        if found := [column for column in places if level_of(column.heading) == wanted]:
            return found[0]
    if places and level:
        raise InputError(
            f"{table.name}: it cannot be selected by {quoted(heading)}, since its places are under "
            f"{quoted(places[0].heading)}. Add that column, or give this file a `where` of its own "
            "in a study."
        )
    return next(iter(places), None)


def _absent(table: Table, heading: str, columns: list[Column]) -> Column | None:
    headings = sorted({column.heading for column in columns} - {""})
    message = f"there is no column {quoted(heading)} to select by."
    table.lacks("where", heading, f"{message} {suggestion(heading, headings)}")
    table.notes.add(f"it has no column {quoted(heading)}, so is not selected by that.")
    return None


def _cell(record: Record, column: Column) -> str | None:
    for candidate, cell in zip(record.columns, record.cells, strict=True):
        if candidate.heading == column.heading:
            return cell
    return None


def _choices(value: str, cells: list[str], column: Column) -> str:
    shortened = re.compile(r"\b" + r"\w* ".join(map(re.escape, words(value).split())))
    meant = [quoted(cell) for cell in sorted(cells) if shortened.search(words(cell))]
    if 0 < len(meant) <= MOST_MEANT and column.role != "year":
        return f"Did you mean {' or '.join(meant)}?"
    if nearest(value, cells) and column.role != "year":
        return suggestion(value, cells)
    return f"The file has {listed([quoted(str(cell)) for cell in sorted(cells)], 12)}."
