"""Each short cut gives exactly what the plain way does."""

import numpy as np
import pytest

from cascadefit.errors import InputError
from cascadefit.model import Simulation
from cascadefit.model.measures.recorder import Recorder
from cascadefit.model.partnerships.condomless import condomless_pairs, quantile_limits
from cascadefit.model.partnerships.exposure import has_condomless_act, open_step
from cascadefit.model.runtime.compiling import kernel
from cascadefit.model.state.flags import ACUTE, ALIVE, FIRST_STI, HIV, ON_PREP
from cascadefit.model.state.world import flagged


@kernel
def _judge_both_ways(world, sex, limits, fast, plain):
    open_step(world, sex)
    for index in condomless_pairs(world, sex, limits):
        fast[index] = True
    for index in range(sex.length[0]):
        plain[index] = has_condomless_act(world, sex, sex.pairs[index])


@kernel
def _copy_flagged(world, flags, found):
    men = flagged(world, flags)
    for nth in range(len(men)):
        found[nth] = men[nth]
    return len(men)


def after_two_years(model, **values):
    values |= {"population.size": 3001, "time.years": 1}
    sim = Simulation(model.with_values(values), 1)
    sim.run_to(104)
    return sim


@pytest.mark.parametrize(
    ("study", "scale"), [("atlanta", 1), ("atlanta", 0.05), ("atlanta", 8), ("atlanta-2017", 1)]
)
def test_bounds_find_just_the_pairs_with_an_unprotected_act(bundled, study, scale):
    sim = after_two_years(bundled(study), **{"acts.scale": scale})
    sex, found = sim.processes["acts"].sex, 0
    for _ in range(30):
        sim.run_to(sim.now + 1)
        fast, plain = np.zeros((2, sex.length[0]), bool)
        sim.bind(_judge_both_ways, sex, quantile_limits(), fast, plain)()
        assert np.array_equal(fast, plain) and not plain.all()
        found += plain.sum()
    assert found > 1000


def test_flagged_men_are_those_that_numpy_finds(bundled):
    sim = after_two_years(bundled("atlanta"))
    found = np.zeros(sim.store.slots, np.int64)
    for flags in (ALIVE, HIV, ACUTE | ON_PREP, 0):
        count = sim.bind(_copy_flagged, int(flags), found)()
        assert np.array_equal(found[:count], np.flatnonzero(sim.world.status & flags))


def test_a_census_counts_what_numpy_does(bundled):
    sim = after_two_years(bundled("atlanta"))
    status, race = sim.world.status, sim.world.men["level"][:, 1]
    black = (status & ALIVE > 0) & (race == sim.config.races.index("black"))
    has_ct, pairs_in = status & FIRST_STI << 1 > 0, sim.processes["networks"].pairs_in
    plain = {
        "ct_prevalence.black": has_ct,
        "ct_hiv_prevalence.black": has_ct & (status & HIV > 0),
        "mean_degree.casual.black": pairs_in(["casual"]).degree,
        "mean_degree.total.black": pairs_in(["main", "casual"]).degree,
    }
    statistics = [sim.config.statistic(name) for name in plain]
    recorder = Recorder(statistics, 52)
    recorder.observe(sim)
    expected = [values[black].mean() for values in plain.values()]
    assert recorder.values(statistics, [sim.now]) == pytest.approx(expected) and min(expected) > 0


def test_a_table_is_shared_only_where_it_means_the_same(bundled):
    model, change = bundled("atlanta"), {"prep.stop_rate": "0.1 / week"}
    weekly = model.with_values(change).sections["prep"]
    assert model.with_values(change).sections["prep"] is weekly
    fortnightly = model.with_values(change | {"time.step": "2 weeks"}).sections["prep"]
    assert fortnightly.stop_rate.values == pytest.approx(2 * weekly.stop_rate.values)
    model.with_values({"hiv_transmission.on_odds": True})
    with pytest.raises(InputError, match="on_odds"):  # Although Python has True == 1.
        model.with_values({"hiv_transmission.on_odds": 1}, only_numbers=True)


def test_a_branch_is_a_changed_copy_and_leaves_its_trunk_alone(bundled):
    sim = after_two_years(bundled("atlanta"))
    config = sim.config.with_values({"art.stop_rate.black": 0.05, "acts.scale": 0.5})
    untouched, copy, branch = sim.copy(), sim.copy(), sim.branch(config)
    copy.change(config)
    for each in (branch, copy, sim, untouched):
        each.run_to(156)
    assert np.array_equal(branch.world.status, copy.world.status)
    assert np.array_equal(sim.world.status, untouched.world.status)
    assert not np.array_equal(branch.world.status, sim.world.status)
