"""Take one table through the steps, from its grid of cells to its targets."""

from dataclasses import dataclass, field, replace
from functools import partial

from ..diagnostic import as_line
from ..errors import InputError, suggestion
from ..messages import MAX_SHOWN, Problems, listed, quoted, row_list
from ..notation import Notation, split_censoring
from ..text import unmarked, words
from .cells.headings import ERROR_ROLES, PARAMETER_ROLES, VALUE_ROLES
from .cells.measures import Measures, Namer
from .cells.places import STATES, place_of
from .errors.defaults import assumed_errors, seen_values, with_default_error
from .errors.families import named_family, with_row_error
from .files.grid import HeaderScore
from .interpretation.counts import is_fit_count
from .interpretation.evidence import Evidence
from .interpretation.identity import check_cells, identify, why_duplicate, with_exact_times
from .interpretation.unused import note_unused
from .interpretation.values import Observed, Observer
from .layouts.header import layout_of, read_header
from .layouts.record import Record, Skipped
from .layouts.table import Table
from .layouts.where import select
from .limits import MAX_TARGETS
from .options import Options
from .sources import SOURCES
from .sources.source import Source
from .table import TargetTable
from .target import Target, matches


@dataclass(frozen=True)
class Part:
    """What one file or DataFrame gave.

    `state` is its `Source`'s, `absent` is its `Table`'s, and `states` are those that its rows name.
    """

    name: str
    table: TargetTable
    state: str = ""
    absent: dict[tuple[str, str], str] = field(default_factory=dict)
    states: set[str] = field(default_factory=set)


def header_score(options: Options, measures: Measures) -> HeaderScore:
    """Return the function that says how surely a row is the header of a table of targets."""
    namer = Namer(measures, options.indicators)

    def score(cells: list[str]) -> int:
        layout = layout_of(read_header(cells, namer, options.columns), namer)
        return layout or any(source.is_header(cells) for source in SOURCES)

    return score


def read_table(table: Table, name: str) -> Part:
    """Return a table's targets, or refuse it with every problem that it has."""
    source = next(each for adapter in SOURCES if (each := adapter(table)).recognises())
    records = source.records()
    _check_indicators(table, records)
    notation = _notation(source, records)
    if table.measures.any_name:
        records = with_exact_times(table, records, notation)
    observer = Observer(notation, table.notes, Evidence(source, records, notation), False)
    found = _targets(source, observer, select(table, records, partial(_measure_of, source)))
    targets = _with_default_errors(table, found)
    note_unused(table, found)
    place, states = _note_places(table, [seen.record for _, seen in found])
    source.finish(targets)
    notes = [*table.notes.diagnostics(), *assumed_errors(targets, table.name)]
    if not targets and not source.may_be_empty:
        raise InputError("\n".join([f"{table.name} holds no target.", *map(as_line, notes)]))
    read = TargetTable(_held_out(table, targets), table.grid.diagnostics + notes, place)
    return Part(name, read, source.state, table.absent, states)


def _targets(
    source: Source, observer: Observer, records: list[Record]
) -> list[tuple[Target, Observed]]:
    """Return each target with what its record says. Rows with the same fault share a message."""
    name, problems = source.table.name, Problems()
    found: dict[str, tuple[Target, Observed]] = {}
    faults: dict[str, list[Record]] = {}
    last_fault, failed = "", 0
    for record in records:
        try:
            if read := _target(source, observer, record):
                earlier = found.setdefault(read[0].name, read)
                if earlier is not read:
                    first = earlier[1].record
                    last_fault = why_duplicate(source.table, read[0], first, record, records)
        except Skipped as reason:
            column = f" {quoted(record.text('measure'))}" * bool(record.heading)
            source.notes.add(f"skipped{column}: {reason}", record.row)
        except InputError as error:
            faults.setdefault(str(error), []).append(record)
            failed += 1
        if len(found) > MAX_TARGETS:
            last_fault = f"{name} has more targets than the limit of {MAX_TARGETS:,}."
        if last_fault or failed > 50 * MAX_SHOWN:
            break
    for fault, (first, *rest) in faults.items():
        rows = [each.row for each in rest if each.row != first.row]
        again = f" The same in {row_list(rows)}." if rows else ""
        problems.add(f"{name}, {first.place}: {fault}{again}")
    if last_fault:
        problems.add(last_fault)
    problems.refuse()
    return list(found.values())


