"""ABC-SMC (Toni et al. 2009), run by pyABC on simulations that the driver supplies."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyabc

from ..priors.space import log_prior
from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..settings import Settings
from ..weights import Array, effective_size, generator, normalised
from .adjustment import spread
from .estimate import Estimate, by_adjustment
from .protocol import LEAST_SIMULATIONS, Request, Step

#: The population's variance is doubled to make the next proposal (Beaumont et al. 2009).
WIDENING = 2.0
MAX_BATCH = 10_000
#: Before an emulator, a generation ends once it has simulated this many sets for each particle.
MAX_SETS_PER_PARTICLE = 6
#: pyABC writes about 4,000 statistics a second, so a population with more is kept without them.
MAX_STORED_STATISTICS = 10_000


class JointPrior(pyabc.DistributionBase):
    """The priors of a stage's own parameters, with the posterior of the earlier ones."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng

    def rvs(self, *args: Any, **kwargs: Any) -> pyabc.Parameter:
        problem = self.problem
        return _draw(problem, Proposal.prior(problem.given, problem.own), self.rng)

    def pdf(self, x: Any) -> float:
        space = self.problem.space
        values = np.array([[x[name] for name in space.names]])
        return float(np.exp(space.log_pdf(values, self.problem.given)[0]))


class GlobalTransition(pyabc.transition.Transition):
    """Proposes from a widened Gaussian mixture fitted to the whole population.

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
        z = self.problem.space.to_z(X[self.problem.space.names].to_numpy(), self.rng)
        fitted = Proposal.fit(z, w, self.problem.given, self.rng)
        self.proposal = fitted.widened(WIDENING).defended(wide=0.05, prior=0.05)

    def rvs_single(self) -> pyabc.Parameter:
        return _draw(self.problem, self.proposal, self.rng)

    def pdf(self, x: Any) -> float | Array:
        space, given = self.problem.space, self.problem.given
        values = np.column_stack([np.atleast_1d(x[name]) for name in space.names])
        z = space.to_z(values)
        ratio = self.proposal.log_density(z) - log_prior(z[:, given:])
        density = np.exp(ratio + space.log_pdf(values, given))
        return density if isinstance(x, pd.DataFrame) else float(density[0])


def _draw(problem: Problem, proposal: Proposal, rng: np.random.Generator) -> pyabc.Parameter:
    values = problem.space.values(proposal.draw(problem.draw_given(1, rng), rng))[0]
    return pyabc.Parameter(dict(zip(problem.space.names, values, strict=True)))


class ScaledDistance(pyabc.Distance):
    """The root mean square residual, each statistic in units of its spread in the last generation.

    The spread is never below the observation error, so a statistic that is mostly zero keeps a
    sensible weight.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.scale = problem.likelihood.whole_sd
        self.latest = np.empty((0, len(problem.names)))

    def update(self, t: int, get_sample: Any, total_sims: int) -> bool:
        self.scale = spread(self.problem, self.latest)
        return True

    def __call__(self, x: dict, x_0: dict, t: int | None = None, par: Any = None) -> float:
        residuals = np.array([x[name] - x_0[name] for name in self.problem.names]) / self.scale
        return float(np.sqrt(residuals @ residuals / len(residuals)))


class AcceptedSampler(pyabc.sampler.Sampler):
    """Hands pyABC a generation whose `particles` have been simulated and accepted already."""

    particles: list[pyabc.Particle]

    def sample_until_n_accepted(self, n: int, *args: Any, **kwargs: Any) -> pyabc.Sample:
        sample = self._create_empty_sample()
        sample.ok = len(self.particles) >= n
        for particle in self.particles:
            sample.append(particle)
        return sample


