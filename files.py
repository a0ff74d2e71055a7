"""The one place where a user's files are found, and become bytes or text."""

import glob
import json
import os
import re
import unicodedata
from pathlib import Path

from .diagnostic import Diagnostic, note
from .errors import InputError, nearest, suggestion
from .messages import quoted

MAX_TABLE_BYTES = 100_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls")
WESTERN = "windows-1252"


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
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        return ""
    return f" {suggestion(path.name, names)}" if nearest(path.name, names) else ""


def decode(content: bytes, name: str, notes: list[Diagnostic], encoding: str | None = None) -> str:
    """Return a file's text, with Unix line ends and composed accents.

    A byte-order mark decides the encoding, then `encoding`, then Unicode. Any other file is read
    as Windows-1252, and `notes` says so: digits and ASCII names are the same in every code page.
    The order is fixed, because a statistical guess misreads short files.
    """
    from bs4 import UnicodeDammit

    if not content.strip(b"\xef\xbb\xbf\xfe\xff\0"):  # Empty, but for a byte-order mark.
        return ""
    allowed = [encoding] if encoding else [json.detect_encoding(content), WESTERN]
    decoded = UnicodeDammit(content, user_encodings=allowed)
    meant = {*map(decoded.find_codec, allowed), decoded.detector.sniffed_encoding} - {None}
    if decoded.original_encoding not in meant:
        raise InputError(
            f"{name} cannot be read in the encoding {quoted(encoding or 'utf-8')}. Save the file "
            "again as UTF-8, or for a table give its encoding, such as --encoding cp1250."
        )
    if decoded.original_encoding == WESTERN and not encoding:
        said = "the encoding is not UTF-8, so the file was read as Windows-1252."
        notes.append(note(f"{said} If accents look wrong, save it as UTF-8.", name))
    text = (decoded.unicode_markup or "").lstrip("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))
