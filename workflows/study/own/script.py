"""A function in a Python file as a simulator, with the modules and the data beside it."""

import hashlib
import importlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType

from .files import FILES_ADVICE, decoded, private_folder, speaks_of_a_missing_file, unpack

#: The user's file may have any name, so it is imported through a module with a name of its own.
#: That module is a file, so that the processes of a pool that the simulator starts find it too.
ALIAS = """\
import importlib.util, sys
spec = importlib.util.spec_from_file_location(__name__, {path!r})
sys.modules[__name__] = module = importlib.util.module_from_spec(spec)
spec.loader.exec_module(module)
"""


@dataclass(frozen=True)
class ScriptSimulator:
    """A user's function with its files, unpacked to a temporary folder wherever it is called.

    Attributes
    ----------
    module
        The function's file, a key of `code`, or else the name of an installed module.
    code, data
        Python source as text and other files as Base64, by path from the study's folder.
    modes
        The files' permissions.
    """

    module: str
    function: str
    code: dict[str, str] = field(default_factory=dict, repr=False)
    data: dict[str, str] = field(default_factory=dict, repr=False)
    modes: dict[str, int] = field(default_factory=dict, repr=False)

    def __call__(self, parameters: dict[str, float], seed: int) -> dict[str, float]:
        with self.loaded() as module:
            return getattr(module, self.function)(dict(parameters), seed)

    def load(self) -> None:
        """Import the function's module."""
        with self.loaded():
            pass

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the files, so that an edited simulator is never taken for the old."""
        content = json.dumps([self.module, self.code, self.data, self.modes], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @contextmanager
    def loaded(self) -> Iterator[ModuleType]:
        """Yield the function's module, with its neighbours importable and its data in reach."""
        if self.module not in self.code:
            yield importlib.import_module(self.module)
            return
        try:
            with _HOST.serving(self) as module:
                yield module
        except Exception as error:
            if _lacks_a_file(error):
                error.add_note(FILES_ADVICE)
            raise


def _lacks_a_file(error: Exception) -> bool:
    if isinstance(error, subprocess.CalledProcessError):
        said = error.stderr or error.output
        return not said or speaks_of_a_missing_file(str(said))
    return isinstance(error, FileNotFoundError) or (
        isinstance(error, OSError) and speaks_of_a_missing_file(str(error))
    )


@dataclass
class _Unpacked:
    """One simulator's files on this machine, and the modules imported from them."""

    folder: Path
    search_path: list[str]
    names: set[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    main: ModuleType | None = None

    @classmethod
    def of(cls, simulator: ScriptSimulator) -> "_Unpacked":
        # A level down, so that a path such as ../data cannot reach other temporary files.
        folder = private_folder() / "study"
        files = {name: text.encode() for name, text in simulator.code.items()}
        unpack(folder, files | decoded(simulator.data), simulator.modes)
        aliases = folder.with_name("aliases")
        alias = ALIAS.format(path=str(folder / simulator.module))
        unpack(aliases, {f"_cascadefit_simulator_{simulator.digest}.py": alias.encode()}, {})
        roots = dict.fromkeys([(folder / simulator.module).parent, folder])
        names = {entry.name.removesuffix(".py") for root in roots for entry in root.iterdir()}
        return cls(folder, [str(root) for root in (*roots, aliases)], names)

    def enter(self) -> None:
        sys.path[:0] = self.search_path
        sys.modules.update(self.modules)

    def leave(self) -> None:
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] in self.names and self._holds(module):
                self.modules[name] = module
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.path[:] = [entry for entry in sys.path if entry not in self.search_path]

    def _holds(self, module: ModuleType) -> bool:
        places = [getattr(module, "__file__", None) or "", *getattr(module, "__path__", ())]
        return any(Path(place).is_relative_to(self.folder) for place in places)


class _Host:
    """Lets one process serve several studies, whose modules may have the same names.

    The import path and the working folder belong to the whole process, so threads may run one
    study's simulator together, and another study's waits for them.
    """

    def __init__(self) -> None:
        self.turn = threading.Condition()
        self.unpacked: dict[str, _Unpacked] = {}
        self.current: _Unpacked | None = None
        self.calls = 0
        self.home: str | None = None

    @contextmanager
    def serving(self, simulator: ScriptSimulator) -> Iterator[ModuleType]:
        with self.turn:
            if simulator.digest not in self.unpacked:
                self.unpacked[simulator.digest] = _Unpacked.of(simulator)
            files = self.unpacked[simulator.digest]
            self.turn.wait_for(lambda: self.calls == 0 or self.current is files)
            if self.current is not files:
                if self.current:
                    self.current.leave()
                files.enter()
                self.current = files
            if self.calls == 0:
                self.home = os.getcwd()
                os.chdir(files.folder)
            self.calls += 1
        try:
            with self.turn:
                files.main = files.main or importlib.import_module(_module_name(simulator))
            yield files.main
        finally:
            with self.turn:
                self.calls -= 1
                if self.calls == 0:
                    if self.home:
                        os.chdir(self.home)
                    self.home = None
                    self.turn.notify_all()


def _module_name(simulator: ScriptSimulator) -> str:
    path = Path(simulator.module)
    if path.with_name("__init__.py").as_posix() in simulator.code and len(path.parts) > 1:
        return ".".join(path.with_suffix("").parts)
    return f"_cascadefit_simulator_{simulator.digest}"


_HOST = _Host()
