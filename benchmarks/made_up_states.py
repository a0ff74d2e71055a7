"""Calibrate the us-state study to made-up states, and count the truths that its intervals hold.

Usage: python benchmarks/made_up_states.py OUT [--simulations N] [--states 1 2 ...] [--workers N]

Each state has a size and shares by race of its own, and parameters drawn from the priors. Its
history is one run of as many men as it has, up to 150,000. Its targets are Georgia's rows to 2019
with that run's values, and errors and biases drawn as the study says that they are.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

import cascadefit
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.model import Simulator
from cascadefit.workflows.study.layers import BUNDLED

# MSM, and the Black and Hispanic shares.
STATES = {
    1: (130_000, 0.36, 0.09),
    2: (600_000, 0.07, 0.38),
    3: (330_000, 0.16, 0.27),
    4: (45_000, 0.33, 0.05),
    5: (150_000, 0.13, 0.05),
    6: (370_000, 0.12, 0.40),
    7: (200_000, 0.15, 0.17),
    8: (85_000, 0.31, 0.10),
    9: (110_000, 0.05, 0.31),
    10: (60_000, 0.27, 0.06),
}
LAST_YEAR, MOST_MEN = 2019, 150_000
INCIDENCE = [f"hiv_incidence@{year}" for year in range(2010, LAST_YEAR + 1)]
TO_90 = norm.ppf(0.95) / norm.ppf(0.975)


def write_study(folder, rows):
    """Write a study that ends in LAST_YEAR, so that no later year has to be simulated."""
    folder.mkdir(parents=True, exist_ok=True)
    rows.to_csv(folder / "targets.csv", index=False)
    text = 'extends = "us-state"\ntargets = "targets.csv"\nscenarios = ""\n'
    text += f'[[stages]]\nname = "main"\nyears = {LAST_YEAR - 1989}\n'
    (folder / "study.toml").write_text(text)
    study = cascadefit.load_study(folder)
    text += "[priors]\n" + "".join(f'"{x}" = false\n' for x in study._acting_after(study._plans[0]))
    (folder / "study.toml").write_text(text)
    return cascadefit.load_study(folder)


def make_up(number, folder):
    """Write a state's study, and return its true parameters and statistics."""
    rng = np.random.default_rng(number)
    rows = pd.read_csv(BUNDLED / "us-state" / "targets.csv", comment="#")
    rows = rows.query(f"State == 'Georgia' and year <= {LAST_YEAR}").drop(columns="State")
    rows = rows.reset_index(drop=True)
    size, black, hispanic = STATES[number]
    given = ["value", "lower", "upper"]
    for row, value in enumerate((size, 100 * black, 100 * hispanic)):
        rows.loc[row, given] *= value / rows.loc[row, "value"]
    study = write_study(folder, rows)

    truth = {name: float(prior.ppf(rng.uniform())) for name, prior in study.priors.items()}
    men = min(round(truth["population.real_size"]), MOST_MEN)
    names = [target.name for target in study.targets]
    values = study.model_values(truth) | {"population.size": men}
    found = Simulator(study.model, [*names, *INCIDENCE], study.years)(values, number)

    true = np.array([found[name] for name in names])
    living = f"living_diagnosed@{LAST_YEAR}"
    rows["n"] = np.ceil(rows["n"] * found[living] / study.targets[names.index(living)].value)
    targets = [replace(t, n=t.n and n) for t, n in zip(study.targets, rows["n"], strict=True)]
    likelihood = Likelihood([replace(t, value=x) for t, x in zip(targets, true, strict=True)])
    seen = likelihood.sample(true[None], rng)[0]
    for bias in likelihood.biases:
        seen[bias.rows] *= np.exp(rng.standard_normal() * bias.trend_only)
    seen = np.where(
        rows["unit"] == "percent", np.clip(100 * seen, 0.5, 99.5).round(1), seen.round()
    )
    rows[["lower", "upper"]] = rows[["lower", "upper"]].mul(seen / rows["value"], axis=0)
    rows["value"] = seen
    # Held out with next to no error, these give the posterior of the expected incidence.
    incidence = pd.DataFrame({"measure": "hiv_incidence", "year": range(2010, LAST_YEAR + 1)})
    incidence = incidence.assign(value=1, sd=1e-4, held_out=True, unit="per 100 person-years")
    before = study.model.shares["race"].values
    study = write_study(folder, pd.concat([rows, incidence]))
    # The weights on the shares are now on those that the state reports, with their errors.
    moved = study.model.shares["race"].values / before
    truth["trends.black_share.knots.1990"] *= moved[2] / moved[0]
    truth["trends.hispanic_share.knots.1990"] *= moved[2] / moved[1]
    found["reported size"] = seen[0] / true[0]
    return study, truth, found


def judge(number, out, simulations, workers):
    study, truth, found = make_up(number, out / f"state-{number}")
    run = cascadefit.calibrate(
        study, out / f"run-{number}", max_simulations=simulations, workers=workers
    )
    ends = run.draws(2000)[list(truth)].quantile([0.05, 0.95])
    held = [ends[name].iloc[0] <= value <= ends[name].iloc[1] for name, value in truth.items()]
    fit = run.fit.set_index("target")
    middle, *ends = (
        np.log(fit.loc[INCIDENCE, f"predicted_{x}"]) for x in ("median", "lower", "upper")
    )
    lower, upper = (np.exp(middle + TO_90 * (end - middle)) for end in ends)
    incidence = np.array([found[name] for name in INCIDENCE])
    return {
        "state": number,
        "diagnosed in 2019": round(found["living_diagnosed@2019"]),
        "incidence, 2010": incidence[0],
        "incidence, 2019": incidence[-1],
        "MSM, reported over true": found["reported size"],
        "trustworthy": cascadefit.status(out / f"run-{number}").trustworthy,
        "parameters held": np.mean(held),
        "incidence held": np.mean((lower <= incidence) & (incidence <= upper)),
        "its width": np.mean((upper - lower) / incidence),
        "missed": ", ".join(name for name, holds in zip(truth, held, strict=True) if not holds),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--simulations", type=int)
    parser.add_argument("--states", type=int, nargs="+", default=list(STATES))
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    results = []
    for number in options.states:
        results.append(judge(number, options.out, options.simulations, options.workers))
        print(results[-1], flush=True)
    print(pd.DataFrame(results).drop(columns="missed").to_string(float_format="{:.2f}".format))
    print(pd.DataFrame(results)[["parameters held", "incidence held"]].mean().round(3))
