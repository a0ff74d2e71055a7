"""Several sources of targets, read with the same options and joined into one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from ..errors import InputError
from ..messages import NotInFile, Problems, listed, quoted
from .limits import MAX_TARGETS
from .options import Options
from .table import TargetTable

Source = TypeVar("Source")


@dataclass(frozen=True)
class Part:
    """What one source gave. `state` is that of an AIDSVu workbook."""

    name: str
    table: TargetTable
    state: str = ""


def read_each(
    sources: Sequence[Source], options: Options, read: Callable[[Source, Options], Part]
) -> list[Part]:
    """Read every source. A column, indicator or target in the options need be in only one."""
    if len(sources) == 1:
        return [read(sources[0], options)]
    problems, parts = Problems(), []
    lacking: dict[tuple[str, str], list[NotInFile]] = {}
    for source in sources:
        with problems.at():
            part, absent = _read_what_applies(source, options, read)
            parts.append(part)
            for error in absent:
                lacking.setdefault((error.option, error.name), []).append(error)
    for errors in lacking.values():
        if len(errors) == len(sources):
            problems.add(str(errors[0]))
    problems.refuse()
    return parts


def _read_what_applies(
    source: Source, options: Options, read: Callable[[Source, Options], Part]
) -> tuple[Part, list[NotInFile]]:
    absent: list[NotInFile] = []
    while True:
        try:
            part = read(source, options)
        except NotInFile as error:
            absent.append(error)
            given = getattr(options, error.option).copy()
            given.remove(error.name) if isinstance(given, list) else given.pop(error.name)
            options = replace(options, **{error.option: given})
        else:
            unselected = [
                f"{part.name}: it has no column {quoted(error.name)}, so is not selected by that."
                for error in absent
                if error.option == "where"
            ]
            table = replace(part.table, notes=[*unselected, *part.table.notes])
            return replace(part, table=table), absent


def joined(parts: Sequence[Part], place: str) -> TargetTable:
    """Return the parts as one table, or refuse them if they overlap or are of different states."""
    problems = Problems()
    giver: dict[str, Part] = {}
    for part in parts:
        twice: dict[str, list[str]] = {}
        for target in part.table.targets:
            if (first := giver.setdefault(target.name, part)) is not part:
                twice.setdefault(first.name, []).append(target.name)
        for other, names in twice.items():
            years = {name.partition("@")[2] for name in names}
            what = f"the year {min(years)}" if len(years) == 1 and all(years) else "it"
            more = f" (as are {len(names) - 1} more)" * (len(names) > 1)
            problems.add(
                f"{place}: {names[0]} is a duplicate{more}: {other} and {part.name} both give "
                f"{what}. Leave out one of the two, such as an older download of that year, or "
                "remove those rows from one."
            )
    if len(states := {part.state.casefold(): part for part in parts if part.state}) > 1:
        shown = listed([f"{part.name} is of {part.state}" for part in states.values()])
        problems.add(f"{place}: {shown}. Give the workbooks of one state.")
    if len(giver) > MAX_TARGETS:
        problems.add(f"{place}: there are more targets than the limit of {MAX_TARGETS:,}.")
    problems.refuse()
    notes = _shared_notes(parts)
    if parts and not giver:
        raise InputError("\n".join([f"{listed([p.name for p in parts])} holds no target.", *notes]))
    return TargetTable([target for part in parts for target in part.table.targets], notes)


def _shared_notes(parts: Sequence[Part]) -> list[str]:
    """Say once what is said of several whole files, as of each year's workbook."""
    said: dict[str, list[str]] = {}
    for part in parts:
        for note in part.table.notes:
            whole = note.startswith(f"{part.name}: ")
            said.setdefault(note.removeprefix(part.name * whole), []).append(part.name * whole)
    return [
        first + f" and {len(others)} more" * bool(first and others) + remark
        for remark, (first, *others) in said.items()
    ]
