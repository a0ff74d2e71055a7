"""Finished runs of the bundled studies beside their papers' figures, as Markdown.

    python benchmarks/agreement.py RUN...          the table of docs/studies/README.md
    python benchmarks/agreement.py RUN... --all    also the count by outcome, and every figure

Nothing is simulated: each RUN is the folder of `cascadefit run STUDY`. Its targets come from
fit.csv, and the other figures from published/STUDY.csv. There an `outcome` is a column of the
scenarios' draws, "A / B", "A / base", "A@YEAR" of the scenarios, or a parameter of the `posterior`.
Where the file has an interval, a figure agrees if our median, rounded as the paper's is, lies in
that. Otherwise it agrees if it lies in our 95% interval.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

from cascadefit import InputError, open_run

PUBLISHED = Path(__file__).with_name("published")
ROLES = {"input": "inputs", "fitted": "fitted targets", "prediction": "predictions"}
OURS = ["ours", "our_lower", "our_upper"]


def published_for(study):
    """Return a study's published figures, which a variant such as NAME-as-run shares."""
    files = [file for file in PUBLISHED.glob("*.csv") if f"{study}-".startswith(f"{file.stem}-")]
    if not files:
        raise InputError(f"{PUBLISHED} has no figures for the study '{study}'.")
    return pd.read_csv(max(files, key=lambda file: len(file.stem)), dtype={"value": str})


def our_figures(run, published):
    """Yield our median and 95% interval for each published figure."""
    draws = pd.read_parquet(run.path / "scenario_draws.parquet").set_index(["scenario", "draw"])
    years = pd.read_csv(run.path / "scenario_trajectories.csv")
    years = years.set_index(["scenario", "outcome", "time"])[["median", "lower", "upper"]]
    posterior = run.draws(4000)
    for row in published.itertuples():
        name, _, year = row.outcome.partition("@")
        if year:
            yield years.loc[row.scenario, name, float(year)].to_numpy() * row.scale
            continue
        name, _, over = name.partition(" / ")
        own = posterior if row.scenario == "posterior" else draws.loc[row.scenario]
        values = own[name] * row.scale
        if over:
            values /= draws.loc["base"][name] if over == "base" else own[over]
        yield values.quantile([0.5, 0.025, 0.975]).to_numpy()


def compare(run):
    """Return every figure of a run's paper, with ours and whether they agree."""
    table = published_for(run.study.name)
    try:
        table[OURS] = list(our_figures(run, table))
    except (FileNotFoundError, KeyError) as error:
        raise InputError(
            f"{run.path} lacks {error}. Run: cascadefit scenarios {run.path}"
        ) from None
    digits = [len(value.partition(".")[2]) for value in table["value"]]
    rounded = pd.Series(map(round, table["ours"], digits))
    table["value"] = table["value"].astype(float)
    in_ours = table["value"].between(table["our_lower"], table["our_upper"])
    in_theirs = rounded.between(table["lower"], table["upper"])
    table["agrees"] = in_ours.where(table["lower"].isna(), in_theirs)

    names = {"target": "outcome", "observed": "value", "median": "ours"}
    names |= {"predicted_lower": "our_lower", "predicted_upper": "our_upper"}
    fit = run.fit[list(names)].rename(columns=names).assign(source="target", scenario="")
    fit["role"] = run.fit["held_out"].map({True: "prediction", False: "fitted"})
    fit["agrees"] = fit["value"].between(fit["our_lower"], fit["our_upper"])
    return pd.concat([fit, table], ignore_index=True)


def show(header, rows):
    for line in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, line)) + " |")
    print()


def count(rows):
    agreeing = rows["agrees"].sum()
    return f"{agreeing} of {len(rows)} ({agreeing / len(rows):.0%})" if len(rows) else "none"


def typical_gap(rows):
    """Return the median distance from the published value, which a wide interval cannot hide."""
    rows = rows[rows["value"] != 0]
    return f"{(rows['ours'] / rows['value'] - 1).abs().median():.0%}" if len(rows) else ""


def summary(run, table):
    record = json.loads((run.path / "run.json").read_text(encoding="utf-8"))
    draws = pd.read_csv(run.path / "scenarios.csv")["draws"].max()
    name = f"`{run.study.name}`" + " (quick)" * run.study.quick
    counts = [count(table[table["role"] == role]) for role in ROLES]
    gap = typical_gap(table[table["role"] == "prediction"])
    return name, "yes" if record["trustworthy"] else "no", draws, *counts, gap


def interval(middle, lower, upper):
    middle, lower, upper = (
        f"{each:,.0f}" if abs(each) >= 1000 else f"{each:.3g}" for each in (middle, lower, upper)
    )
    return middle if lower == "nan" else f"{middle} ({lower} to {upper})"


def details(run, table):
    print(f"## {run.study.name}\n")
    groups = table.groupby(["role", table["outcome"].str.partition("@")[0]], sort=False)
    rows = [(*key, count(rows), typical_gap(rows)) for key, rows in groups if len(rows) > 1]
    show(["role", "outcome", "agreeing", "median gap"], rows)
    rows = [
        (
            *(row.role, row.source, row.scenario, row.outcome),
            interval(row.value, row.lower, row.upper),
            interval(row.ours, row.our_lower, row.our_upper),
            "" if row.agrees else "miss",
        )
        for row in table.itertuples()
    ]
    show(["role", "source", "scenario", "outcome", "published", "ours", ""], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--all", action="store_true", help="list every figure")
    options = parser.parse_args()
    try:
        results = [(run, compare(run)) for run in map(open_run, options.runs)]
    except InputError as error:
        parser.error(str(error))
    header = ["study", "trustworthy", "draws", *ROLES.values(), "median gap of predictions"]
    show(header, [summary(*each) for each in results])
    for each in results if options.all else ():
        details(*each)


if __name__ == "__main__":
    main()
