import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import ModelConfig, Simulation
from cascadefit.model.state.flags import ALIVE, ON_ART
from cascadefit.model.state.world import AGE

HABIT = {"habit": {"20-24": {"rare": 0.8, "often": 0.2}, "25-29": {"rare": 0.4, "often": 0.6}}}
REDRAWN = {"attributes": ["habit"], "kept_on_art": ["habit"]}


def is_often(sim):
    return sim.world.men["level"][:, sim.config.attributes["habit"].index] == 1


def test_a_man_draws_again_on_entering_an_age_group_and_at_no_other_time(start, assert_share):
    sim = start("ageing", "redrawing", attributes=HABIT, redrawing=REDRAWN)
    before, was_young = is_often(sim), sim.world.men["level"][:, AGE] == 0
    sim.run_to(150)
    has_crossed = was_young & (sim.world.men["level"][:, AGE] == 1)
    assert (is_often(sim) == before)[~has_crossed].all()
    for earlier in (before, ~before):
        assert_share(is_often(sim)[has_crossed & earlier], 0.6)


def test_everyone_but_the_treated_draws_from_a_scenarios_shares(start, assert_share):
    sim = start("ageing", "redrawing", attributes=HABIT, redrawing=REDRAWN)
    sim.world.status[:3000] |= ON_ART
    before, base = is_often(sim), sim.copy()
    shares = {"attributes.habit.20-24": {"rare": 0.5, "often": 0.5}}
    sim.change(sim.config.with_values(shares))
    assert (is_often(sim) == before).all()

    sim.change(sim.config.with_values({"redrawing.everyone": True}))
    base.change(base.config.with_values({"redrawing.everyone": True}))
    assert (is_often(sim) == before)[:3000].all()
    young = (sim.world.status & (ALIVE | ON_ART) == ALIVE) & (sim.world.men["level"][:, AGE] == 0)
    for earlier in (before, ~before):
        assert_share(is_often(sim)[young & earlier], 0.5)
    assert (is_often(sim) >= is_often(base)).all()  # The two branches make the same draws.


def test_a_birthdays_draw_follows_a_trend_in_the_shares(small_config, assert_share):
    raw = small_config("ageing", "redrawing", attributes=HABIT, redrawing=REDRAWN).raw
    trend = {"multiply": "attributes.habit.25-29.often", "knots": {"2000": 1, "2001": 6}}
    raw = raw | {"time": raw["time"] | {"final_year": 2004}}
    config = ModelConfig.from_mapping(raw | {"trends": {"more": trend | {"damping": 0}}})
    sim = Simulation(config, 1)
    sim.run_to(60)
    was_young = sim.world.men["level"][:, AGE] == 0
    sim.run_to(200)
    has_crossed = was_young & (sim.world.men["level"][:, AGE] == 1)
    assert_share(is_often(sim)[has_crossed], 6 * 0.6 / (6 * 0.6 + 0.4))


def test_the_networks_follow_a_man_into_his_new_level(start):
    main = {"mean_degree": 0.5, "max_degree": 2, "duration": "20 weeks"}
    main["degree_by"] = {"habit": {"often": 0.8}}
    changes = {"attributes": HABIT, "redrawing": REDRAWN, "networks": {"main": main}}
    sim = start("ageing", "redrawing", "networks", **changes)
    sim.change(sim.config.with_values({"redrawing.everyone": True}))
    sim.run_to(1)
    networks, living = sim.processes["networks"], np.flatnonzero(sim.world.status & ALIVE)
    listed_as = networks.layout.level_by_cell("habit")[networks.cells.places["cell"][living]]
    assert (listed_as == is_often(sim)[living]).all()


@pytest.mark.parametrize(("name", "words"), [("race", "is for life"), ("habbit", "habit")])
def test_only_some_attributes_can_be_drawn_again(small_config, name, words):
    with pytest.raises(InputError, match=words):
        small_config("ageing", "redrawing", attributes=HABIT, redrawing={"attributes": [name]})
