"""A run of the chicago study beside the results of Beck et al. (2015), as Markdown tables.

Usage: python benchmarks/chicago_paper.py RUN [--causes]
"""

import argparse
from pathlib import Path

import pandas as pd

from cascadefit import open_run
from cascadefit.model import Simulator

TABLE_37 = {
    "": [161, 168, 169, 174, 181, 189, 197, 203, 211, 217, 225, 231, 237, 244, 252],
    ".black": [71, 71, 70, 71, 73, 76, 78, 80, 82, 84, 87, 88, 89, 92, 94],
    ".hispanic": [40, 43, 44, 46, 49, 51, 54, 56, 58, 61, 63, 65, 67, 69, 72],
    ".white": [36, 40, 41, 42, 44, 47, 49, 51, 53, 55, 58, 60, 62, 64, 67],
}
TOTALS = {"": 3076, ".black": 1220, ".hispanic": 836, ".white": 770}
SOURCES = {"one_night": 21.1, "outside": 34.5, "within": 44.4, "serious": 33.5}
# Partners named in the cohort's interviews. 766 of those covered 177.4 days each.
PARTNERS_A_YEAR = {
    "one_night": (3678 - 512 - 728) / (766 * 177.4 / 365.25),
    "within": 533 / (421 * 332 / 365.25),
}
RATIOS = {"base": 1.46, "outside_prevalence_2008": 1.71, "equal_prevalence": 1.05}
AVERTED = {"no_hiv_at_entry": 7.5}
RECTAL_CHANGE = {"rectal_shorter": "-25 to -33", "rectal_longer": "about +50", "women_low": "small"}

# Changes that test an explanation of a miss. None of them is part of the study.
CAUSES = {
    "none": {},
    "older men of all races equally infectious": {"outside_pools.infectiousness.men": 1.744},
    "all as infectious as older Black men, and less sex": {
        "outside_pools.infectiousness.men": 2.249,
        "partnerships.desired_frequency": 0.11,
    },
    "seeded infections are new and undiagnosed": {
        "hiv_seeding.infected_for.longest": 0,
        "hiv_seeding.diagnosed": 0,
    },
}


def interval(values, digits=0):
    """Return the median and 95% interval of some draws."""
    lower, median, upper = values.quantile([0.025, 0.5, 0.975])
    return f"{median:,.{digits}f} ({lower:,.{digits}f} to {upper:,.{digits}f})"


