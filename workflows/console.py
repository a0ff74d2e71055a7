"""The log's messages and a line of progress on standard error, and tables as plain text."""

from __future__ import annotations

import logging
import math
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ..diagnostic import Diagnostic, log
from ..messages import figure

if TYPE_CHECKING:
    import pandas as pd

#: Seconds between updates: a terminal's line is redrawn, while a log gains a line each time.
TERMINAL_SECONDS = 0.2
LOG_SECONDS = 15.0
CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

Function = TypeVar("Function", bound=Callable[..., Any])


class _Console(logging.Handler):
    """Standard error, with one line of progress that is kept up to date under the messages."""

    is_terminal = _line_open = False
    written = 0.0

    @property
    def due(self) -> bool:
        """Whether `update` would write now."""
        interval = TERMINAL_SECONDS if self.is_terminal else LOG_SECONDS
        return self in log.handlers and time.monotonic() - self.written >= interval

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Take the log's messages, and keep them from the root logger, which would repeat them."""
        level, propagate, disabled = log.level, log.propagate, log.disabled
        self.is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.written = time.monotonic()
        log.propagate = log.disabled = False
        log.setLevel(logging.INFO)
        log.addHandler(self)
        try:
            yield
        finally:
            log.removeHandler(self)
            log.setLevel(level)
            log.propagate, log.disabled, self.is_terminal = propagate, disabled, False

    def emit(self, record: logging.LogRecord) -> None:
        self.clear()
        self._write(printable(record.getMessage()) + "\n")

    def update(self, message: str, *, now: bool = False) -> None:
        """Show the current progress, if it is time to. A terminal can show it `now`."""
        if self.is_terminal and (self.due or now):
            self._write(f"\r{printable(message)[: shutil.get_terminal_size().columns - 1]}\x1b[K")
            self._line_open = True
        elif self.due:
            log.info(message)

    def clear(self) -> None:
        """Remove the line of progress."""
        if self._line_open:
            self._write("\r\x1b[K")
            self._line_open = False

    def _write(self, text: str) -> None:
        with suppress(OSError):  # A closed terminal or a full log is no reason to stop a run.
            print(text, end="", file=sys.stderr, flush=True)
        self.written = time.monotonic()


console = _Console()


def with_console(function: Function) -> Function:
    """Write the log to standard error during each call, unless it has ``progress=False``."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with ExitStack() as stack:
            if options.get("progress", True) and console not in log.handlers:
                stack.enter_context(console.attached())
            stack.callback(console.clear)
            return function(*arguments, **options)

    return cast(Function, call)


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
        return "" if math.isnan(value) else figure(value).replace(",", "")
    return "" if value is None or str(value) == "<NA>" else str(value)
