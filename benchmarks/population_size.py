"""Time, memory and results of Atlanta as the population grows.

Usage: python benchmarks/population_size.py [--rounds 3]

Runs of 10,000 and of 100,000 men take turns, so that both meet the same state of the machine. A
million men then run all 60 years, in a process of their own.
"""

import argparse
import multiprocessing
import resource
import time
from statistics import mean, stdev

from cascadefit import load_study
from cascadefit.model import Simulator

NAMES = (
    "mean_degree.main",
    "mean_degree.casual",
    "mean_degree.onetime",
    "hiv_prevalence",
    "hiv_incidence",
    "ng_incidence",
    "ct_incidence",
)


def measure(sizes, years):
    """Run each size in turn, print what each gave, and return their mean CPU seconds."""
    model = load_study("atlanta").model
    Simulator(model, NAMES).prepare()
    runs = {men: [] for men in sizes}
    for seed, men in enumerate(sizes):
        simulator = Simulator(model.with_values({"population.size": men}), NAMES, years)
        began = time.process_time()
        runs[men].append(simulator({}, seed) | {"CPU seconds": time.process_time() - began})
    for men, results in runs.items():
        print(f"{men:,} men, {years} years: mean and standard error of {len(results)}")
        for name in results[0]:
            values = [result[name] for result in results]
            error = f" ± {stdev(values) / len(values) ** 0.5:.2g}" if len(values) > 1 else ""
            print(f"  {name:22}{mean(values):.4g}{error}")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    return [mean(result["CPU seconds"] for result in results) for results in runs.values()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    small, large = measure([*[10_000] * 5, 100_000, *[10_000] * 5] * parser.parse_args().rounds, 60)
    print(f"100,000 men take {large / small:.1f} times as long as 10,000", flush=True)
    process = multiprocessing.get_context("spawn").Process(target=measure, args=([10**6], 60))
    process.start()
    process.join()
