"""One change to one value, for any simulator: its operation, its amount and its times."""

import math
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

from ...calibration.priors import DISTRIBUTIONS
from ...errors import InputError
from .window import Window, read_length

_MOST_STAIRS = 30

Operation = Literal["set", "multiply", "divide"]
SIGNS: dict[Operation, str] = {"set": "=", "multiply": "x", "divide": "/"}


@dataclass(frozen=True)
class Change:
    """One value, changed in the steps after `begins` and up to `ends`.

    A float `amount` is in the unit of the model's number. Any other is written into the model as
    it stands: a switch, a table, or the value of a key that the model leaves out. `subgroup` is
    the key of the men for whom it changes, if not for all.
    """

    path: str
    operation: Operation
    amount: Any = field(hash=False)
    is_number: bool
    begins: int
    ends: int | None = None
    ramp: int = 0
    cap: bool = False
    subgroup: str = ""

    def stairs(self, steps_per_year: int) -> list[tuple[int, float]]:
        """Return each step after which the change's strength, from 0 to 1, is another.

        A ramp climbs in equal stairs of about a month, each at the height of its middle.
        """
        count = min(math.ceil(12 * self.ramp / steps_per_year), self.ramp, _MOST_STAIRS)
        stairs = [
            (self.begins + round(index * self.ramp / count), (index + 0.5) / count)
            for index in range(count)
        ]
        stairs.append((self.begins + self.ramp, 1.0))
        return stairs if self.ends is None else [*stairs, (self.ends, 0.0)]

    def aim(self, value: float) -> float:
        """Return what a number becomes at full strength."""
        if self.operation == "set":
            return float(self.amount)
        return float(value * self.amount if self.operation == "multiply" else value / self.amount)


class ChangesRead(NamedTuple):
    """A scenario's own changes, the same in words, and where they may not do what they seem to."""

    changes: list[Change]
    words: list[str]
    notes: list[str]


def is_distribution(amount: Any) -> bool:
    """Return whether an amount is like ``{ uniform = [0, 1] }``, even if that is misspelt."""
    return isinstance(amount, dict) and any(
        isinstance(value, list) and get_close_matches(key, DISTRIBUTIONS, cutoff=0.8)
        for key, value in amount.items()
    )


def read_times(begins: Any, lasts: Any, ramp: Any, window: Window) -> tuple[int, int | None, int]:
    """Return `from`, `for` and `ramp` as a change's `begins`, `ends` and `ramp`."""
    first = window.start if begins is None else window.date(begins, "from")
    if first == window.end:
        raise InputError("from: this is the end of the horizon. Give an earlier time.")
    climb = 0 if ramp is None else read_length(ramp, window.step, "ramp", shortest=0)
    if lasts is None:
        return first, None, climb
    length = read_length(lasts, window.step, "for")
    if climb > length:
        raise InputError("ramp: it is longer than `for`, which includes it. Shorten it.")
    return first, first + length, climb
