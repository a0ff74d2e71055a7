"""Numbers as people write them: percent signs, separators, intervals and codes for none."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from .errors import InputError
from .messages import quoted
from .text import Exact, unmarked, words

NO_NUMBER = re.compile(
    r"|na|n a|nan|null|none|nil|n d|nd|n r|nr|ns|s|x|ds|missing|unknown|unavailable|unreliable"
    r"|unstable|pending|tbd|no data|no suppression|not \w+( \w+)?|insufficient( data)?"
    r"|(data |value |cell )?(suppressed|withheld|censored|masked|redacted)|data (not|un)\w*( \w+)?"
)
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]?")
CENSORED = re.compile(r"([<>]=?|[\u2264\u2265]) ?([+-]?[.,]?\d[\d., ]*(?:[eE][+-]?\d+)? ?%?\W*)")

DIGITS = r"(?:\d{1,3}(?:[ '\u2019]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d+)*\.?|[.,]\d+)"
NUMBER = rf"[+-]?{DIGITS}(?:e[+-]?\d+)?"
LEVEL = r"(?:(?P<level>\d\d) ?% ?)?(?:ci|cri|ui)"
RANGE = (
    rf"(?:{LEVEL}[:,=]? ?)?(?P<lower>{NUMBER}) ?(?P<p1>%)? ?(?:-|to|;|, |(?<=\d),(?=\d*\.))"
    rf" ?(?P<upper>{NUMBER}) ?(?P<p2>%)?"
)
# AtlasPlus puts a relative standard error after some intervals.
RSE = rf"(?:[,;]? (?:rse[:=]? ?)?\(?{NUMBER} ?%?\)?)?"
ALONE = re.compile(rf"(?P<value>{NUMBER}) ?(?P<p0>%)?", re.ASCII)
WITH_INTERVAL = re.compile(rf"{ALONE.pattern}\**,? ?[(\[] ?{RANGE}{RSE} ?[)\]]{RSE}", re.ASCII)
INTERVAL = re.compile(rf"[(\[]? ?{RANGE} ?[)\]]?", re.ASCII)
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:[{mark}]\d+)?")
    for mark, group in (".,", ",.")
}
LONGEST_NUMBER = 120


@dataclass(frozen=True)
class Reading:
    """A cell's number with any interval, as written: 80.4% has the value 80.4."""

    value: float
    percent: bool = False
    lower: float | None = None
    upper: float | None = None
    level: int | None = None


def is_missing(text: str) -> bool:
    """Say whether a cell is empty, or holds one of the usual ways of giving no number."""
    plain = words(text)
    if not any(letter.isdigit() for letter in plain):
        return bool(NO_NUMBER.fullmatch(plain) or SPREADSHEET_ERROR.fullmatch(text))
    return bool(CENSORED.fullmatch(unmarked(text)) or SPREADSHEET_ERROR.fullmatch(text))


def split_censoring(text: str) -> tuple[str, str]:
    """Return the sign and the limit of a cell such as ``<5``; any other cell has no sign."""
    if not (match := CENSORED.fullmatch(text)):
        return "", text
    return {"\u2264": "<=", "\u2265": ">="}.get(match[1], match[1]), match[2]


def is_observed(text: str) -> bool:
    """Say whether a cell holds a number, or a limit such as ``<5``."""
    return is_number(split_censoring(text)[1])


def is_code(value: float) -> bool:
    """Say whether a number is of the kind that stands for none: -1, -9, -99 and so on."""
    return value < 0 and (value == int(value) or set(f"{-value:g}") <= {"9", "."})


@lru_cache(maxsize=50_000)
def is_number(text: str) -> bool:
    """Say whether a cell has the shape of a number, with or without an interval."""
    return _match(text) is not None


def _match(text: str) -> re.Match[str] | None:
    if len(text) > LONGEST_NUMBER:
        return None
    text = unmarked(text).lower().removeprefix("'")
    return ALONE.fullmatch(text) or WITH_INTERVAL.fullmatch(text)


