"""What a simulation is given, what it gives back, and the two ways an executor stops early."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from textwrap import indent

from ...errors import CascadefitError

Simulator = Callable[[dict[str, float], int], Mapping[str, float]]


@dataclass(frozen=True)
class Evaluation:
    """One finished simulation.

    Attributes
    ----------
    index
        Its place among the parameter sets of its label.
    parameters, seed
        What the simulator was called with.
    statistics
        What it returned, or None if it failed.
    error
        Why it failed, or None.
    seconds
        The wall-clock time that it took when it was run.
    timed_out
        Whether it failed because it was ended at its time limit.
    """

    index: int
    parameters: dict[str, float]
    seed: int
    statistics: dict[str, float] | None
    error: str | None
    seconds: float
    timed_out: bool = False

    def differs_from(self, other: "Evaluation", names: Sequence[str]) -> str:
        """Return a sentence on how another result differs beyond rounding, or "" if it does not."""
        if self.statistics is None or other.statistics is None:
            said = f"it fails: {other.error}" if other.error else "it does not fail."
            return "" if self.statistics is other.statistics else said
        for name in names:
            ours, theirs = (
                each.get(name, math.nan) for each in (self.statistics, other.statistics)
            )
            is_undefined = math.isnan(ours) and math.isnan(theirs)
            if not (is_undefined or math.isclose(ours, theirs, rel_tol=1e-6, abs_tol=1e-12)):
                return f"{name} is {theirs:.7g} in place of {ours:.7g}."
        return ""

    def account(self) -> str:
        """Return a failure's seed, parameters and error, to follow "The first had"."""
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"seed {self.seed} and {values or 'no parameters'}:\n{indent(str(self.error), '  ')}"


class OutOfTime(CascadefitError):
    """The wall-clock limit has passed, and the next simulation is not in the journal."""


class TooManyFailures(CascadefitError):
    """So many simulations of one label failed that going on would be a waste."""

    def __init__(self, label: str, first: Evaluation, failed: int, total: int) -> None:
        super().__init__(label, first, failed, total)
        self.label, self.first, self.failed, self.total = label, first, failed, total

    def __str__(self) -> str:
        return (
            f"Stopped, because {self.failed} of {self.total} simulations failed. "
            f"The first had {self.first.account()}"
        )


def derive_seed(seed: int, label: str, index: int) -> int:
    """Return the seed of one simulation. It has 31 bits, which every generator accepts."""
    digest = blake2b(f"{seed}/{label}/{index}".encode(), digest_size=4).digest()
    return int.from_bytes(digest, "big") >> 1
