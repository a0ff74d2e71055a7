"""Units of targets. Shares become fractions, and rates become events per 100 person-years."""

import re
from dataclasses import dataclass

from ...errors import InputError
from ...messages import quoted
from ...text import unmarked, words
from ..target import Kind

PER = re.compile(
    r"(?:\bper|/) ?(?P<base>10{0,2}(?:[ ,.']?000){0,2}(?![\d.,]\d|\d)(?: ?k\b)?|hundred|thousand"
    r"|million)?[ -]?(?P<years>(?:person|man|patient)[ -]?(?:years?|yrs?)(?: at risk)?"
    r"|(?:py|pys|pyar|p-y|years?|yr)\b)?(?: ?(?:population|pop|persons?|people|men|males|msm)\b)?"
)
NAMED_BASES = {"hundred": 100, "thousand": 1_000, "million": 1_000_000}
PERCENT_WORDS = {"percent", "percentage", "pct", "per cent", "percentage points"}
COUNT_WORDS = {"count", "counts", "number", "cases", "men", "people", "persons"}
FRACTION_WORDS = {"fraction", "proportion", "share", "probability", "0 1"}


@dataclass(frozen=True)
class Unit:
    """A unit as written, and the number of people (or person-years) that a value is out of."""

    text: str
    base: float | None = None
    only: Kind | None = None


PERCENT = Unit("%", 100, "share")
FRACTION = Unit("fraction", 1, "share")
#: Says that a count is of as many men as the model has, and not of a whole city.
IN_THE_MODEL = Unit("in the model")


def find_per(text: str) -> tuple[Unit, str] | None:
    """Find a unit such as ``per 100,000`` in text, and return it with the rest of the text."""
    text = text.lower().replace("_", " ")
    for match in PER.finditer(text):
        if written := match["base"] or (match["years"] and "1"):
            base = NAMED_BASES.get(written) or int(re.sub(r"\D", "", written.replace("k", "000")))
            unit = Unit(match[0].strip(), base, "rate" if match["years"] else None)
            return unit, f"{text[: match.start()]} {text[match.end() :]}"
    return None


def parse_unit(text: str) -> Unit | None:
    """Return the unit that a cell names; None for an empty cell. An unknown one has no base."""
    plain = words(text)
    if unmarked(text).strip("()[] ") == "%" or plain in PERCENT_WORDS:
        return PERCENT
    if plain in FRACTION_WORDS:
        return FRACTION
    if plain == IN_THE_MODEL.text:
        return IN_THE_MODEL
    if plain in ("", "na", "n a", "none"):
        return None
    if found := find_per(text):
        unit, rest = found
        if set(words(rest).split()) <= {"rate", "cases", "infections", "new", "per", "year"}:
            return Unit(text, unit.base, "rate" if "year" in rest else unit.only)
    return Unit(text)


def is_count(unit: Unit | None) -> bool:
    """Say whether a unit is that of a plain count."""
    return unit is not None and words(unit.text) in COUNT_WORDS


def scale(unit: Unit | None, kind: Kind) -> float:
    """Return what a value in `unit` is multiplied by to be in our unit for its kind."""
    if unit is None or (kind == "rate" and words(unit.text) == "rate"):
        return 1
    if kind == "real":
        if unit.only == "share":
            raise InputError(f"the measure is not a share, so it cannot be in {quoted(unit.text)}.")
        return 1
    if unit.base is None or unit.only not in (None, kind):
        choices = {
            "share": "'fraction', 'percent' or 'per 100000'",
            "rate": "'per 100 person-years' or 'per 100000'",
        }
        raise InputError(
            f"the measure is a {kind}, and {quoted(unit.text)} is not a unit of one. "
            f"Use a unit such as {choices[kind]}."
        )
    return (1 if kind == "share" else 100) / unit.base


def scaled(value: float, factor: float) -> float:
    """Multiply without leaving binary noise, so that 78.3% is exactly 0.783."""
    return value if factor == 1 else float(f"{value * factor:.15g}")
