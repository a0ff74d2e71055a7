"""How kernels are compiled, cached and called.

A step takes tens of microseconds, so the cost of a call matters. Kernels are compiled without
reference counting, which means that they cannot allocate, and `bind` resolves the types of their
arguments once instead of at every call.
"""

import inspect
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from .bundles import addresses, is_bundle, type_of
from .cache import cache_folder, source_digest

Array = NDArray[Any]
Record = Any  # One row of a structured array, whose fields compiled code reads as attributes.
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
_entry_points: dict[Hashable, Callable[..., Any]] = {}


def helper(function: Function) -> Function:
    """Compile a function that only compiled code may call. It is inlined into its callers."""
    return cast(Function, numba.njit(**_OPTIONS, **_HELPER_OPTIONS)(function))


def slicer(function: Function) -> Function:
    """Compile a helper that returns a slice, which only numba's own inlining allows."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Mark a function that Python calls through `bind`. It is compiled once per install."""
    # numba's own cache misses a change to a callee in another file, so the folder's name covers
    # those files too. numba reads the folder from its settings while it decorates.
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(_kernel_folder(function))  # type: ignore[attr-defined]
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


def bind(compiled: Any, *arguments: Any) -> Callable[[], Any]:
    """Return a call of a kernel on fixed arguments: arrays, named tuples of them, or numbers."""
    key = (compiled, _layout(arguments))
    if key not in _entry_points:
        signature = tuple(map(type_of, arguments))
        # Workers that start together wait for the first to compile, and then load its result.
        with FileLock(_kernel_folder(compiled.py_func) / "lock"):
            _entry_points[key] = compiled.compile(signature)
    passed = (addresses(each) if is_bundle(each) else each for each in arguments)
    call = partial(_entry_points[key], *passed)
    vars(call)["arrays"] = arguments  # Keeps those addresses valid.
    return call


def _layout(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous
    if isinstance(value, tuple):
        return type(value), *map(_layout, value)
    return type(value)


def _kernel_folder(function: Callable[..., Any]) -> Path:
    source = Path(inspect.getfile(function))
    checked = "-checked" if numba.config.BOUNDSCHECK else ""  # type: ignore[attr-defined]
    return cache_folder() / "kernels" / f"{source.stem}-{source_digest(source)}{checked}"
