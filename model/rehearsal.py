"""Watches a user's own processes for slips with chance, which give wrong results and no error."""

from contextlib import suppress

import numpy as np

from .config import ModelConfig
from .process import Process
from .registry import is_own
from .runtime.compiling import Array
from .simulation import Simulation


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


def rehearse_own_processes(config: ModelConfig, years: float, seed: int) -> list[str]:
    """Run twice with one seed, and return the doubts. A model with no own process is not run."""
    own = [name for name, process in config.classes.items() if is_own(process)]
    if not own:
        return []
    doubts = []
    # The simulations that follow report a failure, with its place.
    with suppress(Exception, SystemExit):
        watched, again = Simulation(config, seed), Simulation(config, seed)
        draws = {name: _WatchedDraw(watched.processes[name]) for name in own}
        for name, draw in draws.items():
            watched.processes[name].draw = draw  # type: ignore[method-assign]
        for simulation in (watched, again):
            simulation.run_to(round(years * config.steps_per_year))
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
                f"scenarios will not pair. In {', '.join(own)}, take all chance from self.draw."
            )
    return doubts


def _contents(simulation: Simulation) -> dict[str, list[bytes]]:
    """Return the state field by field, which leaves out the padding of records."""
    return {
        name: [array[field].tobytes() for field in array.dtype.names or ()] or [array.tobytes()]
        for name, array in simulation.store.arrays.items()
    }
