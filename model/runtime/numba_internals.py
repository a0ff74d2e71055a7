"""Every use of numba's private interface. pyproject.toml caps numba at the version last tested.

It gives three things: kernels without reference counting, calls that skip numba's dispatch and
unpacking, and four instructions of the processor that numba does not use by itself.
"""

import gc
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import RecordModel, TupleModel
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import NativeValue, intrinsic, register_model, unbox
from numba.np.arrayobj import populate_array

LANES = 8
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINED: dict[str, Any] = OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]


def cached_in(folder: Path, function: Callable[..., Any]) -> Any:
    """Compile a function on demand, and keep the result in this folder."""
    settings: Any = numba.config
    usual, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)  # It is read while decorating.
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    finally:
        settings.CACHE_DIR = usual


def entry_point(compiled: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a kernel's code for arguments like these. It takes them `as_passed`, unchecked."""
    was_collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and keeps most of them.
    try:
        return compiled.compile(tuple(map(_type_of, arguments)))
    finally:
        if was_collecting:
            gc.enable()


class _Arrays(types.NamedTuple):
    """The type of a named tuple of arrays and records that is passed as one block of addresses.

    numba would unpack every array at each call, and a step passes some two hundred.
    """


class _Record(types.Record):
    """The type of a record that is passed as its address, which saves microseconds a call."""


register_model(_Arrays)(TupleModel)
register_model(_Record)(RecordModel)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return _Arrays([_type_of(part) for part in value], type(value))
    kind = numba.typeof(value)
    if isinstance(value, np.void):
        fields = [(name, each._asdict()) for name, each in kind.fields.items()]
        return _Record(fields, kind.size, kind.aligned)
    return kind


def as_passed(value: Any) -> Any:
    """Return an argument as an `entry_point` takes it. The caller must keep the original alive."""
    return _addresses(value) if isinstance(value, tuple | np.void) else value


def _addresses(value: Any) -> bytes:
    if isinstance(value, tuple):
        return b"".join(map(_addresses, value))
    address = np.frombuffer(value, np.uint8) if isinstance(value, np.void) else value
    return struct.pack(f"P{2 * value.ndim}n", address.ctypes.data, *value.shape, *value.strides)


@unbox(_Arrays)
@unbox(_Record)
def _from_addresses(arrays: Any, block: Any, call: Any) -> NativeValue:
    context, builder = call.context, call.builder
    start = builder.bitcast(call.pyapi.bytes_as_string(block), cgutils.intp_t.as_pointer())
    words = (builder.load(cgutils.gep(builder, start, index)) for index in range(2**16))

    def read(kind: Any) -> Any:
        if isinstance(kind, _Arrays):
            return context.make_tuple(builder, kind, [read(part) for part in kind])
        if isinstance(kind, types.Record):
            return builder.inttoptr(next(words), context.get_value_type(kind))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        item_size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        return populate_array(array, data, shape, strides, item_size, meminfo=None)._getvalue()

    return NativeValue(read(arrays))


@intrinsic
def _prefetch(typing: Any, column: Any, slot: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(column)(context, builder, arguments[0])
        index = context.cast(builder, arguments[1], slot, numba.intp)
        address = builder.bitcast(builder.gep(array.data, [index]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        read, keep, data = map(cgutils.int32_t, (0, 3, 1))
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(call, [address, read, keep, data])
        return context.get_dummy_value()

    return numba.void(column, slot), emit


# ``prefetch(column, slot)`` starts loading a man's entry and changes nothing. Waiting for memory
# is most of what an event costs, and asking early for a list of men lets those waits overlap.
prefetch = cast(Callable[[Any, Any], None], _prefetch)


@intrinsic
def _count_at_most(typing: Any, values: Any, start: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[0])
        vector = ir.VectorType(ir.FloatType(), LANES)
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())
        limits = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            limits = builder.insert_element(limits, arguments[2], cgutils.int32_t(lane))
        holds = builder.fcmp_ordered("<=", builder.load(address, align=4), limits)
        bits = builder.zext(builder.bitcast(holds, ir.IntType(LANES)), cgutils.intp_t)
        return builder.ctpop(bits)

    if values.dtype != numba.float32 or values.layout != "C":
        return None
    return numba.uintp(values, numba.intp, numba.float32), emit


# ``count_at_most(values, start, limit)`` is ``(values[start : start + LANES] <= limit).sum()`` in
# one comparison, for float32 values of which that many exist.
count_at_most = cast(Callable[[Any, int, Any], int], _count_at_most)


@intrinsic
def _folded_product(typing: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.xor(builder.lshr(product, wide(64)), product), word)

    return numba.int64(numba.uint64, numba.uint64), emit


# ``folded_product(one, other)`` is the exclusive or of the halves of their 128-bit product.
folded_product = cast(Callable[[Any, Any], int], _folded_product)

# ``lowest_bit(word)`` is the position of the lowest bit that is set.
lowest_bit = cast(Callable[[int], int], trailing_zeros)
