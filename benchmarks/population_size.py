"""Time, memory and results of Atlanta as the population grows, each size in a process of its own.

Usage: python benchmarks/population_size.py [MEN[:YEARS] ...]
"""

import multiprocessing
import resource
import sys
import time
from statistics import mean

from cascadefit import load_study
from cascadefit.model import Simulator

NAMES = (
    "mean_degree.main",
    "mean_degree.casual",
    "mean_degree.onetime",
    "hiv_prevalence",
    "hiv_incidence",
    "ng_incidence",
)
MEN_AT_LEAST = 80_000  # Small populations are run several times, to as many men in all.


def measure(case):
    men, years = map(int, [*case.split(":"), 60][:2])
    model = load_study("atlanta").model
    Simulator(model, NAMES).prepare()
    simulator = Simulator(model.with_values({"population.size": men}), NAMES, years)
    began = time.process_time()
    runs = [simulator({}, seed) for seed in range(max(MEN_AT_LEAST // men, 1))]
    seconds = (time.process_time() - began) / len(runs)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    found = ", ".join(f"{name} {mean(run[name] for run in runs):.3g}" for name in NAMES)
    print(f"{men:,} men, {years} years: {seconds:.2f} CPU s, {megabytes:.0f} MB; {found}")


if __name__ == "__main__":
    for case in sys.argv[1:] or ["10000", "100000", "1000000:2"]:
        process = multiprocessing.get_context("spawn").Process(target=measure, args=(case,))
        process.start()
        process.join()
