"""What TLS costs a local cluster: at its start, and for each task of one simulation.

Usage: python benchmarks/tls_cost.py

The scheduler and the worker live in the driver, so the driver's CPU time holds all of the cost.
"""

import statistics
import time

import cascadefit
from cascadefit.calibration.execution import ClusterSettings, open_executor

TASKS = 300


def measure(tls, simulator):
    began = time.perf_counter()
    with open_executor(1, workers=2, settings=ClusterSettings(tls=tls)) as executor:
        list(executor.simulate("first", simulator, [{}]))
        start, began = time.perf_counter() - began, time.process_time()
        list(executor.simulate("rest", simulator, [{}] * TASKS, ahead=False))
        return start, (time.process_time() - began) / TASKS


if __name__ == "__main__":
    stage = cascadefit.load_study("atlanta").stages()[0]
    began = time.process_time()
    returned = stage.simulator({}, 1)
    simulation = time.process_time() - began

    def instant(parameters, seed):
        return returned

    measure(False, instant)  # Dask's imports.
    runs = [(measure(True, instant), measure(False, instant)) for _ in range(5)]
    starts = [on[0] - off[0] for on, off in runs]
    task = statistics.median(on[1] - off[1] for on, off in runs)
    print(f"Start: {statistics.median(starts):+.2f} s; with the imports {starts[0]:+.2f} s")
    print(f"A task: {1000 * task:+.2f} CPU ms, or {task / simulation:.2%} of an atlanta simulation")
