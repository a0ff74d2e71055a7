"""The arrays that make up the whole state of a simulation."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.compiling import Array
from ..runtime.event_queue import APPOINTMENT, HEADS, close_rings

_CACHE_LINE, _HUGE_PAGE, _BLOCK = 64, 2**21, 2**23  # bytes


class Store:
    """Named arrays that are created on first request and enlarged on a later one.

    Processes keep no state elsewhere, so copying or saving the store copies or saves the run.
    """

    def __init__(self, slots: int, arrays: dict[str, Array] | None = None) -> None:
        self.slots = slots
        self.arrays = {} if arrays is None else arrays
        self._blanks: dict[str, Any] = {}
        self._free: Array = np.zeros(0, np.uint8)

    def array(self, name: str, dtype: DTypeLike, shape: tuple[int, ...], fill: Any = None) -> Array:
        """Return the array called `name`, at least as large as `shape`. New cells hold `fill`."""
        old = self.arrays.get(name)
        if old is not None:
            if old.dtype.names and old.dtype is not dtype:  # A saved record forgets its alignment.
                old = self.arrays[name] = _raw(old).view(dtype)
            if all(have >= need for have, need in zip(old.shape, shape, strict=True)):
                return old
            shape = tuple(map(max, old.shape, shape))
        new = self._zeros(shape, np.dtype(dtype))
        if fill is not None:
            _raw(new)[...] = _raw(np.asarray(fill, dtype))
        if old is not None:
            _raw(new)[tuple(map(slice, old.shape))] = _raw(old)
        self.arrays[name] = new
        return new

    def column(self, name: str, dtype: DTypeLike, fill: Any = None, width: int = 0) -> Array:
        """Return an array with a row per slot, which is reset to `fill` for each new man."""
        self._blanks[name] = np.zeros((), dtype) if fill is None else np.asarray(fill, dtype)
        return self.array(name, dtype, (self.slots, width) if width else (self.slots,), fill)

    def event_queue(self, name: str, *several: int) -> Array:
        """Return an event queue with room for every slot, or an array of `several`."""
        is_new = name not in self.arrays
        queue = self.array(name, APPOINTMENT, (*several, HEADS + self.slots))
        if is_new:
            close_rings(queue)
        return queue

    def stack(self, name: str, capacity: int | None = None) -> Array:
        """Return a stack with room for `capacity` items, or for every slot."""
        return self.array(name, np.int32, ((self.slots if capacity is None else capacity) + 2,))

    def reset(self, slots: Array) -> None:
        """Blank every column in these slots."""
        for name, blank in self._blanks.items():
            _raw(self.arrays[name])[slots] = _raw(blank)

    def copy(self) -> "Store":
        """Return an independent copy."""
        other = Store(self.slots)
        for name, array in self.arrays.items():
            _raw(other.array(name, array.dtype, array.shape))[...] = _raw(array)
        return other

    def _zeros(self, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """Cut an array from a block, so that it starts a cache line and shares huge pages."""
        size = math.prod(shape) * dtype.itemsize
        needed = size + -size % _CACHE_LINE
        if needed > len(self._free):
            block = np.zeros(max(needed, _BLOCK) + _HUGE_PAGE, np.uint8)
            self._free = block[-block.ctypes.data % _HUGE_PAGE :]
        taken, self._free = self._free[:size], self._free[needed:]
        return np.ndarray(shape, dtype, taken)


def _raw(array: Array) -> Array:
    """View records as opaque bytes, which NumPy copies far faster than field by field."""
    return array.view(f"V{array.dtype.itemsize}") if array.dtype.names else array
