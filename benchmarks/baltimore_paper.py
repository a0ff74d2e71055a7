"""Baltimore beside the appendix of Kasaie et al. (2019), as Markdown.

Usage: python benchmarks/baltimore_paper.py RUN [--long-runs N] [--stopping N]

With --long-runs, N posterior draws are also run for the paper's 100 years of burn-in. With
--stopping, N are run with PrEP users who also stop at random, which the study does not assume.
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
    "condoms_down_75": "NG/CT rises",
    "expanded_screening": "only plotted",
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

    effects, entries = [], []
    for name in draws.index.unique("scenario").drop("base"):
        scenario = draws.loc[name].loc[base.index]
        averted = reduction(scenario, "hiv_cumulative_infections")
        if name in REDUCTIONS:
            hiv, ngct = (reduction(scenario, f"{each}_incidence") for each in ("hiv", "ngct"))
            effects.append((f"`{name}`", REDUCTIONS[name], hiv, averted, ngct))
        if name.startswith("prep_"):
            use = scenario[["prep_person_years", "prep_users"]].mean()
            entries.append((f"`{name}`", *map(number, [approached[name], *use]), averted))
    print(f"Reductions in percent, over {len(base)} draws:\n")
    header = ("scenario", "paper", "HIV incidence, year 20", "HIV infections, all 20 years")
    show((*header, "NG/CT incidence, year 20"), effects)
    header = ("scenario", "approached a year", "years of PrEP", "users, year 20")
    show((*header, "HIV infections averted, %"), entries)


def try_stopping(run, draws):
    """Show what is left of prep_at_diagnosis if users stay five years at most, on average."""
    study, model = run.study, run.study.model
    offered = {"prep_entry.at_diagnosis": 1, "prep_entry.begins": f"{model.years} years"}
    names, sets = ["hiv_incidence", "prep_users"], run.draws(draws).to_dict("records")

    def runs(changes):
        simulate = Simulator(model.with_values(changes), names, years=model.years + 20)
        return pd.DataFrame(simulate(study.model_values(p), seed) for seed, p in enumerate(sets))

    without, ours = runs({}), runs(offered | {"prep.stop_rate": "0.2 / year"})
    fall = 100 * (without.hiv_incidence - ours.hiv_incidence) / without.hiv_incidence.mean()
    print(
        f"If users also stop at 0.2 a year, {number(ours.prep_users.mean())} remain in year 20 and "
        f"HIV incidence is {fall.mean():.1f}% lower (standard error {fall.sem():.1f}).\n"
    )


def compare_burn_ins(run, draws):
    study, model = run.study, run.study.model
    years = (model.years, 40, 60, 100)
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
    show(("mean", *(f"year {year}" for year in years), "standard error at 100"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--long-runs", type=int, default=0)
    parser.add_argument("--stopping", type=int, default=0)
    arguments = parser.parse_args()
    run = open_run(arguments.run)
    compare_fit(run)
    if (run.path / "scenario_draws.parquet").exists():
        compare_scenarios(run)
    if arguments.stopping:
        try_stopping(run, arguments.stopping)
    if arguments.long_runs:
        compare_burn_ins(run, arguments.long_runs)
