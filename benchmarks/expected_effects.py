"""The expected effects of three Atlanta scenarios, against many runs of each of some draws.

python benchmarks/expected_effects.py RUN [--draws 30] [--runs 30]

The brute force shares no estimator with `scenarios`: it averages each draw's runs, every one with
its own burn-in, and splits the variance by one-way analysis. Its runs are kept in
RUN/brute_force.csv, so the same command resumes. The script replaces the run's scenario results.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import cascadefit
from cascadefit.calibration.execution import derive_seed
from cascadefit.workflows.scenario.branching import BranchingSimulator
from cascadefit.workflows.scenario.plan import read_plan

SCENARIOS = ["joint_18m_50_50", "distancing_90", "services_90"]
INFECTIONS = ["hiv", "ng", "ct"]


def brute_force(run, draws, runs):
    """Return the infections over the horizon, with a row for each draw, run and scenario."""
    study, file = run.study, run.path / "brute_force.csv"
    plan = read_plan(study.scenarios, study.model, study.years, "scenarios")
    branches = {name: plan.changes(name) for name in ["base", *SCENARIOS]}
    readings = [(f"{each}_infections", (plan.window.start, plan.window.end)) for each in INFECTIONS]
    simulate = BranchingSimulator(plan.model, plan.window, branches, readings)
    if not file.exists():
        file.write_text(",".join(["draw", "run", "scenario", *INFECTIONS]) + "\n")
    done = set(pd.read_csv(file)[["draw", "run"]].itertuples(index=False, name=None))
    for repeat in range(runs):
        for draw, row in run.draws(draws).iterrows():
            if (draw, repeat) not in done:
                seed = derive_seed(draw, "brute force", repeat)
                found = simulate(study.model_values(dict(row)), seed)
                rows = [
                    [draw, repeat, name]
                    + [found[f"{name}/{i}"] * plan.window.years for i in range(len(readings))]
                    for name in branches
                ]
                pd.DataFrame(rows).to_csv(file, mode="a", header=False, index=False)
    return pd.read_csv(file).query("draw < @draws and run < @runs")


def split(scenario, base):
    """Return the mean share averted, its error, and its sd over draws with a 95% interval.

    Each argument has a row for each draw and a column for each run.
    """
    draws, runs = base.shape
    level = base.mean(axis=1, keepdims=True)
    ratios = scenario.mean(axis=1, keepdims=True) / level
    chance = ((scenario - ratios * base) / level).var(axis=1, ddof=1).mean() / runs
    between = ratios.var(ddof=1)
    bounds = stats.f.ppf([0.975, 0.025], draws - 1, draws * (runs - 1))
    spread = np.sqrt(np.maximum(between / np.array([1, *bounds]) - chance, 0))
    return 1 - ratios.mean(), np.sqrt(between / draws), spread


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--runs", type=int, default=30)
    options = parser.parse_args()
    run = cascadefit.open_run(options.run)
    counts = brute_force(run, options.draws, options.runs).pivot(
        index=["scenario", "draw"], columns="run"
    )
    ours = cascadefit.scenarios(run, only=SCENARIOS, workers=1).set_index(["scenario", "outcome"])
    print(
        "| Scenario | % averted | One run | Expected | Brute force | Its error | Its sd |"
        "\n|---|---|---|---|---|---|---|"
    )
    for name in SCENARIOS:
        for each in INFECTIONS:
            row = 100 * ours.loc[name, f"{each}_averted"]
            mean, error, spread = split(*(counts[each].loc[s].to_numpy() for s in (name, "base")))
            cells = (
                row[["median", "lower", "upper"]],
                row[["expected_median", "expected_lower", "expected_upper"]],
                100 * (mean + 1.96 * spread[0] * np.array([0, -1, 1])),
            )
            shown = " | ".join("{:.1f} ({:.1f} to {:.1f})".format(*cell) for cell in cells)
            sd = "{:.2f} ({:.2f} to {:.2f})".format(*100 * spread)
            print(f"| `{name}` | {each.upper()} | {shown} | {100 * error:.2f} | {sd} |")


if __name__ == "__main__":
    main()
