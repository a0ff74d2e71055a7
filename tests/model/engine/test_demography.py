import numpy as np
import pytest

from cascadefit.model import Simulator
from cascadefit.model.state.flags import ALIVE
from cascadefit.model.state.world import AGE, RACE


def living(sim):
    return sim.world.men[sim.world.status & ALIVE > 0]


def test_age_groups_follow_dates_of_birth_and_nobody_outstays(start):
    sim = start("ageing", "arrivals", "networks", size=2000)
    for step in (1, 200, 700):
        sim.run_to(step)
        men = living(sim)
        age = (step - men["born_at"]) / 52
        assert age.min() >= 20 and 29.9 < age.max() < 30
        assert np.array_equal(men["level"][:, AGE], age >= 25)
        assert np.array_equal(men["stratum"], 2 * men["level"][:, RACE] + men["level"][:, AGE])
        assert len(men) == sim.world.clock["alive"][0] == len(set(men["identity"]))


@pytest.mark.parametrize("step", ["1 day", "1 week", "0.5 months"])
def test_survival_is_exponential_at_any_step(start, assert_share, step):
    sim = start(
        "mortality", step=step, mortality={"rate": {"black": "0.2 / year", "white": "0.05 / year"}}
    )
    race = sim.world.men["level"][:10_000, RACE]
    sim.run_to(3 * sim.config.steps_per_year)
    alive = sim.world.status[:10_000] & ALIVE > 0
    assert_share(alive[race == 0], np.exp(-0.6))
    assert_share(alive[race == 1], np.exp(-0.15))


def test_growing_arrivals_give_the_stable_population_of_theory(small_config):
    config = small_config(
        "ageing", "arrivals", "networks", size=3000, arrivals={"growth": "0.05 / year"}
    )
    found = Simulator(config, ["population", "population_growth"], years=25)({}, 1)
    # Those alive at 24.5 years arrived over the ten years before, at 300 exp(0.05 t) a year.
    expected = 300 / 0.05 * (np.exp(0.05 * 24.5) - np.exp(0.05 * 14.5))
    assert found["population"] == pytest.approx(expected, rel=0.04)
    assert found["population_growth"] == pytest.approx(0.05, abs=0.018)


def test_attributes_are_drawn_given_others(start, assert_share):
    shares = {"black": {"cut": 0.9, "uncut": "rest"}, "white": {"cut": 0.3, "uncut": 0.7}}
    sim = start("ageing", attributes={"circumcision": shares})
    level = living(sim)["level"]
    is_cut = level[:, sim.config.attributes["circumcision"].index] == 0
    assert_share(level[:, RACE] == 0, 0.4)
    assert_share(is_cut[level[:, RACE] == 0], 0.9)
    assert_share(is_cut[level[:, RACE] == 1], 0.3)


def test_changed_shares_reach_the_next_arrivals(start):
    sim = start("ageing", "arrivals", "networks", size=2000)
    sim.run_to(10)
    sim.change(sim.config.with_values({"attributes.race": {"black": 1, "white": 0}}))
    sim.run_to(30)
    newcomers = living(sim)[living(sim)["born_at"] > 10 - 20 * 52]
    assert len(newcomers) > 40 and (newcomers["level"][:, RACE] == 0).all()


def test_two_streams_of_arrivals_never_share_a_slot(start):
    migrants = {"kind": "arrivals", "rate": "0.2 / year", "oldest_age": 28}
    sim = start("ageing", "arrivals", "migrants", size=1000, migrants=migrants)
    sim.run_to(300)
    assert len(living(sim)) == sim.world.clock["alive"][0] > 1300
    assert (sim.now - living(sim)["born_at"]).min() >= 20 * 52
