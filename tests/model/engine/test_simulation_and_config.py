import io
import pickle

import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import ModelConfig, Simulation, Simulator
from cascadefit.model.simulation import check_changeable
from cascadefit.model.state.flags import ALIVE, DIAGNOSED, HIV, ON_ART, ON_PREP
from cascadefit.model.state.world import AGE, RACE


@pytest.fixture(scope="module")
def atlanta(bundled):
    early_prep = {
        "prep_indications.begins": "1 year",
        "prep_uptake.begins": "2 years",
        "time.years": 4,
    }
    return bundled("atlanta").with_values({"population.size": 1500, **early_prep})


def same_state(one, other):
    arrays = one.store.arrays
    return arrays.keys() == other.store.arrays.keys() and all(
        np.array_equal(array, other.store.arrays[name]) for name, array in arrays.items()
    )


def test_a_copy_a_saved_state_and_an_empty_change_continue_bit_for_bit(atlanta):
    # So many arrivals make the store grow after the branch.
    config = atlanta.with_values({"arrivals.rate": 0.003})
    original = Simulation(config, 5)
    original.run_to(120)
    file = io.BytesIO()
    original.save(file)
    file.seek(0)
    changed, slots = original.copy(), original.store.slots
    changed.change(config.with_values({"art.restart_rate": "0.1326 / year"}))
    branches = [original.copy(), Simulation.load(file), changed, Simulation(config, 5)]
    original.run_to(400)
    assert original.store.slots > slots
    for branch in branches:
        branch.run_to(400)
        assert same_state(branch, original)
    other_seed = Simulation(config, 6)
    other_seed.run_to(400)
    assert not same_state(other_seed, original)


def test_a_change_in_care_leaves_the_networks_alone(atlanta):
    base = Simulation(atlanta, 1)
    base.run_to(100)
    branch = base.copy()
    branch.change(atlanta.with_values({"hiv_testing.rate.black": 0.02}))
    for sim in (base, branch):
        sim.run_to(200)
    assert (branch.world.status & DIAGNOSED).sum() > (base.world.status & DIAGNOSED).sum()
    ties = [set(sim.processes["networks"].records().tolist()) for sim in (base, branch)]
    assert len(ties[0] & ties[1]) > 0.9 * len(ties[0])


def test_statistics_are_the_same_after_pickling_and_with_trajectories(atlanta):
    names = ["suppressed.black", "ng_incidence.rectal", "hiv_prevalence@2011"]
    plain = Simulator(atlanta, names).prepare()
    found = plain({"art.restart_rate": 0.2}, 3)
    assert pickle.loads(pickle.dumps(plain))({"art.restart_rate": 0.2}, 3) == found
    yearly = Simulator(atlanta, names, trajectories=True)({"art.restart_rate": 0.2}, 3)
    assert {name: yearly[name] for name in names} == found
    assert yearly["suppressed.black@2013"] == found["suppressed.black"]
    assert len(yearly) == 3 + 2 * 4


def test_a_statistic_is_a_plain_count_within_its_stratum(atlanta):
    sim, infected, men = Simulation(atlanta, 2), 0, 0
    for step in range(4, 53, 4):
        sim.run_to(step)
        level, status = sim.world.men["level"], sim.world.status
        within = (status & ALIVE > 0) & (level[:, RACE] == 0) & (level[:, AGE] == 1)
        infected, men = infected + (status[within] & HIV > 0).sum(), men + within.sum()
    name = "hiv_prevalence.black.25-34"
    assert Simulator(atlanta, [name], 1)({}, 2)[name] == pytest.approx(infected / men)


