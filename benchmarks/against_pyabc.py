"""Simulations that cascadefit and stock pyABC need to reach the same accuracy.

    python benchmarks/against_pyabc.py [--limit N] [--population N] [--only WORD]

The accuracy is every mean within 0.25 posterior sd and every sd within 25%. pyABC has its default
distance, kernel and epsilon, gets the observation error added to each simulation, and is stopped
at the first generation that is accurate. cascadefit must be accurate at two budgets in a row, and
is charged the first, with its check by fresh simulation.
"""

import argparse
import logging

import numpy as np
import pyabc
from exact_problems import PROBLEMS

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.fit import calibrate
from cascadefit.calibration.priors import parse_prior
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.stages import Stage
from cascadefit.targets import Target

BUDGETS = (100, 150, 200, 300, 400, 600, 800, 1200, 1600, 2400, 3000)


def accurate(errors):
    return max(errors) <= 0.25


def ours(problem, seed):
    priors = {name: parse_prior(prior, name) for name, prior in problem.priors.items()}
    targets = [Target(name, *numbers) for name, numbers in problem.targets.items()]
    stages, reached = [Stage("main", priors, targets, problem.simulator)], None
    for budget in BUDGETS:
        found = calibrate(stages, Settings(max_simulations=budget), InlineExecutor(seed), seed=seed)
        errors = problem.errors(found.posterior[list(priors)].to_numpy(), found.posterior.weight)
        if accurate(errors) and reached:
            return reached
        reached = budget if accurate(errors) else None
    return reached


def stock(problem, seed, population, limit):
    np.random.seed(seed)
    rng = np.random.default_rng(seed)

    def model(parameters):
        statistics = problem.simulator(dict(parameters), int(rng.integers(2**31)))
        return {k: statistics[k] + rng.normal(0, sd) for k, (_, sd) in problem.targets.items()}

    def variable(prior):
        ((kind, (a, b)),) = prior.items()
        arguments = {"normal": ("norm", a, b), "uniform": ("uniform", a, b - a)}
        return pyabc.RV(*arguments.get(kind, (kind, a, b)))

    prior = pyabc.Distribution(**{name: variable(each) for name, each in problem.priors.items()})
    abc = pyabc.ABCSMC(model, prior, population_size=population, sampler=pyabc.SingleCoreSampler())
    history = abc.new("sqlite://", {name: value for name, (value, _) in problem.targets.items()})
    generation = abc.initialize_components_before_run(0.0, np.inf, 0.0, np.inf, None, 0.0)
    errors = (np.nan, np.nan)
    while True:
        try:
            with np.errstate(all="ignore"):
                abc.run_generation(generation)
        except AssertionError:  # Its weights have become NaN.
            return history.total_nr_simulations, errors, ", then broke down"
        values, weights = history.get_distribution()
        errors = problem.errors(values[list(problem.priors)].to_numpy(), weights)
        if accurate(errors) or history.total_nr_simulations >= limit:
            return history.total_nr_simulations, errors, ""
        generation += 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, default=10_000)
    parser.add_argument("--population", type=int, default=200)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logging.getLogger("ABC").setLevel(logging.ERROR)
    print("| problem | cascadefit | stock pyABC | ratio | pyABC's errors then (mean, sd) |")
    print("|---|---|---|---|---|")
    for name, problem in PROBLEMS.items():
        if options.only not in name:
            continue
        needed = ours(problem, options.seed)
        used, errors, remark = stock(problem, options.seed, options.population, options.limit)
        over = "" if accurate(errors) else "over "
        ratio = f"{over}{used / needed:.0f}" if needed else ""
        print(
            f"| {name} | {needed or 'not reached'} | {over}{used:,} | {ratio} "
            f"| {errors[0]:.2f}, {errors[1]:.0%}{remark} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
