"""Try us-state on every area, on places with few data, and on a year that is added.

Usage: python benchmarks/state_checks.py {check,sparse,reuse} OUT [--states NAME ...] [--workers N]

check    Validates each of the 51 areas, and simulates it once.
sparse   Fits all years of small and incomplete places, and of a made-up county, with their reports.
reuse    Fits a state without its last year, and then with it, starting from the first run.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from state_forecasts import command, cost_of

import cascadefit
from cascadefit.workflows.study.layers import BUNDLED

ROWS = pd.read_csv(BUNDLED / "us-state" / "targets.csv", comment="#", dtype=str)
COUNTY = "county"
SPARSE = ["Vermont", "Wyoming", "New Jersey", "District of Columbia", COUNTY]


def made_up_county(file):
    """Write a county with about 13 diagnoses a year, whose counts under 5 are hidden."""
    rng = np.random.default_rng(1)
    lines = ["measure,race,year,value,unit,n,lower,upper", "population,,2019,3200,count,,2000,5000"]
    lines += ["population_share,black,2019,15,percent,,11,19"]
    lines += ["population_share,hispanic,2019,8,percent,,6,10"]
    for year in range(2014, 2024):
        for race, mean in {"black": 5, "hispanic": 2, "white": 6}.items():
            count = rng.poisson(mean)
            cell = "1 to 4" if 0 < count < 5 else count
            lines.append(f"hiv_diagnoses,{race},{year},{cell},count,,,")
        living = round(270 + 8 * (year - 2014) + rng.normal(0, 3))
        lines.append(f"living_diagnosed,,{year},{living},count,,,")
        if year >= 2019:
            share = 100 * rng.binomial(living, 0.68) / living
            lines.append(f"suppressed,,{year},{share:.1f},percent,{living},,")
    file.write_text("\n".join(lines))
    return file


def check(out, states, workers):
    for state in states or ROWS["State"].unique():
        found = cascadefit.check_study(cascadefit.load_study("us-state", where={"State": state}))
        codes = [each.code for each in found.diagnostics if each.severity == "warning"]
        outliers = found.targets.query("series.str.contains('outlier')")["target"]
        lacking = found.targets.query("trial.isna()")["target"]
        yield state, {
            "targets": len(found.targets),
            "missing series": codes.count("missing_series"),
            "outliers": " ".join(outliers),
            "other warnings": sum(code not in ("missing_series", "outlier") for code in codes),
            "not simulated": len(lacking),
        }  # fmt: skip


def sparse(out, states, workers):
    for place in states or SPARSE:
        chosen = ["--where", f"State={place}"]
        if place == COUNTY:
            chosen = ["--targets", made_up_county(out / "county.csv")]
        command("calibrate", out / place, *chosen, workers=workers)
        cascadefit.report(out / place)
        run = cascadefit.open_run(out / place)
        inside = run.fit["p_value"] >= 0.05
        yield place, cost_of(out / place) | {"targets": len(inside), "inside": inside.sum()}


def reuse(out, states, workers):
    for state in states or ["Ohio"]:
        rows = ROWS[ROWS["State"] == state]
        rows[rows["year"] < rows["year"].max()].to_csv(out / f"{state}-earlier.csv", index=False)
        first, second = out / f"{state}-earlier", out / f"{state}-added"
        command("calibrate", first, "--targets", f"{first}.csv", workers=workers)
        command("calibrate", second, "--where", f"State={state}", "--reuse", first, workers=workers)
        yield from ((run.name, cost_of(run)) for run in (first, second))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    trials = {each.__name__: each for each in (check, sparse, reuse)}
    parser.add_argument("trial", choices=trials)
    parser.add_argument("out", type=Path)
    parser.add_argument("--states", nargs="+")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, result in trials[options.trial](options.out, options.states, options.workers):
        results[name] = result
        print(name, result, flush=True)
    print(pd.DataFrame(results).T.to_string())
