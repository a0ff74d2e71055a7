"""Atlanta 2017 beside Tables S1 and S2 of Jenness et al. (2017), as Markdown.

Usage: python benchmarks/atlanta_2017_paper.py RUN
"""

import sys

import pandas as pd

from cascadefit import open_run

POSTERIOR_MEANS = {
    "ng.acquisition.rectal": 0.3577,
    "ng.acquisition.urethral": 0.2481,
    "ct.acquisition.rectal": 0.3216,
    "ct.acquisition.urethral": 0.213,
    "ng.symptomatic.rectal": 0.077,
    "ng.symptomatic.urethral": 0.8244,
    "ct.symptomatic.rectal": 0.1035,
    "ct.symptomatic.urethral": 0.885,
    "ng.duration": 35.1185,
    "ct.duration": 44.2454,
    "hiv_transmission.rectal_sti": 2.7807,
    "hiv_transmission.urethral_sti": 1.7324,
}
# Each outcome with its scale. The table's hazard ratio is of incidence in the last year.
OUTCOMES = {
    "hiv_prevalence": 100,
    "hiv_incidence": 1,
    "hazard_ratio": 1,
    "hiv_averted": 100,
    "hiv_nnt": 1,
}
TABLE_S2 = {
    "base": (25.8, 3.53),
    "coverage_20": (22.1, 2.54, 0.72, 19.6, 24.9),
    "coverage_40": (19.0, 1.84, 0.52, 34.5, 27.9),
    "coverage_60": (16.4, 1.33, 0.38, 47.3, 30.4),
    "coverage_80": (14.3, 0.97, 0.27, 57.4, 32.7),
    "compensation_0": (18.8, 1.80, 0.51, 35.5, 26.6),
    "compensation_20": (18.9, 1.79, 0.51, 35.3, 27.1),
    "compensation_40": (19.0, 1.84, 0.52, 34.5, 27.9),
    "compensation_60": (19.1, 1.86, 0.53, 34.4, 28.5),
    "compensation_80": (19.4, 1.93, 0.55, 32.6, 29.6),
    "compensation_100": (19.6, 2.00, 0.57, 32.2, 30.5),
    "screening_3m": (18.8, 1.80, 0.51, 35.7, 27.1),
    "screening_12m": (19.2, 1.90, 0.54, 33.8, 28.8),
}

run = open_run(sys.argv[1])
print("| parameter | ours: mean (95% interval) | Table S1 |\n|---|---|---|")
for name, values in run.draws(4000).items():
    theirs = POSTERIOR_MEANS.get(name, "")
    lower, upper = values.quantile([0.025, 0.975])
    print(f"| `{name}` | {values.mean():.3g} ({lower:.3g}, {upper:.3g}) | {theirs} |")

medians = pd.read_csv(run.path / "scenarios.csv").pivot(
    index="scenario", columns="outcome", values="median"
)
medians["hazard_ratio"] = 1 - medians["hiv_incidence_reduction"]
print(
    "\n| scenario | prevalence, % | incidence | hazard ratio | averted, % | NNT |\n"
    + "|---" * 6
    + "|"
)
for scenario, published in TABLE_S2.items():
    cells = [
        f"{medians.loc[scenario, outcome] * scale:.3g} ({theirs:g})"
        for (outcome, scale), theirs in zip(OUTCOMES.items(), published, strict=False)
    ]
    print(f"| `{scenario}` | {' | '.join(cells + [''] * (5 - len(cells)))} |")
