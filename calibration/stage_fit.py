"""Fits one stage: ABC-SMC generations, emulator rounds, and a check by fresh simulation.

The first stage's generations and rounds do not depend on the budget, which only decides where they
are cut. So a larger budget repeats the same parameter sets, and the journal supplies their results.
"""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .bank import Bank, Batch, Problem, Runner, generator
from .checks.objections import from_fresh_runs
from .checks.settling import MAX_R_HAT, least_within
from .estimate import LOW_ESS, Estimate, by_adjustment, by_emulation, judged, region_of
from .sampling.proposal import Proposal
from .settings import Settings
from .space import Array, Particles
from .stages import Stage

#: Successful simulations below which there is no posterior.
LEAST_SIMULATIONS = 10
ROUND_GROWTH = 1.6
#: One set in this many is run twice in a round, which tells the emulator's misfit from noise.
REPEAT_EVERY = 10


@dataclass
class StageFit:
    """One stage's calibration, readable at any point.

    Attributes
    ----------
    budget
        Parameter sets that the stage may simulate, with its check.
    on_simulation, on_fitting, on_estimate
        Called after each parameter set, before each fit of the emulator, and after each generation
        or round.
    path
        Each posterior so far, with the number of sets simulated for it.
    held_out
        The held-out targets' statistics, for each set in the bank.
    predictive
        All statistics of each fresh simulation of the posterior.
    """

    stage: Stage
    problem: Problem
    settings: Settings
    runner: Runner
    budget: int
    seed: int
    on_simulation: Callable[[], None] = lambda: None
    on_estimate: Callable[[], None] = lambda: None
    on_fitting: Callable[[], None] = lambda: None
    bank: Bank = field(default_factory=Bank)
    estimate: Estimate | None = None
    abc: Particles | None = None
    rows: list[dict[str, Any]] = field(default_factory=list)
    path: list[tuple[int, Particles]] = field(default_factory=list)
    held_out: list[list[float]] = field(default_factory=list)
    predictive: list[dict[str, float]] = field(default_factory=list)
    phase: str = "abc"
    acceptance: float | None = None
    finished: bool = False
    _spent_in_vain: int = 0  # On a check that refused an early end.

    def run(self, history_dir: Path | None) -> None:
        """Simulate until the posterior has settled, the budget is spent or time runs out."""
        self._generations(history_dir)
        if self.settings.method == "emulator" and self.estimate is not None:
            self._rounds()
        if self.estimate is not None and self.phase != "check" and not self.runner.out_of_time:
            self._check(self.estimate)
        self.finished = self.estimate is not None and not self.runner.out_of_time

    def rng(self, label: str) -> np.random.Generator:
        return generator(self.seed, f"{self.stage.name}/{label}")

    def settled_within(self, estimate: Estimate | None) -> float:
        """Return the least `stop_within` that a posterior of the simulations so far meets."""
        if estimate is None or estimate.objections or estimate.emulated is None:
            return np.inf
        found = self.problem.own_names, estimate.particles, estimate.emulated.doubt
        return least_within(*found, len(self.bank), self.path)

    @property
    def particles(self) -> int:
        """The size of a generation.

        A later stage cannot reuse simulations under a larger budget anyway, so it fits its
        generations to its budget and leaves room for rounds.
        """
        if self.problem.given and self.settings.method == "emulator":
            return min(self.settings.particles, max(20, self.budget // 4))
        return self.settings.particles

    @property
    def _check_size(self) -> int:
        return min(self.settings.predictive_draws, self.budget // 5)

    @property
    def _left(self) -> int:
        used = len(self.bank) + self._spent_in_vain
        return 0 if self.runner.out_of_time else self.budget - self._check_size - used

    def _simulate(
        self,
        label: str,
        proposal: Proposal,
        size: int,
        each: Callable[[dict[str, float] | None], None],
    ) -> Batch | None:
        if self._left <= 0:
            return None
        rng = self.rng(label)
        scores = proposal.draw(self.problem.draw_given(size, rng), rng)[: self._left]
        repeats = np.zeros(len(scores), dtype=bool)
        if self.phase == "emulator":
            repeats[REPEAT_EVERY - 1 :: REPEAT_EVERY] = True
            scores[repeats] = scores[np.flatnonzero(repeats) - 1]
        label = f"{self.stage.name}/{label}"
        others = [target.name for target in self.stage.targets if target.held_out]

        def keep(statistics: dict[str, float] | None) -> None:
            self.held_out.append([(statistics or {}).get(name, np.nan) for name in others])
            each(statistics)

        statistics = self.runner.run(label, self.stage.simulator, self.problem, scores, keep)
        if not (done := len(statistics)):
            return None
        batch = Batch.of(self.problem, proposal, scores[:done], statistics, repeats[:done])
        self.bank.batches.append(batch)
        return batch

    def _generations(self, history_dir: Path | None) -> None:
        from .abc.smc import ExecutorSampler, run_generations  # pyABC takes seconds to import.

        def simulate(label: str, proposal: Proposal, size: int, judge: Any) -> Batch | None:
            def each(statistics: dict[str, float] | None) -> None:
                judge(statistics)
                self.acceptance = sampler.acceptance
                self.on_simulation()

            return self._simulate(label, proposal, size, each)

        settings, emulating = self.settings, self.settings.method == "emulator"
        sampler = ExecutorSampler(self.problem, simulate, self.rng("abc"))
        file = re.sub(r"[^\w.-]", "_", self.stage.name) + ".db"
        generations = run_generations(
            self.stage.name,
            sampler,
            self.particles,
            min_acceptance=1 / 6 if emulating else 0.0,
            history_file=history_dir and history_dir / file,
        )
        last = settings.generations or (2 if emulating else 0)
        if self.particles < settings.particles:  # A second would leave nothing for the rounds.
            last = 1
        with closing(generations):
            for number in count(1):
                before = len(self.bank)
                epsilon = next(generations)
                self.abc = sampler.population
                if self.abc is None or self.bank.succeeded.sum() < LEAST_SIMULATIONS:
                    return
                if settings.method == "abc":
                    self.estimate = Estimate(self.abc, "abc")
                else:
                    self.estimate = by_adjustment(self.problem, self.bank, self.rng(str(number)))
                self._record(before, epsilon, None if epsilon is None else self.abc.ess)
                if epsilon is None or number == last or self._left <= 0:
                    return

    def _rounds(self) -> None:
        assert self.estimate is not None and self.abc is not None
        self.phase, self.acceptance = "emulator", None
        problem, rng = self.problem, self.rng("round-0")
        region = Proposal.fit(self.abc.scores, self.abc.weights, problem.given, rng)
        before = len(self.bank)
        for number in count(1):
            self.on_fitting()
            if number == 1:  # A first look, to find where the emulator must be exact.
                first = by_emulation(problem, self.bank, region, rng, final=False)
                region = region_of(problem, first, 4.0, rng)
            estimate = by_emulation(problem, self.bank, region, rng, final=self._left <= 0)
            settled = self._settled(estimate, region) if number > 1 else None
            self.estimate = settled or estimate
            self._record(before, None, self.estimate.particles.ess)
            if self._left <= 0 or (settled and self._ends_with(settled)):
                return
            region = region_of(problem, estimate, max(2.0, 5.0 - number), rng)
            size = round(self.particles * ROUND_GROWTH**number)
            proposal, before = region.defended(wide=0.1, prior=0.03), len(self.bank)
            self._simulate(f"round-{number}", proposal, size, lambda _: self.on_simulation())
            rng = self.rng(f"fit-{number}")

    def _settled(self, rough: Estimate, region: Proposal) -> Estimate | None:
        """Return the final posterior, if it is good enough to end the stage before its budget."""
        within = self.settings.stop_within
        if within is None or self._spent_in_vain or self._left <= self._check_size:
            return None
        if self.settled_within(rough) > within:
            return None
        rng = self.rng(f"final-{len(self.bank)}")
        final = by_emulation(self.problem, self.bank, region, rng, final=True)
        is_mixed = final.emulated and final.emulated.sample.r_hat.max() <= MAX_R_HAT
        is_good = is_mixed and final.particles.ess >= LOW_ESS
        return final if is_good and self.settled_within(final) <= within else None

    def _ends_with(self, settled: Estimate) -> bool:
        """Check a settled posterior. If fresh simulations object, the whole budget is spent."""
        self._check(settled)
        if self.runner.out_of_time or not (self.estimate and self.estimate.objections):
            return True
        self.phase, self.predictive, self._spent_in_vain = "emulator", [], self._check_size
        return False

    def _check(self, estimate: Estimate) -> None:
        """Simulate the posterior afresh; if that contradicts the emulator, fall back."""
        self.phase, self.acceptance = "check", None
        size = self._check_size
        scores = estimate.particles.draw(size, self.rng("check"))
        if (emulated := estimate.shown_emulated) is None:
            self._predict("check", scores)
            return
        # The emulator is judged on the first half, so that the rest can go to its replacement.
        half = -(-size // 2)
        statistics = self.problem.errors.compared(self._predict("check", scores[:half]))
        done = scores[: len(statistics)]
        if found := from_fresh_runs(emulated.emulator, emulated.particles, done, statistics):
            found = estimate.objections | found
            self.estimate = judged(emulated, found, self.bank, self.rng("fallback"))
            if self.estimate.method != "emulator":
                self.predictive = []
                scores = self.estimate.particles.draw(size, self.rng("fallback-check"))
        if not self.runner.out_of_time:
            self._predict("check-rest", scores[half:])

    def _predict(self, label: str, scores: Array) -> Array:
        def each(statistics: dict[str, float] | None) -> None:
            if statistics is not None:
                self.predictive.append(statistics)
            self.on_simulation()

        simulator = self.stage.check_simulator or self.stage.simulator
        label = f"{self.stage.name}/{label}-{len(self.bank)}"
        return self.runner.run(label, simulator, self.problem, scores, each)

    def _record(self, before: int, epsilon: float | None, ess: float | None) -> None:
        assert self.estimate is not None
        particles, given = self.estimate.particles, self.problem.given
        moves = np.abs(particles.mean - self.path[-1][1].mean) / particles.sd if self.path else None
        shift = np.nan if moves is None else moves[given:].max()
        self.path.append((len(self.bank), particles))
        misses = self.problem.miss(self.bank.statistics[before:][self.bank.succeeded[before:]])
        if len(self.bank) > before:
            self.rows.append(
                {
                    "stage": self.stage.name,
                    "phase": self.phase,
                    "generation": len(self.rows) + 1,
                    "simulations": (len(self.bank) - before) * self.settings.replicates,
                    "total_simulations": self.runner.simulations,
                    "acceptance": np.nan if self.acceptance is None else self.acceptance,
                    "epsilon": epsilon if epsilon is not None and epsilon < np.inf else np.nan,
                    "ess": np.nan if ess is None else ess,
                    "distance": np.median(misses) if len(misses) else np.nan,
                    "shift": shift,
                }
            )
        self.on_estimate()
