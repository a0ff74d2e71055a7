"""ABC-SMC, run by pyABC through a seeded sampler that simulates on the executor."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyabc

from ..bank import Batch, Problem
from ..sampling.proposal import Proposal
from ..space import Array, Particles, effective_size, log_prior, normalised
from .adjustment import spread

#: The population's variance is doubled to make the next proposal (Beaumont et al. 2009).
WIDENING = 2.0
MAX_BATCH = 10_000

#: ``simulate(label, proposal, count, each)`` runs up to `count` sets, within budget and time, and
#: passes the statistics of each to `each` as they arrive. It returns None if it may run no more.
Simulate = Callable[[str, Proposal, int, Callable[[dict[str, float] | None], None]], Batch | None]


class JointPrior(pyabc.DistributionBase):
    """The priors of a stage's own parameters, with the posterior of the earlier ones."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng

    def rvs(self, *args: Any, **kwargs: Any) -> pyabc.Parameter:
        problem = self.problem
        return _draw(problem, Proposal.prior(problem.given, problem.own), self.rng)

    def pdf(self, x: Any) -> float:
        space, given = self.problem.space, self.problem.given
        own = zip(space.names[given:], space.priors[given:], strict=True)
        return float(np.prod([prior.pdf(x[name]) for name, prior in own]))


class GlobalTransition(pyabc.transition.Transition):
    """Proposes from a widened Gaussian mixture fitted to the whole population's scores.

    pyABC's default, a narrow kernel around each particle, collapses to a few heavy particles once
    there are about ten parameters.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.proposal = Proposal.prior(problem.given, problem.own)

    def __deepcopy__(self, memo: dict[int, Any]) -> "GlobalTransition":
        copy = GlobalTransition(self.problem, self.rng)  # pyABC copies it in each generation.
        copy.proposal = self.proposal
        return copy

    def fit(self, X: pd.DataFrame, w: Array) -> None:
        scores = self.problem.space.scores(X[self.problem.space.names].to_numpy(), self.rng)
        fitted = Proposal.fit(scores, w, self.problem.given, self.rng)
        self.proposal = fitted.widened(WIDENING).defended(wide=0.05, prior=0.05)

    def rvs_single(self) -> pyabc.Parameter:
        return _draw(self.problem, self.proposal, self.rng)

    def pdf(self, x: Any) -> float | Array:
        space, given = self.problem.space, self.problem.given
        values = np.column_stack([np.atleast_1d(x[name]) for name in space.names])
        scores = space.scores(values)
        density = np.exp(self.proposal.log_density(scores) - log_prior(scores[:, given:]))
        for i in range(given, len(space.names)):
            density *= space.priors[i].pdf(values[:, i])
        return density if isinstance(x, pd.DataFrame) else float(density[0])


def _draw(problem: Problem, proposal: Proposal, rng: np.random.Generator) -> pyabc.Parameter:
    values = problem.space.values(proposal.draw(problem.draw_given(1, rng), rng))[0]
    return pyabc.Parameter(dict(zip(problem.space.names, values, strict=True)))


class ScaledDistance(pyabc.Distance):
    """The root mean square miss, each statistic in units of its spread in the last generation.

    The spread is never below the observation error, so a statistic that is mostly zero keeps a
    sensible weight.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.scale = problem.errors.whole_sd
        self.latest: list[Array] = []

    def update(self, t: int, get_sample: Any, total_sims: int) -> bool:
        self.scale = spread(self.problem, np.vstack(self.latest))
        self.latest = []
        return True

    def __call__(self, x: dict, x_0: dict, t: int | None = None, par: Any = None) -> float:
        misses = np.array([x[name] - x_0[name] for name in self.problem.names]) / self.scale
        return float(np.sqrt(misses @ misses / len(misses)))


