"""Which statistic a record is of: its measure, its strata and its time."""

from ...errors import InputError
from ...messages import listed, quoted
from ...notation import EITHER_WAY, Notation, is_missing, is_number
from ...text import Exact, slug, unmarked, words
from ..cells.headings import REMARKS
from ..cells.measures import LONGEST_NAME, Name
from ..cells.strata import EVERYONE, MSM, STRATA, calendar_year, classify, is_all_adults, year_of
from ..files.workbook import NO_SAVED_RESULT
from ..layouts.record import Record
from ..layouts.table import Table
from ..target import Target

YES = {"yes", "y", "true", "t", "1", "1 0", "x", "held out"}
NOT_SAID = {"", "na", "n a", "nan", "null", "none", "not applicable", "not stated"}
NO = {"no", "n", "false", "f", "0", "0 0", "", "na"}


def check_cells(record: Record) -> None:
    """Refuse a record that names nothing, or whose cells cannot be what their columns say."""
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


def identify(table: Table, record: Record, name: Name) -> Target:
    """Return the record's target, as yet without its numbers."""
    any_name = table.measures.any_name
    measure, parts = name.measure, dict(name.parts)
    given = [(role, _stratum(table, role, record.text(role))) for role in STRATA]
    roles = ("stratum", "sex", "transmission") if table.keeps_strata else ("stratum",)
    for column, cell in zip(record.columns, record.cells, strict=True):
        if column.role not in roles:
            continue
        cell = table.strata.get(words(cell), cell)
        is_everyone = EVERYONE.fullmatch(words(cell)) or (
            MSM.fullmatch(words(cell)) and not table.keeps_strata
        )
        if found := column.role == "stratum" and classify(cell):
            given.append(found)
        elif not is_everyone:
            measure += f".{cell if any_name else slug(cell)}"
    if not table.keeps_strata:
        given = [(role, value) for role, value in given if not is_all_adults(value)]
        parts = {role: value for role, value in parts.items() if not is_all_adults(value)}
    year = year_of(record.text("year"), any_step=any_name)
    for role, value in [*given, ("year", "" if year is None else str(year))]:
        if value and parts.setdefault(role, value) != value:
            raise InputError(f"the {role} is given as both {parts[role]} and {value}.")
    held_out = words(record.text("held_out"))
    if held_out not in YES | NO:
        raise InputError(f"held_out is {quoted(record.text('held_out'))}. Write yes or no.")
    describes = record.text("describes")
    return Target(
        measure,
        value=0,
        sd=0,
        race=parts.get("race", ""),
        age=parts.get("age", ""),
        site=parts.get("site", ""),
        year=year_of(Exact(parts.get("year", "")), any_step=any_name),
        held_out=held_out in YES,
        describes="" if words(describes) in NOT_SAID else str(describes),
        source="; ".join(cell for cell in record.texts("source") if not is_missing(cell)),
    )


def _stratum(table: Table, role: str, cell: str) -> str:
    if words(cell) in table.strata:
        return table.strata[words(cell)]
    if (known := STRATA[role](cell)) is not None:
        return known
    if table.measures.any_name:
        return str(cell)
    if found := classify(cell):
        raise InputError(f"{quoted(str(cell))} stands under {role}, but belongs under {found[0]}.")
    return slug(cell)


def with_exact_times(table: Table, records: list[Record], notation: Notation) -> list[Record]:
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
                raise InputError(f"{table.name}, {record.place}: {error}") from None
            record = record.with_text("year", Exact(reading.value if reading else ""))
        settled.append(record)
    return settled


def why_duplicate(
    table: Table, target: Target, first: Record, second: Record, records: list[Record]
) -> str:
    """Say which two records give one target, and how to choose between them."""
    message = f"{table.name}, {second.place}: {target.name} is a duplicate of {first.place}."
    roles = ("place", "sex", "transmission", "", "note")
    differing = [
        at
        for at, (column, one, other) in enumerate(
            zip(second.columns, first.cells, second.cells, strict=False)
        )
        if column.role in roles
        and column.heading
        and one != other
        and words(column.heading) not in REMARKS
    ]
    # A column of numbers that is not known may hold other values, so one of words comes first.
    for at in sorted(differing, key=lambda at: is_number(first.cells[at])):
        heading = second.columns[at].heading
        values = [quoted(unmarked(each.cells[at])) for each in records if at < len(each.cells)]
        keep = f' To keep both, make it part of the name: columns = {{ stratum = "{heading}" }}.'
        return (
            f"{message} They differ in {quoted(heading)}, which has {listed(values)}. Choose with "
            f'--where "{heading}={unmarked(first.cells[at])}" (`where` in a study).'
        ) + keep * table.measures.any_name
    fix = "Keep one, or tell them apart by race, age, site or year."
    if target.year is not None:
        fix = (
            f"The year {target.year} is given twice, and a series takes one value a year, from "
            "one source. Remove one of the two, or correct its year or its stratum."
        )
    return f"{message} {fix}"
