"""Select records by the values of their columns."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

from ..errors import InputError, suggestion
from ..messages import NotInFile, listed, quoted
from .header import Column, read_heading
from .record import Record
from .strata import STRATA, calendar_year, step_of
from .text import clean, words


def select(
    records: list[Record],
    where: Mapping[str, Sequence[str]],
    measure_of: Callable[[str], str],
    name: str,
) -> list[Record]:
    """Keep the records that have, in every column of `where`, one of the values given for it.

    A column or a value that matches nothing is refused: it is more likely a slip than a wish.
    """
    if not records:
        return records
    shared = {id(record.columns): record.columns for record in records}  # Hashing each is slow.
    columns = list(dict.fromkeys(column for each in shared.values() for column in each))

    @cache
    def meaning(role: str, text: str) -> object:
        if role == "year" and (year := calendar_year(text)) is not None:
            return year
        if role == "year" and (step := step_of(text)) is not None:
            return step
        if role in STRATA and (stratum := STRATA[role](text)) is not None:
            return stratum
        if role == "measure":
            return words(measure_of(text))
        return words(text).lstrip("0") if text.isdigit() else _signed(text)

    conditions: dict[Column, list[str]] = {}
    for heading, values in where.items():
        conditions.setdefault(_column(heading, columns, name), []).extend(map(clean, values))
    kept = range(len(records))
    for column, values in conditions.items():
        cells = [_cell(record, column) for record in records]
        distinct = list(dict.fromkeys(cell for cell in cells if cell is not None))
        matching: set[str] = set()
        for value in values:
            found = {cell for cell in distinct if _signed(cell) == _signed(value)}
            if not found or column.role != "measure":
                wanted = {meaning(column.role, value), _signed(value)}
                found |= {cell for cell in distinct if meaning(column.role, cell) in wanted}
            if not found:
                raise InputError(
                    f"{name}: no row has {column.heading} = {quoted(value)}. "
                    f"{_nearest(value, distinct, column)}"
                )
            matching |= found
        kept = [index for index in kept if cells[index] in matching]  # type: ignore[assignment]
    if not kept:
        wishes = [f"{column.heading} = {' or '.join(v)}" for column, v in conditions.items()]
        raise InputError(f"{name}: no row has {' and '.join(wishes)} together.")
    return [records[index] for index in kept]


def _signed(text: str) -> str:
    return "-" * text.startswith("-") + words(text)


def _column(heading: str, columns: list[Column], name: str) -> Column:
    role = read_heading(clean(heading)).role
    named = [column for column in columns if words(column.heading) == words(heading)]
    alike = [column for column in columns if role and column.role == role and role != "place"]
    if found := named or alike:
        return found[0]
    headings = sorted({column.heading for column in columns} - {""})
    message = f"{name}: there is no column {quoted(heading)} to select by."
    raise NotInFile(f"{message} {suggestion(heading, headings)}", "where", heading)


def _cell(record: Record, column: Column) -> str | None:
    for candidate, cell in zip(record.columns, record.cells, strict=True):
        if candidate.heading == column.heading:
            return cell
    return None


def _nearest(value: str, cells: list[str], column: Column) -> str:
    hint = suggestion(value, cells)
    if hint.startswith("Did") and column.role != "year":
        return hint
    return f"The file has {listed([quoted(str(cell)) for cell in sorted(cells)], 12)}."
