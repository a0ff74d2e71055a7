"""Experiments on where a bundled study departs from its paper, as Markdown. None is in the study.

    python benchmarks/causes.py RUN [--runs 3]

RUN is the folder of `cascadefit run STUDY`. Each experiment changes some values at the posterior's
medians, without calibrating again, and gives means over runs. Atlanta's simulates nothing.
"""

import argparse

import numpy as np
import pandas as pd
from agreement import compare, count, show

from cascadefit import open_run
from cascadefit.model import Simulator


def at_medians(run):
    return run.study.model.with_values(run.study.model_values(run.draws(2000).median().to_dict()))


def simulate(model, names, runs, years=None):
    simulator = Simulator(model, names, years=years)
    return pd.DataFrame(simulator({}, seed) for seed in range(runs))


def show_means(models, names, runs):
    rows = [
        (label, *(f"{x.mean():.3g} ± {x.sem():.1g}" for _, x in simulate(m, names, runs).items()))
        for label, m in models.items()
    ]
    show(["", *(f"`{name}`" for name in names)], rows)


def houston(run, runs):
    given, fitted = run.study.model, at_medians(run)
    full = {"time.step": "1 day", "time.years": 100, "initial_hiv.prevalence": 0.1}
    models = {
        "the authors' values": given,
        "those, with the appendix's condom factor": given.with_values(
            {"hiv_transmission.condom": 0.2}
        ),
        "fitted": fitted,
        "fitted, daily for 100 years": fitted.with_values(full),
    }
    show_means(models, ["hiv_prevalence", "hiv_incidence", "on_art"], runs)


def atlanta_2017_as_run(run, runs):
    given = run.study.model
    models = {
        "Table S1's means": given,
        "those, without A and B": given.with_values({"ng.kind": "sti", "ct.kind": "sti"}),
    }
    show_means(models, ["hiv_prevalence", "ng_incidence_per_site", "ct_incidence_per_site"], runs)


def baltimore(run, runs):
    fitted = at_medians(run)
    models = {f"year {years}": fitted.with_values({"time.years": years}) for years in (20, 40, 100)}
    show_means(models, ["hiv_prevalence", "hiv_incidence", "on_art", "ngct_infections"], runs)


def atlanta(run, _):
    """Read each impact off a line through our draws, at the paper's base incidence."""
    draws = pd.read_parquet(run.path / "scenario_draws.parquet").set_index(["scenario", "draw"])
    table = compare(run)
    bases = table[table["scenario"] == "base"].set_index("outcome")
    rows = []
    for sti in ("ng", "ct"):
        level = f"{sti}_cumulative_incidence"
        ours = table[table["outcome"] == f"{sti}_impact"]
        lines = [
            np.polyfit(draws.loc["base"][level], draws.loc[name][f"{sti}_impact"] / 1000, 1)
            for name in ours["scenario"]
        ]
        moved = ours.assign(ours=[np.polyval(line, bases["value"][level]) for line in lines])
        moved["agrees"] = moved["ours"].round(1).between(moved["lower"], moved["upper"])
        for base, impacts in ((bases["ours"][level], ours), (bases["value"][level], moved)):
            ratios = (impacts["ours"] / impacts["value"])[impacts["value"].abs() > 5]
            by_sign = (f"{ratios[impacts['value'] * sign > 0].median():.2f}" for sign in (-1, 1))
            rows.append((sti.upper(), f"{base:.0f}", count(impacts), *by_sign))
    header = ["", "base cumulative incidence", "impacts agreeing"]
    show([*header, "ours / theirs, for falls", "for rises"], rows)


ALIKE = {"outside_pools.infectiousness.men": 1.744}
RECORDS = {  # Near the ends of the priors.
    "attributes.alcohol.black.drinks": 0.25,
    "attributes.alcohol.white.drinks": 0.75,
    "attributes.drugs.black.uses": 0.15,
    "attributes.drugs.white.uses": 0.55,
    "partnerships.desire_by.white": 1.4,
}
CHICAGO = {
    "none": {},
    "older men of all races equally infectious": ALIKE,
    "White men drink, use drugs and have sex most": RECORDS,
    "both of those": ALIKE | RECORDS,
    "no night is oral only": {"one_night.oral_only.intercept": -50},
    "Table 9 gives the odds of a condom": {
        "one_night.condomless.intercept": 1.0109,
        "one_night.condomless.has.college.no_college": -0.7108,
        "one_night.condomless.infected.ct": -1.0039,
    },
    "partnerships have the desired roles": {"partnerships.role_sd": 0},
    "seeded infections are new and undiagnosed": {
        "hiv_seeding.infected_for.longest": 0,
        "hiv_seeding.diagnosed": 0,
    },
}


def chicago(run, runs):
    model = at_medians(run)
    names = ["hiv_infections", "hiv_infections.one_night"]
    names += ["hiv_incidence.black", "hiv_incidence.white"]
    years = range(model.final_year - 3, model.final_year + 12)
    dated = [f"{name}@{year}" for name in names for year in years]

    def totals(changes):
        means = simulate(model.with_values(changes), dated, runs, model.years + 11).mean()
        return means[dated].to_numpy().reshape(len(names), -1).sum(axis=1)

    nobody = {path: 0 for path in model.parameters() if path.startswith("hiv_seeding.at_entry")}
    rows = []
    for label, changes in CHICAGO.items():
        infections, one_night, black, white = totals(changes)
        averted = ""
        if all(path.startswith("hiv_seeding") for path in changes):
            averted = f"{100 - 100 * totals(changes | nobody)[0] / infections:.1f}"
        rows.append(
            (label, f"{infections:,.0f}", f"{black / white:.2f}", f"{one_night:.0f}", averted)
        )
    header = ["change", "infections", "Black to White incidence", "in one night"]
    show([*header, "% averted by `no_hiv_at_entry`"], rows)


EXPERIMENTS = {
    each.__name__.replace("_", "-"): each
    for each in (atlanta, atlanta_2017_as_run, baltimore, chicago, houston)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run")
    parser.add_argument("--runs", type=int, default=3, help="for each experiment")
    options = parser.parse_args()
    opened = open_run(options.run)
    if opened.study.name not in EXPERIMENTS:
        parser.error(f"give a run of one of these studies: {', '.join(EXPERIMENTS)}")
    EXPERIMENTS[opened.study.name](opened, options.runs)
