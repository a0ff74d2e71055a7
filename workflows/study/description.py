"""What a study says about itself: its name, title, description, files and notes."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ...diagnostic import Diagnostic
from ...files import beside
from ...messages import listed
from ...targets.read import sources_in
from ...text import words
from .identity import by_path
from .layers import Merged


def name_of(file: Path) -> str:
    """Return a study's name: that of its folder, unless its file has a name of its own."""
    return Path(os.path.abspath(file)).parent.name if file.stem.lower() == "study" else file.stem


def title_of(title: str, place: str) -> str:
    """Return a title that names its place."""
    return title if f" {words(place)} " in f" {words(title)} " or not place else f"{place}: {title}"


def description_of(merged: Merged, targets: object) -> str:
    """Return the study's description, which must not pass another place's targets for its own."""
    text = merged.get("description", "")
    if targets is None or "targets" not in merged.top:
        return text
    names = [each.name if isinstance(each, Path) else "a table" for each in sources_in(targets)]
    return (
        f"This run was fitted to {listed(names, 3)}, not to the study's own targets. {text}".strip()
    )


def input_files(merged: Merged, targets: object) -> Iterator[Path]:
    """Yield the study's file, and the paths that may be those of its targets and scenarios."""
    yield merged.file
    for entry in (merged.top[key] for key in ("targets", "scenarios") if key in merged.top):
        texts = (value for _, value in by_path([entry.value]) if value and isinstance(value, str))
        yield from (beside(entry.origin, text) for text in texts)
    if targets is not None:
        yield from (each for each in sources_in(targets) if isinstance(each, Path))


def without_folders(notes: list[Diagnostic], merged: Merged, targets: object) -> list[Diagnostic]:
    """Name files without their folders: notes are saved with a run, which may be shared."""
    files = [merged.file, *(entry.origin for entry in merged.top.values())]
    if targets is not None:
        files += [each for each in sources_in(targets) if isinstance(each, Path)]
    files += [entry.origin for table in merged.tables.values() for entry in table.values()]
    prefixes = sorted({f"{file.parent}{os.sep}" for file in files}, key=len, reverse=True)

    def short(text: str) -> str:
        return next((text.removeprefix(each) for each in prefixes if text.startswith(each)), text)

    return [
        replace(each, subject=short(each.subject), message=short(each.message))
        for each in dict.fromkeys(notes)
    ]
