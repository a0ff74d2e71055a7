"""Any program as a simulator: it reads one JSON file, and writes another or a CSV table."""

import csv
import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from ....shell import command_line
from .files import FILES_ADVICE, decoded, private_folder, speaks_of_a_missing_file, unpack

INPUT, OUTPUT = "cascadefit-input.json", "cascadefit-output.json"
CONTRACT = (
    'It must write JSON such as {"statistic": 0.25} to the file that its last argument names.'
)
#: A program may be killed through no fault of its own, so that must repeat to count.
KILLED_ATTEMPTS = 3
KEPT_BYTES = 1500
FROM_OUTSIDE = {-getattr(signal, name, signal.SIGTERM) for name in ("SIGKILL", "SIGTERM", "SIGHUP")}


class ProgramFailed(Exception):
    """The program gave no statistics. As from `subprocess`, it has what was printed."""

    is_explained = True
    stderr = output = ""


@dataclass(frozen=True)
class ProgramSimulator:
    """A command with its files. Each run has a fresh folder that holds them.

    Attributes
    ----------
    data, modes
        The files as Base64, and their permissions, by path from the study's folder.
    library
        The absolute path of an R project's own packages, which renv would seek beside the copy.
    """

    command: list[str]
    data: dict[str, str] = field(default_factory=dict, repr=False)
    modes: dict[str, int] = field(default_factory=dict, repr=False)
    library: str = ""

    def __call__(
        self,
        parameters: dict[str, float],
        seed: int,
        read: Callable[[Any], Any] = lambda written: written,
    ) -> Any:
        """Run once. A ValueError from `read` makes the run a failure, reported like any other."""
        request = json.dumps({"parameters": parameters, "seed": seed})
        attempts = KILLED_ATTEMPTS
        while True:
            folder = self._originals.copy()
            try:
                with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as errors:
                    (folder / INPUT).write_text(request, encoding="utf-8")
                    code = self._run(folder, printed, errors)
                    if code in FROM_OUTSIDE and (attempts := attempts - 1):
                        continue
                    try:
                        return read(_written(code, folder / OUTPUT))
                    except ValueError as fault:
                        raise self._failure(str(fault), printed, errors, request) from None
            finally:
                shutil.rmtree(folder, ignore_errors=True)

    def load(self) -> None:
        """Find the program on this machine, and unpack its files."""
        _ = self._program, self._originals

    def __reduce__(self) -> tuple[Any, ...]:
        return ProgramSimulator, astuple(self)  # Not what `load` found.

    @cached_property
    def _originals(self) -> "_Originals":
        return _Originals(decoded(self.data), self.modes)

    @cached_property
    def _program(self) -> str:
        """The program's absolute path, or its path among its own files."""
        name = self.command[0]
        own = Path(os.path.normpath(name)).as_posix()
        if own in self.data and (own != name or "/" in own or not shutil.which(name)):
            return own
        if found := shutil.which(os.path.expanduser(name)):
            return os.path.abspath(found)
        raise ProgramFailed(
            f"The program '{name}' was not found, or is not executable. Install it wherever "
            "simulations run and put it on the PATH, or give its absolute path under `command`."
        )

    def _run(self, folder: Path, printed: IO[bytes], errors: IO[bytes]) -> int:
        arguments = [os.path.expanduser(word) for word in self.command[1:]]
        words = [str(folder / self._program), *arguments, str(folder / INPUT), str(folder / OUTPUT)]
        library = {"RENV_PATHS_LIBRARY": self.library} if self.library else {}
        try:
            return subprocess.call(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=errors,
                env=library | os.environ | {"PWD": str(folder)},
            )
        except OSError as error:
            raise ProgramFailed(
                f"The program '{self.command[0]}' could not be started: {error.strerror}. A script "
                "needs a first line such as #!/bin/sh that names an installed program, and Unix "
                'line ends. Or name that program first, as in command = ["sh", "model.sh"].'
            ) from None

    def _failure(
        self, fault: str, printed: IO[bytes], errors: IO[bytes], request: str
    ) -> ProgramFailed:
        failure = ProgramFailed(f"`{command_line(self.command)}` {fault}")
        failure.stderr, failure.output = _end_of(errors), _end_of(printed)
        if speaks_of_a_missing_file(failure.stderr or failure.output):
            failure.add_note(FILES_ADVICE)
        program = self.command[0] if os.path.isabs(self._program) else f"./{self._program}"
        again = command_line([program, *self.command[1:], INPUT, OUTPUT])
        written = request if os.name == "nt" else command_line([request])
        failure.add_note("To repeat it, in the study's folder:")
        failure.add_note(f"    echo {written} > {INPUT} && {again}")
        return failure


