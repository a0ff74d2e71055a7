"""How far a run's predictive medians miss their targets, and how far two seeds' posteriors differ.

Usage: python benchmarks/seeds.py RUN [OTHER_RUN]
"""

import sys

import numpy as np

from cascadefit import open_run


def moments(run):
    values = run.posterior.drop(columns="weight")
    mean = np.average(values, weights=run.posterior["weight"], axis=0)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=run.posterior["weight"], axis=0))


runs = [open_run(path) for path in sys.argv[1:3]]
for run in runs:
    fit = run.fit.assign(miss=run.fit["median"] - run.fit["observed"])
    inside = fit["observed"].between(fit["lower"], fit["upper"])
    print(
        fit[["target", "observed", "median", "lower", "upper", "miss"]]
        .round(4)
        .to_string(index=False)
    )
    info = run.info
    print(
        f"inside: {inside.sum()} of {len(fit)}; {info['simulations']} runs; ESS {info['ess']:.0f}"
    )
    print(f"{info['method']}; {info['seconds']} s; {info['usage']['calibration']}\n")
if len(runs) == 2:
    (first, first_sd), (second, second_sd) = map(moments, runs)
    gaps = abs(first - second) / np.sqrt((first_sd**2 + second_sd**2) / 2)
    worst = runs[0].posterior.columns[gaps.argmax()]
    print(f"means differ by {gaps.max():.2f} sd at most ({worst}), {gaps.mean():.2f} on average")
