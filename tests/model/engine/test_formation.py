"""New ties against a plain sum over all pairs of men, with Atlanta's 15 groups and 75 cells."""

import numpy as np
import pytest

from cascadefit.model import Simulation
from cascadefit.model.partnerships.fitted.ties import profiles_by_slot
from cascadefit.model.state.flags import ALIVE
from cascadefit.model.state.world import ROLE, VERSATILE

ROUNDS = 4000


@pytest.fixture(scope="module")
def settled(bundled):
    sim = Simulation(bundled("atlanta").with_values({"population.size": 1500}), 4)
    sim.run_to(200)
    return sim


def plain_rates(sim, layer, men):
    """Return the rate at which each man, listed first, forms a tie with each other man."""
    networks = sim.processes["networks"]
    weights, cell = networks.weights, networks.cells.places["cell"][men]
    own = weights.by_cell[layer, cell]
    own = own * weights.by_profile[layer, profiles_by_slot(networks.cells)[men]]
    group, role = weights.group[cell], sim.world.men["level"][men, ROLE]
    rate = np.outer(own, own) * weights.mixing[layer][np.ix_(group, group)]
    rate[(role[:, None] == role) & (role != VERSATILE)] = 0
    np.fill_diagonal(rate, 0)
    return rate * weights.layers["scale"][layer] / len(men) / 2


def new_ties(sim):
    """Repeat the next step from one state, without break-ups; return all the ties that form."""
    networks = sim.processes["networks"]
    networks.ties.hazard[:] = 0
    arrays = [array for name, array in sim.store.arrays.items() if name.startswith("networks.")]
    saved = [(array.view(np.uint8), array.view(np.uint8).copy()) for array in arrays]
    standing, found = networks.ties.lengths["lasting"][0], []
    for step in range(sim.now + 1, sim.now + 1 + ROUNDS):
        sim.world.clock["step"] = step
        networks._make_contacts()
        found.append(networks.records()[standing:].copy())
        networks._renew()
        found.append(networks.records()[standing:].copy())
        for array, before in saved:
            array[...] = before
    return np.concatenate([each.view("V16") for each in found]).view(networks.ties.pairs.dtype)


def test_every_layer_forms_ties_at_the_plain_rates(settled):
    sim = settled.copy()
    networks, men = sim.processes["networks"], np.flatnonzero(sim.world.status & ALIVE)
    cell = networks.cells.places["cell"][men]
    by_man, by_group = np.arange(len(men)), networks.weights.group[cell]
    by_profile = profiles_by_slot(networks.cells)[men]
    rates = [plain_rates(sim, layer, men) * ROUNDS for layer in range(3)]
    formed = new_ties(sim)
    for layer, expected in enumerate(rates):
        pairs = formed[formed["layer"] == layer]
        seen = np.zeros_like(expected)
        np.add.at(seen, tuple(np.searchsorted(men, pairs[end]) for end in ("first", "second")), 1)
        assert not seen[expected == 0].any()
        assert seen.sum() == pytest.approx(expected.sum(), rel=0.035)
        nobody = np.zeros(len(men), int)
        for rows, columns in (
            (by_man, nobody),
            (nobody, by_man),
            (by_group, by_group),
            (by_profile, by_profile),
            (cell, by_profile),
        ):
            left, right = (np.eye(each.max() + 1)[each] for each in (rows, columns))
            ours, theirs = left.T @ seen @ right, left.T @ expected @ right
            scores = (ours - theirs)[theirs > 4] / np.sqrt(theirs[theirs > 4])
            assert np.mean(scores**2) < 1 + 4.5 * np.sqrt(2 / len(scores))
