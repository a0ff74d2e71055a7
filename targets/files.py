"""The one place where a user's file becomes text or TOML."""

import codecs
import datetime
import glob
import math
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..messages import quoted
from .limits import MAX_NESTING, MAX_TOML_BYTES

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
UNDECODED = re.compile("[\udc80-\udcff]+")
# Western text has single accented letters. Other scripts give runs of bytes above 127.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls")


def beside(origin: Path, name: str) -> Path:
    """Return the path that the file `origin` means by `name`, which may be written for Windows."""
    return origin.parent / os.path.expanduser(name.strip().replace("\\", "/"))


def files_meant(path: Path) -> list[Path]:
    """Return a file itself, or in order the tables in a folder or the files that a pattern matches.

    Hidden files, and the lock files of a workbook that is open, are passed over.
    """
    if os.path.isdir(path):
        found = [each for each in path.glob("*") if each.suffix.lower() in TABLE_SUFFIXES]
        fault = "is a folder with no CSV, TSV or xlsx file. Name a file, or another folder"
    elif not os.path.lexists(path) and re.search(r"[*?]|\[.+\]", str(path)):
        start = next((each for each in path.parents if os.path.isdir(each)), Path())
        names = glob.glob(str(path.relative_to(start)), root_dir=start, recursive=True)
        found, fault = [start / name for name in names], "matches no file. Check the pattern"
    else:
        return [path]
    kept = [each for each in found if each.is_file() and not each.name.startswith((".", "~$"))]
    if not kept:
        raise InputError(f"{path} {fault}.")
    return sorted(kept)


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, or refuse one that is missing, unreadable or over `limit`."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{quoted(str(path), 200)} cannot be read: {reason}.") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    return content


def _nearest_file(path: Path) -> str:
    try:
        hint = suggestion(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""
    return f" {hint}" if hint.startswith("Did") else ""


def decode(content: bytes, name: str, notes: list[str], encoding: str | None = None) -> str:
    """Return a file's text, with Unix line ends and composed accents.

    A byte-order mark decides the encoding, then `encoding`, then UTF-8. Any other file is read
    as Windows-1252, and `notes` says so: digits and ASCII names are the same in every code page.
    """
    marked = next((codec for mark, codec in BYTE_ORDER_MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content) or "utf-8"
    try:
        text = content.decode(codec)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if codec != "utf-8" or encoding:
            raise InputError(
                f"{name}, line {line}: the encoding is not {codec}. Save the file again as UTF-8."
            ) from None
        text = UNDECODED.sub(_as_western, content.decode("utf-8", errors="surrogateescape"))
        notes.append(
            f"{name}, line {line}: the encoding is not UTF-8, so the file was read as "
            "Windows-1252. If accents look wrong, save it as UTF-8."
        )
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: unknown encoding {quoted(codec)}. Use a name such as 'cp1250' or 'utf-8'."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def _as_western(undecoded: re.Match[str]) -> str:
    return undecoded[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    for codec, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 3 and head[low::2].count(0) < len(head) / 20:
            return codec
    return None


def read_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    """Return a TOML file's contents, which hold only text, numbers, booleans, lists and tables."""
    content, doubts = read_bytes(path, MAX_TOML_BYTES), list[str]()
    text = decode(content, str(path), doubts)
    if doubts and NOT_WESTERN.search(content):
        decode(content, str(path), doubts, encoding="utf-8")  # Refuses it, with the line.
    if notes is not None:
        notes += doubts
    return parse_toml(text, str(path))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse TOML text, and refuse it with the offending line and a likely fix."""
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: nesting is deeper than the limit of {MAX_NESTING}.") from None
    except ValueError as error:
        raise InputError(f"{name} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    _check_values(document, name, ())
    return document


def _hint(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1 if found else -1][:300]
    causes = (
        (r"[\u201c\u201d\u2018\u2019]", "Replace the curly quotes with straight ones."),
        (r"[\u00a0\u200b\u202f\ufeff]", "Retype the line: it holds an invisible character."),
        (r"^\s*```", "Remove the code fence."),
        (r'"[^"]*\\[^"]*"', "Write paths with / in place of a backslash."),
        (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
        (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas."),
        (r"[=\[,]\s*-?\.\d", "Write a 0 before the decimal point."),
        (r"=\s*[\d.]+\s*[%/a-z]|=\s*(?!true|false)[A-Za-z]", "Text and units need quotes."),
    )
    fix = next((fix for pattern, fix in causes if re.search(pattern, line)), "")
    return f" The line is {quoted(line.strip(), 100)}. {fix}".rstrip() if line.strip() else ""


def _check_values(value: object, name: str, keys: tuple[str, ...]) -> None:
    place = f"{name}: {'.'.join(keys)}"
    if len(keys) > MAX_NESTING:
        raise InputError(f"{place}: nesting is deeper than the limit of {MAX_NESTING}.")
    if isinstance(value, dict):
        for key, item in value.items():
            _check_values(item, name, (*keys, key))
    elif isinstance(value, list):
        for position, item in enumerate(value, 1):
            _check_values(item, name, (*keys, str(position)))
    elif isinstance(value, datetime.date | datetime.time):
        raise InputError(f"{place}: {value} is a date. Give a year as a number, or quote the text.")
    elif isinstance(value, float) and math.isnan(value):
        raise InputError(f"{place}: nan is not a number. Give a value, or remove the key.")
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{place}: the number is too large.")
