"""Read targets from files or DataFrames, or from a study's `targets` entry."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..diagnostic import Diagnostic, as_line
from ..errors import InputError, suggestion
from ..files import MAX_TABLE_BYTES, beside, decode, files_meant, read_bytes
from ..messages import Problems, listed, quoted
from ..toml_files import read_toml
from . import aidsvu
from .frames import read_frame
from .grid import Grid, Row, read_delimited
from .header import layout_of, read_header
from .interpret import Interpreter
from .measures import Measures, Namer
from .options import Options
from .several import Part, joined, read_each
from .table import TargetTable
from .text import Exact, clean
from .workbook import read_workbook

if TYPE_CHECKING:
    import pandas as pd

    Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
    #: What `targets` may be, wherever a function takes them.
    Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Any]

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
    file: Sources,
    *,
    where: Mapping[str, object] | Sequence[str] | None = None,
    indicators: Mapping[str, str] | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    measures: Measures | None = None,
) -> TargetTable:
    """Read targets from CSV, TSV, xlsx or TOML: a long or wide table, AtlasPlus or AIDSVu.

    Parameters
    ----------
    file
        A file, a folder of tables, a pattern such as ``"aidsvu/*.xlsx"``, a DataFrame, or a list
        of these. Or a dict with them under ``"file"``, and the keys that a study has beside it.
        The format is told from the contents, except that TOML must end in ``.toml``. A
        DataFrame is read as a file with the same columns would be.
    where
        Keep only the rows with these values, as ``{"Year": [2021, 2022]}`` or ``["Year=2022"]``.
        Of several files, it selects in those that have the column.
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
    if isinstance(file, Mapping) and "file" in file:
        options = _options_beside(file, options)

    def read(source: Any, options: Options) -> Part:
        if not isinstance(source, Path):
            return Part("a DataFrame", _read_frame(source, options, measures))
        if source.suffix.lower() != ".toml":
            return _read_file(source, options, measures)
        document = read_toml(source)
        if "targets" not in document:
            raise InputError(f"{source} has no key `targets`. Give rows as [[targets]] tables.")
        return Part(str(source), read_entry(document["targets"], source, measures, options))

    return joined(read_each(sources_in(file), options, read), "targets")


def sources_in(given: Any) -> list[Any]:
    """Return each DataFrame and each file's path that a function's `targets` stands for, once."""
    given = given["file"] if isinstance(given, Mapping) and "file" in given else given
    items = given if isinstance(given, list | tuple) else [given]
    found: dict[object, Any] = {}
    for item in items:
        if isinstance(item, str) and not item.strip():  # As a path it would be this folder.
            raise InputError("targets: a name is empty. Name a file, a folder or a pattern.")
        if isinstance(item, str | os.PathLike):
            for path in files_meant(Path(os.path.expanduser(item))):
                found.setdefault(os.path.abspath(path), path)
        else:
            found[id(item)] = item
    if not found:
        raise InputError("targets: the list is empty. Name a file, a folder or a pattern.")
    return list(found.values())


def _options_beside(item: Mapping[str, Any], over: Options) -> Options:
    given = {key: value for key, value in item.items() if key != "file"}
    return Options.of(given | {key: value for key, value in vars(over).items() if value})


def read_entry(
    entry: Any, origin: Path, measures: Measures, over: Options | None = None
) -> TargetTable:
    """Read the `targets` of the TOML file `origin`: files, tables that name files, and rows.

    The options that are set in `over` replace those of the entry.
    """
    over = over or Options()
    problems, parts, inline = Problems(), [], []
    for number, item in enumerate(entry if isinstance(entry, list) else [entry], 1):
        item = {"file": item} if isinstance(item, str) else item
        place = f"{origin}: targets" + (f", row {number}" if isinstance(entry, list) else "")
        options = None
        with problems.at(place):
            if not isinstance(item, dict):
                raise InputError(f"give a file's name or a table, not {quoted(item)}.")
            if "file" not in item:
                inline.append(Row(number, _inline_cells(item)))
                continue
            names = item["file"] if isinstance(item["file"], list) else [item["file"]]
            if not names or not all(isinstance(name, str) and name.strip() for name in names):
                raise InputError(f"give a file's name in quotes, not {quoted(item['file'])}.")
            options = _options_beside(item, over)
        if options:
            with problems.at():
                files = sources_in([beside(origin, name) for name in names])
                parts += read_each(files, options, partial(_read_file, measures=measures))
    if inline:
        with problems.at():
            grid = Grid(f"{origin}: targets", Row(0, list(INLINE_KEYS)), inline)
            rows = Interpreter(grid, Namer(measures, over.indicators), over).read()
            parts.append(Part(f"the rows of {origin.name}", rows))
    problems.refuse()
    return joined(parts, f"{origin}: targets")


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


def _read_file(path: Path, options: Options, measures: Measures) -> Part:
    name, namer = str(path), Namer(measures, options.indicators)
    notes: list[str] = []
    content = read_bytes(path, MAX_TABLE_BYTES)

    def score(cells: list[str]) -> int:
        layout = layout_of(read_header(cells, namer, options.columns), namer)
        return layout or aidsvu.is_header(cells)

    for signature, description in OTHER_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{name} is {description}. Save it as plain xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid, first = read_workbook(content, name, options.sheet, score, notes), ""
    else:
        said: list[Diagnostic] = []
        text = decode(content, name, said, options.encoding)
        notes += map(as_line, said)
        if not text.strip():
            raise InputError(f"{name} is empty.")
        if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.I):
            raise InputError(f"{name} is a web page or XML. Download or save it as CSV or xlsx.")
        grid = read_delimited(text, name, score)
        first = f" Its first row is {quoted(text[:2000].strip().partition(chr(10))[0], 100)}."
    if grid is None:
        raise InputError(f"{name} has no header row that is understood.{first} {LAYOUTS}")
    state = ""
    if aidsvu.is_aidsvu(grid, options):
        book = aidsvu.Workbook(grid, options, measures)
        grid, options, state = book.long, book.options, book.state
        notes += book.notes.sentences()
        if not grid.rows:
            return Part(name, TargetTable([], notes), state)
    table = Interpreter(grid, namer, options).read()
    return Part(name, TargetTable(table.targets, notes + table.notes), state)
