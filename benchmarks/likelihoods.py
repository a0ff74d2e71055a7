"""Checks the likelihoods at a size that a test cannot afford.

python benchmarks/likelihoods.py small-counts    # coverage of 200 truths, by verify
python benchmarks/likelihoods.py many-targets    # accuracy, time and memory with 1,200 targets
"""

import argparse
import time

import numpy as np

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.execution.runner import peak_memory
from cascadefit.calibration.fit import calibrate
from cascadefit.calibration.priors import parse_prior
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.stages import Stage
from cascadefit.calibration.verification import coverage, rank_truths
from cascadefit.targets import Target


def small_counts(seed):
    """Ten yearly counts of about three, with a shared source error. Two are hidden as "<5"."""

    def simulate(p, seed):
        return {f"cases@{2010 + t}": p["level"] * np.exp(p["trend"] * (t - 5)) for t in range(10)}

    error = {"likelihood": "poisson", "relative_sd": 0.05, "correlation": 0.5}
    targets = [
        Target("cases", 5, 2, year=2010 + t, upper=4 if t < 2 else None, **error) for t in range(10)
    ]
    priors = {"level": {"gamma": [2, 1.5]}, "trend": {"normal": [0, 0.1]}}
    stage = Stage("main", {k: parse_prior(x, k) for k, x in priors.items()}, targets, simulate)
    settings = Settings(max_simulations=200)
    ranks = rank_truths([stage], settings, InlineExecutor(seed), seed=seed, truths=200)
    print(coverage(ranks).round(3).to_string(index=False))


def many_targets(seed):
    """100 series of 12 years, linear in three parameters, with run noise of 1 and an sd of 2."""
    rng = np.random.default_rng(0)
    design = (rng.normal(0, 1, (100, 1, 3)) * np.linspace(1, 2, 12)[:, None]).reshape(-1, 3)
    places = [(f"s{series}", year) for series in range(100) for year in range(2010, 2022)]
    names = [f"{series}@{year}" for series, year in places]

    def simulate(p, seed):
        values = 100 + np.random.default_rng(seed).normal(design @ list(p.values()))
        return dict(zip(names, values.tolist(), strict=True))

    seen = rng.normal(design @ [0.5, -0.5, 0], 5**0.5)
    targets = [Target(s, 100 + x, 2, year=year) for (s, year), x in zip(places, seen, strict=True)]
    priors = {name: parse_prior({"normal": [0, 1]}, name) for name in "abc"}
    executor, began = InlineExecutor(seed), time.process_time()
    stages = [Stage("main", priors, targets, simulate)]
    result = calibrate(stages, Settings(stop_within=0.1), executor, seed=seed, checkpoint=bool)
    seconds = time.process_time() - began - executor.usage()["simulation_seconds"]

    covariance = np.linalg.inv(np.eye(3) + design.T @ design / 5)
    mean, sd = covariance @ design.T @ seen / 5, np.sqrt(covariance.diagonal())
    drawn = result.posterior[list(priors)]
    print(
        f"{result.simulations:,} simulations; trustworthy: {result.trustworthy}; warnings: "
        f"{[each.code for each in result.diagnostics if each.severity == 'warning']}\n"
        f"worst mean {(abs(drawn.mean() - mean) / sd).max():.2f} sd, worst sd "
        f"{abs(drawn.std() / sd - 1).max():.0%}; {seconds:.0f} CPU s, {peak_memory() / 1e9:.1f} GB"
    )


if __name__ == "__main__":
    checks = {"small-counts": small_counts, "many-targets": many_targets}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    checks[options.check](options.seed)
