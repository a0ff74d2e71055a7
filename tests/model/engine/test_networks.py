import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import Simulation, Simulator, network_table
from cascadefit.model.partnerships.fitted.check import forbidden_ties
from cascadefit.model.partnerships.fitted.ties import profiles_by_slot
from cascadefit.model.prep.prep_quota import eigenvector_centrality
from cascadefit.model.state.flags import ALIVE
from cascadefit.model.state.pairs import PAIR, Pairs
from cascadefit.model.state.world import RACE, ROLE, VERSATILE

DEMOGRAPHY = ("ageing", "arrivals", "networks")


def test_a_fitted_network_meets_its_targets(small_config):
    rows = network_table(small_config(*DEMOGRAPHY, size=5000))
    assert len(rows) == 9
    assert {row["statistic"]: row["miss"] for row in rows if abs(row["miss"]) > 0.04} == {}


def test_mean_degree_does_not_depend_on_size(small_config):
    for size in (1000, 30_000):
        found = Simulator(small_config(*DEMOGRAPHY, size=size), ["mean_degree.main"], 2)({}, 1)
        assert found["mean_degree.main"] == pytest.approx(0.6, rel=0.07)


def lasting_ties(networks):
    pairs = networks.pairs_in(["main"])
    return list(zip(pairs.first, pairs.second, pairs.began_at, strict=True))


@pytest.mark.parametrize("dissolution", [1, 3])
def test_durations_are_geometric(start, assert_share, dissolution):
    sim = start("networks")
    sim.change(sim.config.with_values({"networks.main.dissolution": dissolution}))
    networks = sim.processes["networks"]
    first = lasting_ties(networks)
    for step in (3, 12):
        sim.run_to(step)
        standing = set(lasting_ties(networks))
        assert_share([pair in standing for pair in first], (1 - dissolution / 20) ** step)


def test_contacts_follow_a_plain_sum_over_all_pairs(start):
    sim = start("networks", size=300)
    networks, men = sim.processes["networks"], sim.world.men[:300]
    _, on_degree, on_gap = sim.config.fits[next(iter(sim.config.fits))]["onetime"]["coefficients"]
    level = sim.config.fits[next(iter(sim.config.fits))]["onetime"]["coefficients"][0]
    is_tied = networks.cells.places["degree"][:300] > 0
    weight, role = np.exp(level + on_degree * is_tied), men["level"][:, ROLE]
    root = np.sqrt(-men["born_at"] / 52)
    rate = np.outer(weight, weight) * np.exp(on_gap * abs(root[:, None] - root)) / 300
    rate[(role[:, None] == role) & (role != VERSATILE)] = 0
    np.fill_diagonal(rate, 0)

    seen, rounds = np.zeros(300), 1500
    for stream in range(rounds):
        networks._contacts_kernel.arguments[1].value["stream"] = stream * 7919
        contacts = networks.pairs_in(["onetime"])
        seen += np.bincount(np.append(contacts.first, contacts.second), minlength=300)
    expected = rate.sum(axis=1) * rounds
    scores = (seen - expected) / np.sqrt(expected)
    assert abs(scores.mean()) < 0.3 and 0.85 < scores.std() < 1.15


def test_no_forbidden_tie_ever_exists(bundled):
    sim = Simulation(bundled("atlanta").with_values({"population.size": 1500}), 1)
    networks = sim.processes["networks"]
    for step in range(400):
        sim.run_to(step)
        assert forbidden_ties(networks) == 0
    networks.ties.pairs["second"][0] = networks.ties.pairs["first"][0]
    assert forbidden_ties(networks) > 0


def test_atlanta_mixes_by_race_as_the_paper_says(bundled):
    sim = Simulation(bundled("atlanta"), 2)
    sim.run_to(1000)
    race = sim.world.men["level"][:, RACE]
    for layer, target in (("main", 0.765), ("casual", 0.633)):
        pairs = sim.processes["networks"].pairs_in([layer])
        assert (race[pairs.first] == race[pairs.second]).mean() == pytest.approx(target, abs=0.04)


