"""From a table's records to its targets."""

import re
from dataclasses import replace

from ..errors import InputError, suggestion
from ..messages import MAX_SHOWN, Notes, NotInFile, Problems, listed, quoted, row_list
from . import atlasplus
from .counts import is_fit_count
from .evidence import Evidence
from .grid import Grid
from .header import ERROR_ROLES, VALUE_ROLES
from .limits import MAX_TARGETS
from .measures import BUILT_IN, COUNTS, KNOWN, LONGEST_NAME, Name, Namer, name_meant
from .numbers import EITHER_WAY, Notation, is_missing, is_number
from .observe import NoValue, Observer
from .options import Options, matches
from .record import Record
from .records import CONTEXT_ROLES, Table
from .strata import EVERYONE, STRATA, calendar_year, classify, race_of, year_of
from .table import TargetTable
from .target import Kind, Target
from .text import Exact, slug, unmarked, words
from .where import select
from .workbook import NO_SAVED_RESULT

YES = {"yes", "y", "true", "t", "1", "1 0", "x", "held out"}
NO = {"no", "n", "false", "f", "0", "0 0", "", "na"}
ERROR_SOURCES = {
    "default": "no error is given, so the default sd is used (0.01 or a tenth of the value if "
    "that is less for a share, a tenth of the value otherwise)",
    "n": "the sd comes from the denominator",
}


def error_detail(target: Target) -> str:
    """Name a target with the denominator or the default that gave its error."""
    return f"{target.name} ({f'n = {target.n:,.0f}' if target.n else f'sd {target.sd:.3g}'})"


