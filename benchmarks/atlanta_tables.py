"""Our scenario results beside Tables 14-19 of the appendix of Jenness et al. (2021).

    cascadefit run atlanta --out RUN
    python benchmarks/atlanta_tables.py RUN [--all]

A median agrees if, rounded as the table is printed, it lies in the published 95% interval. The
output is Markdown: the count by outcome, then every miss, or with --all every figure.
"""

import argparse
from pathlib import Path

import pandas as pd

PUBLISHED = Path(__file__).with_name("atlanta_published.csv")


def compare(ours):
    """Return each published figure with our median, in the table's units, and the verdict."""
    published = pd.read_csv(PUBLISHED)
    ours = ours[["scenario", "outcome", "median"]].rename(columns={"median": "ours"})
    table = published.merge(ours, how="left", on=["scenario", "outcome"])
    table["is_impact"] = table["outcome"].str.endswith("_impact")
    table.loc[table["is_impact"], "ours"] /= 1000
    one_decimal = table["is_impact"] | table["outcome"].str.contains("cumulative")
    table["ours"] = table["ours"].round(1).where(one_decimal, table["ours"].round(2))
    table["agrees"] = table["ours"].between(table["lower"], table["upper"])
    return table


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def count(name, rows):
    agreeing = rows["agrees"].sum()
    gap = (rows["ours"] - rows["median"]).median()
    typical = f"{gap:+.3g}" if rows["outcome"].nunique() == 1 else ""
    return name, f"{agreeing} of {len(rows)}", f"{agreeing / len(rows):.0%}", typical


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("--all", action="store_true", help="list every figure")
    options = parser.parse_args()
    table = compare(pd.read_csv(options.run / "scenarios.csv"))
    if (lacking := table["ours"].isna()).any():
        parser.error(
            f"{lacking.sum()} figures are missing. Run: cascadefit scenarios {options.run}"
        )

    counts = [count(f"`{name}`", rows) for name, rows in table.groupby("outcome", sort=False)]
    counts += [count("All but impact", table[~table["is_impact"]]), count("All", table)]
    print(markdown(["Outcome", "Agreeing", "Share", "Median of ours less published"], counts))
    shown = table if options.all else table[~table["agrees"]]
    rows = [
        (
            *(row.table, f"`{row.scenario}`", f"`{row.outcome}`", f"{row.ours + 0:g}"),
            f"{row.median:g} ({row.lower:g}, {row.upper:g})",
            "" if row.agrees else "above" if row.ours > row.upper else "below",
        )
        for row in shown.itertuples()
    ]
    print(markdown(["Table", "Scenario", "Outcome", "Ours", "Published", "Miss"], rows))


if __name__ == "__main__":
    main()
