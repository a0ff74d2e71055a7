"""AIDSVu's workbooks of new diagnoses by state: one year, a row for each state, 400 columns.

The few columns that count MSM in the chosen state are laid out as a long table, which is then
read like any other.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from ..errors import InputError, suggestion
from ..messages import Notes, listed, quoted
from .grid import Grid, Row
from .measures import Measures
from .numbers import Notation
from .options import Options
from .strata import age_of, calendar_year, race_of
from .text import Exact, unmarked, words

MEASURE = "hiv_diagnoses"
SOURCE = "CDC via AIDSVu"
HEADER = ["measure", "race", "age", "year", "value", "unit", "describes", "source"]
#: The heading of a count of MSM. Those who also inject drugs are under "MSM/IDU".
MSM_CASES = re.compile(r"new diagnoses msm (?:and (?P<group>.+) )?cases")
TITLE = re.compile(r"(?:(?P<year>\d{4}) )?(?P<kind>.*?)(?: data| dataset| data set) aidsvu")
KIND = "state new diagnoses"
STATE_HEADINGS = ("state", "state abbreviation", "geo id")
OTHER_PLACES = re.compile(r"(county|city|zip|zip code|msa|region)( name)?")
#: Each of these divides the same men, so only one is read.
BREAKDOWNS = ("race", "age", "total")
LARGEST_RACES = ("black", "hispanic", "white")


def is_header(cells: list[str]) -> bool:
    """Say whether a row has headings that only AIDSVu's workbooks have, of whatever kind."""
    headings = [words(cell) for cell in cells]
    if any(MSM_CASES.fullmatch(heading) for heading in headings):
        return True
    marks = ("rate stability", "new diagnoses", "prep users")
    return "geo id" in headings and any(mark in each for each in headings for mark in marks)


def is_aidsvu(grid: Grid, options: Options) -> bool:
    """Say whether a table is AIDSVu's, unless the user has said which of its columns to read."""
    headings = set(map(words, grid.header.cells))
    if headings & set(map(words, [*options.indicators, *options.columns.values()])):
        return False
    return is_header(grid.header.cells) or bool(_title(grid) and "geo id" in headings)


def _title(grid: Grid) -> re.Match[str] | None:
    return next(filter(None, (TITLE.fullmatch(words(row.cells[0])) for row in grid.above)), None)


class Workbook:
    """The diagnoses among MSM in one state of a workbook.

    Attributes
    ----------
    state
        The state that was read, as the workbook names it.
    long
        The counts as a long table. It has no rows if all of them are hidden.
    options
        What is left of the options, for reading `long`.
    """

    def __init__(self, grid: Grid, options: Options, measures: Measures) -> None:
        self.grid, self.measures, self.notes = grid, measures, Notes(grid.name)
        self.headings = [words(cell) for cell in grid.header.cells]
        self._check_kind()
        self.strata = {words(label): name for label, name in options.strata.items()}
        self.decimal = options.decimal

        states, breakdowns, rest = list[str](), list[str](), dict[str, list[str]]()
        for heading, values in options.where.items():
            if words(heading) in (*STATE_HEADINGS, "geography"):
                states += values
            elif words(heading) == "by":
                breakdowns += map(words, values)
            else:
                rest[heading] = values
        if len(breakdowns) > 1 or not set(breakdowns) <= set(BREAKDOWNS):
            raise InputError(
                f"{grid.name}: select one of by=race, by=age and by=total. They count the same men."
            )
        self.state, rows = self._state_rows(states)
        self.notes.add(
            f"read as AIDSVu's new diagnoses in {self.state}, among MSM who do not inject drugs."
        )
        counts = [each for row in rows for each in self._long_rows(row, *breakdowns)]
        self.long = Grid(grid.name, Row(grid.header.number, HEADER), counts)
        self.options = replace(options, where=rest, strata={}, decimal=None)

    def _check_kind(self) -> None:
        title = _title(self.grid)
        if title and title["kind"] != KIND:
            fault = f"is AIDSVu's {quoted(title['kind'])} data"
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

    def _long_rows(self, row: Row, breakdown: str = "") -> Iterator[Row]:
        place = f"{self.grid.name}, row {row.number}"
        if any(row.cells[len(self.headings) :]):
            raise InputError(f"{place}: there are more cells than headings. Download it again.")
        title = _title(self.grid)
        dated = self._cell(row, "year") or (title and title["year"]) or ""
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
            cells = [MEASURE, race, age, str(year), Exact(f"{count:.15g}"), "count", "MSM", SOURCE]
            yield Row(row.number, cells)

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
        if left_out and columns:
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
        return counts

    def _group(self, label: str, by: str) -> str | None:
        """Return our name for a heading's race or age group; None for a race that is not read."""
        if by == "total":
            return ""
        if by == "age":
            label = label.removeprefix("age ")
            age = age_of(label.replace(" ", "-")) or age_of(f"{label}+") or label
            return self.strata.get(words(age), age)
        race = race_of(label) or label
        for key in (label, words(race)):
            if key in self.strata:
                return self.strata[key]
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
        if self.decimal:
            notation = Notation(frozenset(self.decimal), stated=True)
        else:
            notation = Notation.of(row.cells)
        try:
            reading = notation.read(cell, whole=True)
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
    return words(state).lstrip("0")
