"""Several files of targets, read with the same options and joined into one table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..diagnostic import Diagnostic, as_line, warning
from ..errors import InputError
from ..messages import Problems, listed
from .limits import MAX_TARGETS
from .steps import Part
from .table import TargetTable


def read_each(sources: Sequence[Any], read: Callable[[Any, bool], Part]) -> list[Part]:
    """Read every source. A column, indicator or target in the options need be in only one.

    `read` takes a source, and whether it is the only one.
    """
    problems, parts = Problems(), []
    for source in sources:
        with problems.at():
            parts.append(read(source, len(sources) == 1))
    for key, refusal in parts[0].absent.items() if len(parts) == len(sources) else ():
        if all(key in part.absent for part in parts):
            problems.add(refusal)
    problems.refuse()
    return parts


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
    placed = [part for part in parts if part.states]
    if any(part.states != placed[0].states for part in placed):
        shown = listed([f"{part.name} is of {listed(sorted(part.states))}" for part in placed])
        notes.append(warning(f"the files are of different places: {shown}.", place))
    if parts and not giver:
        empty = f"{listed([part.name for part in parts])} holds no target."
        raise InputError("\n".join([empty, *map(as_line, notes)]))
    places = {part.table.place for part in parts} - {""}
    targets = [target for part in parts for target in part.table.targets]
    return TargetTable(targets, notes, places.pop() if len(places) == 1 else "")


def _shared_notes(parts: Sequence[Part]) -> list[Diagnostic]:
    """Say once what is said of several whole files, as of each year's workbook."""
    said: dict[Diagnostic, list[Diagnostic]] = {}
    for part in parts:
        for each in part.table.diagnostics:
            key = replace(each, subject="") if each.subject == part.name else each
            said.setdefault(key, []).append(each)
    return [
        replace(first, subject=f"{first.subject} and {len(others)} more")
        if others and first != key
        else first
        for key, (first, *others) in said.items()
    ]
