"""The time of whole commands, beside that of another checkout.

Usage: python benchmarks/time_to_answer.py FOLDER OUT [atlanta] [georgia] [--reference RUN]

FOLDER holds the other checkout, as for against_release.py, and the runs are written to OUT.

atlanta: both checkouts calibrate at the same time, with a worker each, and then run the scenarios.
Our posterior is compared with the reference, a run of 4,000 other simulations. If RUN does not hold
one yet, making it takes half an hour of CPU.

georgia: ours alone, on every core. The time in which no simulation runs gives an estimate for more.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import cascadefit

OURS = Path(__file__).resolve().parents[2]
# It ends nothing early, and has the generations, checks and second stage of 282bd72.
REFERENCE = """
extends = "atlanta"
seed = 2
calibration = { max_simulations = 4000, population = 60, generations = 2, predictive_draws = 200 }

[[stages]]
name = "burn-in"

[[stages]]
name = "prep"
years = 65
parameters = ["prep_uptake.at_test"]
targets = ["prep_coverage"]
max_simulations = 100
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


def warm_up(checkout, study, out):
    timed(checkout, "simulate", study, "--years", "1", "--out", out / "warm-up")


def moments(run):
    values = pd.read_csv(run / "posterior.csv")
    weights = values.pop("weight")
    mean = values.apply(np.average, weights=weights)
    return mean, np.sqrt(((values - mean) ** 2).apply(np.average, weights=weights))


def atlanta(other, out, reference):
    runs = {other: out / "atlanta-theirs", OURS: out / "atlanta"}
    for checkout in runs:
        warm_up(checkout, "atlanta", out)
    for words in (("calibrate", "atlanta", "--out"), ("scenarios",)):
        with ThreadPoolExecutor() as pool:
            both = [pool.submit(timed, c, *words, run, "--workers", 1) for c, run in runs.items()]
        theirs, ours = (each.result()[1] for each in both)
        print(f"{words[0]}: {ours:.0f} CPU s, {ours / theirs:.2f} times their {theirs:.0f}")
    info = json.loads((runs[OURS] / "run.json").read_text())
    print(f"{info['simulations']} simulations; trustworthy: {info['trustworthy']}", flush=True)

    if not (reference / "posterior.csv").exists():
        (out / "reference.toml").write_text(REFERENCE)
        cascadefit.calibrate(out / "reference.toml", reference)
    exact_mean, exact_sd = moments(reference)
    columns = {}
    for side, run in zip(("their", "our"), runs.values(), strict=True):
        mean, sd = moments(run)
        columns[f"{side} shift"] = (mean - exact_mean) / exact_sd
        columns[f"{side} sd ratio"] = sd / exact_sd
    print(pd.DataFrame(columns).round(2).to_string(), flush=True)


def georgia(out):
    warm_up(OURS, "georgia", out)
    seconds, cpu = timed(OURS, "calibrate", "georgia", "--out", out / "georgia")
    usage = json.loads((out / "georgia" / "run.json").read_text())["usage"]["calibration"]
    simulating, simulations = usage["simulation_seconds"], usage["simulations_run"]
    serial = seconds - simulating / usage["workers"]
    print(f"georgia: {seconds / 60:.1f} minutes on {usage['workers']} cores, {cpu / 60:.1f} of CPU")
    print(f"serial: {serial:.0f} s, or {serial / (serial + simulating):.1%} of the time on one")
    # A batch waits for its last simulation. The check is two batches.
    batches = list(pd.read_csv(out / "georgia" / "generations.csv")["simulations"])
    batches += [(simulations - sum(batches)) / 2] * 2
    for cores in (64, 256):
        waves = sum(math.ceil(size / cores) for size in batches)
        print(f"estimate for {cores} cores: {serial + waves * simulating / simulations:.0f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*", default=["atlanta", "georgia"])
    parser.add_argument("--reference", type=Path)
    options = parser.parse_args()
    if taken := [part for part in options.parts if (options.out / part).exists()]:
        parser.error(f"{options.out / taken[0]} exists, and would be replayed. Choose another OUT.")
    options.out.mkdir(parents=True, exist_ok=True)
    if "atlanta" in options.parts:
        reference = options.reference or options.out / "reference"
        atlanta(options.folder.resolve(), options.out, reference)
    if "georgia" in options.parts:
        georgia(options.out)


if __name__ == "__main__":
    main()
