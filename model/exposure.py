"""Which infections could pass within a pair, worked out with a few operations on bits.

A man's exposure has two bytes: what he could give, and what he could take. Each has a bit for HIV,
and for each STI a bit for a rectal and for a urethral source. One man's bytes against the
other's, swapped, leave a bit for each open route: from the first man in the low byte, and from the
second in the high byte.
"""

import numpy as np

from .compiling import Array, Record, helper
from .world import (
    ALIVE,
    ANY_RECTAL,
    ANY_URETHRAL,
    FIRST_RECTAL,
    HIV,
    INSERTS,
    RECEIVES,
    RECTAL_TO_URETHRAL,
)

BYTE = 8
_HIV_BIT = 1
_STI_SHIFT = FIRST_RECTAL.bit_length() - 2  # Moves the STI flags of a status next to the HIV bit.
_RECTAL_BITS, _URETHRAL_BITS = ANY_RECTAL >> _STI_SHIFT, ANY_URETHRAL >> _STI_SHIFT
_STI_BITS = _RECTAL_BITS | _URETHRAL_BITS
HIV_ROUTES = _HIV_BIT | _HIV_BIT << BYTE
STI_ROUTES = 0xFFFF ^ HIV_ROUTES


@helper
def update_exposure(status: Array, exposure: Array) -> None:
    """Derive every man's exposure from his status."""
    for man in range(len(status)):
        # The casts keep the arithmetic in single bytes, so that it runs on many men at once.
        flags = status[man]
        has_hiv = np.uint8(flags & HIV != 0)
        stis = np.uint8(np.uint8(flags >> _STI_SHIFT) & _STI_BITS)
        free = np.uint8(stis ^ _STI_BITS)
        # A rectal source infects a free urethra, if he inserts; and the other way round.
        by_inserting = np.uint8(free >> RECTAL_TO_URETHRAL & _RECTAL_BITS)
        by_receiving = np.uint8(free << RECTAL_TO_URETHRAL & _URETHRAL_BITS)
        takes = np.uint8(by_inserting * (flags & INSERTS != 0))
        takes = np.uint8(takes | np.uint8(by_receiving * (flags & RECEIVES != 0)) | (has_hiv ^ 1))
        takes = (
            takes if flags & ALIVE else np.uint8(0)
        )  # He may have died since the ties were made.
        exposure[man] = np.uint16(takes) << BYTE | np.uint8(stis | has_hiv)


@helper
def open_routes(exposure: Array, pair: Record) -> int:
    """Return the routes that were open within a pair when exposures were last updated."""
    other = exposure[pair.second]
    return exposure[pair.first] & np.uint16(other << BYTE | other >> BYTE)


@helper
def routes_when_first_inserts(rectal_flag: int) -> int:
    """Return one STI's routes from the first man's urethra and from the second man's rectum."""
    rectal = rectal_flag >> _STI_SHIFT
    return rectal << RECTAL_TO_URETHRAL | rectal << BYTE


@helper
def routes_when_second_inserts(rectal_flag: int) -> int:
    """Return the same with the positions reversed."""
    rectal = rectal_flag >> _STI_SHIFT
    return rectal << RECTAL_TO_URETHRAL << BYTE | rectal
