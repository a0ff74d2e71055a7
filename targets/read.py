"""Read targets from a file or a DataFrame, or from a study's `targets` entry."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from .files import beside, decode, read_bytes, read_toml
from .frames import read_frame
from .grid import Grid, Row, read_delimited
from .header import layout_of, read_header
from .interpret import Interpreter
from .limits import MAX_TABLE_BYTES, MAX_TARGETS
from .measures import Measures, Namer
from .options import Options
from .problems import Problems, listed, quoted
from .table import TargetTable
from .text import Exact, clean
from .workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd

INLINE_KEYS = (
    *("measure", "value", "race", "age", "site", "year", "sd", "lower", "upper", "n"),
    *("unit", "kind", "held_out", "describes", "source", "note"),
)
LAYOUTS = (
    "It needs the columns `measure` and `value`, or `year` and a column for each measure, or "
    "`measure` and a column for each year or race."
)
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


def read_targets(
    file: str | os.PathLike[str] | pd.DataFrame,
    *,
    where: Mapping[str, object] | Sequence[str] | None = None,
    indicators: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    measures: Measures | None = None,
) -> TargetTable:
    """Read targets from CSV, TSV, xlsx or TOML: a long or wide table, or an AtlasPlus export.

    Parameters
    ----------
    file
        The format is told from the contents, except that TOML must end in ``.toml``. A
        DataFrame is read as a file with the same columns would be.
    where
        Keep only the rows with these values, as ``{"Year": [2021, 2022]}`` or ``["Year=2022"]``.
    indicators
        The measure that a name in the file stands for.
    sheet, decimal, encoding
        A workbook's sheet, the decimal mark and the text encoding, where the file leaves a doubt.
    measures
        What the targets may name. By default, the measures of the built-in model.

    Raises
    ------
    InputError
        For anything that could be misread, with the file, the row and the cause.
    """
    measures = measures or Measures()
    given = {"where": where, "indicators": indicators, "sheet": sheet}
    options = Options.of(given | {"decimal": decimal, "encoding": encoding})
    if not isinstance(file, str | os.PathLike):
        return _read_frame(file, options, measures)
    path = Path(os.path.expanduser(file))
    if path.suffix.lower() != ".toml":
        return _read_file(path, options, measures)
    document = read_toml(path)
    if "targets" not in document:
        raise InputError(f"{path} has no key `targets`. Give rows as [[targets]] tables.")
    return read_entry(document["targets"], path, measures, options)


def read_entry(
    entry: Any, origin: Path, measures: Measures, over: Options | None = None
) -> TargetTable:
    """Read the `targets` of the TOML file `origin`: files, tables that name files, and rows.

    The options that are set in `over` replace those of the entry.
    """
    over = over or Options()
    problems, tables, inline = Problems(), [], []
    for number, item in enumerate(entry if isinstance(entry, list) else [entry], 1):
        item = {"file": item} if isinstance(item, str) else item
        place = f"{origin}: targets" + (f", row {number}" if isinstance(entry, list) else "")
        options = None
        with problems.at(place):
            if not isinstance(item, dict):
                raise InputError(f"give a file's name or a table, not {quoted(item)}.")
            if "file" not in item:
                inline.append(Row(number, _inline_cells(item)))
            elif not isinstance(item["file"], str) or not item["file"].strip():
                raise InputError(f"give a file's name in quotes, not {quoted(item['file'])}.")
            else:
                given = {key: value for key, value in item.items() if key != "file"}
                options = Options.of(given | {k: v for k, v in vars(over).items() if v})
        if options:
            with problems.at():
                tables.append(_read_file(beside(origin, item["file"]), options, measures))
    if inline:
        with problems.at():
            grid = Grid(f"{origin}: targets", Row(0, list(INLINE_KEYS)), inline)
            tables.append(Interpreter(grid, Namer(measures, over.indicators), over).read())
    targets = [target for table in tables for target in table.targets]
    seen: set[str] = set()
    for target in targets:
        if target.name in seen:
            problems.add(f"{origin}: targets: {target.name} is a duplicate: two sources give it.")
        seen.add(target.name)
    if len(targets) > MAX_TARGETS:
        problems.add(f"{origin} has more targets than the limit of {MAX_TARGETS:,}.")
    problems.refuse()
    return TargetTable(targets, [note for table in tables for note in table.notes])


def _inline_cells(row: dict[str, Any]) -> list[str]:
    for key, value in row.items():
        if key not in INLINE_KEYS:
            raise InputError(
                f"unknown key {quoted(key)}. {suggestion(key, [*INLINE_KEYS, 'file'])}"
            )
        if isinstance(value, list | dict):
            raise InputError(f"{key} must be one number or text, not {quoted(value)}.")
    if not {"measure", "value"} <= row.keys():
        raise InputError("a target needs `measure` and `value`, and a file needs `file`.")
    values = (row.get(key, "") for key in INLINE_KEYS)
    return [clean(value) if isinstance(value, str) else Exact(value) for value in values]


def _read_frame(frame: Any, options: Options, measures: Measures) -> TargetTable:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"`targets` is a {type(frame).__name__}. Give a file's name, or a DataFrame such as "
            'pandas.DataFrame({"measure": ["prevalence"], "value": [0.2], "sd": [0.01]}).'
        )
    grid, namer = read_frame(frame, "targets"), Namer(measures, options.indicators)
    if not layout_of(read_header(grid.header.cells, namer, options.columns), namer):
        columns = listed([quoted(str(cell)) for cell in grid.header.cells], 12) or "none"
        raise InputError(f"targets: the DataFrame's columns are {columns}. {LAYOUTS}")
    return Interpreter(grid, namer, options).read()


def _read_file(path: Path, options: Options, measures: Measures) -> TargetTable:
    name, namer = str(path), Namer(measures, options.indicators)
    notes: list[str] = []
    content = read_bytes(path, MAX_TABLE_BYTES)

    def score(cells: list[str]) -> int:
        return layout_of(read_header(cells, namer, options.columns), namer)

    for signature, description in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {description}. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid, first = read_workbook(content, name, options.sheet, score, notes), ""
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
    table = Interpreter(grid, namer, options).read()
    return TargetTable(table.targets, notes + table.notes)
