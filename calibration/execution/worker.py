"""The task that a Dask worker runs: it hands a batch of simulations to a runner process."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from hashlib import blake2b
from importlib import metadata
from typing import Any

from ...errors import InputError
from . import runner
from .runner import Reply

#: A runner may be killed through no fault of the simulation, so a crash must repeat to count.
CRASH_ATTEMPTS = 3
SIMULATORS_KEPT = 8
RUNNER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
#: Waits for its input to close, which happens however the worker dies, and tidies up after it.
SENTRY = 'read -r _; kill -s KILL -- "-$1"; rm -rf "$2"'


@cache
def versions() -> dict[str, str]:
    """Return the versions that the driver and the workers must share to get the same numbers."""
    found = {"python": "{}.{}".format(*sys.version_info)}
    for package in ("cascadefit", "numpy", "numba", "scipy", "distributed"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "missing"
    return found


@dataclass(frozen=True)
class Batch:
    """Some calls of one simulator. `code` is its pickle, or None if the worker should have it."""

    executor: str
    digest: str
    code: bytes | None
    calls: list[tuple[dict[str, float], int]]
    time_limit: float | None
    versions: dict[str, str]


@dataclass
class Receipt:
    """A worker's answer: a reply for each call, or a request for the code, or a refusal."""

    replies: list[Reply] = field(default_factory=list)
    peak_memory: int = 0
    needs_code: bool = False
    refusal: str | None = None
    simulator_at_fault: bool = False


class _Ended(Exception):
    """The runner process has gone."""


class _Refused(Exception):
    """No simulation of this batch can run here."""


