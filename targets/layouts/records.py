"""Turn a table of any layout into records, each of which may become one target."""

import re
from dataclasses import replace

from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...notation import is_missing, is_number
from ...text import words
from ..cells.headings import ERROR_ROLES, VALUE_ROLES, Column, read_heading
from .header import LONG, STRATA_ACROSS, YEARS_ACROSS, stratum_heading
from .record import Record
from .rows import data_rows
from .table import Table
from .unknown_columns import check_unknown
from .wide import wide_records

MAY_REPEAT = ("", "note", "place", "source", "stratum")


def records_of(table: Table) -> list[Record]:
    """Return one record for each row, or for each cell of values in a wide table."""
    if table.layout == YEARS_ACROSS:
        table.layout = STRATA_ACROSS
        _find_names(table)
    values, errors = table.position(*VALUE_ROLES[:3]), table.position(*ERROR_ROLES)
    if table.layout < STRATA_ACROSS and values and errors:
        heading = quoted(table.columns[values[0]].heading)
        raise InputError(
            f"{table.place}: there is a value column, {heading}, and no measure column to say what "
            "its values are of. Add a column `measure`, or head the values and their errors with "
            "the measure's name, as in 'suppressed' and 'suppressed sd'."
        )
    if table.layout != LONG:  # A column "Rate" beside the measures' own is of none of them.
        table.columns = [
            Column(column.heading) if column.of or column.role in VALUE_ROLES[:3] else column
            for column in table.columns
        ]
    for row in table.grid.above:
        table.prose.append(row.cells[0])
        table.notes.add("skipped: text above the header.", row.number)
    _check_columns(table)
    problems = Problems()
    table.rows = list(data_rows(table, problems))
    problems.refuse()
    for index in table.position("population"):
        cells = {row.cells[index] for row in table.rows}
        if not any(map(is_number, cells)) and not all(map(is_missing, cells)):
            table.columns[index] = replace(table.columns[index], role="stratum")  # "Black MSM"
    if table.layout != LONG:
        return wide_records(table)
    check_unknown(table, table.position(""))
    columns = tuple(table.columns)
    return [Record(row.number, columns, tuple(row.cells)) for row in table.rows]


def _find_names(table: Table) -> None:
    """Let the cells decide which column names the measures, where no heading does."""
    (side,) = table.position("measure")

    def names_in(index: int) -> int:
        cells = [row.cells[index] for row in table.grid.rows if index < len(row.cells)]
        texts = [cell for cell in cells if not (is_missing(cell) or is_number(cell))]
        if table.namer.measures.any_name:
            return len(set(texts))
        return sum(table.namer.recognises(read_heading(text).label) for text in texts)

    others = [at for at in table.position("") if not stratum_heading(table.columns[at].label, True)]
    best = max([side, *others], key=names_in)
    table.columns[side] = Column(table.columns[side].heading)
    table.columns[best] = Column(table.columns[best].heading, "measure", implied=True)


def _check_columns(table: Table) -> None:
    headings = [column.heading for column in table.columns]
    for role, heading in table.options.columns.items():
        if words(heading) not in map(words, headings):
            raise InputError(
                f"{table.place}: there is no column {quoted(heading)} to read as {role}. "
                f"{suggestion(heading, headings)}"
            )
    seen: dict[tuple[str, str], Column] = {}
    for column in table.columns:
        if column.role not in MAY_REPEAT:
            first = seen.setdefault((column.role, column.of), column)
            if first is not column or table.columns.count(column) > 1:
                raise InputError(
                    f"{table.place}: the columns {quoted(first.heading)} and "
                    f"{quoted(column.heading)} both give the {column.role}. Remove or rename "
                    "one, or choose with `columns` in a study."
                )


def with_unit_of_name(table: Table, record: Record) -> Record:
    """Take the unit out of a measure's name, as in "Viral suppression (%)"."""
    name = record.text("measure")
    if table.literal or table.layout < STRATA_ACROSS or not (named := read_heading(name)).unit:
        return record
    if re.fullmatch(r"[\w.]+", name) and table.namer.recognises(name):
        return record  # A user's `pct_positive` is a name, not a unit.
    if words(name) not in table.namer.indicators and named.label:
        record = record.with_text("measure", named.label)
    return replace(record, unit=named.unit)
