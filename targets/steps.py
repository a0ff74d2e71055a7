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
from .errors.defaults import assumed_errors, seen_values, with_default_error
from .errors.families import named_family, with_row_error
from .files.grid import HeaderScore
from .interpretation.counts import is_fit_count
from .interpretation.evidence import Evidence
from .interpretation.identity import check_cells, identify, why_duplicate, with_exact_times
from .interpretation.values import Observer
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
    """What one file or DataFrame gave. `state` is its `Source`'s, and `absent` its `Table`'s."""

    name: str
    table: TargetTable
    state: str = ""
    absent: dict[tuple[str, str], str] = field(default_factory=dict)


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
    targets, problems = [], Problems()
    seen = seen_values([target for target, _ in found])
    for target, record in found:
        with problems.at(f"{table.name}, {record.place}"):
            targets.append(
                with_default_error(target, seen[target.series], table.measures.errors(target))
            )
    problems.refuse()
    places = {", ".join(map(unmarked, record.texts("place"))): None for _, record in found}
    if len(places) > 1:
        shown = listed([quoted(place) for place in places])
        table.notes.warn(f"the targets come from different places: {shown}.")
    source.finish(targets)
    notes = [*table.notes.diagnostics(), *assumed_errors(targets, table.name)]
    if not targets and not source.may_be_empty:
        raise InputError("\n".join([f"{table.name} holds no target.", *map(as_line, notes)]))
    read = TargetTable(_held_out(table, targets), table.grid.diagnostics + notes)
    return Part(name, read, source.state, table.absent)


def _targets(
    source: Source, observer: Observer, records: list[Record]
) -> list[tuple[Target, Record]]:
    """Return each target with its record. Rows with the same fault share a message."""
    name, problems = source.table.name, Problems()
    found: dict[str, tuple[Target, Record]] = {}
    faults: dict[str, list[Record]] = {}
    last_fault, failed = "", 0
    for record in records:
        target = None
        try:
            target = _target(source, observer, record)
        except Skipped as reason:
            column = f" {quoted(record.text('measure'))}" * bool(record.heading)
            source.notes.add(f"skipped{column}: {reason}", record.row)
        except InputError as error:
            faults.setdefault(str(error), []).append(record)
            failed += 1
        if target and target.name in found:
            last_fault = why_duplicate(name, target, found[target.name][1], record, records)
        elif target:
            found[target.name] = target, record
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


def _target(source: Source, observer: Observer, record: Record) -> Target | None:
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
    return target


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
