import gc
from typing import NamedTuple

import numba
import numpy as np

from cascadefit.model.runtime.compiling import bind, kernel
from cascadefit.model.runtime.numba_internals import LANES, count_at_most


class Inner(NamedTuple):
    grid: np.ndarray
    records: np.ndarray


class Outer(NamedTuple):
    inner: Inner
    strided: np.ndarray
    record: np.void
    result: np.ndarray


@kernel
def add_all(arrays, extra, record):
    total = extra + arrays.record.large + record.small
    for row in arrays.inner.grid:
        total += row[-1]
    for record in arrays.inner.records:
        total += record.large
    for value in arrays.strided:
        total += value
    arrays.result[0] = total


def test_a_kernel_sees_records_and_tuples_of_arrays_of_any_layout_and_keeps_them_alive():
    records = np.array([(1, 100), (2, 200)], np.dtype([("small", "u1"), ("large", "i8")], True))
    result = np.zeros(1)
    inner = Inner(np.arange(6).reshape(2, 3), records)
    call = bind(add_all, Outer(inner, np.arange(9.0)[::4], records[0], result), 0.5, records[1])
    del records, inner
    gc.collect()
    _reused = [np.full(size, -1.0) for size in (4, 6, 9) for _ in range(20)]
    call()
    assert result[0] == 0.5 + (2 + 5) + 300 + 100 + 2 + (0 + 4 + 8)


def test_counting_in_one_comparison():
    count = numba.njit(lambda values, start, limit: count_at_most(values, start, limit))
    values = np.append(np.random.default_rng(1).random(20), np.inf).astype(np.float32)
    for start in range(len(values) - LANES + 1):
        for limit in (*values[:-1], np.float32(-1)):
            assert count(values, start, limit) == (values[start : start + LANES] <= limit).sum()
