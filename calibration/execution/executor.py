"""The executor: it numbers, seeds, records and orders simulations, wherever they run."""

import math
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...diagnostic import log
from ...errors import nearest
from ..simulations.evaluation import Evaluation, OutOfTime, Simulator, TooManyFailures, derive_seed
from ..simulations.journal import Context, Journal
from .machine import this_machine
from .pool import Call, InlinePool, Pool
from .settings import ClusterSettings
from .submission import POLL_SECONDS, Submission

if TYPE_CHECKING:
    from distributed import Client

MIN_FAILURES_TO_STOP = 10


class Executor:
    """Runs simulations so that results depend on the seed alone, not on workers or faults.

    Use `open_executor` for one that runs on Dask, or `InlineExecutor`.

    Attributes
    ----------
    failures
        The label and outcome of every failed simulation that has been handed out.
    consumed, replayed
        How many outcomes have been handed out, and how many of them came from the journal.
    """

    def __init__(
        self,
        seed: int,
        pool: Pool,
        *,
        settings: ClusterSettings | None = None,
        journal: Journal | None = None,
        max_seconds: float | None = None,
    ) -> None:
        self.seed = seed
        self._told_of_moving = False
        self.failures: list[tuple[str, Evaluation]] = []
        self.consumed = 0
        self.replayed = 0
        self._pool = pool
        self._settings = settings or ClusterSettings()
        self.journal = journal
        self._deadline = math.inf if max_seconds is None else time.monotonic() + max_seconds

    def simulate(
        self,
        label: str,
        simulator: Simulator,
        parameters: Iterable[Mapping[str, float]],
        *,
        required: Sequence[str] = (),
        ahead: bool = True,
        seeds: Iterable[int] | None = None,
    ) -> Generator[Evaluation, None, None]:
        """Yield the outcome of each parameter set, in the order given.

        Parameters
        ----------
        label
            Names this series in the journal and in its seeds. Another simulator needs another
            label, because the journal knows a simulation by label, index, parameters and seed.
        simulator
            A picklable ``(parameters, seed) -> statistics``. If it has a ``load()`` method, each
            process calls that first, outside the time limit.
        parameters
            It may be endless. It is read ahead of the outcomes, by an amount that depends on the
            workers, so it must share no random generator with anything else. Close the returned
            generator to stop early.
        required
            A simulation that lacks a finite value for one of these statistics has failed.
        ahead
            If false, a parameter set is read only once the outcome before it has been taken.
        seeds
            A seed for each parameter set, in place of those derived from the executor's.

        Raises
        ------
        OutOfTime
            If the time limit has passed and the next outcome is not at hand.
        TooManyFailures
            If clearly more than the tolerated share of this series failed.
        """
        with closing(self._open(label, simulator, parameters, seeds)) as submission:
            yield from self.collect(submission, required=required, ahead=ahead)

    def submit(
        self, label: str, simulator: Simulator, parameters: Sequence[Mapping[str, float]]
    ) -> Submission:
        """Start what `simulate` would, and return at once. `collect` it later, and close it."""
        submission = self._open(label, simulator, parameters, None)
        submission.send_all()
        return submission

    def collect(
        self, submission: Submission, *, required: Sequence[str] = (), ahead: bool = True
    ) -> Iterator[Evaluation]:
        """Yield the outcomes of a submission, as `simulate` does."""
        label, failed = submission.label, []
        for outcome in submission.in_order(ahead):
            outcome = _checked(outcome, required)
            self.consumed += 1
            if outcome.index in submission.recalled:
                submission.recalled.remove(outcome.index)
                self.replayed += 1
            if outcome.error is not None:
                failed.append(outcome)
                self.failures.append((label, outcome))
                if self._too_many(len(failed), outcome.index + 1):
                    # The cause may be outside the study, and mended before the next attempt.
                    later = (_checked(each, required) for each in submission.finished.values())
                    if self.journal:
                        self.journal.retry(label, (x.index for x in (*failed, *later) if x.error))
                    raise TooManyFailures(label, failed[0], len(failed), outcome.index + 1)
            yield outcome

    def _open(
        self,
        label: str,
        simulator: Simulator,
        parameters: Iterable[Mapping[str, float]],
        seeds: Iterable[int] | None,
    ) -> Submission:
        if seeds is None:
            seeds = (derive_seed(self.seed, label, index) for index in count())
        calls = (
            Call(index, {name: float(value) for name, value in values.items()}, int(seed))
            for index, (values, seed) in enumerate(zip(parameters, seeds, strict=False))
        )
        stream, limit = self._pool.stream(simulator), self._settings.time_limit_seconds
        return Submission(label, stream, calls, self.journal, limit, self._deadline)

    def once(self, simulator: Simulator, parameters: dict[str, float], seed: int) -> Evaluation:
        """Run a simulation that tests the simulator. It is neither recalled, kept nor counted."""
        with closing(self._pool.stream(simulator)) as stream:
            stream.submit([Call(0, parameters, seed)])
            while not (arrived := stream.collect(POLL_SECONDS)):
                if time.monotonic() > self._deadline:
                    raise OutOfTime("The time limit has passed.")
        self._pool.usage.simulations -= 1
        return arrived[0]

    def already_run(self, label: str, index: int, proposed: dict[str, float]) -> dict[str, float]:
        """Return `proposed`, or the set that stood in its place before the run changed machines.

        A caller that can use either saves that simulation by asking for this one.
        """
        ran = self.journal.from_elsewhere(label, index, proposed) if self.journal else None
        if ran and not self._told_of_moving:
            self._told_of_moving = True
            log.info(
                "Note: this run has moved to another processor or other libraries, which round "
                "differently. Its recorded simulations are used, and the posterior is as sound, "
                "but will not have the same bytes as that of an unbroken run."
            )
        return ran or proposed

    def usage(self) -> dict[str, Any]:
        """Return what the workers have done since the first simulation was sent to them."""
        return self._pool.usage.summary() | {"simulations_replayed": self.replayed}

    def _too_many(self, failed: int, total: int) -> bool:
        """Whether failures exceed the tolerated share by more than three standard deviations."""
        share = self._settings.max_failed_share
        allowed = share * total + 3 * math.sqrt(total * share * (1 - share))
        return failed >= MIN_FAILURES_TO_STOP and failed > allowed


