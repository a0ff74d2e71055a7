"""Collect every problem of an input, so that one refusal lists them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from .diagnostic import Diagnostic, Severity
from .errors import InputError

MAX_SHOWN = 15


class Problems:
    """Messages about bad input, gathered until `refuse` raises them together."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}

    def add(self, message: str) -> None:
        """Record one problem, unless it is recorded already."""
        self.messages[message] = None

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Record an `InputError` that the block raises, prefixed with `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.add(f"{place}: {error}" if place else str(error))

    @contextmanager
    def at_each_line(self, place: str) -> Iterator[None]:
        """As `at`, for an error that has a problem on each line."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.add(f"{place}: {line}")

    def refuse(self) -> None:
        """Raise one `InputError` that lists the problems, if there are any."""
        shown = list(self.messages)[:MAX_SHOWN]
        if hidden := len(self.messages) - len(shown):
            shown.append(f"... and {hidden:,} more.")
        if shown:
            raise InputError("\n".join(shown))


def quoted(value: object, width: int = 60) -> str:
    """Quote a user's value in a message, shortened and with control characters spelt out."""
    if not isinstance(value, str):
        text = str(value).lower() if isinstance(value, bool) else repr(value)
        return text if len(text) <= width else text[:width] + "..."
    return repr(value if len(value) <= width else value[:width] + "...")


def figure(value: float) -> str:
    """Write a number for a message: four digits, and a count in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def column_at(index: int) -> str:
    """Name a column by its position and by its letter in a spreadsheet: ``column 2 (B)``."""
    letters, rest = "", index + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"column {index + 1} ({letters})"


def listed(items: list[str], most: int = 6) -> str:
    """Join the first few distinct items with commas, and count the rest."""
    distinct = list(dict.fromkeys(items))
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


class Notes:
    """What was skipped or assumed in one table. Rows with the same remark share a sentence."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.remarks: dict[tuple[Severity, str], list[int]] = {}

    def add(self, remark: str, *rows: int, severity: Severity = "note") -> None:
        """Record a remark about some rows, or about the whole table."""
        self.remarks.setdefault((severity, remark), []).extend(rows)

    def warn(self, remark: str, *rows: int) -> None:
        """Record a reason to doubt that some rows, or the table, were read as they were meant."""
        self.add(remark, *rows, severity="warning")

    def diagnostics(self) -> list[Diagnostic]:
        """Return the remarks, each with the table's name and its rows as the subject."""
        return [
            Diagnostic("input", severity, self.name + f", {row_list(rows)}" * bool(rows), remark)
            for (severity, remark), rows in self.remarks.items()
        ]


def row_list(rows: list[int]) -> str:
    """Return ``row 3``, or ``rows 3-9, 12`` and so on."""
    distinct = sorted(set(rows))
    spans: list[list[int]] = []
    for row in distinct:
        if spans and row == spans[-1][-1] + 1:
            spans[-1].append(row)
        else:
            spans.append([row])
    shown = [
        f"{span[0]}-{span[-1]}" if len(span) > 2 else ", ".join(map(str, span))
        for span in spans[:6]
    ]
    rest = sum(map(len, spans[6:]))
    text = ", ".join(shown) + (f" and {rest:,} more" if rest else "")
    return f"row{'s' * (len(distinct) > 1)} {text}"
