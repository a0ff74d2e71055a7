"""Rows of cells from an Excel workbook, as its user sees them."""

import datetime
import io
import re
import warnings
import zipfile
from decimal import Decimal
from typing import Any, NamedTuple

from ...diagnostic import note
from ...errors import InputError, suggestion
from ...messages import Notes, listed, quoted
from ...text import Exact, as_cell, clean, words
from ..limits import MAX_UNPACKED_BYTES
from .grid import HEADER_WITHIN, Grid, HeaderScore, Row, check_size

MERGED = re.compile(rb'<(?:\w+:)?mergeCell [^>]*?ref="([A-Z]+\d+:[A-Z]+\d+)"')
HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]*hidden="(?:1|true)")[^>]*?\br="(\d+)"')
FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c (?P<cell>[^>]*)><(?:\w+:)?f\b(?P<formula>[^>]*?)(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v>(?P<result>[^<]*))?"
)
CELL_NAME = re.compile(rb'\br="([A-Z]+\d+)"')
ARRAY_RANGE = re.compile(rb'(?=.*t="array").*\bref="([A-Z]+\d+:[A-Z]+\d+)"')
INLINE_RUNS = re.compile(rb'<c r="([A-Z]+\d+)"[^>]*>(<is><r>.*?</is>)', re.S)
OUTDATED = re.compile(
    rb'<(?:\w+:)?calcPr [^>]*(?:fullCalcOnLoad="(?:1|true)"|calc(?:OnSave|Completed)="(?:0|false)")'
)
FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.')
NO_SAVED_RESULT = "a formula with no saved result (open and save the workbook)"


class Formatted(Exact):
    """A fraction that the workbook shows as a percentage: 0.804 shown as 80.4%."""


class _Sheet(NamedTuple):
    """A sheet's rows that are not empty, and the numbers of those with something to remark."""

    rows: list[Row]
    hidden: set[int]
    stale: set[int]


def read_workbook(content: bytes, name: str, sheet: str | None, score: HeaderScore) -> Grid | None:
    """Return the table of the one sheet that has one, or of the sheet that is named."""
    sheets = _load(content, name, sheet)
    grids = {}
    for title, (rows, _, _) in sheets.items():
        scores = [score(row.cells) for row in rows[:HEADER_WITHIN]]
        if best := max(scores, default=0):
            start = scores.index(best)
            above = [
                Row(row.number, [" ".join(dict.fromkeys(filter(None, row.cells)))])
                for row in rows[:start]
            ]
            place = f"{name}, sheet {quoted(title)}" if len(sheets) > 1 or sheet else name
            grids[title] = Grid(place, rows[start], rows[start + 1 :], above)
    if len(grids) > 1:
        raise InputError(
            f"{name}: the sheets {listed([quoted(title) for title in grids])} each hold a table. "
            "Choose one with --sheet (`sheet` in a study)."
        )
    for title, grid in grids.items():
        notes, numbers = Notes(grid.name), {row.number for row in grid.rows}
        if others := [quoted(other) for other in sheets if other != title and sheets[other].rows]:
            said = f"skipped sheets with no table of targets: {listed(others)}."
            grid.diagnostics.append(note(said, name))
        if hidden := sheets[title].hidden & numbers:
            notes.add(
                "hidden or filtered out in the workbook, and read all the same. Select rows with "
                "--where (`where` in a study).",
                *hidden,
            )
        if stale := sheets[title].stale & numbers:
            notes.warn(
                "the saved results of formulas are read, and the workbook marks them as out of "
                "date. Open it, recalculate and save.",
                *stale,
            )
        grid.diagnostics += notes.diagnostics()
        return grid
    return None


def _load(content: bytes, name: str, sheet: str | None) -> dict[str, _Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB."
                )
            outdated = any(
                OUTDATED.search(archive.read(part))
                for part in archive.namelist()
                if part.endswith("workbook.xml")
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, rich_text=True
            )
            chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
            if sheet is not None:
                chosen = [each for each in book.worksheets if words(each.title) == words(sheet)]
                if not chosen:
                    hint = suggestion(sheet, book.sheetnames)
                    raise InputError(f"{name} has no sheet {quoted(sheet)}. {hint}")
            return {each.title: _read_sheet(each, name, outdated) for each in chosen}
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise InputError(
            f"{name} is damaged, or is not an xlsx workbook ({type(error).__name__}: {error}). "
            "Save it again as xlsx or CSV."
        ) from None


def _read_sheet(sheet: Any, name: str, outdated: bool) -> _Sheet:
    """Read a sheet. If it is `outdated`, no spreadsheet program has calculated it as it stands."""
    from openpyxl.cell.rich_text import CellRichText
    from openpyxl.utils import coordinate_to_tuple, range_boundaries
    from openpyxl.xml.functions import fromstring

    sheet.reset_dimensions()  # Exports often state a wrong size, which would cut the table short.
    rows: dict[int, list[str]] = {}
    for number, found in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell) for cell in found]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            check_size(name, len(rows), len(cells))
            rows[number] = cells

    def put(row: int, column: int, text: str) -> None:
        check_size(name, len(rows), column)
        cells = rows.setdefault(row, [])
        cells += [""] * (column - len(cells))
        cells[column - 1] = text

    # openpyxl's streaming reader drops merges, hidden rows, formulas and some fonts: see the XML.
    with sheet._get_source() as source:
        xml = source.read()
    stale = set()
    for formula in FORMULA_CELL.finditer(xml):
        cell = ARRAY_RANGE.match(formula["formula"]) or CELL_NAME.search(formula["cell"])
        if not cell:
            continue
        left, top, right, bottom = range_boundaries(cell[1].decode())
        assert left and top and right and bottom
        # A program that cannot calculate leaves the result out, or stores a 0 in its place.
        if outdated:
            missing = formula["result"] in (None, b"", b"0")
        else:
            missing = not formula["result"] and b't="str"' not in formula["cell"]
        if missing:
            for row in range(top, bottom + 1):
                for column in range(left, right + 1):
                    put(row, column, NO_SAVED_RESULT)
        elif outdated:
            stale.add(top)
    for reference, runs in INLINE_RUNS.findall(xml):
        row, column = coordinate_to_tuple(reference.decode())
        put(row, column, _rich_text(CellRichText.from_tree(fromstring(runs))))
    last = max(rows, default=0)
    for span in MERGED.findall(xml):
        left, top, _, bottom = range_boundaries(span.decode())
        assert left and top and bottom
        if len(rows.get(top, ())) >= left:
            for row in range(top + 1, min(bottom, last) + 1):
                if row in rows:
                    put(row, left, rows[top][left - 1])
    hidden = {int(number) for number in HIDDEN_ROW.findall(xml)}
    return _Sheet([Row(number, rows[number]) for number in sorted(rows)], hidden, stale)


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        shown = cell.number_format or ""
        if "%" in FORMAT_LITERALS.sub("", shown):
            return Formatted(f"{Decimal(repr(value)).scaleb(2):f}%")
        return Exact(f"{value!r}{'%' * ('%' in shown)}")
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return _rich_text(value) if isinstance(value, list) else as_cell(value)


def _rich_text(runs: list[Any]) -> str:
    """Join runs of text, in which a raised digit is a footnote mark."""
    heights = [getattr(getattr(run, "font", None), "vertAlign", None) for run in runs]
    pairs = zip(runs, heights, strict=True)
    return clean("".join("*" if height == "superscript" else str(run) for run, height in pairs))
