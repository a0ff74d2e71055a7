"""The simulators that travel to workers. This module imports only the standard library."""

import base64
import hashlib
import importlib
import importlib.util
import json
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from multiprocessing.util import Finalize
from pathlib import Path
from shutil import rmtree
from types import ModuleType

Simulate = Callable[[dict[str, float], int], dict[str, float]]


@dataclass(frozen=True)
class Tie:
    """A value that follows a prior's draw: the draw times `factor`, or its odds times `factor`."""

    path: str
    factor: float = 1.0
    odds: bool = False
    whole: bool = False

    def __call__(self, draw: float) -> float:
        scaled = self.factor * draw
        value = scaled / (1 - draw + scaled) if self.odds else scaled
        return round(value, 0) if self.whole else value


def tied_values(
    parameters: Mapping[str, float], ties: Mapping[str, tuple[Tie, ...]]
) -> dict[str, float]:
    """Return the values that `parameters` set. A name without ties sets itself."""
    return {
        tie.path: tie(float(draw))
        for name, draw in parameters.items()
        for tie in ties.get(name, (Tie(name),))
    }


@dataclass(frozen=True)
class TiedSimulator:
    """Turn draws of the priors into the values that `simulator` takes, on top of `fixed`."""

    simulator: Simulate
    ties: dict[str, tuple[Tie, ...]]
    fixed: dict[str, float]

    def __call__(self, parameters: dict[str, float], seed: int) -> dict[str, float]:
        return self.simulator(self.fixed | tied_values(parameters, self.ties), seed)

    def load(self) -> None:
        """Do the simulator's own loading, which a worker keeps out of the time limit."""
        if load := getattr(self.simulator, "load", None):
            load()


@dataclass(frozen=True)
class UserSimulator:
    """A user's function with its files, unpacked to a temporary folder wherever it is called.

    Attributes
    ----------
    module
        The function's file, a key of `code`, or else the name of an installed module.
    code, data
        Python source as text and other files as Base64, by path from the study's folder.
    """

    module: str
    function: str
    code: dict[str, str] = field(default_factory=dict, repr=False)
    data: dict[str, str] = field(default_factory=dict, repr=False)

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
        content = json.dumps([self.module, self.code, self.data], sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @contextmanager
    def loaded(self) -> Iterator[ModuleType]:
        """Yield the function's module, with its neighbours importable and its data in reach."""
        if self.module not in self.code:
            yield importlib.import_module(self.module)
            return
        with _HOST.serving(self) as module:
            yield module


@dataclass
class _Unpacked:
    """One simulator's files on this machine, and the modules imported from them."""

    folder: Path
    search_path: list[str]
    names: set[str]
    modules: dict[str, ModuleType] = field(default_factory=dict)
    main: ModuleType | None = None

    @classmethod
    def of(cls, simulator: UserSimulator) -> "_Unpacked":
        folder = Path(tempfile.mkdtemp(prefix="cascadefit-"))
        # Unlike atexit, this also runs when a worker process ends.
        Finalize(None, rmtree, args=(folder, True), exitpriority=0)
        files = {name: text.encode() for name, text in simulator.code.items()}
        files |= {name: base64.b64decode(text) for name, text in simulator.data.items()}
        for name, content in files.items():
            if not (folder / name).resolve().is_relative_to(folder.resolve()):
                raise ValueError(f"The simulator's file {name!r} lies outside its folder.")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        roots = dict.fromkeys([(folder / simulator.module).parent, folder])
        names = {entry.name.removesuffix(".py") for root in roots for entry in root.iterdir()}
        return cls(folder, [str(root) for root in roots], names)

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
    def serving(self, simulator: UserSimulator) -> Iterator[ModuleType]:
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
            if self.calls == 0 and simulator.data:
                self.home = os.getcwd()
                os.chdir(files.folder)
            self.calls += 1
        try:
            with self.turn:
                files.main = files.main or _import(simulator, files.folder)
            yield files.main
        finally:
            with self.turn:
                self.calls -= 1
                if self.calls == 0:
                    if self.home:
                        os.chdir(self.home)
                    self.home = None
                    self.turn.notify_all()


def _import(simulator: UserSimulator, folder: Path) -> ModuleType:
    path = Path(simulator.module)
    if str(path.with_name("__init__.py").as_posix()) in simulator.code and len(path.parts) > 1:
        return importlib.import_module(".".join(path.with_suffix("").parts))
    name = f"_cascadefit_simulator_{simulator.digest}"
    spec = importlib.util.spec_from_file_location(name, folder / path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


_HOST = _Host()
