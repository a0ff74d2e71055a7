"""The one type in which any part of the package tells the user of something that it found."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["warning", "note"]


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


def note(message: str, subject: str = "", code: str = "input") -> Diagnostic:
    """Return a remark on what was assumed or skipped in an input."""
    return Diagnostic(code, "note", subject, message)


def warning(message: str, subject: str = "", code: str = "input") -> Diagnostic:
    """Return a reason to doubt that an input was read as it was meant."""
    return Diagnostic(code, "warning", subject, message)


def as_line(remark: Diagnostic) -> str:
    """Return a remark on an input as it stands in `Study.notes` and in ``run.json``."""
    parts = (remark.subject, "warning" if remark.severity == "warning" else "", remark.message)
    return ": ".join(filter(None, parts))
