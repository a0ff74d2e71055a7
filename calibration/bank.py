"""A stage's inference problem, and every simulation that has been run for it."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from ..targets.target import Target
from .execution import Executor, OutOfTime
from .observation import Errors
from .sampling.proposal import Proposal
from .space import Array, Particles, Space, log_prior
from .stages import Simulator

#: Statistics are held within this many sd, so that a simulation that blows up overflows nothing.
FARTHEST = 1e30


def generator(seed: int, label: str) -> np.random.Generator:
    """Return a random stream that depends on the seed and the label alone."""
    return np.random.default_rng(list(sha256(f"{seed}/{label}".encode()).digest()))


@dataclass(frozen=True)
class Problem:
    """What one stage infers.

    Attributes
    ----------
    space
        The earlier stages' parameters, then this stage's own.
    targets
        The fitted targets.
    noise_share
        How much of the simulator's variance is in the observations: 1 for one run, 1 / n for the
        mean of n, and 0 for the expected value.
    earlier
        The posterior of the earlier stages.
    inert
        The parameters that are known not to move the targets.
    """

    space: Space
    targets: Sequence[Target]
    noise_share: float = 1.0
    earlier: Particles | None = None
    inert: Sequence[str] = ()

    @property
    def given(self) -> int:
        """The number of parameters of earlier stages."""
        return 0 if self.earlier is None else self.earlier.scores.shape[1]

    @property
    def own(self) -> int:
        """The number of this stage's parameters."""
        return len(self.space.names) - self.given

    @property
    def own_names(self) -> list[str]:
        return self.space.names[self.given :]

    @cached_property
    def names(self) -> list[str]:
        return [target.name for target in self.targets]

    @cached_property
    def observed(self) -> Array:
        return np.array([target.value for target in self.targets], dtype=float)

    @cached_property
    def errors(self) -> Errors:
        return Errors(self.targets)

    @property
    def sd(self) -> Array:
        """Each target's error without its bias. It gives a scale; `errors` has the whole law."""
        return self.errors.sd

    def draw_given(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from the earlier stages' posterior."""
        return np.empty((count, 0)) if self.earlier is None else self.earlier.draw(count, rng)

    def miss(self, statistics: Array) -> Array:
        """Return each row's root mean square miss of the targets, in units of their error."""
        return np.sqrt((self.errors.whiten(statistics - self.observed) ** 2).mean(axis=-1))


@dataclass(frozen=True)
class Batch:
    """Parameter sets drawn from one proposal, with their statistics (NaN where one failed).

    A set marked in `repeats` is the one before it, run again with another seed. `statistics` are as
    they are compared with the targets, and `raw` as they were simulated.
    """

    proposal: Proposal
    scores: Array
    statistics: Array
    repeats: NDArray[np.bool_]
    raw: Array

    @classmethod
    def of(
        cls, problem: Problem, proposal: Proposal, scores: Array, raw: Array, repeats: Array
    ) -> "Batch":
        return cls(proposal, scores, problem.errors.compared(raw), repeats, raw)


@dataclass
class Bank:
    """All of a stage's simulations, rejected and failed ones too."""

    batches: list[Batch] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(len(batch.scores) for batch in self.batches)

    @property
    def scores(self) -> Array:
        return np.vstack([batch.scores for batch in self.batches])

    @property
    def statistics(self) -> Array:
        return np.vstack([batch.statistics for batch in self.batches])

    @property
    def raw(self) -> Array:
        return np.vstack([batch.raw for batch in self.batches])

    @property
    def repeats(self) -> NDArray[np.bool_]:
        return np.concatenate([batch.repeats for batch in self.batches])

    @property
    def succeeded(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.statistics[:, 0])

    def pairs(self, rows: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return each set that was run twice, as two row numbers among the chosen `rows`."""
        second = np.flatnonzero(self.repeats & rows & np.roll(rows, 1))
        return np.cumsum(rows)[second, None] - [2, 1]

    def is_steady(self, sd: Array) -> bool:
        """Whether sets that were run twice show next to no chance, beside the errors `sd`."""
        runs = self.statistics[self.succeeded][self.pairs(self.succeeded)]
        return len(runs) >= 3 and bool((((runs[:, 0] - runs[:, 1]) / sd) ** 2).mean(0).max() < 0.02)

    def as_prior_sample(self, given: int) -> tuple[Array, Array, Array]:
        """Return scores, statistics and log weights that make them a sample of the prior.

        Each set is weighted against the mixture of all proposals (Cornuet et al. 2012), which is
        far steadier than weighting it against its own.
        """
        keep = self.succeeded
        scores = self.scores[keep]
        density = np.full(len(scores), -np.inf)
        for batch in self.batches:
            count = np.log(len(batch.scores))
            density = np.logaddexp(density, count + batch.proposal.log_density(scores))
        return scores, self.statistics[keep], log_prior(scores[:, given:]) - density


@dataclass
class Runner:
    """Simulates parameter sets on the executor, averages replicates and keeps count.

    Whole batches are sent and consumed, so no simulation is wasted and the count is exact.
    """

    executor: Executor
    replicates: int = 1
    simulations: int = 0
    failures: int = 0
    first_error: str = ""
    out_of_time: OutOfTime | None = None

    def run(
        self,
        label: str,
        simulator: Simulator,
        problem: Problem,
        scores: Array,
        each: Callable[[dict[str, float] | None], None] = lambda statistics: None,
    ) -> Array:
        """Return the fitted statistics, a row per set; fewer rows if time ran out.

        `each` receives all the statistics of each set as it finishes, or None if it failed.
        """
        sets: list[dict[str, float]] = []
        replaced: dict[bytes, dict[str, float]] = {}
        for row, drawn in enumerate(problem.space.values(scores)):
            proposed = dict(zip(problem.space.names, drawn.tolist(), strict=True))
            chosen = self.executor.already_run(label, row * self.replicates, proposed)
            if chosen is proposed:  # A set that is run twice must stay a pair.
                chosen = replaced.get(drawn.tobytes(), proposed)
            if chosen is not proposed:  # Another machine began this run: `scores` follows it.
                replaced[drawn.tobytes()] = chosen
                scores[row] = problem.space.scores(np.array([[chosen[n] for n in proposed]]))[0]
            sets += [chosen] * self.replicates
        table = np.full((len(scores), len(problem.names)), np.nan)
        done, limit = 0, np.abs(problem.observed) + FARTHEST * problem.sd
        runs: list[dict[str, float] | None] = []
        try:
            with closing(
                self.executor.simulate(label, simulator, sets, required=problem.names)
            ) as it:
                for outcome in it:
                    self.simulations += 1
                    if outcome.error is not None:
                        self.failures += 1
                        self.first_error = self.first_error or outcome.error
                    runs.append(outcome.statistics)
                    if len(runs) == self.replicates:
                        mean = _average(runs)
                        if mean is not None:
                            values = np.array([mean[name] for name in problem.names])
                            table[done] = np.minimum(np.maximum(values, -limit), limit)
                            held = zip(problem.names, table[done].tolist(), strict=True)
                            mean = mean | dict(held)
                        done, runs = done + 1, []
                        each(mean)
        except OutOfTime as stop:
            self.out_of_time = stop
        return table[:done]


def _average(runs: list[dict[str, float] | None]) -> dict[str, float] | None:
    good = [run for run in runs if run is not None]
    if len(good) < len(runs):
        return None
    if len(good) == 1:
        return good[0]
    return {name: sum(run.get(name, np.nan) for run in good) / len(good) for name in good[0]}
