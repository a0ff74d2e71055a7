"""From draws of the priors to a simulator's values. Nothing heavy is imported."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from ...errors import suggestion
from .own import ProgramSimulator
from .own.returned import Unreadable, statistics_of

Simulate = Callable[[dict[str, float], int], dict[str, float]]
_SAVED_KEYS = ("path", "factor", "odds", "whole")


@dataclass(frozen=True)
class Tie:
    """A value that follows a prior's draw: the draw times `factor`, or its odds times `factor`."""

    path: str
    factor: float = 1.0
    odds: bool = False
    integer: bool = False

    def __call__(self, draw: float) -> float:
        scaled = self.factor * draw
        value = scaled / (1 - draw + scaled) if self.odds else scaled
        return round(value, 0) if self.integer else value

    def to_dict(self) -> dict[str, Any]:
        """Return it as a saved study has it."""
        return dict(zip(_SAVED_KEYS, astuple(self), strict=True))

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Tie":
        """Undo `to_dict`."""
        return cls(*(saved[key] for key in _SAVED_KEYS))


def tied_values(
    parameters: Mapping[str, float], ties: Mapping[str, tuple[Tie, ...]]
) -> dict[str, float]:
    """Return the values that `parameters` set. A name without ties sets itself."""
    return {
        tie.path: tie(float(draw))
        for name, draw in parameters.items()
        for tie in ties.get(name, (Tie(name),))
    }


def paths_set_by(names: Iterable[str], ties: Mapping[str, tuple[Tie, ...]]) -> list[str]:
    """Return the paths of the values that these parameters set."""
    return [tie.path for name in names for tie in ties.get(name, (Tie(name),))]


@dataclass(frozen=True)
class TiedSimulator:
    """Turn draws of the priors into the values that `simulator` takes, on top of `fixed`.

    The values named in `integers` are passed as integers.
    """

    simulator: Simulate
    ties: dict[str, tuple[Tie, ...]]
    fixed: dict[str, float]
    integers: tuple[str, ...] = ()

    def __call__(self, parameters: dict[str, float], seed: int) -> dict[str, float]:
        values = self.fixed | tied_values(parameters, self.ties)
        return self.simulator(values | {path: round(values[path]) for path in self.integers}, seed)

    def load(self) -> None:
        """Do the simulator's own loading, which a worker keeps out of the time limit."""
        if load := getattr(self.simulator, "load", None):
            load()


@dataclass(frozen=True)
class NumbersOnly:
    """Keeps the numbers that a user's simulator returns, and drops what else no target names."""

    simulator: Any
    targets: tuple[str, ...]

    def __call__(self, parameters: dict[str, float], seed: int) -> dict[str, float]:
        if isinstance(self.simulator, ProgramSimulator):
            # Only while it is at hand can a program's stderr go with a fault in its output.
            return self.simulator(parameters, seed, self._read)
        # The executor says what is wrong with the rest, such as text for a target.
        return statistics_of(self.simulator(parameters, seed), self.targets)

    def _read(self, written: Any) -> dict[str, float]:
        try:
            statistics = statistics_of(written, self.targets)
        except Unreadable as fault:
            raise ValueError(f"wrote {fault.args[0]}") from None
        for name in self.targets:
            if name not in statistics:
                hint = suggestion(name, statistics) if statistics else ""
                raise ValueError(f"wrote no statistic '{name}'. {hint}")
            if not isinstance(statistics[name], float):
                raise ValueError(f"wrote that '{name}' is {statistics[name]!r:.60}, not a number.")
        return statistics

    def load(self) -> None:
        """Do the simulator's own loading."""
        self.simulator.load()
