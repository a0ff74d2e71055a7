"""Baltimore beside the appendix of Kasaie et al. (2019), as Markdown.

Usage: python benchmarks/baltimore_paper.py RUN [--long-runs N]

With --long-runs, N posterior draws are also run for the paper's 100 years of burn-in.
"""

import argparse

import numpy as np
import pandas as pd

from cascadefit import open_run
from cascadefit.model import Simulator

TABLE_S7 = {
    "hiv_testing": 0.0065,
    "care_cascade.linkage_rate": 0.0065,
    "care_cascade.reengagement_rate": 0.00577,
    "care_cascade.start_rate": 0.095,
}
REDUCTIONS = {  # Section 3.1
    "prep_at_diagnosis": "12 (10.4, 14.1)",
    "condoms_down_25": "9.8 (7.7, 11.9)",
    "condoms_down_50": "7.2 (5.1, 9.4)",
}
LONG_RUN = ["hiv_prevalence", "hiv_incidence", "on_art", "ngct_infections", "ngct_hiv_prevalence"]
RESAMPLES = 4000


def show(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def number(value):
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def interval(middle, lower, upper):
    return f"{number(middle)} ({number(lower)}, {number(upper)})"


def compare_fit(run):
    rows = [
        (f"`{row.target}`", number(row.observed), interval(row.median, row.lower, row.upper))
        for row in run.fit.itertuples()
    ]
    show(("target", "paper", "ours: median (95% predictive interval)"), rows)
    rows = [
        (f"`{name}`", TABLE_S7.get(name, ""), interval(*values.quantile([0.5, 0.025, 0.975])))
        for name, values in run.draws(4000).items()
    ]
    show(("parameter", "Table S7", "ours: median (95% interval)"), rows)


def compare_scenarios(run):
    """Compare means over draws, with bootstrap intervals for the mean and not for one run."""
    draws = pd.read_parquet(run.path / "scenario_draws.parquet").set_index(["scenario", "draw"])
    base = draws.loc["base"]
    series = pd.read_csv(run.path / "scenario_trajectories.csv")
    approached = series[series.outcome == "prep_approaches"].groupby("scenario")["median"].mean()
    resamples = np.random.default_rng(1).integers(len(base), size=(RESAMPLES, len(base)))

    def reduction(scenario, outcome):
        ours, without = scenario[outcome].to_numpy(), base[outcome].to_numpy()
        spread = 100 * (1 - ours[resamples].mean(axis=1) / without[resamples].mean(axis=1))
        lower, upper = np.quantile(spread, [0.025, 0.975])
        return f"{100 * (1 - ours.mean() / without.mean()):.1f} ({lower:.1f}, {upper:.1f})"

    rows = []
    for name in draws.index.unique("scenario").drop("base"):
        scenario = draws.loc[name].loc[base.index]
        rows.append(
            (
                f"`{name}`",
                REDUCTIONS.get(name, ""),
                reduction(scenario, "hiv_incidence"),
                reduction(scenario, "hiv_cumulative_infections"),
                reduction(scenario, "ngct_incidence"),
                number(approached[name]),
                number(scenario["prep_person_years"].mean()),
            )
        )
    print(f"Reductions in percent, over {len(base)} draws:\n")
    header = ("scenario", "paper", "HIV incidence, last year", "HIV infections, all years")
    show((*header, "NG/CT incidence, last year", "approached a year", "years of PrEP"), rows)


def compare_burn_ins(run, draws):
    study, model = run.study, run.study.model
    years = (model.years, 40, 60, 80, 100)
    longer = model.with_values({"time.years": 100, "time.final_year": 100})
    simulate = Simulator(longer, [f"{name}@{year}" for name in LONG_RUN for year in years])
    runs = pd.DataFrame(
        simulate(study.model_values(parameters), seed)
        for seed, parameters in enumerate(run.draws(draws).to_dict("records"))
    )
    means, errors = runs.mean(), runs.sem()
    rows = [
        (f"`{name}`", *map(number, [*(means[f"{name}@{y}"] for y in years), errors[f"{name}@100"]]))
        for name in LONG_RUN
    ]
    show((f"mean of {draws} runs", *(f"year {year}" for year in years), "its standard error"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--long-runs", type=int, default=0)
    arguments = parser.parse_args()
    run = open_run(arguments.run)
    compare_fit(run)
    if (run.path / "scenario_draws.parquet").exists():
        compare_scenarios(run)
    if arguments.long_runs:
        compare_burn_ins(run, arguments.long_runs)
