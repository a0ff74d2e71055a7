"""Accuracy of `cascadefit calibrate` on problems whose posteriors are known exactly.

python benchmarks/exact_posteriors.py [--seeds N] [--only WORD] [--simulations N] [--workers N]

Each figure is the median over the seeds, of the worst parameter.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from exact_problems import HARD, PROBLEMS, write_study

import cascadefit


def measure(problem, seed, options):
    """Return the method shown, the verdict, and the simulations and errors of one calibration."""
    with tempfile.TemporaryDirectory() as folder:
        run = cascadefit.calibrate(
            write_study(problem, Path(folder)),
            Path(folder) / "run",
            seed=seed,
            max_simulations=options.simulations,
            workers=options.workers,
            progress=False,
        )
        values, weights = run.posterior[list(problem.priors)].to_numpy(), run.posterior.weight
    errors = *problem.errors(values, weights), problem.least_cover(values, weights)
    return run.info["method"], run.info["trustworthy"], (run.info["simulations"], *errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--simulations", type=int, help="a budget to spend in full")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    print("| problem | shown | trustworthy | simulations | mean | sd | least cover |")
    print("|---|---|---|---|---|---|---|")
    for name, problem in (PROBLEMS | HARD).items():
        if options.only in name:
            runs = [measure(problem, seed + 1, options) for seed in range(options.seeds)]
            methods, verdicts, errors = zip(*runs, strict=True)
            used, mean, sd, cover = np.median(errors, axis=0)
            shown = ", ".join(f"`{method}`" for method in dict.fromkeys(methods))
            trusted = f"{sum(verdicts)} of {len(verdicts)}"
            figures = f"{used:,.0f} | {mean:.2f} | {sd:.0%} | {cover:.0%}"
            print(f"| {name} | {shown} | {trusted} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
