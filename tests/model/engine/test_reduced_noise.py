"""Reduced-noise runs keep the expected values of theory, vary less, and stay paired."""

import io
import math

import numpy as np
import pytest

from cascadefit.model import Simulation, Simulator
from cascadefit.model.state.flags import HIV
from cascadefit.model.state.world import HIV_INFECTIONS

CARE = ("initial_hiv", "mortality", "hiv_testing", "art", "viral_load")
EPIDEMIC = ("initial_hiv", "ageing", "mortality", "arrivals", "migration", "hiv_testing", "art")
EPIDEMIC += ("viral_load", "networks", "acts", "hiv_transmission")
TRANSMISSION = {"receptive": 0.01, "insertive": 0.003, "reference_viral_load": 4.5}
TRANSMISSION |= {"per_log10": 2.45, "condom": 0.3}


def runs(config, names, count, reduced_noise=True):
    simulator = Simulator(config, names, reduced_noise=reduced_noise)
    return np.array([list(simulator({}, seed).values()) for seed in range(count)])


@pytest.fixture(scope="module")
def epidemic(small_config):
    return small_config(
        *EPIDEMIC,
        size=2000,
        initial_hiv={"prevalence": 0.2},
        mortality={"rate": "0.02 / year"},
        migration={"rate": "0.05 / year", "oldest_age": 29, "out_rate": "0.05 / year"},
        hiv_testing={"rate": "0.3 / year"},
        hiv_transmission=TRANSMISSION,
        acts={"condom": {"all": {"layers": ["main", "onetime"], "intercept": 0}}, "both_ways": 0.3},
    )


def test_counts_and_stocks_keep_their_means_with_far_less_than_binomial_variance(small_config):
    men, dying, testing = 1000, 0.1 / 52, 0.5 / 52
    config = small_config(
        *CARE, size=men, mortality={"rate": "0.1 / year"}, hiv_testing={"rate": "0.5 / year"}
    )
    found = runs(config, ["hiv_diagnoses@2", "living_diagnosed@3"], 20)
    steps = np.arange(53, 105)
    diagnosed = ((1 - dying) ** steps * (1 - testing) ** (steps - 1) * testing).sum()
    shares = np.array([diagnosed, (1 - dying) ** 156 * (1 - (1 - testing) ** 156)])
    assert found.mean(axis=0) == pytest.approx(men * shares, rel=0.01)
    assert (found.var(axis=0) < men * shares * (1 - shares) / 4).all()


def test_linkage_of_a_few_men_at_a_high_rate_is_not_delayed(small_config):
    config = small_config(*CARE, size=100, hiv_testing={"rate": "0.1 / year"})
    found = runs(config, ["linked_1m_new@2"], 3)
    assert found == pytest.approx(1 - 0.8**5, abs=1e-4)


def test_each_man_keeps_his_probability_and_the_number_chosen_is_steady(small_config):
    sim = Simulation(small_config("mortality", size=200), 1, reduced_noise=True)
    process, men, steps = sim.processes["mortality"], np.arange(200), 1000
    probability, times = np.where(men % 2, 0.6, 0.01), np.zeros(200)
    for step in range(1, steps + 1):
        sim.run_to(step)
        times[process.choose(men, probability)] += 1
    errors = (times - steps * probability) / np.sqrt(steps * probability * (1 - probability))
    assert np.abs(errors).max() < 4.5 and abs(errors[::2].mean()) < 4 / math.sqrt(100)
    assert abs(times.sum() - steps * probability.sum()) < 10  # Independent draws have an sd of 158.


def test_in_an_ordinary_run_choosing_is_drawing(start):
    sim = start("mortality", size=200)
    process, men = sim.processes["mortality"], np.arange(200)
    assert np.array_equal(process.choose(men, 0.3, "x"), men[process.draw(men, "x") < 0.3])


def test_the_first_men_have_their_attributes_and_hiv_in_proportion(small_config):
    config = small_config("initial_hiv", size=5000, initial_hiv={"prevalence": 0.2})
    for seed in range(3):
        sim = Simulation(config, seed, reduced_noise=True)
        level, has_hiv = sim.world.men["level"][:5000], sim.world.status[:5000] & HIV > 0
        cells = np.bincount(3 * level[:, 1] + level[:, 2])
        assert cells == pytest.approx(5000 * np.outer([0.4, 0.6], [0.2, 0.3, 0.5]).ravel(), abs=10)
        assert has_hiv.sum() == pytest.approx(1000, abs=8)


def test_the_recorded_risk_of_infection_is_the_mean_of_ordinary_draws(epidemic):
    """From one state, the expected infections are those that ordinary draws give on average."""
    sim = Simulation(epidemic.with_values({"hiv_transmission.scale": 20}), 1, reduced_noise=True)
    sim.run_to(1)
    sim.world.viral_load[sim.world.status & HIV > 0] = 4.5
    sim.store.arrays["tally"][:] = sim.store.arrays["adjustments"][:] = 0
    found = {True: [], False: []}
    for seed in range(40):
        for is_reduced, totals in found.items():
            store = sim.store.copy()
            store.arrays["reduced_noise"][0] = is_reduced
            other = Simulation(sim.written, seed, store)
            other.run_to(9)
            totals.append((other.world.tally + other.world.adjustments)[HIV_INFECTIONS].sum())
    error = math.sqrt(sum(np.var(each) / len(each) for each in found.values()))
    assert np.mean(found[True]) == pytest.approx(np.mean(found[False]), abs=3.5 * error)
    assert error < 0.025 * np.mean(found[False])


def test_copies_saved_states_and_branches_with_no_change_continue_exactly(epidemic):
    sim, file = Simulation(epidemic, 1, reduced_noise=True), io.BytesIO()
    sim.run_to(61)
    sim.save(file)
    file.seek(0)
    same = epidemic.with_values({"hiv_testing.rate": 0.3})
    others = [sim.copy(), Simulation.load(file), sim.branch(same)]
    for each in (sim, *others):
        each.run_to(150)
    assert sim.world.adjustments.any()
    for other in others:
        for name in ("status", "tally", "adjustments"):
            assert np.array_equal(other.store.arrays[name], sim.store.arrays[name])


def test_once_balance_has_ended_a_slot_is_the_same_man_in_every_scenario(epidemic):
    sim = Simulation(epidemic, 1, reduced_noise=True)
    sim.run_to(epidemic.burn_in_steps)
    sim.end_balance()
    other = sim.branch(epidemic.with_values({"hiv_transmission.scale": 3}))
    for each in (sim, other):
        each.run_to(epidemic.burn_in_steps + 104)
    assert not np.array_equal(sim.world.status, other.world.status)
    for field in ("identity", "holds_slot"):
        assert np.array_equal(sim.world.men[field], other.world.men[field])
