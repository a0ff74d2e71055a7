"""What an executor needs of the place where simulations run, and the simplest such places."""

import pickle
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from ...errors import InputError
from ..simulations.evaluation import Evaluation, Simulator
from . import worker
from .runner import Reply, evaluate


class Call(NamedTuple):
    """One simulation to be run."""

    position: int
    parameters: dict[str, float]
    seed: int


class Usage:
    """Counts the time that workers were there, and the part of it spent inside the simulator."""

    def __init__(self) -> None:
        self.simulations = 0
        self.busy_seconds = 0.0
        self.peak_memory = 0
        self._most_workers = 0
        #: Workers now, since when, and the worker-seconds before then. One tuple, so that
        #: another thread may replace it.
        self._present = (0, time.monotonic(), 0.0)

    @property
    def workers(self) -> int:
        """How many simulations can run at once now."""
        return self._present[0]

    @workers.setter
    def workers(self, workers: int) -> None:
        self._present = (workers, time.monotonic(), self._worker_seconds())
        self._most_workers = max(self._most_workers, workers)

    def _worker_seconds(self) -> float:
        workers, since, before = self._present
        return before + workers * (time.monotonic() - since)

    def add(self, outcomes: list[Evaluation]) -> None:
        """Count finished simulations."""
        self.simulations += len(outcomes)
        self.busy_seconds += sum(outcome.seconds for outcome in outcomes)

    def summary(self) -> dict[str, Any]:
        """Return the figures that ``run.json`` records."""
        available = self._worker_seconds()
        return {
            "workers": self._most_workers,
            "simulations_run": self.simulations,
            "simulation_seconds": round(self.busy_seconds, 3),
            "worker_utilisation": round(self.busy_seconds / available, 4) if available else None,
            "peak_worker_memory_mb": round(self.peak_memory / 1e6, 1) or None,
        }


class Stream(Protocol):
    """The calls of one simulator that are under way."""

    @property
    def in_flight(self) -> int:
        """How many calls have been submitted and not collected."""

    @property
    def knows_pace(self) -> bool:
        """Whether enough is known of a simulation's time for `submit_all`."""

    def wanted(self) -> int:
        """Return how many calls should be in flight to keep the workers busy."""

    def submit(self, calls: list[Call]) -> None:
        """Start these calls."""

    def submit_all(self, calls: list[Call]) -> None:
        """Start a whole series, to be run after those that were started before it."""

    def collect(self, patience: float) -> list[Evaluation]:
        """Return newly finished outcomes in any order, waiting up to `patience` seconds."""

    def close(self) -> None:
        """Abandon what is in flight."""


class Pool(Protocol):
    """A place where simulations run."""

    usage: Usage

    def stream(self, simulator: Simulator) -> Stream:
        """Begin a series of calls of `simulator`."""


class InlinePool:
    """Runs a simulation in this process, at the moment when the executor waits for it."""

    def __init__(self) -> None:
        self.usage = Usage()
        self.usage.workers = 1

    def stream(self, simulator: Simulator) -> Stream:
        """Begin a series of calls of `simulator`."""
        return _InlineStream(partial(evaluate, simulator), self.usage)


class RunnerPool(InlinePool):
    """Runs one simulation at a time in a runner process, as a worker would, but without Dask."""

    def __init__(self, time_limit: float | None) -> None:
        super().__init__()
        self.time_limit = time_limit
        self._name = uuid.uuid4().hex

    def stream(self, simulator: Simulator) -> Stream:
        """Begin a series of calls of `simulator`, under the time limit as it is now."""
        batch = worker.batch_for(self._name, simulator, self.time_limit)

        def run(parameters: dict[str, float], seed: int) -> Reply:
            receipt = worker.simulate(pickle.dumps(replace(batch, calls=[(parameters, seed)])))
            if receipt.refusal:
                raise InputError(receipt.refusal)
            return receipt.replies[0]

        return _InlineStream(run, self.usage)

    def close(self) -> None:
        """End the process, and whatever it started."""
        worker.dismiss(self._name)


class _InlineStream:
    knows_pace = False  # Nothing runs here unless it is waited for.

    def __init__(self, run: Callable[[dict[str, float], int], Reply], usage: Usage) -> None:
        self._run = run
        self._usage = usage
        self._calls: list[Call] = []

    @property
    def in_flight(self) -> int:
        return len(self._calls)

    def wanted(self) -> int:
        return 1

    def submit(self, calls: list[Call]) -> None:
        self._calls += calls

    submit_all = submit

    def collect(self, patience: float) -> list[Evaluation]:
        if not patience:
            return []
        call = self._calls.pop(0)
        outcomes = [Evaluation(*call, *self._run(call.parameters, call.seed))]
        self._usage.add(outcomes)
        return outcomes

    def close(self) -> None:
        self._calls.clear()