def test_the_joint_degree_table_of_2017_is_met(bundled):
    sim = Simulation(bundled("atlanta-2017").with_values({"acts.scale": 0}), 1)
    table = np.zeros(6)
    for step in range(300, 900, 50):
        sim.run_to(step)
        profiles = profiles_by_slot(sim.processes["networks"].cells)[sim.world.status & ALIVE > 0]
        table += np.bincount(profiles, minlength=6)
    assert table / table.sum() == pytest.approx(
        [0.471, 0.167, 0.074, 0.22, 0.047, 0.021], abs=0.012
    )


def test_only_what_the_networks_depend_on_causes_a_refit(small_config):
    config = small_config(*DEMOGRAPHY, size=200)
    unrelated = {"population.size": 300, "networks.main.formation": 0.5, "arrivals.rate": 0.2}
    Simulation(config, 1)
    Simulation(config.with_values(unrelated), 1)
    assert len(config.fits) == 1
    denser = config.with_values({"networks.onetime.contact_rate": 0.25, "population.size": 8000})
    found = Simulator(denser, ["mean_degree.onetime"], 3)({}, 1)
    assert len(config.fits) == 2
    assert found["mean_degree.onetime"] == pytest.approx(0.25, rel=0.05)


def test_a_degree_cap_cannot_change_in_mid_run(start):
    sim = start("networks", size=100)
    with pytest.raises(InputError, match="max_degree is fixed"):
        sim.change(sim.config.with_values({"networks.main.max_degree": 2}))


def test_positions_against_linear_algebra(start):
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (5, 6)]
    pairs = np.array([(*pair, 0, 0, 0) for pair in ends], PAIR)
    adjacency = np.zeros((8, 8))
    adjacency[pairs["first"], pairs["second"]] = adjacency[pairs["second"], pairs["first"]] = 1
    leading = abs(np.linalg.eigh(adjacency)[1][:, -1])
    pairs = Pairs(start(size=50).world, pairs, np.array([True]))
    found = eigenvector_centrality(pairs)[:8]
    assert found == pytest.approx(leading / leading.max(), abs=1e-6)
    assert pairs.degree[:8].tolist() == adjacency.sum(axis=1).tolist()
    assert pairs.partners_of([2, 1, 6]).tolist() == [0, 1, 2, 3, 5]


def test_a_layer_with_the_whole_association_follows_the_other(small_config):
    """With no casual ties, the odds of a main one are those of men who had no casual partner."""
    layer = {"mean_degree": 0.4, "max_degree": 1, "whole_association": True}
    main = layer | {"duration": "100 weeks", "degree_by": {"casual": {"0": 0.5, "1": 0.25}}}
    casual = layer | {"duration": "25 weeks", "degree_by": {"main": {"0": 0.5, "1": 0.25}}}
    contacts = {"contact_rate": "0.01 / week"}
    layers = {"main": main, "casual": casual, "onetime": contacts}
    config = small_config(*DEMOGRAPHY, networks=layers)
    degree = Simulator(config, ["mean_degree.main"], 6)
    assert degree({}, 1)["mean_degree.main"] == pytest.approx(0.4, abs=0.015)
    # Ties form between free men, so degree / (1 - degree)^2 goes with the square of a man's weight.
    # That is 0.4 / 0.36 at first, and his weight rises by (0.5 / 0.5) / (0.4 / 0.6). So 0.54.
    without = degree({"networks.casual.formation": 0}, 1)["mean_degree.main"]
    assert without == pytest.approx(0.54, abs=0.03)


@pytest.mark.parametrize(("own_deaths", "miss"), [(False, 0.25), (True, 0)])
def test_durations_are_corrected_for_the_deaths_that_happen(small_config, own_deaths, miss):
    """The fit expects deaths to end a fifth of the ties, and nobody dies."""
    main = {"mean_degree": 0.5, "max_degree": 2, "duration": "1 year"}
    layers = {"main": main, "disease_mortality": "0.1 / year", "own_deaths": own_deaths}
    rows = network_table(small_config(*DEMOGRAPHY, size=3000, networks=layers))
    (found,) = (row["miss"] for row in rows if row["statistic"] == "duration.all")
    assert found == pytest.approx(miss, abs=0.04)
