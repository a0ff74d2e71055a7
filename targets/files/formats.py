"""Tell a file's format from its contents, and find its table."""

import re
from pathlib import Path

from ...diagnostic import Diagnostic
from ...errors import InputError
from ...files import MAX_TABLE_BYTES, decode, read_bytes
from ...messages import quoted
from ..options import Options
from .grid import Grid, HeaderScore, read_delimited
from .workbook import read_workbook

LAYOUTS = (
    "It needs the columns `measure` and `value`, or `year` and a column for each measure, or "
    "`measure` and a column for each year or race. If yours have other headings, name them "
    'beside `file` in a study: columns = { measure = "Name", value = "Estimate" }.'
)
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


def read_grid(path: Path, options: Options, score: HeaderScore) -> Grid:
    """Return the table in a CSV, TSV or xlsx file, under the row that `score` rates highest."""
    name, content = str(path), read_bytes(path, MAX_TABLE_BYTES)
    notes: list[Diagnostic] = []
    for signature, description in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {description}. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid, first = read_workbook(content, name, options.sheet, score), ""
    else:
        text = decode(content, name, notes, options.encoding)
        if not text.strip():
            raise InputError(f"{name} is empty.")
        if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.I):
            raise InputError(f"{name} is a web page or XML. Download or save it as CSV or xlsx.")
        grid = read_delimited(text, name, score)
        first = f" Its first row is {quoted(text[:2000].strip().partition(chr(10))[0], 100)}."
    if grid is None:
        raise InputError(f"{name} has no header row that is understood.{first} {LAYOUTS}")
    grid.diagnostics += notes
    return grid
