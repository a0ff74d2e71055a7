"""Tell a table's rows of data from its headings, units, footnotes and totals."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError
from ...messages import Problems, quoted
from ...notation import is_missing, is_number, is_observed
from ...text import FOOTNOTE_MARKS, words
from ..cells.headings import ERROR_ROLES, ROLES, VALUE_ROLES
from ..cells.strata import calendar_year, classify
from ..cells.units import parse_unit
from ..files.grid import Row
from ..files.workbook import NO_SAVED_RESULT
from .across import names_an_error
from .header import LONG, STRATA_ACROSS, layout_of, read_header, stratum_heading
from .table import Table

#: As a spreadsheet writes it. In lower case it is more likely the name of a user's statistic.
TOTAL = re.compile("Totals?|TOTALS?|Sum")
FOOTNOTE = re.compile(
    rf"[{re.escape(FOOTNOTE_MARKS)}]|(foot ?notes?|notes?|sources?|data sources?|abbreviations?)\b"
    r"|data (as of|are|were|from)\b|(grand |sub)?totals?\W*$",
    re.I,
)


def data_rows(table: Table, problems: Problems) -> Iterator[Row]:
    """Yield the rows of data, each as wide as the header, and note those that are skipped."""
    width = len(table.columns)
    header = [words(column.heading) for column in table.columns]
    key = table.position("measure") or table.position("year") or table.position(*ROLES.values())
    values = table.position(*VALUE_ROLES, "upper") if table.layout == LONG else table.position("")
    for position, row in enumerate(table.grid.rows):
        cells = (row.cells + [""] * width)[:width]
        name, numbers = cells[key[0]], any(is_observed(cells[index]) for index in values)
        if table.layout >= STRATA_ACROSS:
            named = table.namer.recognises(name)
            named |= table.layout == STRATA_ACROSS and names_an_error(name)
        else:
            named = is_number(name) or bool(calendar_year(name) or classify(name))
            named |= table.columns[key[0]].role != "year" and words(name) in ("all", "total")
        if NO_SAVED_RESULT in (name, *(cells[index] for index in values)):
            numbers = named = not FOOTNOTE.match(name)  # It is refused if it is read.
        if not numbers or not named:
            if not words("".join(row.cells)) and "%" not in row.cells:
                continue
            _check_heading_row(table, row)
            if [words(cell) for cell in cells] == header:
                table.notes.add("skipped: the header again.", row.number)
                continue
            if position == 0 and not name and not numbers and _take_units(table, cells):
                continue
            if (
                layout_of(read_header(row.cells, table.namer, table.options.columns), table.namer)
                == LONG
            ):
                raise InputError(
                    f"{table.name}, row {row.number}: a second table starts here, with "
                    "other columns. Give each table a file or a sheet of its own."
                )
        if not named and _is_prose(table, row, numbers):
            table.prose.append(" ".join(filter(None, row.cells)))
            first = quoted(next(filter(None, row.cells)), 40)
            table.notes.add(f"skipped: a heading, footnote or total, {first}.", row.number)
        elif _is_too_wide(table, row, values):
            problems.add(
                f"{table.name}, row {row.number}: there are {len(row.cells)} cells under "
                f"{width} headings. Name every column, and put quotes around a number or a "
                "text that holds the separator."
            )
        else:
            if table.literal and TOTAL.fullmatch(name) and row is table.grid.rows[-1] and position:
                doubt = f"{quoted(name)} is read as a statistic of that name."
                table.notes.warn(f"{doubt} If it only adds up the rows, delete it.", row.number)
            yield Row(row.number, cells)


def _check_heading_row(table: Table, row: Row) -> None:
    """Refuse a stratum that heads the rows below it, which would be read as everyone."""
    first, *others = filter(None, row.cells)
    found = None if others else stratum_heading(first)
    if found and found[1] and not table.position(found[0]) and not table.position("stratum"):
        raise InputError(
            f"{table.name}, row {row.number}: {quoted(str(first))} seems to head the rows "
            f"below it. Give it in a column `{found[0]}` on each of them."
        )


def _is_prose(table: Table, row: Row, has_numbers: bool) -> bool:
    filled = [cell for cell in row.cells if cell]
    first = row.cells.index(filled[0])
    role = table.columns[first].role if first < len(table.columns) else ""
    if FOOTNOTE.match(filled[0]) and role != "source":
        return True
    if has_numbers:
        return False
    # With every column filled in, it is a row of data that has no number.
    return (
        len(filled) == 1
        or len(row.cells) != len(table.grid.header.cells)
        or not any(is_missing(cell) or is_number(cell) for cell in filled)
    )


def _is_too_wide(table: Table, row: Row, values: list[int]) -> bool:
    if any(row.cells[len(table.columns) :]):
        return True
    if table.grid.separator != "," or len(row.cells) <= len(table.grid.header.cells):
        return False
    # 12,5 without quotes pushes an empty last cell off the end.
    return any(row.cells[at].isdigit() and row.cells[at + 1].isdigit() for at in values)


def _take_units(table: Table, cells: list[str]) -> bool:
    """Read a row of units under the header, if that is what `cells` is."""
    units = [parse_unit(cell) for cell in cells]
    if any(is_number(cell) for cell in cells):
        return False
    for index, unit in enumerate(units):
        if unit and table.columns[index].role in (*VALUE_ROLES, *ERROR_ROLES[:4], ""):
            table.columns[index] = replace(table.columns[index], unit=unit)
    table.notes.add("read as the units of the columns.", table.grid.rows[0].number)
    return True