class _Runner:
    """The worker's end of one runner process."""

    def __init__(self) -> None:
        self.digest: str | None = None
        self.timed_out = False
        # A killed process cannot tidy up, so its temporary files go where we can.
        self.scratch = tempfile.TemporaryDirectory(prefix="runner-", ignore_cleanup_errors=True)
        self.process = subprocess.Popen(
            [sys.executable, "-P", runner.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=RUNNER_ENVIRONMENT | dict(os.environ, TMPDIR=self.scratch.name),
            # Ctrl-C is for the driver, which then ends the runners. The second is Windows's way.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.ending = ""
        self.sentry: subprocess.Popen[bytes] | None = None
        if hasattr(os, "killpg"):
            self.sentry = subprocess.Popen(
                ["/bin/sh", "-c", SENTRY, "sentry", str(self.process.pid), self.scratch.name],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
        self.send(sys.path)

    def send(self, request: object) -> None:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # `receive` reports that the process has gone.
            pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()

    def receive(self, time_limit: float | None = None) -> Any:
        assert self.process.stdout is not None
        timer = threading.Timer(time_limit, self._time_out) if time_limit else None
        if timer:
            timer.start()
        try:
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise _Ended from None
        finally:
            if timer:
                timer.cancel()

    def _time_out(self) -> None:
        self.timed_out = True
        self.kill()

    def kill(self) -> None:
        """End the process, and any program that the simulator started."""
        if self.ending:
            return
        import psutil

        # The process group also holds orphans, and the family also those that left the group.
        family = []
        if self.process.returncode is None:
            with suppress(psutil.Error):
                head = psutil.Process(self.process.pid)
                family = [head, *head.children(recursive=True)]
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        for member in family:
            with suppress(psutil.Error):
                member.kill()

    def close(self) -> str:
        """End the process, and say how it ended."""
        if not self.ending:
            self.kill()
            code = self.process.wait()
            self.ending = (
                f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
            )
            if self.sentry:
                self.sentry.kill()
                self.sentry.communicate()
            for pipe in (self.process.stdin, self.process.stdout):
                assert pipe is not None
                with suppress(OSError):
                    pipe.close()
            self.scratch.cleanup()
        return self.ending


class _ProcessPool:
    """The runners and simulators that one executor has on this worker."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[_Runner] = []
        self.busy: set[_Runner] = set()
        self.code: OrderedDict[str, bytes] = OrderedDict()
        self.dismissed = False

    def code_for(self, batch: Batch) -> bytes | None:
        with self.lock:
            if batch.code is not None:
                self.code[batch.digest] = batch.code
                self.code.move_to_end(batch.digest)
                if len(self.code) > SIMULATORS_KEPT:
                    self.code.popitem(last=False)
            return self.code.get(batch.digest)

    @contextmanager
    def borrow(self) -> Iterator[_Runner]:
        with self.lock:
            if self.dismissed:
                raise _Refused("The run has ended.")
            while self.idle and self.idle[-1].process.poll() is not None:
                self.idle.pop().close()
            borrowed = self.idle.pop() if self.idle else _Runner()
            self.busy.add(borrowed)
        try:
            yield borrowed
        finally:
            with self.lock:
                self.busy.discard(borrowed)
                if self.dismissed or borrowed.timed_out or borrowed.process.poll() is not None:
                    borrowed.close()
                else:
                    self.idle.append(borrowed)

    def dismiss(self) -> None:
        with self.lock:
            self.dismissed = True
            self.code.clear()
            for each in self.busy:
                each.kill()
            while self.idle:
                self.idle.pop().close()


_crews: dict[str, _ProcessPool] = {}


def dismiss(executor: str) -> None:
    """End every process that an executor has on this worker, busy or not."""
    _crews.setdefault(executor, _ProcessPool()).dismiss()


def batch_for(executor: str, simulator: object, time_limit: float | None) -> Batch:
    """Return a batch of a simulator that has no calls yet."""
    import cloudpickle

    try:
        code = cloudpickle.dumps(simulator)
    except Exception as error:
        raise InputError(
            f"The simulator cannot be sent to workers: {error}. "
            "Open files, locks and connections inside the function."
        ) from error
    return Batch(
        executor, blake2b(code, digest_size=16).hexdigest(), code, [], time_limit, versions()
    )


def simulate(pickled_batch: bytes) -> Receipt:
    """Run a batch. A crash or an overrun fails one simulation and spares the others.

    The batch comes pickled, because Dask would otherwise spend longer hashing it than we running.
    """
    batch: Batch = pickle.loads(pickled_batch)
    if differing := [name for name, ours in versions().items() if batch.versions.get(name) != ours]:
        listed = "; ".join(
            f"{name} {versions()[name]} there, {batch.versions.get(name)} here"
            for name in differing
        )
        return Receipt(
            refusal=f"A worker has other versions than this program: {listed}. "
            "Start the workers from the same environment."
        )
    crew = _crews.setdefault(batch.executor, _ProcessPool())
    code = crew.code_for(batch)
    if code is None:
        return Receipt(needs_code=True)
    try:
        return _run(batch, code, crew)
    except _Refused as refusal:
        return Receipt(refusal=str(refusal), simulator_at_fault=not crew.dismissed)


def _run(batch: Batch, code: bytes, crew: _ProcessPool) -> Receipt:
    receipt = Receipt()
    crashes = 0
    while calls := batch.calls[len(receipt.replies) :]:
        with crew.borrow() as process:
            started = time.perf_counter()
            try:
                if process.digest != batch.digest:
                    process.send(code)
                    if error := process.receive():
                        raise _Refused(f"A worker could not load the simulator: {error}")
                    process.digest = batch.digest
                process.send(calls)
                for _ in calls:
                    started = time.perf_counter()
                    receipt.replies.append(process.receive(batch.time_limit))
                    crashes = 0
                receipt.peak_memory = process.receive()
            except _Ended:
                ending = process.close()
                seconds = time.perf_counter() - started
                crashes += 1
                if len(receipt.replies) == len(batch.calls):
                    break
                if process.timed_out and batch.time_limit and seconds >= batch.time_limit:
                    error = f"The simulation was ended at its time limit of {batch.time_limit:g} s."
                    receipt.replies.append((None, error, seconds, True))
                    crashes = 0
                elif crashes == CRASH_ATTEMPTS:
                    if process.digest != batch.digest:
                        raise _Refused(
                            f"A worker crashed on loading the simulator ({ending})."
                        ) from None
                    error = f"The simulation crashed its process {crashes} times ({ending})."
                    receipt.replies.append((None, error, seconds))
                    crashes = 0
    return receipt
