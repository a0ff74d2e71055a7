"""Accuracy of `cascadefit calibrate` on problems whose posteriors are known exactly.

python benchmarks/exact_posteriors.py [--seeds N] [--only WORD] [--workers N]
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from exact_problems import PROBLEMS, write_study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", default="")
    parser.add_argument("--workers", default="2")
    options = parser.parse_args()
    print("| problem | simulations | shown | ESS | error of a mean (sd) | error of an sd |")
    print("|---|---|---|---|---|---|")
    for name, problem in PROBLEMS.items():
        for seed in range(1, options.seeds + 1) if options.only in name else ():
            folder = Path(tempfile.mkdtemp())
            command = ["calibrate", write_study(problem, folder), "--out", folder / "run"]
            command += ["--seed", str(seed), "--workers", options.workers]
            done = subprocess.run(
                [sys.executable, "-m", "cascadefit", *command], capture_output=True
            )
            if done.returncode:
                sys.exit(done.stderr.decode())
            posterior = pd.read_csv(folder / "run" / "posterior.csv")
            info = json.loads((folder / "run" / "run.json").read_text())
            shutil.rmtree(folder)
            mean, sd = problem.errors(posterior[list(problem.priors)].to_numpy(), posterior.weight)
            label = name
            if name == "two modes":
                exact = (problem.exact(np.random.default_rng(0))[:, 0] > 0).mean()
                found = posterior.weight[posterior.x0 > 0].sum()
                label += f" (upper mode {found:.0%}, exactly {exact:.0%})"
            print(
                f"| {label} | {info['simulations']:,} | {info['method']} | {info['ess']:,.0f} "
                f"| {mean:.2f} | {sd:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
