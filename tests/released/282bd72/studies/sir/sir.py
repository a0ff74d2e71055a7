"""An outbreak in a closed town: a small example of a simulator of your own.

cascadefit calls `simulate` with a value for each prior and a seed, and compares the statistics that
it returns with the targets of the same names. All chance must come from the seed.
"""

import numpy as np

POPULATION = 5000
FIRST_CASES = 20
DAYS = 120


def simulate(parameters: dict[str, float], seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    recovery = 1 / parameters["infectious_days"]
    transmission = parameters["reproduction_number"] * recovery

    susceptible, infectious, reported = POPULATION - FIRST_CASES, FIRST_CASES, 0
    statistics = {}
    for day in range(1, DAYS + 1):
        infections = rng.binomial(susceptible, 1 - np.exp(-transmission * infectious / POPULATION))
        infectious += infections - rng.binomial(infectious, recovery)
        susceptible -= infections
        reported += rng.binomial(infections, parameters["reported_share"])
        if day % 20 == 0:
            statistics[f"reported_by_day_{day}"] = reported
    statistics["ever_infected"] = 1 - susceptible / POPULATION
    return statistics
