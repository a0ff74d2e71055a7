"""AIDSVu's workbooks of new diagnoses by state: one year, a row for each state, 400 columns.

The few columns that count MSM in the chosen state become records like those of a long table.
"""

import re
from collections.abc import Iterator

from ...errors import InputError, suggestion
from ...messages import listed, quoted
from ...notation import Notation
from ...text import Exact, unmarked, words
from ..cells.headings import ROLES, Column, read_heading
from ..cells.places import level_of, place_of
from ..cells.strata import age_of, calendar_year, race_of
from ..files.grid import Row
from ..layouts.record import Record
from ..layouts.table import Table
from .source import Source

MEASURE = "hiv_diagnoses"
SOURCE = "CDC via AIDSVu"
HEADER = ["measure", "race", "age", "year", "value", "unit", "describes", "source", "State"]
LONG_COLUMNS = tuple(Column(each, ROLES[each.lower()]) for each in HEADER)
#: The heading of a count of MSM. Those who also inject drugs are under "MSM/IDU".
MSM_CASES = re.compile(r"new diagnoses msm (?:and (?P<group>.+) )?cases")
TITLE = re.compile(r"(?:(?P<year>\d{4}) )?(?P<kind>.*?)(?: data| dataset| data set) aidsvu")
KIND = "state new diagnoses"
STATE_HEADINGS = ("state", "state abbreviation", "geo id")
OTHER_PLACES = re.compile(r"(county|city|zip|zip code|msa|region)( name)?")
#: Each of these divides the same men, so only one is read.
BREAKDOWNS = ("race", "age", "total")
LARGEST_RACES = ("black", "hispanic", "white")


