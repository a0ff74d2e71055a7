"""Reduced-noise runs against ordinary ones: the bias, variance and CPU time of each target series.

python benchmarks/reduced_noise.py [STUDY] [--runs 200] [--keep DIR] [--set PATH=VALUE ...]

A series' level is its mean over the years, and its slope is that of a straight line. Both are in
units of the ordinary runs' mean for each year, which is the log scale to first order and allows
zeros. With --keep, runs are kept in that folder and a later call adds to them.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import cascadefit
from cascadefit.model import Simulator

OTHER_SEEDS = 10**6  # The two kinds of run are independent, as the standard errors assume.


def simulate(study, runs, values, folder):
    """Return the ordinary and the reduced-noise runs. They alternate, to be timed alike."""
    names, rows, files, simulators = [target.name for target in study.targets], [], [], []
    for kind in ("ordinary", "reduced"):
        file = folder and folder / f"{study.name}-{kind}.csv"
        files.append(file)
        rows.append(pd.read_csv(file).to_dict("records") if file and file.exists() else [])
        simulators.append(Simulator(study.model, names, study.years, False, kind == "reduced"))
        simulators[-1].prepare()
    for run in range(runs):
        for kind, simulator in enumerate(simulators):
            if run >= len(rows[kind]):
                began = time.process_time()
                found = simulator(values, run + kind * OTHER_SEEDS)
                rows[kind].append(found | {"seconds": time.process_time() - began})
    tables = [pd.DataFrame(each) for each in rows]
    for table, file in zip(tables, files, strict=True):
        if file:
            table.to_csv(file, index=False)
    return tables


def summaries(runs, usual, years):
    """Return each run's level and slope, and its departures in single years."""
    relative = (runs / usual).to_numpy()
    level = np.nanmean(relative, axis=1)
    filled = np.where(np.isnan(relative), level[:, None], relative)
    slope = np.polyfit(years, filled.T, 1)[0] if len(years) > 2 else None
    return level[np.isfinite(level)], slope, np.nanvar(relative, axis=0, ddof=1).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", default="georgia")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="PATH=VALUE")
    options = parser.parse_args()
    study = cascadefit.load_study(options.study)
    values = {path: float(value) for path, value in (each.split("=") for each in options.set)}
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    ordinary, reduced = simulate(study, options.runs, values, options.keep)
    series = defaultdict(list)
    for target in study.targets:
        series[target.series].append(target)
    seconds = [each["seconds"].median() for each in (ordinary, reduced)]
    print(
        f"{len(ordinary)} ordinary runs of {seconds[0]:.3f} CPU s, and {len(reduced)} with reduced "
        f"noise of {seconds[1]:.3f}: {seconds[1] / seconds[0]:.2f} times as long.\n\n"
        "| Series | Ratio of means | Its standard error | Variance falls by: level | slope "
        "| one year |\n|---|---|---|---|---|---|"
    )
    for name, targets in series.items():
        names, years = [each.name for each in targets], [each.year for each in targets]
        (level, slope, yearly), (our_level, our_slope, our_yearly) = (
            summaries(runs[names], ordinary[names].mean(), years) for runs in (ordinary, reduced)
        )
        error = np.sqrt(sum(each.var(ddof=1) / len(each) for each in (level, our_level)))
        falls = [
            level.var(ddof=1) / our_level.var(ddof=1),
            np.nan if slope is None else slope.var(ddof=1) / our_slope.var(ddof=1),
            yearly / our_yearly,
        ]
        shown = ["" if np.isnan(x) else "over 100" if x > 100 else f"{x:.1f}" for x in falls]
        ratio = our_level.mean() / level.mean()
        print(f"| `{name}` | {ratio:.3f} | {error:.3f} | {' | '.join(shown)} |")


if __name__ == "__main__":
    main()