def _checked(outcome: Evaluation, required: Sequence[str]) -> Evaluation:
    """Turn an outcome that lacks a required statistic into a failure."""
    statistics = outcome.statistics
    if statistics is None:
        return outcome
    for name in required:
        if name not in statistics:
            returned = ", ".join(list(statistics)[:12]) or "nothing"
            error = f"The simulator returned no statistic '{name}'. It returned: {returned}."
            if meant := nearest(name, statistics):
                error += f" Did you mean '{meant}'?"
        elif not math.isfinite(statistics[name]):
            error = f"The statistic '{name}' is {statistics[name]}."
        else:
            continue
        return replace(outcome, statistics=None, error=error)
    return outcome


class InlineExecutor(Executor):
    """An executor that simulates in this process, one call at a time, with the same seeds."""

    def __init__(self, seed: int, *, max_seconds: float | None = None) -> None:
        super().__init__(seed, InlinePool(), max_seconds=max_seconds)


@contextmanager
def open_executor(
    seed: int,
    *,
    settings: ClusterSettings | None = None,
    journal: Path | None = None,
    plan: str | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: "Client | None" = None,
    max_seconds: float | None = None,
) -> Iterator[Executor]:
    """Open an executor on Dask. The cluster is started or reached when it is first needed.

    Parameters
    ----------
    seed
        The seed from which every simulation's seed derives.
    settings
        The study's ``[cluster]`` table.
    journal
        The file in which outcomes are recorded, and from which they are replayed.
    plan
        Names whatever, besides the study, decides the proposals. `Executor.already_run` needs it.
    workers
        How many simulations run at once on this machine. The default is one a core.
    scheduler
        The address or scheduler file of a running Dask cluster.
    client
        A Dask client, which is left open.
    max_seconds
        The wall-clock time, from now, after which nothing more is simulated.
    """
    from .cluster import Cluster
    from .dask_pool import DaskPool

    settings = settings or ClusterSettings()
    cluster = Cluster(settings, workers=workers, scheduler=scheduler, client=client)
    with ExitStack() as stack:
        context = None if plan is None else Context(plan, this_machine())
        record = stack.enter_context(closing(Journal(journal, context))) if journal else None
        pool = stack.enter_context(closing(DaskPool(cluster, settings)))
        yield Executor(seed, pool, settings=settings, journal=record, max_seconds=max_seconds)
