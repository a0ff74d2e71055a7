"""How much pairing lowers the variance of a scenario's difference from base.

Atlanta runs at its default parameters, so all the variance is the simulation's own. A paired
difference is set against two unpaired ones: base continued from the same state with other random
streams, and base run from the beginning with another seed.

    python benchmarks/pairing.py [--draws 20] [--set PATH=VALUE]...
"""

import argparse

import numpy as np
import pandas as pd

from cascadefit.model import Simulation
from cascadefit.model.measures.recorder import Recorder
from cascadefit.workflows.console import format_table
from cascadefit.workflows.scenario.changes import timeline
from cascadefit.workflows.scenario.plan import read_plan
from cascadefit.workflows.study import load_study

SCENARIOS = ("prep_50", "art_50")
INFECTIONS = ("hiv_infections", "ng_infections", "ct_infections")
OTHER_STREAMS = 1_000_000


def infections(sim, events, end):
    """Continue a simulation through a timeline, and return the infections on the way."""
    config, first = sim.config, sim.now
    statistics = [config.statistic(name) for name in INFECTIONS]
    recorder = Recorder(statistics, config.steps_per_year)
    recorder.observe(sim)
    for step, values in events:
        sim.run_to(step)
        sim.change(config.with_values(values))
    recorder.run(sim, [end])
    years = (end - first) / config.steps_per_year
    return years * np.array(recorder.values(statistics, [first, end]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--set", action="append", default=[], metavar="PATH=VALUE")
    options = parser.parse_args()
    study = load_study("atlanta", set=dict(each.split("=", 1) for each in options.set))
    plan = read_plan(study.scenarios, study.model, study.years, "atlanta")
    model, window = plan.model, plan.window
    timelines = {"base": []} | {
        name: timeline(plan.changes(name), model, window) for name in SCENARIOS
    }
    parting = min(timelines[name][0][0] for name in SCENARIOS)

    totals = {name: [] for name in (*timelines, "other streams")}
    for seed in range(options.draws):
        trunk = Simulation(model, seed)
        trunk.run_to(parting)
        for name, events in timelines.items():
            totals[name].append(infections(trunk.copy(), events, window.end))
        other = Simulation(model, seed + OTHER_STREAMS, trunk.store.copy())
        totals["other streams"].append(infections(other, [], window.end))

    totals = {name: np.array(values) for name, values in totals.items()}
    tables = []
    for name in SCENARIOS:
        paired = (totals[name] - totals["base"]).var(axis=0, ddof=1)
        same_state = (totals[name] - totals["other streams"]).var(axis=0, ddof=1)
        separate = totals[name].var(axis=0, ddof=1) + totals["base"].var(axis=0, ddof=1)
        columns = {
            "scenario": name,
            "outcome": INFECTIONS,
            "base": totals["base"].mean(axis=0),
            "difference": (totals[name] - totals["base"]).mean(axis=0),
            "paired variance": paired,
            "times lower than other streams": same_state / paired,
            "than separate runs": separate / paired,
        }
        tables.append(pd.DataFrame(columns))
    print(format_table(pd.concat(tables)))


if __name__ == "__main__":
    main()
