"""Instructions of the processor that numba does not use by itself."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import Array

LANES = 8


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
prefetch = cast(Callable[[Array, Any], None], _prefetch)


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
count_at_most = cast(Callable[[Array, int, Any], int], _count_at_most)


@intrinsic
def _folded_product(typing: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide, word = ir.IntType(128), ir.IntType(64)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.xor(builder.lshr(product, wide(64)), product), word)

    return numba.int64(numba.uint64, numba.uint64), emit


# ``folded_product(one, other)`` is the exclusive or of the halves of their 128-bit product.
folded_product = cast(Callable[[Any, Any], int], _folded_product)