def _target(source: Source, observer: Observer, record: Record) -> tuple[Target, Observed] | None:
    table, text = source.table, record.text("measure")
    check_cells(record)
    name = source.name(text)
    target = identify(table, record, name)
    kind = source.kind(target, text)
    record, target = source.adapt(record, target)
    observer = replace(observer, own_units=kind is None)
    ruled = table.measures.errors(target)
    family = named_family(record, ruled)
    seen = observer.observe(record, target.measure, kind, family)
    target = with_row_error(target, observer, seen, family, ruled, table.options.sd)
    if target.year is not None:
        table.measures.kind(target.name)  # Refuses a date outside the run.
    if not is_fit_count(table, target, seen):
        return None
    source.remark(record, target, name)
    return target, seen


def _with_default_errors(table: Table, found: list[tuple[Target, Observed]]) -> list[Target]:
    """Give an error to the rows that have none, which takes the other values of their series."""
    targets, problems = [], Problems()
    values = seen_values([target for target, _ in found])
    for target, seen in found:
        with problems.at(f"{table.name}, {seen.record.place}"):
            ruled = table.measures.errors(target)
            targets.append(with_default_error(target, values[target.series], ruled))
    problems.refuse()
    return targets


def _note_places(table: Table, records: list[Record]) -> tuple[str, set[str]]:
    """Return the records' place, or warn if they have several. Return the states among them too."""
    places = {", ".join(map(unmarked, record.texts("place"))): record for record in records}
    if len(places) > 1:
        shown = listed([quoted(place) for place in places])
        table.notes.warn(f"the targets come from different places: {shown}.")
    cells = (
        pair for each in places.values() for pair in zip(each.columns, each.cells, strict=True)
    )
    named = {place_of(column.heading, cell) for column, cell in cells if column.role == "place"}
    return next(iter(places)) if len(places) == 1 else "", named & set(STATES.values())


def _notation(source: Source, records: list[Record]) -> Notation:
    roles = {*VALUE_ROLES, *ERROR_ROLES, *PARAMETER_ROLES, "population"}
    cells = (
        split_censoring(cell)[1]
        for record in records
        for column, cell in zip(record.columns, record.cells, strict=True)
        if column.role in roles
    )
    found = Notation.of(cells, source.table.options.decimal)
    return found if found.stated else source.notation(found)


def _measure_of(source: Source, text: str) -> str:
    try:
        return source.name(text).measure
    except Skipped:
        return text


def _check_indicators(table: Table, records: list[Record]) -> None:
    present = {words(text): text for text in {record.text("measure") for record in records}}
    for name in table.options.indicators:
        if records and words(name) not in present:
            hint = suggestion(name, [*present.values(), *(each.heading for each in table.columns)])
            fault = f"the indicator {quoted(name)} is mapped, but is not in the file."
            table.lacks("indicators", name, f"{fault} {hint}")


def _held_out(table: Table, targets: list[Target]) -> list[Target]:
    names, held = [target.name for target in targets], set[str]()
    for pattern in table.options.hold_out if targets else ():
        held |= (matched := {name for name in names if matches(name, pattern)})
        if not matched:
            fault = f"hold_out: {quoted(pattern)} matches no target."
            table.lacks("hold_out", pattern, f"{fault} {suggestion(pattern, names)}")
    return [replace(each, held_out=True) if each.name in held else each for each in targets]
