"""How kernels are compiled, cached and called.

A step takes tens of microseconds, so the cost of a call matters. Kernels are compiled without
reference counting, which means that they cannot allocate, and `bind` resolves the types of their
arguments once instead of at every call.
"""

import inspect
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from ...locks import has_locks
from .cache import cache_folder, source_digest
from .numba_internals import CHECKS_BOUNDS, INLINED, OPTIONS, as_passed, cached_in, entry_point

Array = NDArray[Any]
Record = Any  # One row of a structured array, whose fields compiled code reads as attributes.
Step = Callable[[], Any]  # A kernel that is bound to its arguments.
Function = TypeVar("Function", bound=Callable[..., Any])

_entry_points: dict[Hashable, Callable[..., Any]] = {}


def helper(function: Function) -> Function:
    """Compile a function that only compiled code may call. It is inlined into its callers."""
    return cast(Function, numba.njit(**INLINED)(function))


def slicer(function: Function) -> Function:
    """Compile a helper that returns a slice, which only numba's own inlining allows."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Mark a function that Python calls through `bind`. It is compiled once per install."""
    return cast(Function, cached_in(_kernel_folder(function), function))


def by_record(argument: str, field: str, special: Any) -> Callable[[Function], Function]:
    """Make a helper that `special` replaces, at compile time, if a record argument has `field`."""

    def decorate(usual: Function) -> Function:
        position = list(inspect.signature(usual).parameters).index(argument)
        choose = numba.extending.overload(usual, cast(Any, INLINED), strict=False)
        choose(lambda *types: special if field in types[position].fields else usual)
        return usual

    return decorate


class Prepared:
    """An argument with its layout and addresses worked out, so that many kernels can share them."""

    def __init__(self, value: Any) -> None:
        self.value, self.layout, self.passed = value, _layout(value), as_passed(value)


def bind(compiled: Any, *arguments: Any) -> Step:
    """Return a call of a kernel on fixed numbers, arrays, records or named tuples of those two."""
    prepared = [each if isinstance(each, Prepared) else Prepared(each) for each in arguments]
    key = (compiled, *(each.layout for each in prepared))
    if key not in _entry_points:
        folder = _kernel_folder(compiled.py_func)
        # Workers that start together wait for the first to compile, and then load its result.
        with FileLock(folder / "lock") if has_locks(cache_folder()) else nullcontext():
            _entry_points[key] = entry_point(compiled, tuple(each.value for each in prepared))
    call = partial(_entry_points[key], *(each.passed for each in prepared))
    vars(call)["arguments"] = prepared  # Keeps those addresses valid.
    return call


def _layout(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.ndim, value.flags.c_contiguous
    if isinstance(value, tuple):
        return type(value), *map(_layout, value)
    return type(value)


def _kernel_folder(function: Callable[..., Any]) -> Path:
    """Name the folder for the callees' files too: numba's own cache misses a change to them."""
    source = Path(inspect.getfile(function))
    checked = "-checked" if CHECKS_BOUNDS else ""
    return cache_folder() / "kernels" / f"{source.stem}-{source_digest(source)}{checked}"
