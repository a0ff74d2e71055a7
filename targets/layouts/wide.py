"""The records of a table that has a column for each measure, year or stratum."""

from dataclasses import replace

from ...errors import InputError
from ...messages import quoted
from ...notation import is_observed
from ...text import words
from ..cells.headings import ERROR_ROLES, ROLES, SUFFIX, Column
from ..files.workbook import NO_SAVED_RESULT
from ..limits import MAX_ROWS
from .across import Series, series_of
from .header import STRATA_ACROSS, stratum_heading
from .record import Record
from .table import Table
from .unknown_columns import check_unknown


def wide_records(table: Table) -> list[Record]:
    """Return a record for each cell of values, with the cells of its errors."""
    groups, unknown = _value_columns(table)
    check_unknown(table, unknown)
    if not groups:
        raise InputError(
            f"{table.place}: none of the columns is a known measure. Map one with --indicator "
            "COLUMN=MEASURE (`indicators` in a study)."
        )
    if len(groups) > 1 and (loose := table.position(*ERROR_ROLES)):
        heading = table.columns[loose[0]].heading
        example = table.columns[next(iter(groups))].label
        raise InputError(
            f"{table.place}: it is not clear which column {quoted(heading)} belongs to. "
            f"Name it after its column, as in {quoted(f'{example} {heading}')}."
        )
    if len(groups) * len(table.rows) > MAX_ROWS:
        raise InputError(f"{table.name} has more values than the limit of {MAX_ROWS:,}.")
    shared = [index for index, column in enumerate(table.columns) if column.role] + unknown
    across = table.layout == STRATA_ACROSS
    every = series_of(table) if across else [Series(row) for row in table.rows]
    records = []
    for index, errors in groups.items():
        column = table.columns[index]
        role, label = "measure", column.label
        if across:
            role, label = stratum_heading(label, table.measures.any_name) or (role, label)
        if any(table.columns[at].role == role for at in shared) and role != "stratum":
            raise InputError(
                f"{table.place}: the {role} is given twice, by a column and by the heading "
                f"{quoted(column.heading)}."
            )
        columns = (
            Column(role, role),
            replace(column, role="value"),
            *(replace(table.columns[at], role=error) for at, error in errors.items()),
            *(table.columns[at] for at in shared),
        )
        for series in every:
            row = series.row
            if twice := {each.role for each in columns} & series.errors.keys():
                raise InputError(
                    f"{table.name}, row {row.number}: the {min(twice)} is given both by a "
                    "column and by a row. Keep one."
                )
            cells = (label, *(row.cells[at] for at in (index, *errors, *shared)))
            cells += tuple(each.cells[index] for _, each in series.errors.values())
            below = tuple(heading for heading, _ in series.errors.values())
            records.append(Record(row.number, columns + below, cells, column.heading))
    return records


def _value_columns(table: Table) -> tuple[dict[int, dict[int, str]], list[int]]:
    """Return a wide table's columns of values, each with those of its errors, and the rest."""
    labels = {index: table.columns[index].label for index in table.position("")}
    by_words = {words(label): index for index, label in labels.items() if label}
    errors: dict[int, dict[int, str]] = {}
    for index, label in labels.items():
        if (suffix := SUFFIX.fullmatch(label)) and words(suffix[1]) in by_words:
            role = ROLES.get(suffix[2].lower(), "interval")
            errors.setdefault(by_words[words(suffix[1])], {})[index] = role
    attached = {index for group in errors.values() for index in group}
    groups, unknown = {}, []
    for index, label in labels.items():
        if table.layout == STRATA_ACROSS:
            known = stratum_heading(label, table.measures.any_name) is not None
        elif table.measures.any_name and table.namer.indicators:
            known = words(label) in table.namer.indicators
        elif table.measures.any_name:
            cells = {row.cells[index] for row in table.rows}
            known = bool(label) and (NO_SAVED_RESULT in cells or any(map(is_observed, cells)))
        else:
            known = table.namer.recognises(label)
        if known and index not in attached:
            groups[index] = errors.get(index, {})
        elif index not in attached:
            unknown.append(index)
    return groups, unknown
