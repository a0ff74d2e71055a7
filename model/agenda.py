"""Lists of men that compiled code can fill: an agenda by step, and a plain stack.

An agenda holds at most one appointment a man, so that a process visits only the men who are due.
It is a wheel of doubly linked rings, several for each step modulo `WHEEL`, so that the waits for
their links overlap. A man who has left may still come due, and so may the next man in his slot:
whoever takes the list must check.
"""

import numpy as np

from .compiling import Array, helper, slicer
from .hardware import prefetch

WHEEL, _RINGS = 1024, 4
_LAST_TAKEN = WHEEL * _RINGS  # The rows before this one head the rings, and the men's follow it.
HEADS = _LAST_TAKEN + 1
NO_APPOINTMENT = 0
APPOINTMENT = np.dtype([("next", "u4"), ("previous", "u4"), ("step", "i4")], align=True)


def close_rings(agenda: Array) -> None:
    """Turn a zeroed array into an empty agenda."""
    agenda["next"][:HEADS] = agenda["previous"][:HEADS] = np.arange(HEADS)


@helper
def _unlink(agenda: Array, row: int) -> None:
    entry = agenda[row]
    agenda[entry.previous].next = entry.next
    agenda[entry.next].previous = entry.previous
    entry.step = NO_APPOINTMENT


@helper
def schedule(agenda: Array, man: int, step: int) -> None:
    """Move the man's appointment to `step`, or to the next step taken if that has passed."""
    row = HEADS + man
    if agenda[row].step != NO_APPOINTMENT:
        _unlink(agenda, row)
    step = max(step, agenda[_LAST_TAKEN].step + 1)
    head = _RINGS * (step & (WHEEL - 1)) + (man & (_RINGS - 1))
    agenda[row].step = step
    agenda[row].previous = head
    agenda[row].next = agenda[head].next
    agenda[agenda[head].next].previous = row
    agenda[head].next = row


@slicer
def take_due(agenda: Array, step: int, room: Array) -> Array:
    """Remove and return the men due at `step`, as a slice of `room`. Call it at every step."""
    return room[: _move_due(agenda, step, room)]


@helper
def _move_due(agenda: Array, step: int, room: Array) -> int:
    agenda[_LAST_TAKEN].step = step
    first_head = _RINGS * (step & (WHEEL - 1))
    for head in range(first_head, first_head + _RINGS):
        agenda[head].step = agenda[head].next  # Where the walk of this ring has got to.
    count, is_walking = 0, True
    while is_walking:
        is_walking = False
        for head in range(first_head, first_head + _RINGS):
            row = np.uint32(agenda[head].step)
            if row != head:
                is_walking = True
                agenda[head].step = agenda[row].next
                prefetch(agenda, agenda[row].next)
                if agenda[row].step == step:
                    _unlink(agenda, row)  # type: ignore[arg-type]
                    room[count] = row - HEADS
                    count += 1
    return count


@helper
def push(stack: Array, item: int) -> None:
    """Add to a stack, which is an integer array that starts with its own length."""
    stack[0] += 1
    stack[stack[0]] = item


@helper
def pop(stack: Array) -> int:
    """Remove and return the top of a stack."""
    stack[0] -= 1
    return stack[stack[0] + 1]