class Interpreter:
    """Reads the targets of one grid, and keeps notes of all that it skips or assumes."""

    def __init__(self, grid: Grid, namer: Namer, options: Options) -> None:
        self.name, self.namer, self.options = grid.name, namer, options
        self.notes = Notes(grid.name)
        self.table = Table(grid, namer, options.columns, self.notes)
        self.atlas = atlasplus.is_atlasplus(self.table)
        self.strata = {words(label): name for label, name in options.strata.items()}
        self._meanings: dict[tuple[str, ...], tuple[str, Kind | None]] = {}
        self.errors: dict[str, list[str]] = {}

    def read(self) -> TargetTable:
        """Return the targets, or refuse the table with every problem that it has."""
        records = self.table.records()
        if self.atlas:
            records = atlasplus.add_title_selections(self.table, records)
        else:
            records = [self.table.with_unit_of_name(record) for record in records]
        self._check_indicators(records)
        notation = self._notation(records)
        own_units = self.namer.measures.any_name
        if own_units:
            records = self._with_exact_times(records, notation)
        evidence = Evidence.of(records, self.table.prose, notation, self._measure_and_kind)
        evidence.trusts_percentages = self.atlas
        observer = Observer(notation, self.notes, evidence, own_units, self.options.sd)
        if self.options.where:
            records = self._selected(records)

        problems = Problems()
        found: dict[str, tuple[Target, Record]] = {}
        faults: dict[str, list[Record]] = {}
        last_fault, failed = "", 0
        for record in records:
            try:
                target = self._target(record, observer)
            except InputError as error:
                faults.setdefault(str(error), []).append(record)
                target, failed = None, failed + 1
            if target and target.name in found:
                last_fault = self._duplicate(target, found[target.name][1], record, records)
            elif target:
                found[target.name] = target, record
            if len(found) > MAX_TARGETS:
                last_fault = f"{self.name} has more targets than the limit of {MAX_TARGETS:,}."
            if last_fault or failed > 50 * MAX_SHOWN:
                break
        for fault, (first, *rest) in faults.items():
            rows = [each.row for each in rest if each.row != first.row]
            again = f" The same in {row_list(rows)}." if rows else ""
            problems.add(f"{self.name}, {first.place}: {fault}{again}")
        if last_fault:
            problems.add(last_fault)
        problems.refuse()
        self._note_places([record for _, record in found.values()])
        if not any(target.race for target, _ in found.values()):
            self._note_race_in_title()
        for source, names in self.errors.items():
            self.notes.add(f"{ERROR_SOURCES[source]}: {listed(names, 8)}.")
        if not found:
            raise InputError("\n".join([f"{self.name} holds no target.", *self.notes.sentences()]))
        return TargetTable(self._held_out([t for t, _ in found.values()]), self.notes.sentences())

    def _notation(self, records: list[Record]) -> Notation:
        if self.options.decimal:
            return Notation(frozenset(self.options.decimal), stated=True)
        roles = {*VALUE_ROLES, *ERROR_ROLES, "population"}
        notation = Notation.of(
            cell
            for record in records
            for column, cell in zip(record.columns, record.cells, strict=True)
            if column.role in roles
        )
        if self.atlas and "," not in notation.marks and self.table.grid.separator != ";":
            return Notation(frozenset("."), stated=True)
        return notation

    def _with_exact_times(self, records: list[Record], notation: Notation) -> list[Record]:
        """Settle, by the whole column, whether a time such as 2.000 has a decimal mark."""
        times = {record.text("year") for record in records}
        if not (unsure := {time for time in times if EITHER_WAY.fullmatch(time)}):
            return records
        if all(calendar_year(time) for time in times if is_number(time)):
            return records
        if not notation.stated and (shown := Notation.of(times)).marks:
            notation = shown
        settled = []
        for record in records:
            if (time := record.text("year")) in unsure and not isinstance(time, Exact):
                try:
                    reading = notation.read(time)
                except InputError as error:
                    raise InputError(f"{self.name}, {record.place}: {error}") from None
                record = record.with_text("year", Exact(reading.value if reading else ""))
            settled.append(record)
        return settled

    def _selected(self, records: list[Record]) -> list[Record]:
        kept = select(records, self.options.where, self._measure_text, self.name)
        rows, columns = ({getattr(each, key) for each in kept} for key in ("row", "heading"))
        share = f"{len(rows):,} of {len({each.row for each in records}):,} rows"
        if len(columns) < (total := len({each.heading for each in records})):
            share += f", and {len(columns):,} of {total:,} columns of values"
        self.notes.add(f"the selection keeps {share}.")
        return kept

    def _check_indicators(self, records: list[Record]) -> None:
        present = {words(text): text for text in {record.text("measure") for record in records}}
        for name in self.options.indicators:
            if records and words(name) not in present:
                choices = [*present.values(), *(column.heading for column in self.table.columns)]
                message = f"{self.name}: the indicator {quoted(name)} is mapped, but is not in the"
                raise NotInFile(f"{message} file. {suggestion(name, choices)}", "indicators", name)

    def _measure_and_kind(self, record: Record) -> tuple[str, Kind | None]:
        """Return what a record measures, as far as that is known before it is selected."""
        key = (record.text("measure"), record.text("site"), *record.texts("stratum"))
        if key not in self._meanings:
            try:
                name = self._name(key[0]) or Name(key[0])
                target = self._identify(record.only("site", "stratum"), name)
                self._meanings[key] = target.measure, self._kind(replace(target, race="", age=""))
            except InputError:
                self._meanings[key] = key[0], None
        return self._meanings[key]

    def _measure_text(self, text: str) -> str:
        name = self._name(text)
        return name.measure if name else text

    def _name(self, text: str) -> Name | None:
        """Return the measure of a cell, or None for an AtlasPlus indicator that has none."""
        if self.atlas and words(text) not in self.namer.indicators and text not in BUILT_IN:
            measure = atlasplus.INDICATORS.get(words(text))
            if measure is None and not self.namer.measures.any_name and self.namer.recognises(text):
                return self.namer.name(text)
            # Its "HIV diagnoses" are both a count and a rate, so the user must choose.
            return Name(measure) if measure and measure not in COUNTS else None
        return self.namer.name(text)

    def _target(self, record: Record, observer: Observer) -> Target | None:
        text = record.text("measure")
        if not words(text):
            raise InputError("there is no measure. Fill in every row: a blank does not repeat.")
        for column, cell in zip(record.columns, record.cells, strict=True):
            if cell == NO_SAVED_RESULT and column.role not in ("", "note", "source"):
                raise InputError(
                    f"the {column.role} is a formula with no saved result. Open the workbook in "
                    "a spreadsheet program, recalculate it and save it."
                )
        for cell in (text, *map(record.text, STRATA), *record.texts("stratum")):
            if len(cell) > LONGEST_NAME:
                raise InputError(f"{quoted(cell)} is too long to be a name.")
        if (name := self._name(text)) is None:
            self.notes.add(atlasplus.why_unmapped(text), record.row)
            return None
        target = self._identify(record, name)
        try:
            kind = self._kind(target)
        except InputError as error:
            asked_for = words(text) in self.namer.indicators and not (target.race or target.age)
            if not self.atlas and (meant := name_meant(text)) and "Did you" not in str(error):
                raise InputError(
                    f"unknown measure {quoted(text)}. Did you mean '{meant}'?"
                ) from None
            if asked_for or not self.atlas:
                raise
            self.notes.add(f"skipped: {error}", record.row)
            return None
        if self.atlas:
            if self._is_unfit(record, text, target.measure):
                return None
            record = atlasplus.with_true_units(record)
            if target.measure in COUNTS and atlasplus.not_msm(record):
                target = replace(target, describes=target.describes or "everyone")
            observer = replace(observer, own_units=False) if kind else observer
        try:
            seen = observer.observe(record, target.measure, kind)
        except NoValue as reason:
            self.notes.add(
                f"skipped{' ' + quoted(text) if record.heading else ''}: {reason}.", record.row
            )
            return None
        if target.year is not None:
            self.namer.measures.kind(target.name)  # Refuses a date outside the run.
        measures, mapped = self.namer.measures, words(text) in self.namer.indicators
        if not is_fit_count(record, target, seen, measures, mapped, self.notes):
            return None
        self._note_meaning(record, text, name)
        keys = ("value", "sd", "kind", "error_from", "n", "counted")
        target = replace(target, **{key: getattr(seen, key) for key in keys})
        if seen.error_from in ERROR_SOURCES:
            self.errors.setdefault(seen.error_from, []).append(error_detail(target))
        return target

    def _kind(self, target: Target) -> Kind | None:
        if self.namer.measures.any_name:
            return BUILT_IN.get(target.measure) if self.atlas else None
        return self.namer.measures.kind(replace(target, year=None).name)

    def _identify(self, record: Record, name: Name) -> Target:
        """Return the record's target, as yet without its numbers."""
        any_name = self.namer.measures.any_name
        measure, parts = name.measure, dict(name.parts)
        given = [(role, self._stratum(role, record.text(role))) for role in STRATA]
        for cell in record.texts("stratum"):
            cell = self.strata.get(words(cell), cell)
            if found := classify(cell):
                given.append(found)
            elif not EVERYONE.fullmatch(words(cell)) and not atlasplus.MSM.fullmatch(words(cell)):
                measure += f".{cell if any_name else slug(cell)}"
        year = year_of(record.text("year"), any_step=any_name)
        for role, value in [*given, ("year", "" if year is None else str(year))]:
            if value and parts.setdefault(role, value) != value:
                raise InputError(f"the {role} is given as both {parts[role]} and {value}.")
        held_out = words(record.text("held_out"))
        if held_out not in YES | NO:
            raise InputError(f"held_out is {quoted(record.text('held_out'))}. Write yes or no.")
        return Target(
            measure,
            value=0,
            sd=0,
            race=parts.get("race", ""),
            age=parts.get("age", ""),
            site=parts.get("site", ""),
            year=year_of(Exact(parts.get("year", "")), any_step=any_name),
            held_out=held_out in YES,
            describes=""
            if words(describes := record.text("describes")) == "na"
            else str(describes),
            source="; ".join(cell for cell in record.texts("source") if not is_missing(cell)),
        )

    def _stratum(self, role: str, cell: str) -> str:
        if words(cell) in self.strata:
            return self.strata[words(cell)]
        if (known := STRATA[role](cell)) is not None:
            return known
        if self.namer.measures.any_name:
            return str(cell)
        if found := classify(cell):
            raise InputError(
                f"{quoted(str(cell))} stands under {role}, but belongs under {found[0]}."
            )
        return slug(cell)

    def _note_meaning(self, record: Record, text: str, name: Name) -> None:
        if words(text) != words(name.measure) and (
            self.atlas or words(text) in KNOWN or words(text) in self.namer.indicators
        ):
            self.notes.add(f"{quoted(text)} is read as {name.measure}.")
        women = re.search(r"female|wom[ae]n|both|all|^f$", words(record.text("sex")))
        says_who = self.atlas or women or record.text("transmission")
        if says_who and (warning := atlasplus.not_msm(record)):
            self.notes.add(warning, record.row)

    def _is_unfit(self, record: Record, text: str, measure: str) -> bool:
        """Warn of a rate in the whole population. A model is fitted to one only on request."""
        if not (measure in atlasplus.PER_HEAD and atlasplus.not_msm(record)):
            return False
        cause = f"{quoted(text)} is per head of the whole population, and far higher among MSM"
        if words(text) in self.namer.indicators or self.namer.measures.any_name:
            self.notes.add(f"warning: {cause}.", record.row)
            return False
        skip = self.namer.measures.for_fitting
        self.notes.add(
            f"{'skipped' if skip else 'warning'}: {cause}. A study fits it only if it is mapped "
            "under `indicators`.",
            record.row,
        )
        return skip

    def _note_race_in_title(self) -> None:
        for row in [] if self.atlas else self.table.grid.above:
            races = {race_of(word) for word in words(row.cells[0]).split()[:100]} - {"", "other"}
            for race in filter(None, races):
                self.notes.add(
                    f"warning: the title mentions {race}, but the targets are read as of all "
                    "races. If they are not, add a column `race`.",
                    row.number,
                )

    def _note_places(self, records: list[Record]) -> None:
        places = {", ".join(map(unmarked, record.texts("place"))): None for record in records}
        if len(places) > 1:
            shown = listed([quoted(place) for place in places])
            self.notes.add(f"warning: the targets come from different places: {shown}.")

    def _duplicate(
        self, target: Target, first: Record, second: Record, records: list[Record]
    ) -> str:
        message = f"{self.name}, {second.place}: {target.name} is a duplicate of {first.place}."
        for column, one, other in zip(second.columns, first.cells, second.cells, strict=False):
            if column.role in CONTEXT_ROLES and column.heading and one != other:
                if not column.role and is_number(one):
                    continue
                at = second.columns.index(column)
                values = [
                    quoted(unmarked(each.cells[at])) for each in records if at < len(each.cells)
                ]
                return (
                    f"{message} They differ in {quoted(column.heading)}, which has "
                    f'{listed(values)}. Choose with --where "{column.heading}={unmarked(one)}" '
                    "(`where` in a study)."
                )
        fix = "Keep one, or tell them apart by race, age, site or year."
        if target.year is not None:
            fix = (
                f"The year {target.year} is given twice, and a series takes one value a year, from "
                "one source. Remove one of the two, or correct its year or its stratum."
            )
        return f"{message} {fix}"

    def _held_out(self, targets: list[Target]) -> list[Target]:
        names = [target.name for target in targets]
        for pattern in self.options.hold_out:
            if not any(matches(name, pattern) for name in names):
                message = f"{self.name}: hold_out: {quoted(pattern)} matches no target."
                raise NotInFile(f"{message} {suggestion(pattern, names)}", "hold_out", pattern)
        return [
            replace(target, held_out=True)
            if any(matches(target.name, pattern) for pattern in self.options.hold_out)
            else target
            for target in targets
        ]
