"""Sends simulations to Dask in batches, and watches that someone is there to run them."""

import asyncio
import pickle
import time
import uuid
import warnings
from collections.abc import Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple

from ...diagnostic import log
from ...errors import CascadefitError, InputError
from ..simulations.evaluation import Evaluation, Simulator
from . import worker
from .cluster import CLOSE_SECONDS, Cluster
from .pool import Call, Stream, Usage
from .settings import ClusterSettings

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as DaskFuture

#: Quick simulations share a task, up to this much work, since Dask spends milliseconds on one.
BATCH_SECONDS = 0.1
MAX_BATCH = 500
#: On a large cluster batches are longer still, so that about this many tasks end each second.
TASKS_PER_SECOND = 50
#: A series that is sent whole has at least this many tasks for each worker, so they end together.
TASKS_PER_WORKER = 4
#: Each stream's priority is this much below that of the one before.
LONGEST_STREAM = 10**9
#: A simulator whose pickle is larger is sent only to workers that ask for it.
INLINE_BYTES = 8192
#: Dask gives a task up after it has lost several workers. It is sent this many times in all.
SUBMISSIONS = 3
WATCH_SECONDS = 0.5
NOTICE_SECONDS = 3


class DaskPool:
    """The workers of a cluster, as one executor uses them."""

    def __init__(self, cluster: Cluster, settings: ClusterSettings) -> None:
        self.usage = Usage()
        self.settings = settings
        self.name = uuid.uuid4().hex
        self.is_local = cluster.is_local
        self._cluster = cluster
        self._client: Client | None = None
        self._watch: Future[None] | None = None
        self._last_worker_seen = self._last_answer = 0.0
        self._told_of_waiting = False
        #: How many streams have begun, and the mean time of a simulation in the latest to answer.
        self.streams, self.pace = 0, 0.0

    @property
    def client(self) -> "Client":
        """The client, connected at its first use."""
        if self._client is None:
            self._client = self._cluster.connect()
            self.usage.workers = sum(self._client.nthreads().values())
            self._last_worker_seen = time.monotonic()
            self._watch = self.in_background(self._count_workers())
        return self._client

    @property
    def tasks_wanted(self) -> int:
        """One task running and one waiting for each thread, and a backlog for a cluster to see."""
        _ = self.client
        return 2 * self.usage.workers + (0 if self._cluster.is_local else self.settings.backlog)

    def stream(self, simulator: Simulator) -> Stream:
        """Begin a series of calls of `simulator`."""
        self.streams += 1
        return _DaskStream(self, simulator)

    def in_background(self, coroutine: Coroutine[Any, Any, None]) -> Future[None]:
        """Run a coroutine on the client's own event loop, which is not the caller's."""
        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)

    async def _count_workers(self) -> None:
        while self.client.status in ("running", "connecting"):
            with suppress(OSError, AttributeError, RuntimeError):  # `check` reports the loss.
                self.usage.workers = sum((await self.client.nthreads()).values())
            if self.usage.workers:
                self._last_worker_seen = time.monotonic()
                self._told_of_waiting = False
            await asyncio.sleep(WATCH_SECONDS)

    def check(self) -> None:
        """Raise an error if waiting longer would be a hang."""
        if self.client.status not in ("running", "connecting"):
            raise CascadefitError("The connection to the Dask scheduler was lost.")
        if self.usage.workers:
            return
        self._cluster.check()
        waited, limit = time.monotonic() - self._last_worker_seen, self._cluster.worker_wait_seconds
        if waited > limit:
            raise CascadefitError(
                f"The Dask cluster has had no workers for {limit:g} s. Start some with "
                "`dask worker ADDRESS`, or raise worker_wait_seconds under [cluster]."
            )
        if waited > NOTICE_SECONDS and not self._told_of_waiting:
            self._told_of_waiting = True
            log.info(f"The Dask cluster has no workers. Waiting up to {limit:g} s for one.")

    def close(self) -> None:
        """End this executor's processes on every worker, and close what was opened for it."""
        try:
            if self._watch is not None:
                self._watch.cancel()
                self.usage.workers = 0
                if self._cluster.is_local:
                    worker.dismiss(self.name)
                elif self.client.status == "running":
                    with suppress(Exception):  # Runners that are not reached end by themselves.
                        self.client.sync(
                            self.client.run,
                            worker.dismiss,
                            self.name,
                            on_error="ignore",
                            callback_timeout=CLOSE_SECONDS,
                        )
        finally:
            self._cluster.close()


class _Task(NamedTuple):
    calls: list[Call]
    with_code: bool = False
    submission: int = 1


