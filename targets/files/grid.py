"""Rows of cells from delimited text, whatever its separator and whatever stands above the table."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...diagnostic import Diagnostic
from ...errors import InputError
from ...text import clean
from ..limits import MAX_COLUMNS, MAX_ROWS

SEPARATORS = ",;\t|"
HEADER_WITHIN = 200
LONGEST_CELL_LINES = 50
COMMENT = re.compile(r'\s*"?(#(?![,;\t|"]|N/A|[A-Z/0]+[!?])|```)')

# Says how surely a row is the header: 0 for not at all, and more for surer.
HeaderScore = Callable[[list[str]], int]


class Row(NamedTuple):
    """The cleaned cells of one row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass
class Grid:
    """A table: its header, the rows below it, and the lines of text above it."""

    name: str
    header: Row
    rows: list[Row]
    above: list[Row] = field(default_factory=list)
    separator: str = ""
    diagnostics: list[Diagnostic] = field(default_factory=list)


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table that passes the limits."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more rows than the limit of {MAX_ROWS:,}. Export fewer.")
    if columns > MAX_COLUMNS:
        raise InputError(f"{name} has more columns than the limit of {MAX_COLUMNS:,}.")


def read_delimited(
    text: str, name: str, score: HeaderScore, one_column: bool = False
) -> Grid | None:
    """Return the table in CSV or TSV text, or None if no line is a header."""
    check_size(name, text.count("\n"), 0)
    lines = text.replace("\0", "").split("\n")
    best = (0, 0, "")
    # Line by line, because titles are not CSV: AtlasPlus leaves a quote open in its own.
    for start, line in enumerate(lines[:HEADER_WITHIN]):
        for separator in SEPARATORS:
            possible = separator in line or (one_column and separator == SEPARATORS[0])
            if possible and not COMMENT.match(line):
                check_size(name, 0, line.count(separator) if start == 0 else 0)
                cells, _ = _record(lines, start, separator, name)
                if len(cells) <= MAX_COLUMNS and (found := score(cells)) > best[0]:
                    best = (found, start, separator)
    found, start, separator = best
    if not found:
        return None
    header, *rows = _rows(lines, start, separator, name)
    above = [
        Row(number, [clean(line).strip(SEPARATORS + '" ')])
        for number, line in enumerate(lines[:start], 1)
        if not COMMENT.match(line) and not line.lower().lstrip('"').startswith("sep=")
    ]
    return Grid(name, header, rows, [row for row in above if any(row.cells)], separator)


def _rows(lines: list[str], position: int, separator: str, name: str) -> Iterator[Row]:
    width = 0
    while position < len(lines):
        if COMMENT.match(lines[position]):
            position += 1
            continue
        cells, used = _record(lines, position, separator, name)
        width = width or len(cells)
        spanned = lines[position : position + used]
        if used > 1 and sum(line.count(separator) >= width - 1 for line in spanned) > 1:
            raise InputError(
                f"{name}, row {position + 1}: a quote is not closed until row {position + used}, "
                "which hides the rows between. Close it, or remove it."
            )
        if any(cells):
            yield Row(position + 1, cells)
        position += used


def _record(lines: list[str], start: int, separator: str, name: str) -> tuple[list[str], int]:
    """Return the cells of the record at `start`, and the number of lines that it takes."""

    def reader(some: list[str], strict: bool) -> Any:
        ended = (line + "\n" for line in some)
        return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)

    cells: list[str]
    try:
        cells, used = next(reader([lines[start]], strict=False), []), 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start + 1} cannot be read as CSV: {error}.") from None
    if cells and cells[-1].endswith("\n"):
        # A quote is open: either a cell with a line break, or a stray quote.
        several = reader(lines[start : start + LONGEST_CELL_LINES], strict=True)
        try:
            cells, used = next(several), several.line_num
        except csv.Error:
            cells = lines[start].replace('"', "").split(separator)
    return [clean(cell) for cell in cells], used
