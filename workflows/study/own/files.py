"""A simulator's files, written out on the machine where it runs."""

import base64
import tempfile
from collections.abc import Mapping
from multiprocessing.util import Finalize
from pathlib import Path
from shutil import rmtree

PLAIN_MODE = 0o644
FILES_ADVICE = (
    "The simulator runs from a copy of its files. If one is missing there, list it under `files` "
    "in study.toml. A file outside the study's folder is never copied: move it inside, or name it "
    "by its absolute path."
)
MISSING_FILE_WORDS = (
    "no such file",
    "command not found",
    ": not found",
    " not found.",
    "cannot open",
    "can't open",
    "does not exist",
)


def speaks_of_a_missing_file(text: str) -> bool:
    """Say whether a program's last words suggest that it lacked a file."""
    return any(words in text.lower() for words in MISSING_FILE_WORDS)


def private_folder() -> Path:
    """Return a new temporary folder, which lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="cascadefit-"))
    # Unlike atexit, this also runs when a worker process ends.
    Finalize(None, rmtree, args=(folder, True), exitpriority=0)
    return folder


def decoded(data: Mapping[str, str]) -> dict[str, bytes]:
    """Return the contents of files that are saved as Base64."""
    return {name: base64.b64decode(text) for name, text in data.items()}


def unpack(folder: Path, files: Mapping[str, bytes], modes: Mapping[str, int]) -> None:
    """Write files under `folder`, with their permissions."""
    for name, content in files.items():
        file = folder / name
        if not file.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"The simulator's file {name!r} lies outside its folder.")
        file.parent.mkdir(parents=True, exist_ok=True)
        file.unlink(missing_ok=True)
        file.write_bytes(content)
        file.chmod(modes.get(name, PLAIN_MODE) & 0o777 | 0o400)
