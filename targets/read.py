"""Read targets from files or DataFrames, or from a study's `targets` entry."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from ..errors import InputError, suggestion
from ..files import beside, files_meant
from ..messages import Problems, quoted
from ..text import as_cell
from ..toml_files import read_toml
from .cells.headings import PARAMETER_ROLES
from .cells.measures import Measures
from .files.formats import read_grid
from .files.frames import read_frame
from .files.grid import Grid, Row
from .layouts.table import Table
from .options import Options
from .several import joined, read_each
from .steps import Part, header_score, read_table
from .table import TargetTable

if TYPE_CHECKING:
    import pandas as pd

    OneTable: TypeAlias = str | os.PathLike[str] | pd.DataFrame
    #: What `targets` may be, wherever a function takes them.
    Sources: TypeAlias = OneTable | Sequence[OneTable] | Mapping[str, Any]

INLINE_KEYS = (
    *("measure", "value", "race", "age", "site", "year", "sd", "lower", "upper", "n"),
    *("unit", "kind", "held_out", "describes", "source", "note", "cases", "likelihood"),
    *("censoring", *PARAMETER_ROLES),
)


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

    def read(source: Any, alone: bool) -> Part:
        if not isinstance(source, Path) or source.suffix.lower() != ".toml":
            return _read(options, measures, source, alone)
        document = read_toml(source)
        if "targets" not in document:
            raise InputError(f"{source} has no key `targets`. Give rows as [[targets]] tables.")
        return Part(str(source), read_entry(document["targets"], source, measures, options))

    return joined(read_each(sources_in(file), read), "targets")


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
                parts += read_each(files, partial(_read, options, measures))
    if inline:
        with problems.at():
            grid = Grid(f"{origin}: targets", Row(0, list(INLINE_KEYS)), inline)
            parts.append(
                read_table(Table(grid, over, measures, True), f"the rows of {origin.name}")
            )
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
    if "measure" not in row or row.keys().isdisjoint({"value", "cases", "upper"}):
        raise InputError("a target needs `measure` and `value`, and a file needs `file`.")
    return [as_cell(row.get(key)) for key in INLINE_KEYS]


def _read(options: Options, measures: Measures, source: Any, alone: bool) -> Part:
    score = header_score(options, measures)
    if isinstance(source, Path):
        name, grid = str(source), read_grid(source, options, score)
    else:
        name, grid = "a DataFrame", read_frame(source, "targets", score)
    return read_table(Table(grid, options, measures, alone), name)