def show(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def infections_by_year(trajectories, base):
    """Yield our median and the paper's mean for each year and race."""
    medians = trajectories[trajectories.scenario == "base"].set_index(["outcome", "time"])["median"]
    for year in range(1, 16):
        cells = (
            f"{medians[f'hiv_infections{race}', year]:.0f} / {published[year - 1]}"
            for race, published in TABLE_37.items()
        )
        yield year, *cells
    totals = (
        f"{interval(base[f'hiv_cumulative_infections{race}'])} / {published:,}"
        for race, published in TOTALS.items()
    )
    yield "all", *totals


def base_case(base):
    for kind, published in SOURCES.items():
        share = 100 * base[f"hiv_cumulative_infections.{kind}"] / base.hiv_cumulative_infections
        yield (
            f"% of infections, {kind.replace('_', '-')} partnerships",
            interval(share, 1),
            published,
        )
    one_night = round(TOTALS[""] * SOURCES["one_night"] / 100)
    yield "one-night infections", interval(base["hiv_cumulative_infections.one_night"]), one_night
    for kind, observed in PARTNERS_A_YEAR.items():
        label = f"new {kind.replace('_', '-')} partners a year"
        yield label, interval(base[f"new_partners.{kind}"], 1), f"{observed:.1f} (cohort)"
    yield "% with no lasting partner", interval(100 - 100 * base.partnered), "about 60"


def scenario_effects(draws):
    base = draws.loc["base"]
    for name in draws.index.unique("scenario"):
        own = draws.loc[name]
        ratio = own["hiv_cumulative_incidence.black"] / own["hiv_cumulative_incidence.white"]
        rectal = (
            100 * (own[outcome] / base[outcome]).median() - 100
            for outcome in ("ng_prevalence.rectal", "ct_prevalence.rectal")
        )
        cells = (
            (interval(100 * own.hiv_averted), AVERTED),
            (f"{ratio.median():.2f}", RATIOS),
            (", ".join(f"{change:+.0f}" for change in rectal), RECTAL_CHANGE),
        )
        yield f"`{name}`", *(f"{ours} / {by[name]}" if name in by else ours for ours, by in cells)


def exposure_ratios(model):
    """Yield how much more HIV a Black man meets in an older partner than a White man does."""
    races = model.attributes["race"].levels
    mixing = model.sections["outside"].race_of_men.values
    black, white = (mixing[races.index(race)] for race in ("black", "white"))
    pools = model.sections["outside_pools"]
    prevalence = sum(band.weight * band.hiv.values for band in pools.bands.values())
    infectiousness = pools.infectiousness.men.values
    for label, risk, published in (
        ("prevalence and infectiousness", prevalence * infectiousness, "2.01 in year 1"),
        ("prevalence alone", prevalence, "2.01 in year 1"),
        ("infectiousness alone", infectiousness, "1.05 under `equal_prevalence`"),
    ):
        yield label, f"{black @ risk / (white @ risk):.2f}", published


def causes(run, seeds=4):
    """Yield what each of CAUSES does over 15 years, at the medians of the posterior."""
    medians = run.draws(1000).median().to_dict()
    model = run.study.model.with_values(run.study.model_values(medians))
    names = ["hiv_infections", "hiv_infections.one_night"]
    names += ["hiv_incidence.black", "hiv_incidence.white"]
    years = range(model.final_year - 3, model.final_year + 12)

    def totals(changes):
        dated = [f"{name}@{year}" for name in names for year in years]
        simulator = Simulator(model.with_values(changes), dated, years=model.years + 11)
        means = pd.DataFrame(simulator({}, seed) for seed in range(seeds)).mean()
        return means[dated].to_numpy().reshape(len(names), -1).sum(axis=1)

    nobody = {path: 0 for path in model.parameters() if path.startswith("hiv_seeding.at_entry")}
    for label, changes in CAUSES.items():
        infections, one_night, black, white = totals(changes)
        averted = 1 - totals(changes | nobody)[0] / infections
        shares = f"{100 * one_night / infections:.0f}", f"{100 * averted:.1f}"
        yield label, f"{infections:,.0f}", f"{black / white:.2f}", *shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the folder of `cascadefit run chicago`")
    parser.add_argument("--causes", action="store_true", help="also test explanations of misses")
    arguments = parser.parse_args()
    run = arguments.run
    if not (run / "scenario_draws.parquet").is_file():
        parser.error(f"{run} has no scenarios. Run `cascadefit run chicago --out {run}` first.")
    draws = pd.read_parquet(run / "scenario_draws.parquet").set_index(["scenario", "draw"])
    trajectories = pd.read_csv(run / "scenario_trajectories.csv")
    fit = pd.read_csv(run / "fit.csv")

    show(
        ["target", "observed", "sd", "predicted"],
        (
            (
                f"`{row.target}`",
                f"{row.observed:.3g}",
                f"{row.sd:.2g}",
                f"{row.median:.3g} ({row.lower:.3g} to {row.upper:.3g})",
            )
            for row in fit.itertuples()
        ),
    )
    print("Where a cell has two figures, they are ours / the paper's.\n")
    base = draws.loc["base"]
    show(["year", "all", "Black", "Hispanic", "White"], infections_by_year(trajectories, base))
    show(["", "ours", "paper"], base_case(base))
    show(
        ["scenario", "% of HIV averted", "Black to White incidence", "% change in rectal NG, CT"],
        scenario_effects(draws),
    )
    opened = open_run(run)
    header = ["races of older men differ in", "Black to White exposure", "the paper's incidence"]
    show(header, exposure_ratios(opened.study.model))
    if arguments.causes:
        header = ["change", "infections", "Black to White incidence", "% one-night"]
        show([*header, "% averted by `no_hiv_at_entry`"], causes(opened))


if __name__ == "__main__":
    main()
