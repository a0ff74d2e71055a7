"""The process in which simulations run.

A Dask worker starts this file as a script, once for each of its threads, and talks to it over
its standard input and output. A simulator that crashes or hangs then costs only this process,
and simulations on one worker share neither the interpreter lock nor global random state.
Only the standard library is imported, so the process holds little besides the simulator.
"""

import contextlib
import os
import pickle
import random
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

IDLE_SECONDS = 600
PR_SET_PDEATHSIG = 1
MAX_ERROR_LENGTH = 2000
END_BYTES, END_LINES = 1500, 15

#: Statistics, error and seconds. A worker adds True to the reply of one that it had to end.
Reply = tuple[Any, ...]


def evaluate(simulator: Callable[..., Any], parameters: dict[str, float], seed: int) -> Reply:
    """Call the simulator, and return its statistics or its error, and the seconds it took."""
    started = time.perf_counter()
    try:
        returned = simulator(dict(parameters), seed)
    except (Exception, SystemExit) as error:
        return None, describe(error), time.perf_counter() - started
    seconds = time.perf_counter() - started
    if not hasattr(returned, "items"):
        kind = type(returned).__name__
        return None, f"The simulator returned a {kind}, not a dict of name to number.", seconds
    statistics = {}
    for name, value in returned.items():
        try:
            statistics[str(name)] = float(value)
        except (TypeError, ValueError, OverflowError):
            return None, f"The statistic '{name}' is {value!r:.60}, not a number.", seconds
    return statistics, None, seconds


def describe(error: BaseException) -> str:
    """Return an exception's type and message, where the user's code raised it, and its advice."""
    from cascadefit.errors import raised_in  # As a script, this gets its import path late.

    text = f"{type(error).__name__}: {error}"[:MAX_ERROR_LENGTH]
    if getattr(error, "is_explained", False):
        text = str(error)
    elif last := raised_in(error, lambda file: not is_installed(file)) or raised_in(error, bool):
        text += f" ({os.path.basename(last.filename)}, line {last.lineno}, in {last.name})"
    # A program that the simulator ran with `subprocess` has the cause in what it printed.
    for stream in ("stderr", "output"):
        if isinstance(said := getattr(error, stream, None), str | bytes) and said.strip():
            text += f"\nThe end of its {stream}:\n{last_lines(said)}"
            break
    return "\n".join([text, *getattr(error, "__notes__", ())])


def last_lines(printed: str | bytes) -> str:
    """Return the end of what a program printed, indented."""
    end = printed[-END_BYTES:]
    text = end if isinstance(end, str) else end.decode(errors="replace")
    lines = [line.rstrip() for line in text.splitlines() if line.strip()]
    return "\n".join(f"    {line}" for line in lines[-END_LINES:])


def is_installed(file: str) -> bool:
    """Say whether a source file is of Python itself or of an installed package."""
    is_packaged = any(f"{os.sep}{kind}-packages{os.sep}" in file for kind in ("site", "dist"))
    return is_packaged or file.startswith(("<frozen", os.path.dirname(os.__file__) + os.sep))


def peak_memory() -> int:
    """Return the most memory that this process has held, in bytes, or 0 if it is not known."""
    if sys.platform == "linux":
        # getrusage would report the peak of the process that started this one, if larger.
        with open("/proc/self/status") as status:
            return sum(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 0


def _seed_global_generators(seed: int) -> None:
    """Make a simulator that draws from the global generators repeatable too."""
    random.seed(seed)
    if "numpy" in sys.modules:
        sys.modules["numpy"].random.seed(seed % 2**32)


def _end_if_idle_for(seconds: int) -> None:
    """Do not linger on a shared cluster after the driver was killed. Zero cancels."""
    if hasattr(signal, "alarm"):
        signal.alarm(seconds)


def serve() -> None:
    """Answer requests until the worker closes the pipe."""
    if sys.platform == "linux":
        import ctypes

        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What a simulator prints must not land among the replies.
    if hasattr(os, "register_at_fork"):
        # A pool's process that held this pipe open would hide a crash of this one.
        pipe = replies.fileno()
        os.register_at_fork(after_in_child=lambda: os.dup2(0, pipe, inheritable=False))

    def reply(value: object) -> None:
        pickle.dump(value, replies)
        replies.flush()

    sys.path[:] = pickle.load(requests)
    while True:
        _end_if_idle_for(IDLE_SECONDS)
        request = pickle.load(requests)
        _end_if_idle_for(0)
        if isinstance(request, bytes):
            try:
                simulator = pickle.loads(request)
                if hasattr(simulator, "load"):
                    simulator.load()
            except (Exception, SystemExit) as error:
                reply(describe(error))
            else:
                reply(None)
            continue
        for parameters, seed in request:
            _seed_global_generators(seed)
            reply(evaluate(simulator, parameters, seed))
        sys.stdout.flush()
        reply(peak_memory())


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError):
        serve()
