"""Watches a user's own processes for slips that give wrong results and no error."""

import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .config import ModelConfig
from .measures.catalog import Statistic
from .measures.recorder import Recorder
from .process import Process
from .registry import is_own
from .runtime.compiling import Array
from .schema.units import census_steps
from .simulation import Simulation
from .simulator import warm_up
from .state.flags import ALIVE

#: What every process is given, or the rehearsal lends it.
_GIVEN = {"sim", "parameters", "columns", "tally", "draw", "count"}


class _Watch:
    """Stands in for a process's `draw` and `count`, and collects `doubts` about their use."""

    def __init__(self, process: Process) -> None:
        self._process, self._draw, self._count = process, process.draw, process.count
        self._drawn: dict[str, tuple[int, Array]] = {}
        self.doubts: set[str] = set()
        vars(process).update(draw=self.draw, count=self.count)

    def count(self, event: str, men: Array) -> None:
        self._count(event, men)
        if not self._process.has(men, ALIVE).all():
            self.doubts.add(
                f"{self._process.name} counts '{event}' for slots that hold no living man. The "
                "dead keep their values in its columns, so choose among self.men()."
            )

    def draw(self, men: Array, purpose: str = "") -> Array:
        now, slots = self._process.sim.now, np.ravel(men)
        step, earlier = self._drawn.get(purpose, (None, slots))
        if step == now:
            if np.isin(slots, earlier).any():
                self.doubts.add(
                    f"{self._process.name} calls self.draw twice in one step for the same man, and "
                    "so gets the same number twice. If they are separate chances, give each a "
                    'name of its own, as in self.draw(men, "success").'
                )
            slots = np.concatenate([earlier, slots])
        self._drawn[purpose] = now, slots
        return self._draw(men, purpose)


class DryRun:
    """A simulator that runs a model twice with one seed. The names that it returns are doubts."""

    def __init__(
        self, config: ModelConfig, years: float, names: Iterable[str] | None = None
    ) -> None:
        self.config, self.years = config, years
        self.own = [name for name in names or config.classes if is_own(config.classes[name])]

    def _measures(self, name: str) -> list[str]:
        return [each.name for each in self.config.classes[name].measures(name, self.config)]

    @property
    def _statistics(self) -> list[str]:
        return list(dict.fromkeys(each for name in self.own for each in self._measures(name)))

    def load(self) -> None:
        """Compile, outside any time limit, and read each of the user's measures once."""
        warm_up(self.config, self._statistics)

    def __call__(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        watched, again = Simulation(self.config, seed), Simulation(self.config, seed)
        watches = [_Watch(watched.processes[name]) for name in self.own]
        year = self.config.steps_per_year
        end = round(self.years * year)
        statistics = [self.config.statistic(name) for name in self._statistics]
        window, recorder = census_steps(max(end - year, 0), end, 13), Recorder(statistics, year)
        differ = False
        for step in window:  # At the end alone, two counts of chance events may happen to agree.
            recorder.run(watched, [step])
            again.run_to(step)
            differ = differ or _contents(watched) != _contents(again)
        doubts = list(_shares_above_one(statistics, recorder.values(statistics, window)))
        doubts += [
            f"{name} has {count} measures named {measure}, so one hides the rest. Rename them."
            for name in self.own
            for measure, count in Counter(self._measures(name)).items()
            if count > 1
        ]
        doubts += [doubt for watch in watches for doubt in sorted(watch.doubts)]
        doubts += _kept_on_self(watched, self.own)
        if differ:
            doubts.append(
                "two simulations with the same seed differ, so a run cannot be repeated and "
                f"scenarios will not pair. In {', '.join(self.own)}, take all chance from "
                "self.draw."
            )
        return dict.fromkeys(doubts, 1.0)


def _shares_above_one(statistics: list[Statistic], values: list[float]) -> Iterator[str]:
    for statistic, value in zip(statistics, values, strict=True):
        if statistic.kind == "share" and value > 1:
            yield (
                f"{statistic.name} is a share, and came to {value:.3g}. Check that all whom it "
                "counts are in its denominator."
            )


def _kept_on_self(simulation: Simulation, own: list[str]) -> Iterator[str]:
    """Yield the attributes that the user's code names, and that a copy of the run does not have."""
    copy, code = simulation.copy(), "".join(simulation.config.code.values())
    for name in own:
        process, fresh = simulation.processes[name], copy.processes[name]
        for key in sorted(vars(process).keys() - _GIVEN):
            if f"self.{key}" in code and _pickled(process, key) != _pickled(fresh, key):
                yield (
                    f"{name} keeps self.{key} between steps, and a scenario loses it when it "
                    "branches, so its results will be wrong. Keep it in `state`, or work it out "
                    "from self.sim.now and self.parameters."
                )


def _pickled(process: Process, key: str) -> bytes | None:
    if not hasattr(process, key):
        return None
    try:
        return pickle.dumps(getattr(process, key))
    except Exception:  # A function or the like, which is taken to be the same.
        return b""


def _contents(simulation: Simulation) -> dict[str, list[bytes]]:
    """Return the state field by field, which leaves out the padding of records."""
    return {
        name: [array[field].tobytes() for field in array.dtype.names or ()] or [array.tobytes()]
        for name, array in simulation.store.arrays.items()
    }
