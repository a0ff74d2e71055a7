"""The time of whole commands, beside that of another checkout.

Usage: python benchmarks/time_to_answer.py FOLDER OUT PART... [--seeds 1 2 3] [--workers N]

FOLDER holds the other checkout, as for against_release.py, and the runs are written to OUT. A run
that is already there is read, and not made again. The parts are:

atlanta: the default calibration in both checkouts.
georgia: our default calibration, against 4,500 of their simulations. Both checkouts time those at
    the same draws of our posterior. Their driver's time is left out, which favours them.
quick: georgia with --quick, against the first seed's full fit.
refit: georgia with one value corrected, reusing the first seed's run.
ordinary: each seed's posterior against that of a long calibration without variance reduction. It is
    OUT/ordinary, and takes most of an hour of CPU.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

OURS = Path(__file__).resolve().parents[2]
THEIR_BUDGET = 4500
TIME_DRAWS = """
import sys, time, pandas, cascadefit
simulator = cascadefit.load_study("georgia").stages()[0].simulator
draws = pandas.read_csv(sys.argv[1]).drop(columns="weight").sample(30, random_state=0)
simulator({}, 0)
began = time.process_time()
for seed, values in enumerate(draws.to_dict("records")):
    simulator(values, seed)
print((time.process_time() - began) / 30)
"""


def timed(checkout, *words):
    """Run a command, and return its seconds on the clock and of CPU, its workers' included."""
    command = [sys.executable, "-m", "cascadefit", *map(str, words)]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    began = time.monotonic()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed in {checkout}.")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime


def calibrated(checkout, study, run, *words):
    """Calibrate, say how it went, and return the seconds of CPU. Compiling is not counted."""
    times = run.with_suffix(".seconds")
    if not times.exists():
        timed(checkout, "simulate", study, "--years", "1", "--out", run.parent / "warm-up")
        times.write_text(json.dumps(timed(checkout, "calibrate", study, "--out", run, *words)))
    (seconds, cpu), info = json.loads(times.read_text()), json.loads((run / "run.json").read_text())
    warnings = [each["code"] for each in info["diagnostics"] if each["severity"] == "warning"]
    print(
        f"{run.name}: {info['simulations']:,} simulations in {seconds:.0f} s, {cpu:.0f} of CPU. "
        f"Trustworthy: {info.get('trustworthy', 'no verdict')}. Warnings: {warnings}",
        flush=True,
    )
    return cpu


def per_simulation(checkout, run):
    """Return the CPU seconds of one of a checkout's simulations, at a run's posterior."""
    command = [sys.executable, "-c", TIME_DRAWS, run / "posterior.csv"]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)}))


def moments(run):
    values = pd.read_csv(run / "posterior.csv")
    weights = values.pop("weight")
    mean = values.apply(np.average, weights=weights)
    return mean, np.sqrt(((values - mean) ** 2).apply(np.average, weights=weights))


def compare(run, reference):
    (mean, sd), (their_mean, their_sd) = moments(run), moments(reference)
    shifts, ratios = ((mean - their_mean) / their_sd).abs(), sd / their_sd
    print(
        f"{run.name} against {reference.name}: means differ by {shifts.median():.2f} sd at the "
        f"median and {shifts.max():.2f} at most. Ratios of sds: {ratios.min():.2f} to "
        f"{ratios.max():.2f}. Of {len(shifts)} parameters, {(shifts <= 0.4).sum()} have a mean "
        f"within 0.4 sd, and {ratios.between(0.75, 1.25).sum()} an sd within 25%."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    other, out, workers = options.folder.resolve(), options.out, ("--workers", options.workers)
    out.mkdir(parents=True, exist_ok=True)
    first = out / f"georgia-{options.seeds[0]}"
    for seed in options.seeds:
        words = ("--seed", seed, *workers)
        if "atlanta" in options.parts:
            ours = calibrated(OURS, "atlanta", out / f"atlanta-{seed}", *words)
            theirs = calibrated(other, "atlanta", out / f"their-atlanta-{seed}", *words)
            print(f"Ratio: {ours / theirs:.2f}")
            compare(out / f"atlanta-{seed}", out / f"their-atlanta-{seed}")
        if "georgia" in options.parts:
            cpu = calibrated(OURS, "georgia", run := out / f"georgia-{seed}", *words)
            ours, theirs = per_simulation(OURS, run), per_simulation(other, run)
            print(f"A simulation takes {ours:.2f} CPU s, and one of theirs {theirs:.2f}.")
            print(f"Ratio to {THEIR_BUDGET:,} of theirs: {cpu / THEIR_BUDGET / theirs:.2f}")
        if "ordinary" in options.parts:
            plain = ("--set", "calibration.reduce_noise=false", "--max-simulations", 6000)
            calibrated(OURS, "georgia", out / "ordinary", *plain, *workers)
            compare(out / f"georgia-{seed}", out / "ordinary")
    if "quick" in options.parts:
        calibrated(OURS, "georgia", out / "quick", "--quick", *workers)
        compare(out / "quick", first)
    if "refit" in options.parts:
        targets = pd.read_csv(
            OURS / "cascadefit/workflows/studies/georgia/targets.csv", comment="#"
        )
        row = targets.index[(targets["measure"] == "hiv_diagnoses") & (targets["year"] == 2018)][0]
        targets.loc[row, "value"] = round(1.1 * targets.loc[row, "value"])
        targets.to_csv(out / "corrected.csv", index=False)
        words = ("--targets", out / "corrected.csv", "--reuse", first, *workers)
        calibrated(OURS, "georgia", out / "refit", *words)


if __name__ == "__main__":
    main()
