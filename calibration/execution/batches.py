"""Simulates a batch of parameter sets on an executor, and keeps count."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..priors.space import Space
from ..simulations.evaluation import OutOfTime
from ..simulations.table import Batch, kept_statistics
from ..stages import Stage
from ..weights import Array
from .executor import Executor
from .submission import Submission


class Running(NamedTuple):
    """A batch that has been submitted, with the values of each simulation."""

    stage: Stage
    space: Space
    sets: list[dict[str, float]]
    submission: Submission


@dataclass
class BatchRunner:
    """Sends and consumes whole batches, so that no simulation is wasted and the count is exact.

    Attributes
    ----------
    replicates
        How many times each parameter set is run.
    out_of_time
        What ended the simulations, once the time limit has.
    """

    executor: Executor
    replicates: int = 1
    simulations: int = 0
    failures: int = 0
    first_error: str = ""
    out_of_time: OutOfTime | None = None

    def submit(self, label: str, stage: Stage, space: Space, z: Array) -> Running:
        """Start simulating the sets `z`."""
        sets = self._sets(label, space, z)
        return Running(stage, space, sets, self.executor.submit(label, stage.simulator, sets))

    def run(
        self,
        label: str,
        stage: Stage,
        space: Space,
        z: Array,
        each: Callable[[], None],
        *,
        bounded: bool = True,
    ) -> Batch:
        """Submit the sets `z`, and collect them."""
        return self.collect(self.submit(label, stage, space, z), each, bounded=bounded)

    def collect(self, running: Running, each: Callable[[], None], *, bounded: bool = True) -> Batch:
        """Wait for the sets, or for fewer if time runs out, and call `each` after every one.

        Unless `bounded`, the batch keeps all statistics, however many there are.
        """
        stage, space, sets, submission = running
        required, wanted = [t.name for t in stage.fitted], [t.name for t in stage.targets]
        seeds, rows = [], []
        try:
            with closing(submission):
                for evaluation in self.executor.collect(submission, required=required):
                    self.simulations += 1
                    if evaluation.error is not None:
                        self.failures += 1
                        self.first_error = self.first_error or evaluation.error
                    row = evaluation.statistics or {}
                    seeds.append(evaluation.seed)
                    rows.append(
                        {x: row[x] for x in kept_statistics(row, wanted)} if bounded else row
                    )
                    if len(rows) % self.replicates == 0:
                        each()
        except OutOfTime as stop:
            self.out_of_time = stop
        done = len(rows) - len(rows) % self.replicates
        statistics = pd.DataFrame(rows[:done], index=range(done), dtype=float)
        if bounded:  # The names may differ from run to run.
            statistics = statistics[kept_statistics(statistics.columns, wanted)]
        parameters = pd.DataFrame(sets[:done], columns=space.names)
        label, seeds_run = submission.label, np.array(seeds[:done])
        return Batch(
            label, stage.identity, parameters, seeds_run, statistics, None, self.replicates
        )

    def _sets(self, label: str, space: Space, z: Array) -> list[dict[str, float]]:
        """Return each simulation's values. If another machine began this run, `z` follows it."""
        sets: list[dict[str, float]] = []
        replaced: dict[bytes, dict[str, float]] = {}
        for row, drawn in enumerate(space.values(z)):
            proposed = dict(zip(space.names, drawn.tolist(), strict=True))
            chosen = self.executor.already_run(label, row * self.replicates, proposed)
            if chosen is proposed:  # A set that is run twice must stay a pair.
                chosen = replaced.get(drawn.tobytes(), proposed)
            if chosen is not proposed:
                replaced[drawn.tobytes()] = chosen
                z[row] = space.to_z(np.array([[chosen[name] for name in proposed]]))[0]
            sets += [chosen] * self.replicates
        return sets
