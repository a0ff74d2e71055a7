"""The text of a cell, freed from the ways in which it may be typed."""

import re
import unicodedata
from functools import lru_cache
from numbers import Real

INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u00ad\u200b-\u200f\u2060\ufeff]")
# Superscripts go before Unicode normalisation, which would turn 12.5¹ into 12.51.
SUPERSCRIPTS = re.compile(r"[\u00aa\u00b2\u00b3\u00b9\u02b0-\u02b8\u1d2c-\u1dbf\u2070-\u2079]+")
DASHES = re.compile(r"[\u2010-\u2015\u2212]")
FOOTNOTE_MARKS = "*^\u2020\u2021\u00a7\u00b6"


class Exact(str):
    """A number that a workbook or TOML stored as a number, so its point is a decimal point."""


@lru_cache(maxsize=20_000)
def clean(text: str) -> str:
    """Return a cell with plain letters, dashes and single spaces, and superscripts as ``*``."""
    if not (text.isascii() and text.isprintable()):
        text = SUPERSCRIPTS.sub("*", INVISIBLE.sub("", text))
        text = DASHES.sub("-", unicodedata.normalize("NFKC", text))
    return " ".join(text.split())


def as_cell(value: object) -> str:
    """Return the cell for a value that a workbook, a DataFrame or TOML has stored."""
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    return Exact(value) if isinstance(value, Real) else clean(str(value))


def unmarked(text: str) -> str:
    """Return text without the footnote marks at its end."""
    return text.rstrip(FOOTNOTE_MARKS + " ")


@lru_cache(maxsize=20_000)
def words(text: str) -> str:
    """Return only the letters and digits, in lower case, with one space between words."""
    return " ".join(re.findall(r"[^\W_]+", clean(text).casefold()))


def slug(text: str) -> str:
    """Return text as one part of a statistic's name."""
    return re.sub(r"[\s.]+", "_", unmarked(text).strip(". ").casefold())
