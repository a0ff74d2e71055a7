"""Lists of men that compiled code can fill: an agenda by step, and a plain stack.

An agenda holds at most one appointment a man, so that a process visits only the men who are due.
It is a wheel of doubly linked rings, one for each step modulo `WHEEL`. A man who has left may
still come due, and so may the next man in his slot: whoever takes the list must check.
"""

import numpy as np

from .compiling import Array, helper, slicer
from .hardware import prefetch

WHEEL = 1024
NO_APPOINTMENT = 0
APPOINTMENT = np.dtype([("next", "u4"), ("previous", "u4"), ("step", "i4")], align=True)
# The first WHEEL rows head the rings. Row 0 also records the last step that was taken.


def close_rings(agenda: Array) -> None:
    """Turn a zeroed array into an empty agenda."""
    agenda["next"][:WHEEL] = agenda["previous"][:WHEEL] = np.arange(WHEEL)


@helper
def _unlink(agenda: Array, row: int) -> None:
    entry = agenda[row]
    agenda[entry.previous].next = entry.next
    agenda[entry.next].previous = entry.previous
    entry.step = NO_APPOINTMENT


@helper
def schedule(agenda: Array, man: int, step: int) -> None:
    """Move the man's appointment to `step`, or to the next step taken if that has passed."""
    row = WHEEL + man
    if agenda[row].step != NO_APPOINTMENT:
        _unlink(agenda, row)
    step = max(step, agenda[0].step + 1)
    head = step & (WHEEL - 1)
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
    agenda[0].step = step
    head = step & (WHEEL - 1)
    count = 0
    row, from_behind = agenda[head].next, agenda[head].previous
    while row != head:
        # Each link must be waited for, so a second walker loads the far half meanwhile.
        from_behind = agenda[from_behind].previous
        prefetch(agenda, from_behind)
        following = agenda[row].next
        if agenda[row].step == step:
            _unlink(agenda, row)
            room[count] = row - WHEEL
            count += 1
        row = following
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
