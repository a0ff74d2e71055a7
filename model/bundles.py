"""Named tuples of arrays that reach a kernel as one block of addresses.

numba unpacks every array of every argument at each call, and a step passes some two hundred. A
bundle is unpacked once, by `addresses`, and looks like the named tuple from inside the kernel.
"""

import struct
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import TupleModel
from numba.extending import NativeValue, register_model, unbox
from numba.np.arrayobj import populate_array


class _Bundle(types.NamedTuple):
    """The type of a named tuple that is passed as its `addresses`."""


register_model(_Bundle)(TupleModel)


def is_bundle(value: Any) -> bool:
    """Return whether this is a named tuple of arrays, or of further such tuples."""
    return hasattr(value, "_fields") and all(
        isinstance(part, np.ndarray) or is_bundle(part) for part in value
    )


def type_of(value: Any) -> Any:
    """Return the numba type of an argument, given that a bundle is passed as its `addresses`."""
    if is_bundle(value):
        return _Bundle([type_of(part) for part in value], type(value))
    return numba.typeof(value)


def addresses(value: Any) -> bytes:
    """Return each array's address, shape and strides. The caller must keep the arrays alive."""
    if isinstance(value, np.ndarray):
        return struct.pack(f"P{2 * value.ndim}n", value.ctypes.data, *value.shape, *value.strides)
    return b"".join(map(addresses, value))


@unbox(_Bundle)
def _from_addresses(bundle: Any, block: Any, call: Any) -> NativeValue:
    context, builder = call.context, call.builder
    start = builder.bitcast(call.pyapi.bytes_as_string(block), cgutils.intp_t.as_pointer())
    words = (builder.load(cgutils.gep(builder, start, index)) for index in range(2**16))

    def read(kind: Any) -> Any:
        if isinstance(kind, _Bundle):
            return context.make_tuple(builder, kind, [read(part) for part in kind])
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        return populate_array(array, data, shape, strides, item_size, meminfo=None)._getvalue()

    return NativeValue(read(bundle))
