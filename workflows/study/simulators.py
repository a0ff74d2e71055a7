"""From draws of the priors to a simulator's values. Nothing heavy is imported."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

from ...errors import suggestion
from .own import ProgramSimulator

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
            returned = self.simulator(parameters, seed, self._judge)
        else:
            returned = self.simulator(parameters, seed)
        if not hasattr(returned, "items"):
            return returned  # The executor says what is wrong with it, as with a target's text.
        numbers = {name: (_number(value), value) for name, value in returned.items()}
        return {
            name: value if number is None else number
            for name, (number, value) in numbers.items()
            if number is not None or str(name) in self.targets
        }

    def _judge(self, written: dict[str, Any]) -> None:
        for name in self.targets:
            if name not in written:
                hint = suggestion(name, written) if written else ""
                raise ValueError(f"wrote no statistic '{name}'. {hint}")
            if _number(written[name]) is None:
                raise ValueError(f"wrote that '{name}' is {written[name]!r:.60}, not a number.")

    def load(self) -> None:
        """Do the simulator's own loading."""
        self.simulator.load()


def _number(value: Any) -> float | None:
    """Return a number, also from a list or an array of one, since R writes one as [0.25]."""
    try:
        if isinstance(value, list | tuple):
            (value,) = value
        return float(value.item() if getattr(value, "size", 0) == 1 else value)
    except (TypeError, ValueError, OverflowError):
        return None
