"""The one type in which any part of the package tells the user of something that it found."""

import logging
from dataclasses import dataclass
from typing import Literal

Severity = Literal["warning", "note"]

#: Every message for the user goes here. With `progress`, they are written to standard error.
log = logging.getLogger("cascadefit")
log.addHandler(logging.NullHandler())
LEVELS = {"warning": logging.WARNING, "note": logging.INFO}


@dataclass(frozen=True)
class Diagnostic:
    """Something that the user should know about an input or a result, in plain words.

    Attributes
    ----------
    code
        The kind of finding, such as "unreachable_target". Code branches on this, never on words.
    severity
        A "warning" is a reason to doubt the result; a "note" helps to read it.
    subject
        The target, parameter or stage concerned, or the file and its rows. It may be empty.
    message, advice
        What was seen, and what to try.
    """

    code: str
    severity: Severity
    subject: str
    message: str
    advice: str = ""


def note(message: str, subject: str = "", code: str = "input", advice: str = "") -> Diagnostic:
    """Return a remark on what was assumed or skipped in an input, or one that explains a result."""
    return Diagnostic(code, "note", subject, message, advice)


def warning(message: str, subject: str = "", code: str = "input", advice: str = "") -> Diagnostic:
    """Return a reason to doubt a result, or that an input was read as it was meant."""
    return Diagnostic(code, "warning", subject, message, advice)


def as_line(remark: Diagnostic) -> str:
    """Return a remark on an input as it stands in `Study.notes` and in ``run.json``."""
    parts = (remark.subject, "warning" if remark.severity == "warning" else "", remark.message)
    return ": ".join(filter(None, parts))


def from_line(line: str) -> Diagnostic:
    """Undo `as_line`, for the notes that are stored with a run."""
    subject, found, message = f": {line}".partition(": warning: ")
    return warning(message, subject.removeprefix(": ")) if found else note(line)


def tell(*remarks: Diagnostic) -> None:
    """Log remarks on an input, each at the level of its severity."""
    for each in remarks:
        parts = (each.severity.capitalize(), each.subject, each.message)
        log.log(LEVELS[each.severity], ": ".join(filter(None, parts)))