class AbcSmc:
    """The generations of one stage. Sets are proposed and accepted here, in a fixed order.

    Observation error is added to each simulation before it is compared, so that the population
    tends to the posterior as epsilon shrinks (Wilkinson 2013). pyABC's `History` is built in memory
    and copied to `history_file`, so that file is whole at any time and needs no locks. Rows of the
    table before `first_row` are not of these generations.
    """

    phase = "abc"
    is_due = False

    def __init__(
        self,
        name: str,
        problem: Problem,
        seed: int,
        settings: Settings,
        history_file: Path | None,
        first_row: int = 0,
    ) -> None:
        self._name, self._problem, self._seed, self._file = name, problem, seed, history_file
        self._settings, self._size = settings, settings.particles
        emulating = settings.method == "emulator"
        self._last = settings.generations or (2 if emulating else 0)
        self._most = MAX_SETS_PER_PARTICLE * self._size if emulating else np.inf
        self._rng = generator(seed, f"{name}/abc")
        self._sampler = AcceptedSampler()
        self._abc = pyabc.ABCSMC(
            pyabc.Model(name),
            JointPrior(problem, self._rng),
            ScaledDistance(problem),
            population_size=self._size,
            transitions=GlobalTransition(problem, self._rng),
            eps=pyabc.QuantileEpsilon(initial_epsilon=np.inf, alpha=0.5),
            sampler=self._sampler,
        )
        observed = dict(zip(problem.names, problem.observed, strict=True))
        with _quiet():
            self._history = self._abc.new("sqlite://", observed)
            self._history.stores_sum_stats = self._size * len(observed) <= MAX_STORED_STATISTICS
            self._abc.initialize_components_before_run(0.0, np.inf, 0.0, np.inf, None, 0.0)
        self._t, self._told, self._finished = 0, first_row, False
        self._is_waiting = False
        self._population: Particles | None = None
        self.acceptance: float | None = None
        # The present generation: its requests and sets so far, and the rows that it has accepted.
        self._requests, self._evaluated = 0, 0
        self._accepted: list[tuple[int, dict[str, float], float]] = []

    def ask(self) -> Request | None:
        if self._finished or self._is_waiting:
            return None
        self._is_waiting = True
        missing = self._size - len(self._accepted)
        if self._requests:  # Ask for a few to spare, as each batch ends in a wait.
            expected = (len(self._accepted) + 1) / (self._evaluated + 1)
            count = (missing + 2 * np.sqrt(missing)) / expected
        else:
            count = missing / (1.0 if self.acceptance is None else min(0.5, self.acceptance))
        self._requests += 1
        label = f"{self._name}/generation-{self._t + 1}.{self._requests}"
        size = ceil(min(count, MAX_BATCH, self._most - self._evaluated))
        proposal = self._abc.transitions[0].proposal
        return Request.draw(label, self._problem, proposal, size, self._seed)

    def tell(self, data: Dataset, remaining: int) -> Step | None:
        self._is_waiting = False
        self._accept(data)
        is_filled = len(self._accepted) >= self._size
        if not is_filled and remaining > 0 and self._evaluated < self._most:
            return None
        epsilon = float(self._abc.eps(self._t))
        self._store(data, self._accepted[: self._size] if is_filled or self._t == 0 else [])
        self._t, self._requests, self._evaluated, self._accepted = self._t + 1, 0, 0, []
        self._finished = not is_filled or self._t == self._last
        if (population := self._population) is None or data.succeeded.sum() < LEAST_SIMULATIONS:
            self._finished = True
            return None
        estimate = Estimate(population, "abc")
        if self._settings.method != "abc":
            estimate = by_adjustment(data, generator(self._seed, f"{self._name}/{self._t}"))
        if not is_filled:
            return Step(estimate, population=population)
        return Step(estimate, population.ess, epsilon if epsilon < np.inf else np.nan, population)

    def _accept(self, data: Dataset) -> None:
        """Put each new simulation, with observation error added, to pyABC's acceptor."""
        abc, problem = self._abc, self._problem
        unknown = problem.errors(data.z[self._told :])
        for row in range(self._told, len(data)):
            if data.succeeded[row]:
                errors = None if unknown is None else unknown[row - self._told]
                values = problem.likelihood.perturbed(data.statistics[row], errors, self._rng)
                seen = dict(zip(problem.names, values, strict=True))
                verdict = abc.acceptor(abc.distance_function, abc.eps, seen, abc.x_0, self._t, None)
                if verdict.accept:
                    self._accepted.append((row, seen, verdict.distance))
        self._evaluated, self._told = self._evaluated + len(data) - self._told, len(data)
        if self._evaluated:
            self.acceptance = len(self._accepted) / self._evaluated

    def _store(self, data: Dataset, accepted: list[tuple[int, dict[str, float], float]]) -> None:
        """Weight the accepted sets, and let pyABC record them and prepare the next generation."""
        abc, problem, space = self._abc, self._problem, self._problem.space
        self._sampler.particles, self._sampler.nr_evaluations_ = [], self._evaluated
        if accepted:
            rows = [row for row, _, _ in accepted]
            z, proposal = data.z[rows], abc.transitions[0].proposal
            weights = normalised(log_prior(z[:, problem.given :]) - proposal.log_density(z))
            distances = problem.distance(data.statistics[rows])
            self._population = Particles(z, weights, distances, effective_size(weights))
            for values, weight, (_, seen, distance) in zip(
                space.values(z).tolist(), weights, accepted, strict=True
            ):
                parameter = pyabc.Parameter(dict(zip(space.names, values, strict=True)))
                self._sampler.particles.append(pyabc.Particle(0, parameter, weight, seen, distance))
        abc.distance_function.latest = data.statistics[len(data) - self._evaluated :]
        with _quiet():
            abc.run_generation(self._t)
            self._history.done()
        if self._file is not None:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            partial = self._file.with_suffix(".partial")
            partial.write_bytes(self._history._session.connection().connection.serialize())
            partial.replace(self._file)

    def close(self) -> None:
        """Free pyABC's database."""
        self._history._session.close()
        self._history._engine.dispose()


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("ABC")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
