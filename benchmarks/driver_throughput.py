"""How many simulations a second the driver sustains, and whether that and its memory stay flat.

    python benchmarks/driver_throughput.py [--simulations 50000] [--threads 200] [--sleep 0.2]

The simulator only sleeps, so a few cores can stand in for hundreds. The scheduler and the workers
are separate processes on loopback, and every result is journalled. With the defaults each task is
one simulation, as with a real model; `--sleep 0.001 --threads 2` measures batched tasks.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from cascadefit.calibration.execution import open_executor

SIZE = 14  # Parameters and statistics, as in the Atlanta study.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def start(stack: ExitStack, *words: object) -> psutil.Process:
    """Start a Dask command that ends with the benchmark."""
    command = [sys.executable, "-m", "dask", *map(str, words), *LOOPBACK]
    process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)
    return psutil.Process(process.pid)


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=50_000)
    parser.add_argument("--threads", type=int, default=200)
    parser.add_argument("--sleep", type=float, default=0.2)
    options = parser.parse_args()
    sleep, step = options.sleep, options.simulations // 10

    def simulator(parameters: dict[str, float], seed: int) -> dict[str, float]:
        time.sleep(sleep)
        return parameters

    proposals = ({f"x{i}": n + i for i in range(SIZE)} for n in range(options.simulations))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = scratch / "scheduler.json"
        scheduler = start(stack, "scheduler", "--port", 0, "--scheduler-file", file)
        worker = ["worker", "--scheduler-file", file, "--no-nanny", "--local-directory", scratch]
        for _ in range(2):
            start(stack, *worker, "--nthreads", max(1, options.threads // 2))
        while not (file.exists() and file.stat().st_size):
            time.sleep(0.1)
        executor = stack.enter_context(
            open_executor(1, scheduler=file, journal=scratch / "journal")
        )
        list(executor.simulate("warm up", simulator, [{}] * 5 * options.threads))

        print(f"The workers could take {options.threads / sleep:.0f} simulations a second.")
        print("simulations  per second  driver CPU ms  scheduler CPU ms  driver MB  scheduler MB")
        driver = psutil.Process()
        before = time.perf_counter(), cpu_seconds(driver), cpu_seconds(scheduler)
        for outcome in executor.simulate("measure", simulator, proposals):
            if (outcome.index + 1) % step == 0:
                after = time.perf_counter(), cpu_seconds(driver), cpu_seconds(scheduler)
                wall, ours, theirs = ((b - a) / step for a, b in zip(before, after, strict=True))
                memory = [each.memory_info().rss / 1e6 for each in (driver, scheduler)]
                print(
                    f"{outcome.index + 1:11}  {1 / wall:10.0f}  {1000 * ours:13.3f}  "
                    f"{1000 * theirs:16.3f}  {memory[0]:9.0f}  {memory[1]:12.0f}",
                    flush=True,
                )
                before = after


if __name__ == "__main__":
    main()
