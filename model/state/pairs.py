"""Pairs of partners, however they were formed."""

import numpy as np

from ..runtime.compiling import Record, helper
from .flags import INSERTS, RECEIVES

# Slots are unsigned, which spares a hot loop the test for a negative index.
PAIR = np.dtype(
    [("first", "u4"), ("second", "u4"), ("began_at", "i4"), ("layer", "u2"), ("kind", "u2")],
    align=True,
)


@helper
def partner_of(pair: Record, man: int) -> int:
    """Return the other man of a pair."""
    return np.uint32(pair.first ^ pair.second ^ np.uint32(man))  # type: ignore[return-value]


@helper
def identity(pair: Record) -> int:
    """Return a number that tells this pair from every other in the step."""
    return (np.int64(pair.first) << 32) | (np.int64(pair.second) << 4) | pair.layer


@helper
def can_insert(status: int, partner_status: int) -> bool:
    """Return whether their roles let the man with the first status be the insertive partner."""
    return (status & INSERTS != 0) & (partner_status & RECEIVES != 0)