def _end_of(stream: IO[bytes]) -> str:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - KEPT_BYTES))
    return stream.read().decode(errors="replace").strip()


def _written(code: int, output: Path) -> Any:
    """Return what a program wrote, or raise ValueError with the rest of a sentence about it."""
    if code < 0:
        raise ValueError(f"was ended by signal {-code}, {signal.strsignal(-code)}.")
    if code:
        raise ValueError(f"ended with exit code {code}.")
    content = output.read_bytes() if output.is_file() else b""
    if not content.strip():
        raise ValueError(f"ended without writing its output. {CONTRACT}")
    shown = repr(content[:100].decode(errors="replace").strip()) + "..." * (len(content) > 100)
    if rows := _csv_rows(content):
        return rows
    try:
        written = json.loads(content, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"wrote {shown}, which is not JSON ({error}). {CONTRACT}") from None
    is_table = isinstance(written, list) and written and all(isinstance(x, dict) for x in written)
    if not (is_table or isinstance(written, dict)):
        raise ValueError(f"wrote {shown}, which has no names. {CONTRACT} In R, write a list.")
    return written


def _csv_rows(content: bytes) -> list[dict[str, Any]]:
    """Return the rows of a table with a header, unless the content is JSON or has no such shape."""
    text = content.decode("utf-8-sig", errors="replace").strip()
    if not text or text.startswith(("{", "[")):
        return []
    try:
        header, *rows = filter(None, csv.reader(text.splitlines()))
        if any(len(row) != len(header) for row in rows):
            return []
        return [without_repeats(list(zip(header, row, strict=True))) for row in rows]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"wrote a table, but {error}.") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object as a dict, or refuse one in which a name would hide another."""
    if len(table := dict(pairs)) < len(pairs):
        name, _ = Counter(name for name, _ in pairs).most_common(1)[0]
        raise ValueError(f"it has '{name}' twice")
    return table


class _Originals:
    """One process's copy of a program's files, from which each run's folder is made.

    A run gets hard links, so a large file costs no more than a small one. A program can write
    through a link, so a file that has changed is unpacked again before the next run.
    """

    def __init__(self, files: dict[str, bytes], modes: dict[str, int]) -> None:
        self.files, self.modes = files, modes
        self.root = private_folder()
        self.folder = self.root / "originals"
        self.states = {name: self._restore(name) for name in files}

    def _restore(self, name: str) -> tuple[int, ...]:
        unpack(self.folder, {name: self.files[name]}, self.modes)
        # Back-dated, so that a write shows even within one tick of the file system's clock.
        earlier = (self.folder / name).stat().st_mtime - 10
        os.utime(self.folder / name, (earlier, earlier))
        return self._state(name)

    def _state(self, name: str) -> tuple[int, ...]:
        with suppress(OSError):
            stat = os.stat(os.path.join(self.folder, name))
            return stat.st_mtime_ns, stat.st_size, stat.st_mode
        return ()

    def copy(self) -> Path:
        """Return a new folder that holds the files as they were shipped."""
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self.root))
        for name, state in self.states.items():
            if self._state(name) != state:
                self.states[name] = self._restore(name)
            if "/" in name:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(self.folder / name, folder / name)
            except OSError:  # Some file systems have no hard links.
                shutil.copy2(self.folder / name, folder / name)
        return folder