def _decimal_mark(digits: str) -> str | None:
    """Return the decimal mark that a number reveals, if it reveals one."""
    if EITHER_WAY.fullmatch(digits):
        return None
    for mark, pattern in GROUPED.items():
        if pattern.fullmatch(digits):
            return mark
    marks = re.findall("[.,]", digits)
    return marks[0] if len(marks) == 1 else None


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers.

    Attributes
    ----------
    marks
        The decimal marks in use: none if no number shows it, and both if they disagree.
    stated
        Whether the mark is known from the user or the format, and not from the numbers.
    """

    marks: frozenset[str] = frozenset()
    stated: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], mark: str | None = None) -> "Notation":
        """Return the notation with a stated `mark`, or that of the numbers which reveal one."""
        if mark:
            return cls(frozenset(mark), stated=True)
        found = (_match(cell) for cell in {cell for cell in cells if not isinstance(cell, Exact)})
        marks = (_decimal_mark(match["value"]) for match in found if match)
        return cls(frozenset(mark for mark in marks if mark))

    def read(self, text: str, *, whole: bool = False, small: bool = False) -> Reading | None:
        """Return a cell's number, or None if it holds none.

        A `whole` number counts something, and a `small` one cannot be in the thousands. Both
        help to decide what ``1,234`` means.
        """
        if is_missing(text):
            return None
        if (match := _match(text)) is None:
            hint = "Write a number alone, or leave the cell empty."
            if re.search(r"\u00b1|\+/?-|\d ?\( ?[\d.,]+ ?%?\)", text):
                hint = "Put the second number in a column of its own: sd, n, or lower and upper."
            elif re.search(r"(?i)\d\+$|\b(less|fewer|more) than\b|\bat (least|most)\b", text):
                hint = "Write a limit with its sign, as in <5 or >=5."
            raise InputError(f"{quoted(str(text))} is not a number. {hint}")
        parts = match.groupdict()
        notation = Notation.of((), ".") if isinstance(text, Exact) else self
        value, lower, upper = (
            notation._number(digits, whole and not isinstance(text, Exact), small)
            if (digits := parts.get(key))
            else None
            for key in ("value", "lower", "upper")
        )
        assert value is not None
        percent = any(parts.get(key) for key in ("p0", "p1", "p2"))
        return Reading(value, percent, lower, upper, int(parts.get("level") or 0) or None)

    def split_interval(self, text: str) -> tuple[str, str, int | None]:
        """Return the two ends of an interval that has a cell to itself, and its level."""
        short = len(text) <= LONGEST_NUMBER
        if not (short and (match := INTERVAL.fullmatch(unmarked(text).lower()))):
            raise InputError(f"{quoted(str(text))} is not an interval such as 24.3 - 28.7.")
        sign = match["p1"] or match["p2"] or ""
        return match["lower"] + sign, match["upper"] + sign, int(match["level"] or 0) or None

    def _number(self, written: str, whole: bool, small: bool) -> float:
        digits = re.sub("[ '\u2019]", "", written)
        if either := EITHER_WAY.fullmatch(written):
            mark = self._settle(written, either[1], whole, small)
        else:
            mark = _decimal_mark(digits) or "."
            if self.stated and re.search("[.,]", digits) and mark not in self.marks:
                raise InputError(
                    f"{quoted(written)} does not have the decimal mark '{min(self.marks)}'."
                )
            if digits.count(".") + digits.count(",") > 1 and not GROUPED[mark].fullmatch(digits):
                raise InputError(f"{quoted(written)} is not a number: its separators are astray.")
        digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
        if not math.isfinite(value := float(digits)) or abs(value) > 1e100:
            raise InputError(f"{quoted(written)} is too large.")
        return value

    def _settle(self, written: str, sign: str, whole: bool, small: bool) -> str:
        """Return the decimal mark under which to read a number such as 1,234 or 1.234."""
        if self.stated:
            return min(self.marks)
        if len(self.marks) < 2:
            usual = "." if whole or sign == "." else None
            mark = min(self.marks, default=usual)
            if mark and not (whole if mark == sign else small):
                return mark
        raise InputError(
            f"{quoted(written)} is ambiguous: it may mean {written.replace(sign, '')} or "
            f"{written.replace(sign, '.')}. Write it without a thousands separator, or state the "
            "decimal mark with --decimal (`decimal` in a study)."
        )
