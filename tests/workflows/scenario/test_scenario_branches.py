"""Branches against plain runs that share nothing, and summaries against theory."""

import io

import numpy as np
import pytest

from cascadefit.model import Simulation
from cascadefit.model.measures.recorder import Recorder
from cascadefit.workflows.scenario.branching import BranchingSimulator
from cascadefit.workflows.scenario.changes import timeline
from cascadefit.workflows.scenario.summaries import partial_rank_correlations, summarise

TREE = """
horizon = "2 years"
[base]
multiply = { "hiv_testing.rate" = 2 }
[scenarios.long]
from = "26 weeks"
for = "52 weeks"
multiply = { "networks.casual.formation" = 0.2, "art.stop_rate" = 30 }
[scenarios.short]
from = "26 weeks"
for = "13 weeks"
multiply = { "networks.casual.formation" = 0.2, "art.stop_rate" = 30 }
[scenarios.ramp]
from = "1 year"
ramp = "2 months"
set = { "prep_uptake.unlinked" = 0.3 }
[scenarios.idle]  # It forks and is revised, but screening has not begun.
from = "30 weeks"
for = "9 weeks"
multiply = { "sti_screening.active_interval" = 2 }
"""
DRAW = {"art.stop_rate.black": 0.004}


def branched(plan, seed=5):
    readings = sorted(plan.outcomes.readings)
    branches = {name: plan.changes(name) for name in plan.scenarios}
    found = BranchingSimulator(plan.model, plan.window, branches, readings)(DRAW, seed)
    return {
        name: {reading: found[f"{name}/{index}"] for index, reading in enumerate(readings)}
        for name in branches
    }


@pytest.fixture(scope="module")
def tree(plan_for):
    plan = plan_for(TREE)
    return plan, branched(plan)


@pytest.mark.parametrize("name", ["base", "long", "short", "ramp"])
def test_a_branch_equals_a_run_of_its_own(tree, name):
    plan, found = tree
    config = plan.model.with_values(DRAW)
    changes = dict(timeline(plan.changes(name), config, plan.window))
    statistics = {each: config.statistic(each) for each, _ in found[name]}
    observed = {step for _, steps in found[name] for step in steps}
    sim, recorder = Simulation(config, 5), Recorder(statistics.values(), 52)
    for step in range(plan.window.end + 1):
        sim.run_to(step)
        if step in observed:
            recorder.observe(sim)
        if step in changes:
            sim.change(config.with_values(changes[step]))
    alone = {key: recorder.values([statistics[key[0]]], key[1])[0] for key in found[name]}
    np.testing.assert_equal(found[name], alone)


def test_a_change_without_effect_leaves_every_reading_exactly_as_base(tree):
    np.testing.assert_equal(tree[1]["idle"], tree[1]["base"])


@pytest.mark.parametrize(("name", "weeks"), [("long", 26), ("short", 26), ("ramp", 52)])
def test_a_scenario_equals_base_until_it_starts_and_then_differs(tree, name, weeks):
    plan, found = tree
    differing = [key[1][-1] for key, value in found[name].items() if value != found["base"][key]]
    assert min(differing) == plan.window.start + weeks + 13  # The next census.


def test_a_change_at_the_first_step_sets_the_initial_conditions(plan_for):
    plan = plan_for("""start = "0 years"
        horizon = "3 months"
        outcomes = ["hiv_prevalence"]
        scenarios.x.set = { "initial_hiv.prevalence" = 0 }""")
    found = branched(plan)
    reading = ("hiv_prevalence", (0, 13))
    assert found["x"][reading] == 0 < found["base"][reading]


def test_a_saved_state_continues_bit_for_bit_under_a_change(town_model):
    sim, file = Simulation(town_model, 3), io.BytesIO()
    sim.run_to(150)
    sim.save(file)
    file.seek(0)
    loaded = Simulation.load(file)
    for each in (sim, loaded):
        each.change(each.config.with_values({"networks.casual.dissolution": 3}))
        each.run_to(220)
    assert sim.store.arrays.keys() == loaded.store.arrays.keys()
    for name, array in sim.store.arrays.items():
        for part in array.dtype.names or [...]:
            np.testing.assert_array_equal(array[part], loaded.store.arrays[name][part], name)


def test_the_error_of_a_median_matches_its_spread_over_repeats():
    samples = np.random.default_rng(1).lognormal(size=(1000, 100))
    errors = [summarise(sample).mc_error for sample in samples]
    assert np.mean(errors) == pytest.approx(np.median(samples, axis=1).std(), rel=0.1)
    assert summarise(samples[0])[:3] == pytest.approx(np.quantile(samples[0], [0.5, 0.025, 0.975]))


def test_summaries_skip_unknown_values_and_keep_infinite_ones():
    summary = summarise(np.array([1, 2, 3, np.inf, np.inf, np.nan]))
    assert (summary.median, summary.upper, summary.draws) == (3, np.inf, 5)


def test_partial_correlation_sees_through_a_correlated_bystander():
    generator = np.random.default_rng(2)
    cause, noise, other = generator.normal(size=(3, 2000))
    bystander = cause + other
    found = partial_rank_correlations(np.column_stack([cause, bystander]), np.exp(noise - cause))
    assert found[0, 0] == pytest.approx(-(3**-0.5), abs=0.05)  # Var(cause | bystander) is a half.
    assert abs(found[1, 0]) < 0.07
    assert (found[:, 1] < found[:, 0]).all() and (found[:, 0] < found[:, 2]).all()
