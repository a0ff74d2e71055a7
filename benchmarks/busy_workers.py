"""How busy a cluster's workers are in a state's calibration, and that they change no answer.

    python benchmarks/busy_workers.py [--workers 64] [--sleep 0.41] [--simulations N]

The simulator only sleeps, so a few cores can stand in for many. It has the targets of `georgia` and
as many parameters, and is log-linear with some curvature and noise. The share of time is from the
first simulation to the end of the calibration, once the workers' processes have started.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from driver_throughput import start

from cascadefit import load_study
from cascadefit.calibration.execution import open_executor
from cascadefit.calibration.fit import calibrate
from cascadefit.calibration.priors import Space
from cascadefit.calibration.stages import Stage
from cascadefit.workflows.study.study import with_budget

#: A run's noise, in sd of the targets.
NOISE = 1.5


def stand_in(stage, sleep):
    """Return a simulator whose series each have a level and a slope that a few parameters move."""
    rng, targets, names = np.random.default_rng(0), stage.fitted, list(stage.priors)
    values, sds = np.array([(each.value, each.sd) for each in targets]).T
    times = np.array([(each.year - 2016) / 7 for each in targets])
    series = np.unique([each.series for each in targets], return_inverse=True)[1]
    shape = (2, series.max() + 1, len(names))
    level, slope = rng.normal(0, 1, shape) * (rng.random(shape) < 0.25)
    slopes = level[series] + 0.5 * times[:, None] * slope[series]
    low, high = Space(stage.priors).inputs(np.array([[-1], [1]]) * np.ones(len(names)))[0]
    is_log = [prior.logarithmic for prior in stage.priors.values()]
    statistics = [each.name for each in targets]
    is_share = np.array([each.kind == "share" for each in targets])

    def simulator(parameters, seed):
        time.sleep(sleep)
        given = np.array([parameters[name] for name in names])
        given[is_log] = np.log(given[is_log])
        moves = slopes @ ((2 * given - high - low) / (high - low))
        moves += 0.02 * moves**2 + np.random.default_rng(seed).normal(0, NOISE, len(values))
        factors = np.exp(moves * sds / values / np.where(is_share, 1 - values, 1))
        found = values * factors / np.where(is_share, 1 - values + values * factors, 1)
        return dict(zip(statistics, found.tolist(), strict=True))

    return simulator


def run(study, sleep, warm_up, **where):
    """Return a calibration's result, its seconds, and the seconds inside the simulator."""
    real = study.stages()[0]
    stage = Stage("main", real.priors, real.fitted, stand_in(real, sleep))
    with open_executor(1, **where) as executor:
        centre = Space(stage.priors).centre()
        list(executor.simulate("warm up", stage.simulator, [centre] * warm_up))
        began, before = time.monotonic(), executor.usage()["simulation_seconds"]
        result = calibrate([stage], study.settings, executor, seed=1, checkpoint=bool)
        return result, time.monotonic() - began, executor.usage()["simulation_seconds"] - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--sleep", type=float, default=0.41)
    parser.add_argument("--simulations", type=int)
    options = parser.parse_args()
    study = with_budget(load_study("georgia"), options.simulations)

    began = time.process_time()
    on_two, *_ = run(study, 0, 2, workers=2)
    print(f"The driver takes {time.process_time() - began:.0f} CPU s.")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = scratch / "scheduler.json"
        start(stack, "scheduler", "--port", 0, "--scheduler-file", file)
        worker = ["worker", "--scheduler-file", file, "--no-nanny", "--local-directory", scratch]
        start(stack, *worker, "--nthreads", options.workers)
        while not (file.exists() and file.stat().st_size):
            time.sleep(0.1)
        result, seconds, busy = run(study, options.sleep, 20 * options.workers, scheduler=file)
    print(f"{result.simulations:,} simulations in {seconds:.0f} s.")
    print(f"Trustworthy: {result.trustworthy}.")
    print(f"The workers were busy {busy / seconds / options.workers:.0%} of the time.")
    print(f"The posterior is that of two workers: {result.posterior.equals(on_two.posterior)}.")


if __name__ == "__main__":
    main()
