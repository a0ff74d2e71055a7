"""The user's Python files that a scenarios file names, which are saved with it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...files import beside
from ..study.user_code import read_source
from .schema import ScenariosFile


def added_files(written: Any) -> Iterator[str]:
    """Yield the user's Python files that a scenarios file names, before it is validated."""
    if isinstance(written, dict) and isinstance(written.get("add"), dict):
        from ...model.registry import user_files  # Only now, since it loads the built-in model.

        yield from user_files(written["add"])
    if isinstance(written, dict | list):
        for each in written.values() if isinstance(written, dict) else written:
            yield from added_files(each)


def with_code(written: dict[str, Any], file: Path) -> dict[str, Any]:
    """Return a scenarios file with the text of each user's process that it names, if it has any."""
    code = {name: read_source(beside(file, name)) for name in added_files(written)}
    return written | {str(ScenariosFile.model_fields["code"].alias): code} if code else written
