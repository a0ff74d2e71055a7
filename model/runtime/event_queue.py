"""Lists of men that compiled code can fill: an event queue, and a plain stack.

A queue holds at most one appointment a man, so that a process visits only the men who are due.
It is a wheel of doubly linked rings, several for each step modulo `WHEEL`, so that the waits for
their links overlap. A man who has left may still come due, and so may the next man in his slot:
whoever takes the list must check.
"""

import numpy as np

from .compiling import Array, helper, slicer
from .numba_internals import prefetch

WHEEL, _RINGS = 1024, 4
_LAST_TAKEN = WHEEL * _RINGS  # The rows before this one head the rings, and the men's follow it.
HEADS = _LAST_TAKEN + 1
NO_APPOINTMENT = 0
APPOINTMENT = np.dtype([("next", "u4"), ("previous", "u4"), ("step", "i4")], align=True)


def close_rings(queue: Array) -> None:
    """Turn a zeroed array into an empty queue."""
    queue["next"][..., :HEADS] = queue["previous"][..., :HEADS] = np.arange(HEADS)


@helper
def _unlink(queue: Array, row: int) -> None:
    entry = queue[row]
    queue[entry.previous].next = entry.next
    queue[entry.next].previous = entry.previous
    entry.step = NO_APPOINTMENT


@helper
def cancel(queue: Array, man: int) -> None:
    """Remove the man's appointment, if he has one."""
    if queue[HEADS + man].step != NO_APPOINTMENT:
        _unlink(queue, HEADS + man)


@helper
def schedule(queue: Array, man: int, step: int) -> None:
    """Move the man's appointment to `step`, or to the next step taken if that has passed."""
    row = HEADS + man
    cancel(queue, man)
    step = max(step, queue[_LAST_TAKEN].step + 1)
    head = _RINGS * (step & (WHEEL - 1)) + (man & (_RINGS - 1))
    queue[row].step = step
    queue[row].previous = head
    queue[row].next = queue[head].next
    queue[queue[head].next].previous = row
    queue[head].next = row


@slicer
def take_due(queue: Array, step: int, out: Array) -> Array:
    """Remove and return the men due at `step`, as a slice of `out`. Call it at every step."""
    return out[: _move_due(queue, step, out)]


@helper
def _move_due(queue: Array, step: int, out: Array) -> int:
    queue[_LAST_TAKEN].step = step
    first_head = _RINGS * (step & (WHEEL - 1))
    for head in range(first_head, first_head + _RINGS):
        queue[head].step = queue[head].next  # Where the walk of this ring has got to.
    count, is_walking = 0, True
    while is_walking:
        is_walking = False
        for head in range(first_head, first_head + _RINGS):
            row = np.uint32(queue[head].step)
            if row != head:
                is_walking = True
                queue[head].step = queue[row].next
                prefetch(queue, queue[row].next)
                if queue[row].step == step:
                    _unlink(queue, row)  # type: ignore[arg-type]
                    out[count] = row - HEADS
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
