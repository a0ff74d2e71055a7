"""The driver: it runs a stage's methods in turn, and owns the budget and the checkpoints.

A stage has ABC-SMC generations, then the emulator's rounds, and last a check of the posterior by
fresh simulations. The first stage's requests do not depend on the budget, which only decides where
they are cut. So a larger budget repeats the same sets, and the journal supplies their results.
Requests are submitted as soon as a method has them, so workers go on while it fits the emulator.
"""

import re
from collections import deque
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .budget import Budget
from .emulator.validation import from_fresh_runs
from .execution import Executor
from .execution.batches import BatchRunner, Running
from .methods.convergence import MAX_MEAN_ERROR
from .methods.estimate import Estimate, choose_posterior
from .methods.protocol import Method, Request, Step
from .methods.state import StageState
from .methods.synthetic_likelihood import FromReused, SyntheticLikelihood, nearest_sets
from .problem import Dataset, Problem
from .result import Progress
from .samplers.particles import Particles
from .settings import Settings
from .simulations.table import Batch, Design, Reused, SimulationTable
from .stages import Stage
from .weights import Array

#: Fewer reused sets than this are only added to a calibration that starts as a fresh one does.
LEAST_REUSED = 50


@dataclass
class Driver:
    """Calibrates stages on one executor, and counts their simulations.

    Attributes
    ----------
    history_dir
        Where pyABC's `History` of each stage is kept, as ``STAGE.db``.
    progress
        Called after each parameter set, and before each fit of the emulator.
    checkpoint
        Called with a stage's state after each generation or round, once the workers have the next.
    """

    executor: Executor
    settings: Settings
    seed: int
    history_dir: Path | None = None
    progress: Callable[[Progress], None] = lambda progress: None
    checkpoint: Callable[[StageState], None] = lambda state: None

    def __post_init__(self) -> None:
        self.runner = BatchRunner(self.executor, self.settings.replicates)
        self._ess: float | None = None
        self._is_saved = True
        self._planned_later = self.settings.max_simulations

    def fit(
        self, stage: Stage, problem: Problem, simulations: int, reused: Reused | None = None
    ) -> StageState:
        """Simulate until the posterior has converged, the budget is spent or time runs out.

        `reused` simulations begin the table, and do not count against the budget.
        """
        settings, budget = self.settings, simulations // self.settings.replicates
        reused, self._began_at = reused or Reused(), self.runner.simulations
        self._planned_later = max(self._planned_later - simulations, 0)
        self._table = SimulationTable(list(reused.table.batches))
        state = StageState(stage, settings, self.seed, budget, Dataset(problem, self._table))
        self._recorded, size = len(state.data), settings.particles
        if problem.given and settings.method == "emulator":
            # A larger budget cannot reuse a later stage's simulations anyway, so its generations
            # are fitted to the budget, which leaves room for rounds.
            size = min(size, max(20, budget // 4))
        self._refits = settings.method == "emulator" and state.data.succeeded.sum() >= LEAST_REUSED
        draws = settings.predictive_draws
        draws = min(draws, max(LEAST_REUSED, draws // 3)) if self._refits else draws
        most = settings.max_simulations if stage.max_simulations else settings.most_simulations
        self._budget = Budget(
            settings,
            planned=budget,
            limit=budget * most // settings.max_simulations,
            check_size=min(draws, budget // 5),
            reused=len(state.data) * self._refits,
            reached=reused.within,
        )
        # New labels give new seeds, so no reused simulation is repeated.
        self._name = stage.name + (f"/after-{len(self._table)}" if len(self._table) else "")

        designs = (each.design for each in self._table.batches if each.design)
        if not (self._refits and any(each.is_prior_of(problem.space) for each in designs)):
            self._generations(state, size)
        if self._refits and not self.runner.out_of_time:
            state.abc = nearest_sets(state.data, max(size, len(state.data) // 10))
        if (
            state.abc is not None
            and (state.estimate or self._refits)
            and settings.method == "emulator"
        ):
            self._rounds(state, state.abc, size)
        elif state.estimate is not None:
            self._check(state, state.estimate)
        state.ended, state.budget, state.stalled = True, self._budget.limit, self._budget.stalled
        state.finished = state.estimate is not None and not self.runner.out_of_time
        return state

    def _generations(self, state: StageState, size: int) -> None:
        from .methods.abc_smc import AbcSmc  # pyABC takes seconds to import.

        settings, name = self.settings, re.sub(r"[^\w.-]", "_", state.stage.name)
        # A second generation would leave nothing for the rounds, or repeat what is reused.
        if size < settings.particles or self._refits:
            settings = settings.model_copy(update={"population": size, "generations": 1})
        file = self.history_dir and self.history_dir / f"{name}.db"
        method = AbcSmc(self._name, state.problem, self.seed, settings, file, len(state.data))
        with closing(method):
            self._run(state, method)

    def _rounds(self, state: StageState, start: Particles, size: int) -> None:
        kind = FromReused if self._refits else SyntheticLikelihood
        size = max(size // 2, len(state.data) // 25) if self._refits else size
        may_stop = self._budget.stop_within
        method = kind(self._name, state.problem, self.seed, start, size, state.path, may_stop)
        while True:
            self._tell(state, method)
            self._run(state, method)
            if not method.has_ended:
                self._tell(state, method)
                self._save(state)
            assert state.estimate is not None
            self._check(state, state.estimate)
            is_refused = state.estimate.failed_checks and not (
                state.estimate.exact and may_stop(0) == MAX_MEAN_ERROR
            )
            if self.runner.out_of_time or not (method.converged and is_refused):
                return
            state.predictive = pd.DataFrame()
            self._budget.refuse()
            method.go_on()

    def _run(self, state: StageState, method: Method) -> None:
        """Ask, simulate and tell, until the method has finished or nothing may be simulated."""
        budget, runner = self._budget, self.runner
        queue: deque[tuple[Design, Running]] = deque()
        try:
            while True:
                while budget.unsubmitted > 0 and not runner.out_of_time and (asked := method.ask()):
                    queue.append(self._submit(state.stage, asked, budget.unsubmitted))
                    budget.submitted += len(queue[-1][0].z)
                self._save(state)
                if not queue:
                    return
                batch = self._collect(*queue.popleft(), lambda: self._report(state, method))
                if len(batch):
                    budget.collected += len(batch)
                    self._table.batches.append(batch)
                    state.new.batches.append(batch)
                    state.data = Dataset(state.problem, self._table)
                if not (queue and runner.out_of_time):
                    self._tell(state, method)
        finally:
            for _, running in queue:
                running.submission.close()

    def simulate(self, stage: Stage, request: Request, each: Callable[[], None]) -> Batch:
        """Simulate a request, and call `each` after every set."""
        return self._collect(*self._submit(stage, request, len(request.design.z)), each)

    def _submit(self, stage: Stage, request: Request, most: int) -> tuple[Design, Running]:
        design = replace(request.design, z=request.design.z[:most].copy())
        return design, self.runner.submit(request.label, stage, design.space, design.z)

    def _collect(self, design: Design, running: Running, each: Callable[[], None]) -> Batch:
        batch = self.runner.collect(running, each)
        return replace(batch, design=replace(design, z=design.z[: len(batch)]))

    def _tell(self, state: StageState, method: Method) -> None:
        remaining = 0 if self.runner.out_of_time else self._budget.uncollected
        if method.phase == "emulator" and (method.is_due or remaining <= 0):
            self._report(state, method, fitting=True)
        if step := method.tell(state.data, remaining):
            if method.phase == "emulator" and remaining > 0:
                self._budget.note(step.estimate)
            self._record(state, method, step)
            self._is_saved = False

    def _save(self, state: StageState) -> None:
        if not self._is_saved:
            self._is_saved = True
            self.checkpoint(state)

    def _check(self, state: StageState, estimate: Estimate) -> None:
        """Simulate the posterior afresh; if that contradicts the emulator, fall back."""
        z = estimate.particles.draw(self._budget.check_size, state.rng("check"))
        if (emulated := estimate.shown_emulated) is None:
            self._predict(state, "check", z)
            return
        # The emulator is judged on the first half, so that the rest can go to its replacement.
        half = -(-len(z) // 2)
        raw = self._predict(state, "check", z[:half])
        if failed := from_fresh_runs(emulated.emulator, emulated.particles, z[: len(raw)], raw):
            failed = estimate.failed_checks | failed
            state.estimate = choose_posterior(emulated, failed, state.data, state.rng("fallback"))
            if state.estimate.method != "emulator":
                state.predictive = pd.DataFrame()
                z = state.estimate.particles.draw(len(z), state.rng("fallback-check"))
        self._predict(state, "check-rest", z[half:])

    def _predict(self, state: StageState, label: str, z: Array) -> Array:
        """Add fresh simulations to `predictive`, and return their fitted statistics."""
        stage, problem = state.stage, state.problem
        if self.runner.out_of_time:
            return np.empty((0, len(problem.names)))
        stage = replace(stage, simulator=stage.check_simulator or stage.simulator)
        label = f"{self._name}/{label}-{len(self._table)}"
        batch = self.runner.run(
            label, stage, problem.space, z, lambda: self._report(state, None), bounded=False
        )
        names, raw = list(batch.statistics), problem.clipped(batch.means(problem.names))
        fresh = pd.DataFrame(batch.means(names), columns=names)
        if (succeeded := ~np.isnan(raw).any(axis=1)).any():
            fresh[problem.names] = raw
            state.predictive = pd.concat([state.predictive, fresh[succeeded]], ignore_index=True)
        return raw

    def _report(self, state: StageState, method: Method | None, fitting: bool = False) -> None:
        phase, acceptance = (method.phase, method.acceptance) if method else ("check", None)
        place = (state.stage.name, phase, len(state.generations) + 1)
        used, most = self.runner.simulations, self.settings.most_simulations
        own = self._budget.expected() if method else self._budget.used
        expected = max(used, self._began_at + own * self.settings.replicates + self._planned_later)
        self.progress(
            Progress(*place, used, most, acceptance, self._ess, expected, fitting=fitting)
        )

    def _record(self, state: StageState, method: Method, step: Step) -> None:
        """Take a step's posterior, and give it a row in ``generations.csv``."""
        data, particles = state.data, step.estimate.particles
        before, self._recorded, shift = self._recorded, len(data), np.nan
        state.path += [step.earlier] if step.earlier else []
        if state.path:
            moves = np.abs(particles.mean - state.path[-1][1].mean) / particles.sd
            shift = moves[state.problem.given :].max()
        state.estimate, state.abc = step.estimate, step.population or state.abc
        self._ess = particles.ess
        state.path.append((len(data), particles))
        distances = state.problem.distance(data.statistics[before:][data.succeeded[before:]])
        if len(data) > before or not state.generations:
            state.generations.append(
                {
                    "stage": state.stage.name,
                    "phase": method.phase,
                    "generation": len(state.generations) + 1,
                    "simulations": (len(data) - before) * self.settings.replicates,
                    "total_simulations": self.runner.simulations,
                    "acceptance": np.nan if method.acceptance is None else method.acceptance,
                    "epsilon": step.epsilon,
                    "ess": step.ess,
                    "distance": np.median(distances) if len(distances) else np.nan,
                    "shift": shift,
                }
            )