class ExecutorSampler(pyabc.sampler.Sampler):
    """Proposes and accepts on the driver, in a fixed order; workers only simulate.

    Observation error is added to each simulation before it is compared, so that the population
    tends to the posterior as epsilon shrinks.

    Attributes
    ----------
    population
        The latest accepted population. Only the first generation's may be short.
    acceptance
        The share accepted so far in this generation.
    """

    def __init__(self, problem: Problem, simulate: Simulate, rng: np.random.Generator) -> None:
        super().__init__()
        self.problem, self.simulate, self.rng = problem, simulate, rng
        self.population: Particles | None = None
        self.acceptance = 1.0

    def sample_until_n_accepted(
        self, n: int, simulate_one: Any, t: int, *, max_eval: float = np.inf, **kwargs: Any
    ) -> pyabc.Sample:
        problem, analysis = self.problem, kwargs["ana_vars"]
        proposal = analysis.transitions[0].proposal
        accepted: list[tuple[int, dict[str, float], float]] = []
        batches: list[Batch] = []
        expected = 1.0 if t == 0 else min(0.5, self.acceptance)
        self.nr_evaluations_ = 0

        def judge(statistics: dict[str, float] | None) -> None:
            if statistics is not None:
                values = problem.errors.compared(np.array([statistics[k] for k in problem.names]))
                values += problem.errors.draw_at_level(self.rng)
                seen = dict(zip(problem.names, values, strict=True))
                verdict = analysis.acceptor(
                    analysis.distance_function, analysis.eps, seen, analysis.x_0, t, None
                )
                if verdict.accept:
                    accepted.append((self.nr_evaluations_, seen, verdict.distance))
            self.nr_evaluations_ += 1
            self.acceptance = len(accepted) / self.nr_evaluations_

        while len(accepted) < n and self.nr_evaluations_ < max_eval:
            missing = n - len(accepted)
            # After the first batch, ask for a few to spare: each batch ends in a wait.
            count = (missing + 2 * np.sqrt(missing) * bool(batches)) / expected
            count = ceil(min(count, MAX_BATCH, max_eval - self.nr_evaluations_))
            batch = self.simulate(f"generation-{t + 1}.{len(batches) + 1}", proposal, count, judge)
            if batch is None:
                break
            batches.append(batch)
            analysis.distance_function.latest.append(batch.statistics)
            expected = (len(accepted) + 1) / (self.nr_evaluations_ + 1)

        sample = self._create_empty_sample()
        sample.ok = len(accepted) >= n
        accepted = accepted[:n]
        if not accepted or (t > 0 and not sample.ok):
            return sample
        rows = [row for row, _, _ in accepted]
        scores = np.vstack([batch.scores for batch in batches])[rows]
        misses = problem.miss(np.vstack([batch.statistics for batch in batches])[rows])
        weights = normalised(log_prior(scores[:, problem.given :]) - proposal.log_density(scores))
        self.population = Particles(scores, weights, misses, effective_size(weights))
        for values, weight, (_, seen, distance) in zip(
            problem.space.values(scores).tolist(), weights, accepted, strict=True
        ):
            parameter = pyabc.Parameter(dict(zip(problem.space.names, values, strict=True)))
            sample.append(pyabc.Particle(0, parameter, weight, seen, distance))
        return sample


def run_generations(
    name: str,
    sampler: ExecutorSampler,
    particles: int,
    *,
    min_acceptance: float,
    history_file: Path | None,
) -> Generator[float | None, None, None]:
    """Run a generation each time that it is advanced, and yield its epsilon.

    A generation that cannot be filled yields None, and is the last. pyABC's `History` is built in
    memory and copied to `history_file`, so that file is whole at any time and needs no locks.
    """
    problem = sampler.problem
    abc = pyabc.ABCSMC(
        pyabc.Model(name),
        JointPrior(problem, sampler.rng),
        ScaledDistance(problem),
        population_size=particles,
        transitions=GlobalTransition(problem, sampler.rng),
        eps=pyabc.QuantileEpsilon(initial_epsilon=np.inf, alpha=0.5),
        sampler=sampler,
    )
    with _quiet():
        history = abc.new("sqlite://", dict(zip(problem.names, problem.observed, strict=True)))
        t = abc.initialize_components_before_run(0.0, np.inf, min_acceptance, np.inf, None, 0.0)
    try:
        while True:
            with _quiet():
                filled = abc.run_generation(t)["successful"]
                history.done()
            if history_file is not None:
                history_file.parent.mkdir(parents=True, exist_ok=True)
                partial = history_file.with_suffix(".partial")
                partial.write_bytes(history._session.connection().connection.serialize())
                partial.replace(history_file)
            yield float(abc.eps(t)) if filled else None
            if not filled:
                return
            t += 1
    finally:
        history._session.close()
        history._engine.dispose()


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("ABC")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
