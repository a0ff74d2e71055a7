"""The Monte Carlo error of scenarios' effects, in ordinary and in reduced-noise runs.

python benchmarks/reduced_noise_effects.py STUDY SCENARIO... [--runs 30] [--quick]

Every run has the model's own values, so all the spread of an effect is Monte Carlo error.
"""

import argparse
import time

import numpy as np

import cascadefit
from cascadefit.workflows.scenario.branching import BranchingSimulator
from cascadefit.workflows.scenario.plan import read_plan


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study")
    parser.add_argument("scenarios", nargs="+")
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    study = cascadefit.load_study(options.study, quick=options.quick)
    plan = read_plan(study.scenarios, study.model, study.years, "scenarios")
    branches = {name: plan.changes(name) for name in ["base", *options.scenarios]}
    readings = [("hiv_infections", (plan.window.start, plan.window.end))]
    print("| Runs | CPU s each | Scenario | % of HIV averted | Its sd between runs |")
    print("|---|---|---|---|---|")
    for kind in ("ordinary", "reduced-noise"):
        simulate = BranchingSimulator(
            plan.model, plan.window, branches, readings, kind != "ordinary"
        )
        simulate.load()
        began = time.process_time()
        runs = [simulate({}, seed) for seed in range(options.runs)]
        seconds = (time.process_time() - began) / options.runs
        base = np.array([run["base/0"] for run in runs])
        for name in options.scenarios:
            averted = 100 * (1 - np.array([run[f"{name}/0"] for run in runs]) / base)
            figures = f"{averted.mean():.1f} | {averted.std(ddof=1):.2f}"
            print(f"| {kind} | {seconds:.2f} | `{name}` | {figures} |", flush=True)


if __name__ == "__main__":
    main()
