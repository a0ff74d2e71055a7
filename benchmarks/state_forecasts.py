"""Fit us-state to each state's earlier years, and score its forecasts beside two plain ones.

Usage: python benchmarks/state_forecasts.py OUT [--states NAME ...] [--fit-through YEAR]
                                                [--score FIRST LAST] [--workers N]

A state whose run under OUT is complete is not run again. With --scores-only, none is run.
"""

import argparse
import resource
import subprocess
import sys
from pathlib import Path

import pandas as pd

import cascadefit
from cascadefit.calibration.diagnostics.forecast import forecast_errors

STATES = ["Georgia", "Texas", "California", "Ohio"]
STATES += ["Tennessee", "Maryland", "Colorado", "Louisiana"]
CPU_FILE = "cpu-seconds.txt"


def is_complete(run):
    return (run / "run.json").exists() and cascadefit.open_run(run).stored.status == "complete"


def command(name, run, *words, workers=None):
    """Run a command of cascadefit on us-state unless that is done, and note its CPU time."""
    if is_complete(run):
        return
    words = [name, "us-state", "--out", run, *words, *(["--workers", workers] if workers else [])]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "cascadefit", *map(str, words)], check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    run.with_name(f"{run.name}-{CPU_FILE}").write_text(f"{seconds:.0f}")


def cost_of(run):
    """Return a run's verdict, its simulations and its CPU time."""
    timed, status = run.with_name(f"{run.name}-{CPU_FILE}"), cascadefit.status(run)
    return {
        "trustworthy": status.trustworthy,
        "simulations": cascadefit.open_run(run).stored.simulations,
        "CPU minutes": round(float(timed.read_text()) / 60, 1) if timed.exists() else None,
    }


def scores(forecast):
    """Return the scores of some forecasts, in percent, and their ratios to the better plain one."""
    row = forecast_errors(forecast).iloc[0]
    shown = {"values": row["values"]} | dict(100 * row["model_error":].astype(float))
    for kind in ("error", "score"):
        plain = min(row[f"last_value_{kind}"], row[f"straight_line_{kind}"])
        shown[f"{kind}_ratio"] = row[f"model_{kind}"] / plain
    return shown


def show(title, parts):
    table = pd.DataFrame({name: scores(part) for name, part in parts}).T
    table.columns = [x.replace("_value", "").replace("straight_", "") for x in table.columns]
    print(f"\n{title}\n{table.round(2).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--states", nargs="+", default=STATES)
    parser.add_argument("--fit-through", type=int, default=2019)
    parser.add_argument("--score", type=int, nargs=2, default=[2021, 2023])
    parser.add_argument("--scores-only", action="store_true")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    runs = {state: options.out / f"{state}-{options.fit_through}" for state in options.states}
    for state, run in () if options.scores_only else runs.items():
        chosen = ["--where", f"State={state}", "--fit-through", options.fit_through]
        command("calibrate", run, *chosen, workers=options.workers)
    runs = {state: run for state, run in runs.items() if is_complete(run)}
    print(pd.DataFrame({state: cost_of(run) for state, run in runs.items()}).T.to_string())

    rows = pd.concat(cascadefit.open_run(run).forecast.assign(state=x) for x, run in runs.items())
    rows = rows[rows["year"].between(*options.score)].reset_index(drop=True)
    by_age = rows["series"].str.contains(r"\.\d")
    usual = rows[~by_age]
    show("Without the series by age", [*usual.groupby("state", sort=False), ("Pooled", usual)])
    show("With them", [*rows.groupby("state", sort=False), ("Pooled", rows)])
    show("By series", rows.groupby("series", sort=False))
    show("By year, without the series by age", usual.groupby("year"))
    missed = rows[~rows["observed"].between(rows["predicted_lower"], rows["predicted_upper"])]
    columns = ["state", "target", "observed", "predicted_lower", "predicted_upper"]
    print(f"\nOutside their intervals\n{missed[columns].round(3).to_string(index=False)}")
