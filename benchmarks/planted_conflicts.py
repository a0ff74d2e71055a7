"""Checks that `influence` finds a planted conflict, and reports none where there is none.

python benchmarks/planted_conflicts.py               # every problem, with 20 data sets of each kind
python benchmarks/planted_conflicts.py counts --sets 40
python benchmarks/planted_conflicts.py state         # the time taken at the size of a state

Each data set has its own truth, drawn from the prior. In a planted one, either one row or a whole
series is moved. All data sets of a problem share one table of simulations from the prior.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from cascadefit.calibration.influence.refitting import about, sought_from
from cascadefit.calibration.influence.stage import StageInfluence
from cascadefit.calibration.influence.tables import target_table
from cascadefit.calibration.methods.synthetic_likelihood import nearest_sets
from cascadefit.calibration.observation.likelihood import Likelihood
from cascadefit.calibration.priors import Space, parse_prior
from cascadefit.calibration.problem import Dataset, Problem
from cascadefit.calibration.samplers.particles import Particles
from cascadefit.calibration.samplers.proposal import Proposal
from cascadefit.calibration.simulations.table import Batch, Design, SimulationTable
from cascadefit.targets import Target

SERIES, YEARS, SIMULATIONS = ("diagnoses", "living", "deaths", "treated"), 6, 400
#: A row is moved by this many sd of its error, and each year of a series by so many.
ROW_SHIFT, SERIES_SHIFT = 7, 5
PRIORS = {
    "incidence": {"log_normal": [4.6, 0.3]},
    "decline": {"normal": [0.03, 0.03]},
    "testing": {"uniform": [0.2, 0.6]},
    "mortality": {"log_normal": [-2.8, 0.2]},
}


def cascade(values):
    """Return each series' expected years, for rows of the parameters in `PRIORS`."""
    incidence, decline, testing, mortality = values.T[:4]
    hidden, living, years = np.full(len(values), 250.0), np.full(len(values), 900.0), []
    for year in range(YEARS):
        found, died = hidden * testing, living * mortality
        hidden, living = hidden - found + incidence * np.exp(-decline * year), living + found - died
        years.append([found, living, died, 0.5 * living + 2 * found])
    return np.transpose(years, (2, 1, 0)).reshape(len(values), -1)


def noisy(means, rng):
    return means * (1 + 0.04 * rng.standard_normal(means.shape))


RELATIVE = {"likelihood": "log_normal", "relative_sd": 0.04}
SHARED = RELATIVE | {"correlation": 0.5, "half_life": 3, "bias": 0.03, "factor": True}
UNKNOWN = RELATIVE | {"fitted_error": "relative_sd", "error_parameter": "error"}
#: Each problem's errors, a run's noise, and whether the targets observe that noise.
PROBLEMS = {
    "normal": ({"sd": 6.0}, lambda means, rng: means, 1.0),
    "series": (SHARED, noisy, 0.0),
    "counts": ({"likelihood": "poisson"}, lambda means, rng: rng.poisson(means), 1.0),
    "unknown-error": (UNKNOWN, lambda means, rng: means, 1.0),
}


def targets_of(values, error):
    names = [(series, 2015 + year) for series in SERIES for year in range(YEARS)]
    return [
        Target(series, value, year=year, **({"sd": 0.04 * value} | error))
        for (series, year), value in zip(names, values, strict=True)
    ]


def made_up(space, name, planted, rng):
    """Return a data set's targets, and the name of the row or series that was moved."""
    error, run, noise_share = PROBLEMS[name]
    truth = space.values(space.draw(1, rng))
    means = cascade(truth)
    unknown = truth[:, 4:] if "error" in space.names else None
    likelihood = Likelihood(targets_of(means[0], error))
    runs = np.repeat(means, 500, axis=0)
    reports = likelihood.sample(1.0 * run(runs, rng) if noise_share else runs, rng, unknown)
    values, sd, moved = reports[0], reports.std(axis=0), ""
    if planted == "row":
        row = rng.integers(len(values))
        side = rng.choice([-1, 1]) if values[row] > 2 * ROW_SHIFT * sd[row] else 1
        values[row] += side * ROW_SHIFT * sd[row]
        moved = likelihood.targets[row].name
    elif planted == "series":  # Only this one has no parameter that could take up the change.
        values[-YEARS:] += rng.choice([-1, 1]) * SERIES_SHIFT * sd[-YEARS:]
        moved = SERIES[-1]
    return targets_of(values.round() if name == "counts" else values, error), moved