class Aidsvu(Source):
    """The diagnoses among MSM in one state of a workbook. A whole year may be hidden."""

    may_be_empty = True

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.grid, self.headings = table.grid, [words(cell) for cell in table.grid.header.cells]
        titles = (TITLE.fullmatch(words(row.cells[0])) for row in self.grid.above)
        self.title = next(filter(None, titles), None)

    @staticmethod
    def is_header(cells: list[str]) -> bool:
        """Say whether a row has headings that only AIDSVu's workbooks have, of whatever kind."""
        headings = [words(cell) for cell in cells]
        if any(MSM_CASES.fullmatch(heading) for heading in headings):
            return True
        marks = ("rate stability", "new diagnoses", "prep users")
        return "geo id" in headings and any(mark in each for each in headings for mark in marks)

    def recognises(self) -> bool:
        """Say whether a table is AIDSVu's, unless the user has chosen columns of it to read."""
        chosen = [*self.namer.indicators, *self.table.options.columns.values()]
        marked = self.is_header(self.headings) or bool(self.title and "geo id" in self.headings)
        return marked and set(map(words, chosen)).isdisjoint(self.headings)

    def records(self) -> list[Record]:
        self._check_kind()
        options = self.table.options
        states, breakdowns, rest = list[str](), list[str](), dict[str, list[str]]()
        for heading, values in options.where.items():
            if read_heading(heading).role == "place" and level_of(heading) in ("", "state"):
                states += values
            elif words(heading) == "by":
                breakdowns += map(words, values)
            else:
                rest[heading] = values
        if len(breakdowns) > 1 or not set(breakdowns) <= set(BREAKDOWNS):
            raise InputError(
                f"{self.grid.name}: select one of by=race, by=age and by=total. "
                "They count the same men."
            )
        self.state, rows = self._state_rows(states)
        self.notes.add(
            f"read as AIDSVu's new diagnoses in {self.state}, among MSM who do not inject drugs."
        )
        records = [each for row in rows for each in self._records(row, *breakdowns)]
        # The states, the breakdown and the strata have now been applied.
        self.table.options, self.table.strata = options.model_copy(update={"where": rest}), {}
        self.table.selected_by.add("place")
        return records

    def _check_kind(self) -> None:
        if self.title and self.title["kind"] != KIND:
            fault = f"is AIDSVu's {quoted(self.title['kind'])} data"
        elif any(map(OTHER_PLACES.fullmatch, self.headings)):
            fault = "is AIDSVu's data for other places than states"
        elif not any(map(MSM_CASES.fullmatch, self.headings)):
            fault = "looks like AIDSVu's data, but has no column 'New Diagnoses MSM Cases'"
        elif not {"state", "state abbreviation"} & {*self.headings}:
            fault = "looks like AIDSVu's data, but has no column 'State'"
        else:
            return
        raise InputError(
            f"{self.grid.name} {fault}. Of AIDSVu's workbooks, only State New Diagnoses is read. "
            "Copy the figures that you need into a CSV with the columns measure, race, year, "
            "value, unit and describes."
        )

    def _cell(self, row: Row, heading: str) -> str:
        at = self.headings.index(heading) if heading in self.headings else len(row.cells)
        return row.cells[at] if at < len(row.cells) else ""

    def _state_rows(self, wanted: list[str]) -> tuple[str, list[Row]]:
        """Return the one state that the file has or the user chose, and its rows."""
        rows: dict[str, list[Row]] = {}
        known: dict[str, str] = {}
        for row in self.grid.rows:
            state = unmarked(self._cell(row, "state") or self._cell(row, "state abbreviation"))
            if words(state) in STATE_HEADINGS or sum(map(bool, row.cells)) < 3:
                continue  # The header again, or a footnote.
            if words(state):
                state = known.get(_key(state), state)
                rows.setdefault(state, []).append(row)
                known |= {_key(self._cell(row, heading)): state for heading in STATE_HEADINGS}
        known.pop("", None)
        if not rows:
            raise InputError(f"{self.grid.name} has no state's row under its header.")
        for name in wanted:
            if _key(name) not in known:
                raise InputError(
                    f"{self.grid.name}: no row has State = {quoted(name)}. {suggestion(name, rows)}"
                )
        chosen = list(dict.fromkeys(known[_key(name)] for name in wanted)) or list(rows)
        if len(chosen) > 1:
            raise InputError(
                f"{self.grid.name}: {'the selection' if wanted else 'the file'} has "
                f"{len(chosen)} states: {listed(chosen, 3)}. Choose one with "
                f'--where "State={chosen[0]}", or in a study with '
                f'where = {{ State = "{chosen[0]}" }} beside `file`.'
            )
        return chosen[0], rows[chosen[0]]

    def _records(self, row: Row, breakdown: str = "") -> Iterator[Record]:
        place = f"{self.grid.name}, row {row.number}"
        if any(row.cells[len(self.headings) :]):
            raise InputError(f"{place}: there are more cells than headings. Download it again.")
        dated = self._cell(row, "year") or (self.title and self.title["year"]) or ""
        if (year := calendar_year(dated)) is None:
            raise InputError(f"{place}: {quoted(str(dated))} under Year is not a year. Give one.")
        by = breakdown or "race"
        counts = self._counts(row, by, year)
        if not counts and not breakdown:
            self.notes.add(f"{year} has no count by race to use, so the total is read.")
            by, counts = "total", self._counts(row, "total", year)
        elif not breakdown:
            self.notes.add(
                "the counts by race are read. For the same men otherwise, select by=age or "
                "by=total with --where (`where` in a study)."
            )
        for group, count in counts.items():
            race, age = (group if by == each else "" for each in ("race", "age"))
            cells = (
                MEASURE,
                race,
                age,
                str(year),
                Exact(f"{count:.15g}"),
                "count",
                "MSM",
                SOURCE,
                self.state,
            )
            yield Record(row.number, LONG_COLUMNS, cells)

    def _counts(self, row: Row, by: str, year: int) -> dict[str, float]:
        """Return each group's count. Labels that `strata` gives one name are added up."""
        columns: dict[str, list[int]] = {}
        left_out = []
        for at, heading in enumerate(self.headings):
            if not (found := MSM_CASES.fullmatch(heading)):
                continue
            if self.headings.index(heading) != at:
                raise InputError(
                    f"{self.grid.name}: two columns are headed "
                    f"{quoted(self.grid.header.cells[at])}. Remove one."
                )
            label = found["group"] or ""
            if by != ("total" if not label else "age" if label.startswith("age") else "race"):
                continue
            if (group := self._group(label, by)) is None:
                left_out.append(race_of(label) or label)
            else:
                columns.setdefault(group, []).append(at)
        rest = self.measures.other_races if by == "race" else ""
        if rest:
            columns.pop(rest, None)
        elif left_out and columns:
            self.notes.add(
                f"skipped the other races: {listed(left_out)}. To count one with a race of the "
                "model, name it under `strata` in a study."
            )
        counts = {}
        for group, positions in columns.items():
            name = ".".join(filter(None, (MEASURE, group))) + f"@{year}"
            parts = [self._count(row, at, name) for at in positions]
            if None not in parts:
                counts[group] = sum(filter(None, parts))
        if rest and counts.keys() == columns.keys() and counts:
            for total in self._counts(row, "total", year).values():
                counts[rest] = max(total - sum(counts.values()), 0)
                self.notes.add(
                    f"{MEASURE}.{rest} is all MSM less {listed(list(columns))} men, as the model "
                    "counts them."
                )
        elif rest and counts:
            self.notes.add(f"skipped {MEASURE}.{rest}@{year}: it needs the other races' counts.")
        return counts

    def _group(self, label: str, by: str) -> str | None:
        """Return our name for a heading's race or age group; None for a race that is not read."""
        if by == "total":
            return ""
        if by == "age":
            label = label.removeprefix("age ")
            age = age_of(label.replace(" ", "-")) or age_of(f"{label}+") or label
            return self.table.strata.get(words(age), age)
        race = race_of(label) or label
        for key in (label, words(race)):
            if key in self.table.strata:
                return self.table.strata[key]
        if not self.measures.for_fitting:
            return race if race in LARGEST_RACES else None
        try:
            self.measures.kind(f"{MEASURE}.{race}")
        except InputError:
            return None
        return race

    def _count(self, row: Row, at: int, name: str) -> float | None:
        """Return a cell's count, or None with a note. Every negative number is a code."""
        cell = row.cells[at] if at < len(row.cells) else ""
        heading = quoted(self.grid.header.cells[at], 90)
        place = f"{self.grid.name}, row {row.number}, column {heading}"
        try:
            reading = Notation.of(row.cells, self.table.options.decimal).read(cell, whole=True)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if reading is None or reading.value < 0:
            cause = f"{cell} is a code for a hidden value" if reading else "there is no number"
            self.notes.add(f"skipped {name}: under {heading}, {cause}.", row.number)
            return None
        if reading.percent or not reading.value.is_integer():
            raise InputError(f"{place}: {quoted(str(cell))} is not a count. Download it again.")
        return reading.value


def _key(state: str) -> str:
    """Return a state's name, abbreviation or FIPS code in one form."""
    return place_of("state", state)
