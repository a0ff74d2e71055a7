"""Captures a callable: its pickle, and a fingerprint by which a later session knows it again."""

import base64
import copyreg
import dis
import functools
import hashlib
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import cloudpickle

from ....calibration.execution.runner import is_installed
from ....errors import InputError
from .pickled import CACHED_FUNCTION, PYTHON, PickledSimulator, is_importable, with_cache

#: What Python adds to a class or a module, which says nothing of what it computes.
INCIDENTAL = (
    *("__dict__", "__weakref__", "__doc__", "__slotnames__", "__firstlineno__", "_abc_impl"),
    *("__builtins__", "__file__", "__cached__", "__path__", "__spec__", "__loader__"),
    "__warningregistry__",
)


def capture(function: Callable[..., Any], most_bytes: int) -> PickledSimulator:
    """Return a callable as it is now, with the user's own modules that it uses."""
    name = name_of(function)
    local = _local_modules(function)
    try:
        try:
            content = _pickle(function, local)
        except Exception:  # A module that holds a lock, say, can still be imported by its name.
            content = _pickle(function, local := {})
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers: {error}. Open files, locks, pools and connections "
            "inside the function."
        ) from None
    if len(content) > most_bytes:
        raise InputError(
            f"{name} and the values that it uses take {len(content) / 1e6:,.0f} MB, and the limit "
            f"is {most_bytes / 1e6:g} MB. Keep large data in a file that the workers share, and "
            "read it inside the function by its absolute path."
        )
    try:
        fingerprint = _Fingerprints(set(local)).of(function)
    except RecursionError:
        fingerprint = hashlib.sha256(content).digest()
    return PickledSimulator(
        name, fingerprint.hex()[:16], PYTHON, base64.b64encode(content).decode()
    )


def name_of(function: Callable[..., Any]) -> str:
    """Return what to call a function, a partial one or a callable object."""
    if isinstance(function, functools.partial):
        return name_of(function.func)
    name = str(getattr(function, "__name__", type(function).__name__))
    return name if name.isidentifier() else "simulator"


def _local_modules(function: Callable[..., Any]) -> dict[str, ModuleType]:
    """Return the loaded modules that lie beside the user's script, which workers may not have."""
    folders = {os.getcwd(), os.path.abspath(sys.path[0])}
    home = sys.modules.get(getattr(getattr(function, "func", function), "__module__", ""))
    if file := getattr(home, "__file__", None):
        folders.add(os.path.dirname(os.path.abspath(file)))
    local = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if not (isinstance(file, str) and file.endswith(".py")) or module.__name__ != name:
            continue
        if name.partition(".")[0] not in ("cascadefit", "__main__") and not is_installed(file):
            depth = name.count(".") + file.endswith("__init__.py")
            parents = Path(os.path.abspath(file)).parents
            if module is home or (depth < len(parents) and str(parents[depth]) in folders):
                local[name] = module
    return local


class _Pickler(cloudpickle.Pickler):
    local: dict[str, ModuleType]

    def reducer_override(self, value: Any) -> Any:
        # cloudpickle would send a cached function by its name, which means nothing elsewhere.
        cached: Any = value if isinstance(value, CACHED_FUNCTION) else None
        if cached and (cached.__module__ in self.local or not is_importable(cached)):
            return with_cache, (cached.__wrapped__, cached.cache_parameters())
        return super().reducer_override(value)


def _pickle(function: Callable[..., Any], local: dict[str, ModuleType]) -> bytes:
    with ExitStack() as stack:
        for name in local.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(local[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, local[name])
        pickler = _Pickler(content := io.BytesIO())
        pickler.local = local
        pickler.dump(function)
    return content.getvalue()


class _Fingerprints:
    """Digests of what objects hold. Unlike a pickle, they leave out file names, lines and ids."""

    def __init__(self, local: set[str]) -> None:
        self.local = local
        self.known: dict[
            int, tuple[Any, bytes]
        ] = {}  # The object is kept, so its id stays its own.

    def of(self, value: Any) -> bytes:
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).digest()
        if value is None or type(value) in (bool, int, float, complex, str):
            text = hex(value) if type(value) is int else repr(value)
            return hashlib.sha256(text.encode()).digest()
        if id(value) not in self.known:
            self.known[id(value)] = value, b"a cycle"
            parts = [self.of(part) for part in self._parts(value)]
            if type(value) in (set, frozenset):
                parts.sort()
            content = b"".join([type(value).__name__.encode(), *parts])
            self.known[id(value)] = value, hashlib.sha256(content).digest()
        return self.known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return [part for item in value.items() for part in item]
        if isinstance(value, ModuleType):
            return [_members(value)] if value.__name__ in self.local else _source(value.__name__)
        if isinstance(value, FunctionType | type):
            if value.__module__ not in self.local and is_importable(value):
                return [value.__qualname__, *_source(value.__module__)]
            if isinstance(value, type):
                return [value.__qualname__, value.__bases__, _members(value)]
            return _function_parts(value)
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars)
            return [value.co_code, value.co_consts, value.co_exceptiontable, *names]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, staticmethod | classmethod | CACHED_FUNCTION):
            return [value.__wrapped__]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        return _reduced(value)


def _function_parts(function: FunctionType) -> list[Any]:
    used = {
        name: function.__globals__[name]
        for name in _names(function.__code__)
        if name in function.__globals__
    }
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # It is empty.
            enclosed.append(cell.cell_contents)
    defaults = (function.__defaults__, function.__kwdefaults__)
    return [function.__code__, *defaults, used, enclosed, vars(function)]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global names that code, or a function inside it, reads."""
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _members(owner: Any) -> dict[str, Any]:
    return {name: member for name, member in sorted(vars(owner).items()) if name not in INCIDENTAL}


def _source(module: str) -> list[Any]:
    """Identify a module by its name, and by its file's contents unless it is installed."""
    file = getattr(sys.modules.get(module), "__file__", None)
    is_own = file and not is_installed(file) and module.partition(".")[0] != "cascadefit"
    return [module, Path(file).read_bytes() if file and is_own and os.path.isfile(file) else None]


def _reduced(value: Any) -> list[Any]:
    """Return the pieces from which pickle would rebuild an object."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        pieces = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        with suppress(Exception):
            return [cloudpickle.dumps(value)]
        return []  # It does not travel either.
    if isinstance(pieces, str):
        return [pieces]
    return [*pieces[:3], *(list(items or ()) for items in pieces[3:5])]