def table_of(space, z, runs, names, design=None):
    parameters = pd.DataFrame(space.values(z), columns=space.names)
    statistics = pd.DataFrame(runs, columns=names)
    return SimulationTable([Batch("all", "", parameters, np.arange(len(z)), statistics, design)])


def check(name, sets, rng):
    error, run, noise_share = PROBLEMS[name]
    priors = PRIORS | ({"error": {"log_normal": [-3.2, 0.5]}} if error is UNKNOWN else {})
    space = Space({key: parse_prior(prior, key) for key, prior in priors.items()})
    z = space.draw(SIMULATIONS, rng)
    z[1::10] = z[::10]  # One set in ten is simulated twice, as in a calibration.
    names = [each.name for each in targets_of(np.ones(len(SERIES) * YEARS), error)]
    design = Design(space, Proposal.prior(0, z.shape[1]), z)
    table = table_of(space, z, run(cascade(space.values(z)), rng), names, design)
    problem, found, start = Problem(space, [], noise_share), [], time.process_time()
    for planted in [""] * sets + ["row", "row", "row", "series"] * (sets // 4):
        targets, moved = made_up(space, name, planted, rng)
        data = Dataset(replace(problem, targets=targets), table)
        stage = StageInfluence(data, sought_from(data, nearest_sets(data, 30), rng), rng)
        found.append((moved, target_table({"main": stage})))
    null = [table for moved, table in found if not moved]
    firsts = [(moved, table.iloc[0]) for moved, table in found if moved]
    below = np.mean([table["conflict_p"] < 0.05 for table in null])
    print(
        f"{name}: planted conflict first in {sum(x == row['target'] for x, row in firsts)} and "
        f"reported in {sum(row['conflict'] for _, row in firsts)} of {len(firsts)}; false alarms "
        f"in {sum(table['conflict'].any() for table in null)} of {len(null)}; {below:.1%} of their "
        f"p-values under 0.05; {time.process_time() - start:.0f} CPU s"
    )
    for moved, row in firsts:
        if moved != row["target"]:
            print(f"  {moved} was moved, and {row['target']} came first")


def time_a_state(rng):
    """35 parameters, 16 series of 10 years and 2,000 noisy runs, all linear on the log scale."""
    space = Space({f"p{i}": parse_prior({"normal": [0, 1]}, "") for i in range(35)})
    level, trend = 0.05 * rng.standard_normal((2, 16, 1, 35)) * (rng.random((2, 16, 1, 35)) < 0.3)
    slopes = (level + trend * np.linspace(-1, 1, 10)[:, None]).reshape(160, 35)
    targets = [Target(f"s{i // 10}", 1, 0.04, year=2010 + i % 10, **SHARED) for i in range(160)]
    targets[37] = replace(targets[37], value=1.3)
    problem = Problem(space, targets, 0.0)
    weighted = np.linalg.solve(problem.likelihood.covariance, slopes).T
    covariance = np.linalg.inv(np.eye(35) + weighted @ slopes)
    mean = covariance @ weighted @ np.log(problem.observed)
    z, design = (rng.multivariate_normal(mean, k * covariance, 2000) for k in (1, 3))
    design[1::10] = design[::10]
    runs = noisy(np.exp(design @ slopes.T), rng)
    start, data = (
        time.process_time(),
        Dataset(problem, table_of(space, design, runs, problem.names)),
    )
    posterior = Particles(z, np.full(len(z), 1 / len(z)), np.zeros(len(z)), len(z))
    table = target_table({"main": StageInfluence(data, about(data, posterior, rng), rng)})
    print(
        f"state: {targets[37].name} was moved, and {table['target'][0]} came first; "
        f"{time.process_time() - start:.0f} CPU s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=", ".join(PROBLEMS))
    parser.add_argument("--sets", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for each in options.problems or PROBLEMS:
        rng = np.random.default_rng(options.seed)
        time_a_state(rng) if each == "state" else check(each, options.sets, rng)
