"""Watches a user's own processes for slips that give wrong results and no error."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from .config import ModelConfig
from .measures.catalog import Statistic
from .measures.recorder import Recorder, census_steps
from .process import Process
from .registry import is_own
from .runtime.compiling import Array
from .simulation import Simulation
from .simulator import warm_up


class _WatchedDraw:
    """Stands in for a process's `draw`, and notices when a man is given the same number twice."""

    def __init__(self, process: Process) -> None:
        self._process, self._draw = process, process.draw
        self._drawn: dict[str, tuple[int, Array]] = {}
        self.repeats = False

    def __call__(self, men: Array, purpose: str = "") -> Array:
        now, slots = self._process.sim.now, np.ravel(men)
        step, earlier = self._drawn.get(purpose, (None, slots))
        if step == now:
            self.repeats |= bool(np.isin(slots, earlier).any())
            slots = np.concatenate([earlier, slots])
        self._drawn[purpose] = now, slots
        return self._draw(men, purpose)


class Rehearsal:
    """A simulator that runs a model twice with one seed. The names that it returns are doubts."""

    def __init__(self, config: ModelConfig, years: float) -> None:
        self.config, self.years = config, years
        self.own = [name for name, process in config.classes.items() if is_own(process)]

    @property
    def _measures(self) -> list[str]:
        config = self.config
        return [
            each.name for name in self.own for each in config.classes[name].measures(name, config)
        ]

    def load(self) -> None:
        """Compile, outside any time limit, and read each of the user's measures once."""
        warm_up(self.config, self._measures)

    def __call__(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        watched, again = Simulation(self.config, seed), Simulation(self.config, seed)
        draws = {name: _WatchedDraw(watched.processes[name]) for name in self.own}
        for name, draw in draws.items():
            watched.processes[name].draw = draw  # type: ignore[method-assign]
        year = self.config.steps_per_year
        end = round(self.years * year)
        statistics = [self.config.statistic(name) for name in self._measures]
        window, recorder = census_steps(max(end - year, 0), end, 4), Recorder(statistics, year)
        for simulation in (watched, again):
            recorder.run(simulation, window)
        doubts = list(_of_measures(statistics, recorder.values(statistics, window)))
        doubts += [
            f"{name} calls self.draw twice in one step for the same man, and so gets the same "
            "number twice. If they are separate chances, give each a name of its own, as in "
            'self.draw(men, "success").'
            for name, draw in draws.items()
            if draw.repeats
        ]
        if _contents(watched) != _contents(again):
            doubts.append(
                "two simulations with the same seed differ, so a run cannot be repeated and "
                f"scenarios will not pair. In {', '.join(self.own)}, take all chance from "
                "self.draw."
            )
        return dict.fromkeys(doubts, 1.0)


def _of_measures(statistics: list[Statistic], values: list[float]) -> Iterator[str]:
    for name, count in Counter(each.name for each in statistics).items():
        if count > 1:
            yield f"{count} of your measures are named {name}, so one hides the rest. Rename them."
    for statistic, value in zip(statistics, values, strict=True):
        if statistic.kind == "share" and value > 1:
            yield (
                f"{statistic.name} is a share, and came to {value:.3g}. Check that all whom it "
                "counts are in its denominator."
            )


def _contents(simulation: Simulation) -> dict[str, list[bytes]]:
    """Return the state field by field, which leaves out the padding of records."""
    return {
        name: [array[field].tobytes() for field in array.dtype.names or ()] or [array.tobytes()]
        for name, array in simulation.store.arrays.items()
    }
