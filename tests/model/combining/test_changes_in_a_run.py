"""A change acts from its own time on, and leaves alone what it does not concern."""

import numpy as np
import pytest

from cascadefit.model import Simulation
from cascadefit.model.state.flags import ALIVE, DIAGNOSED, ENGAGED, HIV, LINKED, ON_ART

EVERYONE = {"initial_hiv.prevalence": 1, "initial_hiv.diagnosed": 1, "population.size": 8000}


def changed_at(config, step, values):
    """Return a run at this step, and a copy of it under other values."""
    sim = Simulation(config, 1)
    sim.run_to(step)
    branch = sim.copy()
    branch.change(config.with_values(values))
    return sim, branch


def test_a_new_growth_of_arrivals_starts_from_the_level_reached(mix):
    values = {"arrivals.growth": "0.02 / year", "arrivals.rate": "0.1 / year"}
    config = mix("atlanta", ["ageing", "arrivals"], values | {"population.size": 4000})
    _, sim = changed_at(config, 20 * 52, {"arrivals.growth": 0.2})
    level = 400 * np.exp(0.02 * 20)
    for growth in (0.2, 0.02):
        first = sim.now
        sim.run_to(first + 2 * 52)
        arrived = np.sum(sim.world.men["born_at"][sim.world.status & ALIVE > 0] > first - 15 * 52)
        expected = level * np.expm1(2 * growth) / growth
        assert arrived == pytest.approx(expected, abs=4 * np.sqrt(expected))
        level *= np.exp(2 * growth)
        sim = sim.copy()
        sim.change(config)


def test_a_new_decline_of_cd4_starts_from_the_count_reached(mix):
    config = mix("houston", ["initial_hiv", "mortality", "cd4"], {"cd4.older_extra_decline": 0})
    faster = {"cd4.root_decline": "2 / year", "cd4.root_at_infection": 30}
    sim, branch = changed_at(config, 104, faster)
    before = sim.processes["cd4"].counts_now()
    assert branch.processes["cd4"].counts_now() == pytest.approx(before, rel=1e-4)
    branch.run_to(branch.now + config.steps_per_year)
    men = branch.world.status & HIV > 0
    after = branch.processes["cd4"].counts_now()
    assert np.sqrt(after[men]) == pytest.approx(np.sqrt(before[men]) - 2, abs=1e-3)


@pytest.mark.parametrize(
    ("processes", "values", "dates"),
    [
        (["partner_search"], {"partner_search.casual.rate": 0.1}, "partner_search.ends_at"),
        (["initial_hiv", "care_cascade"], {"care_cascade.gap": 4}, "care_reviews"),
    ],
)
def test_dates_that_a_change_does_not_concern_are_kept(mix, processes, values, dates):
    sim, branch = changed_at(mix("baltimore", processes), 50, values)
    before, after = (each.store.arrays[dates] for each in (sim, branch))
    if before.dtype.names:
        before, after = (each["step"][-sim.store.slots :] for each in (before, after))
    assert (before > 50).sum() > 1000 and np.array_equal(before, after)


def test_a_new_duration_stretches_the_partnerships_under_way(mix):
    longer = {"partner_search.stable.duration": 2.2}
    sim, branch = changed_at(mix("baltimore", ["partner_search"]), 50, longer)
    count = sim.processes["partner_search"].couples.lengths["stable"][0]
    before, after = (s.store.arrays["partner_search.ends_at"][:count] - 50 for s in (sim, branch))
    assert after == pytest.approx(1.1 * before, abs=1.5, rel=0.002)


@pytest.mark.parametrize("was", [0, 0.002, 0.2])
def test_a_new_rate_of_linkage_applies_at_once_whatever_it_was(mix, was):
    values = EVERYONE | {"care_cascade.initial.linked": 0, "care_cascade.access": 1}
    values |= {"care_cascade.linkage_rate": was}
    config = mix("baltimore", ["initial_hiv", "care_cascade"], values)
    _, sim = changed_at(config, 3, {"care_cascade.linkage_rate": 0.05})
    waiting = sim.world.status & (DIAGNOSED | LINKED) == DIAGNOSED
    for weeks in (1, 10):
        sim.run_to(3 + weeks)
        linked = np.mean(sim.world.status[waiting] & LINKED > 0)
        assert linked == pytest.approx(1 - 0.95**weeks, abs=0.025 if weeks > 1 else 0.012)


def test_art_that_another_process_starts_or_stops_joins_the_cascade(mix):
    values = EVERYONE | {"care_cascade.initial.linked": 0, "care_cascade.linkage_rate": 0.2}
    values |= {"care_cascade.start_rate": 0, "care_cascade.disengagement_rate": 0.01}
    config = mix("baltimore", ["initial_hiv", "care_cascade"], values)
    sim = Simulation(config, 1)
    sim.run_to(2)
    process, status = sim.processes["initial_hiv"], sim.world.status[:8000]
    process.start_art(np.arange(8000))
    assert (status & (ON_ART | ENGAGED | LINKED) == ON_ART | ENGAGED | LINKED).all()
    sim.run_to(13)  # As after a diagnosis, the cascade takes him up in the next step.
    assert np.mean(status & ON_ART > 0) == pytest.approx((1 - 0.025 - 0.01) ** 10, abs=0.02)
    sim.change(config.with_values({"care_cascade.start_rate": 0.2}))
    stopped = np.flatnonzero(status & ON_ART)
    process.stop_art(stopped)
    sim.run_to(15)
    assert np.mean(status[stopped] & ON_ART > 0) == pytest.approx(0.2, abs=0.02)


def test_art_that_another_process_starts_is_renewed_with_the_mans_adherence(mix):
    values = {"art_adherence.delay_scale": 1000, "art_adherence.adherence": 0.4}
    values |= {"art_adherence.interval": "4 weeks"}
    sim = Simulation(mix("houston", ["initial_hiv", "art_adherence"], EVERYONE | values), 1)
    sim.run_to(2)
    waiting = sim.processes["initial_hiv"].men(DIAGNOSED, without=ON_ART)
    sim.processes["initial_hiv"].start_art(waiting)
    for step, share in ((5, 1), (6, 0.4)):
        sim.run_to(step)
        assert np.mean(sim.world.status[waiting] & ON_ART > 0) == pytest.approx(share, abs=0.025)


def test_deferred_art_does_not_undo_another_processes_stop(mix):
    values = EVERYONE | {"deferred_art.coverage": 1, "deferred_art.after_infection": "0 years"}
    config = mix("atlanta", ["initial_hiv", "chicago:deferred_art"], values)
    sim = Simulation(config, 1)
    sim.run_to(1)
    sim.processes["initial_hiv"].stop_art(np.arange(4000))
    sim.change(config.with_values({"deferred_art.coverage": 0.9}))
    sim.run_to(3)
    assert np.flatnonzero(sim.world.status & ON_ART).tolist() == list(range(4000, 8000))
