"""Turn a table of any layout into records, each of which may become one target."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..errors import InputError, suggestion
from ..messages import Notes, Problems, column_at, listed, quoted
from .across import Series, names_an_error, series_of
from .grid import Grid, Row
from .header import (
    ERROR_ROLES,
    LONG,
    ROLES,
    STRATA_ACROSS,
    SUFFIX,
    VALUE_ROLES,
    YEARS_ACROSS,
    Column,
    layout_of,
    read_header,
    read_heading,
    stratum_heading,
)
from .limits import MAX_ROWS
from .measures import Namer
from .numbers import is_missing, is_number
from .record import Record
from .strata import calendar_year, classify
from .text import FOOTNOTE_MARKS, words
from .units import parse_unit
from .unknown_columns import likely_role, names_other_people
from .workbook import NO_SAVED_RESULT

FOOTNOTE = re.compile(
    rf"[{re.escape(FOOTNOTE_MARKS)}]|(foot ?notes?|notes?|sources?|data sources?|abbreviations?)\b"
    r"|data (as of|are|were|from)\b|(grand |sub)?totals?\W*$",
    re.I,
)
MAY_REPEAT = ("", "note", "place", "source", "stratum")
CONTEXT_ROLES = ("place", "sex", "transmission", "")
WHO_ROLES = ("race", "age", "site", "stratum", "year", "place", "sex", "transmission")


class Table:
    """A grid with its columns understood, and without the rows that are not data."""

    def __init__(self, grid: Grid, namer: Namer, chosen: Mapping[str, str], notes: Notes) -> None:
        self.grid, self.namer, self.notes = grid, namer, notes
        self.place = f"{grid.name}, row {grid.header.number}" if grid.header.number else grid.name
        headings = list(grid.header.cells)
        while not headings[-1]:
            headings.pop()
        for role, heading in chosen.items():
            if words(heading) not in map(words, headings):
                raise InputError(
                    f"{self.place}: there is no column {quoted(heading)} to read as {role}. "
                    f"{suggestion(heading, headings)}"
                )
        self.chosen = chosen
        self.columns = read_header(headings, namer, chosen)
        self.layout = layout_of(self.columns, namer)
        #: Under a heading such as `measure`, the names of a user's statistics are left as they are.
        self.literal = namer.measures.any_name and self.layout >= STRATA_ACROSS
        if self.layout == YEARS_ACROSS:
            self.layout = STRATA_ACROSS
            self._find_names()
        if self.layout != LONG:  # A column "Rate" beside the measures' own is of none of them.
            self.columns = [
                Column(column.heading) if column.of or column.role in VALUE_ROLES[:3] else column
                for column in self.columns
            ]
        self.prose = [row.cells[0] for row in grid.above]
        for row in grid.above:
            notes.add("skipped: text above the header.", row.number)
        self._check_repeats()
        problems = Problems()
        self.rows = list(self._data_rows(problems))
        problems.refuse()
        for index in self._position("population"):
            cells = {row.cells[index] for row in self.rows}
            if not any(map(is_number, cells)) and not all(map(is_missing, cells)):
                self.columns[index] = replace(self.columns[index], role="stratum")  # "Black MSM"

    def _position(self, *roles: str) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def _find_names(self) -> None:
        """Let the cells decide which column names the measures, where no heading does."""
        (side,) = self._position("measure")

        def names_in(index: int) -> int:
            cells = [row.cells[index] for row in self.grid.rows if index < len(row.cells)]
            texts = [cell for cell in cells if not (is_missing(cell) or is_number(cell))]
            if self.namer.measures.any_name:
                return len(set(texts))
            return sum(self.namer.recognises(read_heading(text).label) for text in texts)

        others = [
            at for at in self._position("") if not stratum_heading(self.columns[at].label, True)
        ]
        best = max([side, *others], key=names_in)
        self.columns[side] = Column(self.columns[side].heading)
        self.columns[best] = Column(self.columns[best].heading, "measure", implied=True)

    def _check_repeats(self) -> None:
        seen: dict[tuple[str, str], Column] = {}
        for column in self.columns:
            if column.role not in MAY_REPEAT:
                first = seen.setdefault((column.role, column.of), column)
                if first is not column or self.columns.count(column) > 1:
                    raise InputError(
                        f"{self.place}: the columns {quoted(first.heading)} and "
                        f"{quoted(column.heading)} both give the {column.role}. Remove or rename "
                        "one, or choose with `columns` in a study."
                    )

    def _data_rows(self, problems: Problems) -> Iterator[Row]:
        width = len(self.columns)
        header = [words(column.heading) for column in self.columns]
        key = self._position("measure") or self._position("year") or self._position(*ROLES.values())
        values = self._position(*VALUE_ROLES) if self.layout == LONG else self._position("")
        for position, row in enumerate(self.grid.rows):
            cells = (row.cells + [""] * width)[:width]
            name, numbers = cells[key[0]], any(is_number(cells[index]) for index in values)
            if self.layout >= STRATA_ACROSS:
                named = self.namer.recognises(name)
                named |= self.layout == STRATA_ACROSS and names_an_error(name)
            else:
                named = is_number(name) or bool(calendar_year(name) or classify(name))
                named |= self.columns[key[0]].role != "year" and words(name) in ("all", "total")
            if NO_SAVED_RESULT in (name, *(cells[index] for index in values)):
                numbers = named = not FOOTNOTE.match(name)  # It is refused if it is read.
            if not numbers or not named:
                if not words("".join(row.cells)) and "%" not in row.cells:
                    continue
                self._check_heading_row(row)
                if [words(cell) for cell in cells] == header:
                    self.notes.add("skipped: the header again.", row.number)
                    continue
                if position == 0 and not name and not numbers and self._take_units(cells):
                    continue
                if layout_of(read_header(row.cells, self.namer, self.chosen), self.namer) == LONG:
                    raise InputError(
                        f"{self.grid.name}, row {row.number}: a second table starts here, with "
                        "other columns. Give each table a file or a sheet of its own."
                    )
            if not named and self._is_prose(row, numbers):
                self.prose.append(" ".join(filter(None, row.cells)))
                first = quoted(next(filter(None, row.cells)), 40)
                self.notes.add(f"skipped: a heading, footnote or total, {first}.", row.number)
            elif self._is_too_wide(row, values):
                problems.add(
                    f"{self.grid.name}, row {row.number}: there are {len(row.cells)} cells under "
                    f"{width} headings. Name every column, and put quotes around a number or a "
                    "text that holds the separator."
                )
            else:
                yield Row(row.number, cells)

    def _check_heading_row(self, row: Row) -> None:
        """Refuse a stratum that heads the rows below it, which would be read as everyone."""
        first, *others = filter(None, row.cells)
        found = None if others else stratum_heading(first)
        if found and found[1] and not self._position(found[0]) and not self._position("stratum"):
            raise InputError(
                f"{self.grid.name}, row {row.number}: {quoted(str(first))} seems to head the rows "
                f"below it. Give it in a column `{found[0]}` on each of them."
            )

    def _is_prose(self, row: Row, has_numbers: bool) -> bool:
        filled = [cell for cell in row.cells if cell]
        first = row.cells.index(filled[0])
        role = self.columns[first].role if first < len(self.columns) else ""
        if FOOTNOTE.match(filled[0]) and role != "source":
            return True
        if has_numbers:
            return False
        # With every column filled in, it is a row of data that has no number.
        return (
            len(filled) == 1
            or len(row.cells) != len(self.grid.header.cells)
            or not any(is_missing(cell) or is_number(cell) for cell in filled)
        )

    def _is_too_wide(self, row: Row, values: list[int]) -> bool:
        if any(row.cells[len(self.columns) :]):
            return True
        if self.grid.separator != "," or len(row.cells) <= len(self.grid.header.cells):
            return False
        # 12,5 without quotes pushes an empty last cell off the end.
        return any(row.cells[at].isdigit() and row.cells[at + 1].isdigit() for at in values)

    def _take_units(self, cells: list[str]) -> bool:
        """Read a row of units under the header, if that is what `cells` is."""
        units = [parse_unit(cell) for cell in cells]
        if any(is_number(cell) for cell in cells):
            return False
        for index, unit in enumerate(units):
            if unit and self.columns[index].role in (*VALUE_ROLES, *ERROR_ROLES[:4], ""):
                self.columns[index] = replace(self.columns[index], unit=unit)
        self.notes.add("read as the units of the columns.", self.grid.rows[0].number)
        return True

    def records(self) -> list[Record]:
        """Return one record for each row, or for each cell of values in a wide table."""
        if self.layout == LONG:
            self._check_unknown(self._position(""))
            columns = tuple(self.columns)
            return [Record(row.number, columns, tuple(row.cells)) for row in self.rows]
        groups, unknown = self._value_columns()
        self._check_unknown(unknown)
        if not groups:
            raise InputError(
                f"{self.place}: none of the columns is a known measure. Map one with --indicator "
                "COLUMN=MEASURE (`indicators` in a study)."
            )
        if len(groups) > 1 and (loose := self._position(*ERROR_ROLES)):
            heading = self.columns[loose[0]].heading
            example = self.columns[next(iter(groups))].label
            raise InputError(
                f"{self.place}: it is not clear which column {quoted(heading)} belongs to. "
                f"Name it after its column, as in {quoted(f'{example} {heading}')}."
            )
        if len(groups) * len(self.rows) > MAX_ROWS:
            raise InputError(f"{self.grid.name} has more values than the limit of {MAX_ROWS:,}.")
        shared = [index for index, column in enumerate(self.columns) if column.role] + unknown
        every = self._series(shared)
        records = []
        for index, errors in groups.items():
            column = self.columns[index]
            role, label = "measure", column.label
            if self.layout == STRATA_ACROSS:
                role, label = stratum_heading(label, self.namer.measures.any_name) or (role, label)
            if any(self.columns[at].role == role for at in shared) and role != "stratum":
                raise InputError(
                    f"{self.place}: the {role} is given twice, by a column and by the heading "
                    f"{quoted(column.heading)}."
                )
            columns = (
                Column(role, role),
                replace(column, role="value"),
                *(replace(self.columns[at], role=error) for at, error in errors.items()),
                *(self.columns[at] for at in shared),
            )
            for series in every:
                row = series.row
                if twice := {each.role for each in columns} & {*series.roles}:
                    raise InputError(
                        f"{self.grid.name}, row {row.number}: the {min(twice)} is given both by a "
                        "column and by a row. Keep one."
                    )
                cells = (label, *(row.cells[at] for at in (index, *errors, *shared)))
                cells += tuple(each.cells[index] for each in series.errors)
                below = self._error_columns(series)
                records.append(Record(row.number, columns + below, cells, column.heading))
        return records

    def _series(self, shared: list[int]) -> list[Series]:
        if self.layout != STRATA_ACROSS:
            return [Series(row) for row in self.rows]
        context = [at for at in shared if self.columns[at].role in WHO_ROLES]
        side = self._position("measure")[0]
        return series_of(self.rows, side, context, self.namer, self.notes, self.literal)

    def _error_columns(self, series: Series) -> tuple[Column, ...]:
        """Return a column for each row of errors, headed by that row's name."""
        return tuple(
            replace(read_heading(row.cells[self._position("measure")[0]]), role=role, of="")
            for row, role in zip(series.errors, series.roles, strict=True)
        )

    def with_unit_of_name(self, record: Record) -> Record:
        """Take the unit out of a measure's name, as in "Viral suppression (%)"."""
        name = record.text("measure")
        if self.literal or self.layout < STRATA_ACROSS or not (named := read_heading(name)).unit:
            return record
        if re.fullmatch(r"[\w.]+", name) and self.namer.recognises(name):
            return record  # A user's `pct_positive` is a name, not a unit.
        if words(name) not in self.namer.indicators and named.label:
            record = record.with_text("measure", named.label)
        return replace(record, unit=named.unit)

    def _value_columns(self) -> tuple[dict[int, dict[int, str]], list[int]]:
        """Return a wide table's columns of values, each with those of its errors, and the rest."""
        labels = {index: self.columns[index].label for index in self._position("")}
        by_words = {words(label): index for index, label in labels.items() if label}
        errors: dict[int, dict[int, str]] = {}
        for index, label in labels.items():
            if (suffix := SUFFIX.fullmatch(label)) and words(suffix[1]) in by_words:
                role = ROLES.get(suffix[2].lower(), "interval")
                errors.setdefault(by_words[words(suffix[1])], {})[index] = role
        attached = {index for group in errors.values() for index in group}
        groups, unknown = {}, []
        for index, label in labels.items():
            if self.layout == STRATA_ACROSS:
                known = stratum_heading(label, self.namer.measures.any_name) is not None
            elif self.namer.measures.any_name and self.namer.indicators:
                known = words(label) in self.namer.indicators
            elif self.namer.measures.any_name:
                cells = {row.cells[index] for row in self.rows}
                known = bool(label) and (NO_SAVED_RESULT in cells or any(map(is_number, cells)))
            else:
                known = self.namer.recognises(label)
            if known and index not in attached:
                groups[index] = errors.get(index, {})
            elif index not in attached:
                unknown.append(index)
        return groups, unknown

    def _check_unknown(self, positions: list[int]) -> None:
        """Note the columns that are not read, and refuse one that would change the meaning."""
        present = {column.role for column in self.columns}
        unread = []
        for index in positions:
            heading = self.columns[index].heading
            cells = {row.cells[index] for row in self.rows} - {""}
            if not cells:
                continue
            shown = quoted(heading) if heading else column_at(index)
            if meant := likely_role(heading, cells, present):
                fault = f"the column {shown} is not known" if heading else f"{shown} has no heading"
                raise InputError(
                    f"{self.place}: {fault}, and looks like '{meant}'. Head it '{meant}', or "
                    "'note' to have it ignored."
                )
            unread.append(shown)
            if "describes" not in present and any(map(names_other_people, cells)):
                self.notes.add(
                    f"warning: the column {shown} seems to say who was counted, but every row is "
                    "read as of MSM. Head it 'describes', or 'note' to have it ignored."
                )
        if unread:
            hint = (
                " Map one to a measure with --indicator COLUMN=MEASURE (`indicators` in a study)."
            )
            self.notes.add(
                f"skipped columns that are not known: {listed(unread, 20)}."
                + hint * (self.layout < STRATA_ACROSS)
            )
