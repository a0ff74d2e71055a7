"""CPU time of one simulation of a study, and of each process within it.

Usage: python benchmarks/processes.py [STUDY ...] [--runs N]
"""

import argparse
import time
from collections import Counter

from cascadefit.model import Simulation, Simulator
from cascadefit.workflows.study import load_study


def whole_simulation(study, runs):
    """Return the median CPU seconds of a simulation as calibration calls it."""
    names = [target.name for target in study.stages()[0].targets]
    simulator = Simulator(study.model, names).prepare()
    seconds = []
    for seed in range(runs):
        began = time.process_time()
        simulator({}, seed)
        seconds.append(time.process_time() - began)
    return sorted(seconds)[runs // 2]


def by_process(config, seed=1):
    """Return the CPU microseconds that each process takes in a mean step, less the timer's."""
    sim = Simulation(config, seed)
    spent = Counter()
    acts = {name: process.step for name, process in sim.processes.items()} | {None: lambda: None}
    begins = {name: process.first_step() for name, process in sim.processes.items()} | {None: 1}
    steps = config.years * config.steps_per_year
    for step in range(1, steps + 1):
        sim.world.clock["step"] = step
        for name, act in acts.items():
            began = time.thread_time()
            if step >= begins[name]:
                act()
            spent[name] += time.thread_time() - began
    timer = spent.pop(None)
    return {name: (seconds - timer) / steps * 1e6 for name, seconds in spent.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["atlanta"])
    parser.add_argument("--runs", type=int, default=7)
    arguments = parser.parse_args()
    for name in arguments.studies:
        study = load_study(name)
        print(f"{name}: {whole_simulation(study, arguments.runs):.3f} CPU s a simulation")
        for process, microseconds in by_process(study.model).items():
            print(f"  {process:24}{microseconds:7.1f} us a step")


if __name__ == "__main__":
    main()
