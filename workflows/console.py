"""Progress and notices on standard error, and tables as plain text."""

from __future__ import annotations

import math
import re
import shutil
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from ..diagnostic import Diagnostic

#: Seconds between updates: a terminal's line is redrawn, while a log gains a line each time.
TERMINAL_SECONDS = 0.2
LOG_SECONDS = 15.0
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_WARNING = re.compile(r"(^|(?<=: ))warning: ")  # It comes first, or after the file and its rows.


def read_note(note: str) -> tuple[bool, str]:
    """Return whether a note is a warning, and its text without that word."""
    text, found = _WARNING.subn("", note, count=1)
    return found > 0, text


class Console:
    """Standard error, with one line of progress that is kept up to date."""

    def __init__(self, *, enabled: bool = True) -> None:
        self._enabled = enabled
        self._terminal = enabled and sys.stderr is not None and sys.stderr.isatty()
        self._interval = TERMINAL_SECONDS if self._terminal else LOG_SECONDS
        self._written = time.monotonic()
        self._line_open = False

    @property
    def due(self) -> bool:
        """Whether `update` would write now."""
        return self._enabled and time.monotonic() - self._written >= self._interval

    def say(self, message: str) -> None:
        """Write a line that stays."""
        self.clear()
        self._write(printable(message) + "\n")

    def note(self, *notes: str) -> None:
        """Write each remark on a line that stays."""
        for note in notes:
            is_warning, text = read_note(note)
            self.say(f"{'Warning' if is_warning else 'Note'}: {text}")

    def update(self, message: str, *, now: bool = False) -> None:
        """Show the current progress, if it is time to. A terminal can show it `now`."""
        if not (self.due or (now and self._terminal)):
            return
        if self._terminal:
            self._write(f"\r{printable(message)[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            self._line_open = True
        else:
            self.say(message)

    def clear(self) -> None:
        """Remove the line of progress."""
        if self._line_open:
            self._write("\r\x1b[K")
            self._line_open = False

    def _write(self, text: str) -> None:
        if self._enabled:
            with suppress(OSError):  # A closed terminal or a full log is no reason to stop a run.
                print(text, end="", file=sys.stderr, flush=True)
            self._written = time.monotonic()


def printable(text: str) -> str:
    """Replace control characters, with which text from a file could drive the terminal."""
    return CONTROL_CHARACTERS.sub("?", text)


def duration(seconds: float) -> str:
    """Return a length of time in round figures."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def describe_diagnostic(diagnostic: Diagnostic) -> str:
    """Return a diagnostic as a paragraph."""
    return f"{str(diagnostic.severity).capitalize()}: {diagnostic.message} {diagnostic.advice}"


def format_table(table: pd.DataFrame) -> str:
    """Return aligned columns, with text to the left and four significant digits. Nothing is cut."""
    columns = []
    for name, values in table.items():
        cells = [str(name), *(_cell(value) for value in values)]
        width = max(map(len, cells))
        numeric = values.dtype.kind in "fiu"
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "" if value is None or str(value) == "<NA>" else str(value)