def test_numbers_keep_the_unit_in_which_they_are_written(atlanta):
    rate = atlanta.with_values({"art.restart_rate": 0.52}).parameter("art.restart_rate")
    assert (rate.value, rate.unit, rate.lower, rate.upper) == (0.52, "/ year", 0, pytest.approx(52))
    changed = atlanta.with_values({"art.restart_rate": 0.52, "hiv_testing.window": "2\xa0weeks"})
    assert changed.sections["art"].restart_rate.values == pytest.approx(0.01)
    assert changed.sections["hiv_testing"].window == 2
    assert atlanta.sections["hiv_testing"].window == 3


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"art.stop_rate.blak": 0.1}, "Did you mean 'art.stop_rate.black'"),
        ({"art.stop_rate": 0.1}, "Name one of its values"),
        ({"ng.treated": {"symptomatic": 1, "asymptomatc": 0}}, "Did you mean 'asymptomatic'"),
        ({"networks.main.durations": "3 weeks"}, "Did you mean 'duration'"),
        ({"ng.acquisition.rectal": 1.2}, "from 0 to 1"),
        ({"ng.duration": "26"}, "not a duration with a unit"),
        ({"population.size": "10,000"}, "without commas"),
        ({"art.restart_rate": "3 weeks"}, "not a rate"),
        ({"art.restart_rate": float("nan")}, "art.restart_rate"),
        ({"attributes.race.black": 0.7}, "shares sum to 1.185"),
        ({"hiv_transmission.scale": {"black": 1, "white": 1}}, "black, hispanic, white"),
        ({"networks.main.degree_by.casual": {"7": 0.1}}, "no man can have degree 7"),
        ({"acts.frequency": {"main": "1 / week"}}, "give one for casual"),
        ({"acts.rate.city.layers": ["onetime"]}, "exactly one act"),
        ({"population.size": 10**9}, "out of range"),
        ({"processes": ["agein"]}, "Did you mean 'ageing'"),
    ],
)
def test_a_bad_value_is_refused_with_its_place_and_a_fix(atlanta, values, message):
    with pytest.raises(InputError, match=message):
        atlanta.with_values(values)


def test_unknown_or_misdated_statistics_are_refused(atlanta):
    with pytest.raises(InputError, match=r"Did you mean 'suppressed\.black'"):
        atlanta.statistic("supressed.black")
    with pytest.raises(InputError, match="covers 2010 to 2013"):
        atlanta.statistic("suppressed@2022")


def test_a_users_process_in_plain_numpy(small_config):
    code = """
from cascadefit.extend import Process, Rate, Section, Stock, men_with, share

class MovingHouse(Process):
    class Parameters(Section):
        rate: Rate

    state = {"moved": bool}

    @classmethod
    def measures(cls, name, config):
        moved = Stock("moved", lambda sim: sim.processes[name].columns["moved"])
        yield share("moved", "Has moved", moved, men_with())

    def step(self):
        men = self.men()
        self.columns["moved"][men[self.draw(men) < self.parameters.rate]] = True
"""
    raw = small_config().raw | {"processes": ["mine.py:MovingHouse"]}
    raw["moving_house"] = {"rate": "0.01 / week"}
    config = ModelConfig.from_mapping(raw, code={"mine.py": code})
    expected = np.mean(1 - 0.99 ** np.arange(56, 105, 4))
    found = pickle.loads(pickle.dumps(Simulator(config, ["moved"], 2)))({}, 1)
    assert found["moved"] == pytest.approx(expected, abs=0.02)


def test_the_shared_actions_pass_over_men_to_whom_they_cannot_apply(start):
    sim = start("mortality", size=100)
    process, status = sim.processes["mortality"], sim.world.status
    everyone = np.arange(sim.store.slots)
    process.infect(np.arange(60))
    process.infect(np.arange(60))
    process.test_for_hiv(np.arange(10), window=3)
    process.test_for_hiv(np.arange(30, 80))
    process.start_art(everyone)
    process.stop_art(np.arange(40))
    process.start_prep(everyone)
    process.stop_prep(np.arange(90, 100))
    assert sim.world.tally[:2].sum(axis=1).tolist() == [60, 30]
    assert np.flatnonzero(status & ON_ART).tolist() == list(range(40, 60))
    assert np.flatnonzero(status & ON_PREP).tolist() == [*range(30), *range(60, 90)]
    with pytest.raises(IndexError):
        process.screen(np.array([10**6]))


def test_the_networks_cannot_be_resorted_in_mid_run(atlanta):
    with pytest.raises(InputError, match="attribute by which men are sorted"):
        check_changeable(atlanta, atlanta.with_values({"networks.main.same.circumcision": 0.9}))


def test_prep_waits_for_the_end_of_the_burn_in_however_long(bundled):
    config = bundled("atlanta").with_values({"population.size": 1000, "time.years": 3})
    found = Simulator(config, ["prep_users@2013", "prep_users"], years=5)({}, 1)
    assert found["prep_users@2013"] == 0 and found["prep_users"] > 20