class _DaskStream:
    def __init__(self, pool: DaskPool, simulator: Simulator) -> None:
        self.in_flight = 0
        self._pool = pool
        self._simulator = simulator
        self._template: worker.Batch | None = None
        self._tasks: dict[str, tuple[_Task, DaskFuture]] = {}
        self._answers: SimpleQueue[tuple[str, worker.Receipt | BaseException]] = SimpleQueue()
        self._done, self._first_priority = 0, -pool.streams * LONGEST_STREAM
        self._seconds = self._recent_seconds = 0.0

    @property
    def knows_pace(self) -> bool:
        return self._pool.pace > 0

    def wanted(self) -> int:
        free = max(0, self._pool.tasks_wanted - len(self._tasks))
        return self.in_flight + free * self._batch_size()

    def _batch_size(self) -> int:
        if not self._done:
            return 1
        each = max(self._recent_seconds, self._seconds / self._done)
        # Batches grow with experience, so a few quick simulations cannot misjudge the rest.
        return self._filling(each, 1 + self._done // max(1, self._pool.tasks_wanted))

    def _filling(self, each: float, most: int) -> int:
        """Return how many simulations of `each` seconds fill a task, up to `most`."""
        seconds = max(BATCH_SECONDS, self._pool.usage.workers / TASKS_PER_SECOND)
        return max(1, min(int(seconds / max(each, seconds / MAX_BATCH)), most))

    def submit(self, calls: list[Call]) -> None:
        self._submit(calls, self._batch_size())

    def submit_all(self, calls: list[Call]) -> None:
        most = len(calls) // (TASKS_PER_WORKER * max(1, self._pool.usage.workers))
        self._submit(calls, self._filling(self._pool.pace, most))

    def _submit(self, calls: list[Call], size: int) -> None:
        if calls:
            self._send([_Task(calls[i : i + size]) for i in range(0, len(calls), size)])
            self.in_flight += len(calls)

    def _send(self, tasks: list[_Task]) -> None:
        if self._template is None:
            limit = self._pool.settings.time_limit_seconds
            self._template = worker.batch_for(self._pool.name, self._simulator, limit)
        template = self._template
        small = len(template.code or b"") <= INLINE_BYTES
        batches = [
            replace(
                template,
                code=template.code if small or task.with_code else None,
                calls=[(call.parameters, call.seed) for call in task.calls],
            )
            for task in tasks
        ]
        keys = [f"cascadefit-{uuid.uuid4().hex}" for _ in tasks]
        client = self._pool.client
        try:
            with warnings.catch_warnings():
                # A large simulator goes once to each worker, which is what Dask would advise.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = client.map(
                    worker.simulate,
                    [pickle.dumps(batch) for batch in batches],
                    key=keys,
                    priority=self._first_priority - tasks[0].calls[0].position,
                )
        except Exception as error:
            if client.status == "running":
                raise
            raise CascadefitError("The connection to the Dask scheduler was lost.") from error
        for key, task, future in zip(keys, tasks, futures, strict=True):
            self._tasks[key] = task, future
            self._pool.in_background(self._fetch(key, future))

    async def _fetch(self, key: str, future: "DaskFuture") -> None:
        try:
            self._answers.put((key, await future))
        except Exception as error:
            self._answers.put((key, error))
        except asyncio.CancelledError:
            self._answers.put((key, CancelledError()))
        finally:
            future.release()

    def collect(self, patience: float) -> list[Evaluation]:
        outcomes: list[Evaluation] = []
        try:
            answer = self._answers.get(timeout=patience) if patience else self._answers.get_nowait()
        except Empty:
            if patience:
                self._pool.check()
            return outcomes
        while True:
            try:
                outcomes += self._settle(*answer)
            except CascadefitError:
                if not outcomes:
                    raise
                self._answers.put(answer)  # First let the executor record what has finished.
                return outcomes
            if self._answers.empty():
                return outcomes
            answer = self._answers.get()

    def _settle(self, key: str, answer: worker.Receipt | BaseException) -> list[Evaluation]:
        """Turn the answer to one task into outcomes, or send the task again."""
        task, _ = self._tasks[key]
        if isinstance(answer, BaseException):
            outcomes = self._recover(task, answer)
        elif answer.refusal:
            is_input = answer.simulator_at_fault and self._pool.is_local
            raise (InputError if is_input else CascadefitError)(answer.refusal)
        elif answer.needs_code:
            self._send([task._replace(with_code=True)])
            outcomes = []
        else:
            pairs = zip(task.calls, answer.replies, strict=True)
            outcomes = [Evaluation(*call, *reply) for call, reply in pairs]
            usage = self._pool.usage
            usage.add(outcomes)
            usage.peak_memory = max(usage.peak_memory, answer.peak_memory)
            seconds = sum(outcome.seconds for outcome in outcomes)
            self._done += len(outcomes)
            self._seconds += seconds
            self._recent_seconds = seconds / len(outcomes)
            self._pool.pace = self._seconds / self._done
        del self._tasks[key]
        self.in_flight -= len(outcomes)
        return outcomes

    def _recover(self, task: _Task, error: BaseException) -> list[Evaluation]:
        from distributed import KilledWorker

        self._pool.check()
        lost = isinstance(error, KilledWorker | CancelledError | OSError)
        if lost and task.submission < SUBMISSIONS:
            self._send([_Task([call], True, task.submission + 1) for call in task.calls])
            return []
        if isinstance(error, KilledWorker):
            reason = "The Dask worker died every time that it was given this simulation."
            return [Evaluation(*call, None, reason, 0.0) for call in task.calls]
        raise CascadefitError(
            f"The Dask cluster could not run a task: {type(error).__name__}: {error}\n"
            "The scheduler and every worker need the same cascadefit installed as this program."
        ) from error

    def close(self) -> None:
        # A fetch is never cancelled: a client's fetches share one request, and all later ones
        # would fail with it. Releasing an unfinished task ends its fetch.
        for _, future in self._tasks.values():
            if not future.done():
                with suppress(RuntimeError):  # The client's loop has already stopped.
                    future.release()
        self._tasks.clear()
