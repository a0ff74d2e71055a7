"""Houston beside Tables A.3 and A.4 of Khanna et al., and the shortened burn-in beside the full.

Usage: python benchmarks/houston_paper.py RUN [--daily-runs 2]

All runs use the posterior's mean parameters. The full burn-in is the paper's: daily steps for 100
years from a prevalence of 10%. The shortened one is the study's.
"""

import argparse

import numpy as np
import pandas as pd

from cascadefit import open_run
from cascadefit.model import Simulator, network_table

# Their target, and what their model gave.
PUBLISHED = {
    "hiv_prevalence": (None, 0.305),
    "hiv_incidence": (None, 4.11),
    "on_art": (0.67, 0.63),
    "prep_use": (0.2, 0.196),
    "mean_degree.total": (0.87, 0.81),
    "population_growth": (0.0115, 0.011),
    "months on PrEP": (6.7, 6.5),
    "main duration, days": (970, 894),
    "casual duration, days": (388, 378),
}
FULL = {"time.step": "1 day", "time.years": 100, "initial_hiv.prevalence": 0.1}


def summary(config, runs):
    names = [*list(PUBLISHED)[:6], "prep_users", "prep_starts"]
    found = pd.DataFrame(Simulator(config, names)({}, seed) for seed in range(runs))
    found["months on PrEP"] = 12 * found.pop("prep_users") / found.pop("prep_starts")
    return {name: f"{values.mean():.3g} ± {values.sem():.1g}" for name, values in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run")
    parser.add_argument("--daily-runs", type=int, default=2)
    arguments = parser.parse_args()
    run = open_run(arguments.run)
    draws = run.posterior.drop(columns="weight")
    means = dict(
        zip(draws, np.average(draws, weights=run.posterior["weight"], axis=0), strict=True)
    )
    print(pd.Series(means).round(4).to_string(), "\n")
    fitted = run.study.model.with_values(run.study.model_values(means))

    table = pd.DataFrame(PUBLISHED, index=["their target", "their model"]).T
    table["ours, unfitted"] = pd.Series(summary(run.study.model, 3))
    table["ours, shortened"] = pd.Series(summary(fitted, 10))
    table["ours, full"] = pd.Series(summary(fitted.with_values(FULL), arguments.daily_runs))
    for row in network_table(fitted):
        if row["statistic"] == "duration.all":
            table.loc[f"{row['layer']} duration, days", "ours, shortened"] = (
                f"{7 * row['simulated']:.0f}"
            )
    print(table.astype(object).fillna("").to_string())


if __name__ == "__main__":
    main()
