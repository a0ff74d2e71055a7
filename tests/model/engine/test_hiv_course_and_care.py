import numpy as np
import pytest

from cascadefit.model import Simulator
from cascadefit.model.state.flags import ABSTAINS, ACUTE, AIDS, ALIVE, DIAGNOSED, HIV, ON_ART
from cascadefit.model.state.world import NEVER, RACE

MEN = slice(0, 10_000)
NEW = {"shortest": "0 weeks", "longest": "0 weeks"}
AT_ONCE = {"start_rate": "1 / week"}


def has(sim, flag):
    return sim.world.status[: int(sim.config.population.size)] & flag > 0


def course(sim, steps):
    """The first man's viral load and status at each step from 1."""
    rows = []
    for step in range(1, steps + 1):
        sim.run_to(step)
        rows.append((sim.world.viral_load[0], sim.world.status[0]))
    loads, status = zip(*rows, strict=True)
    return np.array([0, *loads]), np.array([0, *status])


def test_diagnosis_is_geometric_after_the_window(start, assert_share):
    rate = {"black": "0.02 / week", "white": "0.1 / week"}
    sim = start("initial_hiv", "hiv_testing", initial_hiv=NEW, hiv_testing={"rate": rate})
    sim.run_to(2)
    assert not has(sim, DIAGNOSED).any() and (sim.world.chart["tested_at"] > 0).any()
    sim.run_to(12)
    race = sim.world.men["level"][MEN, RACE]
    assert_share(has(sim, DIAGNOSED)[race == 0], 1 - 0.98**10)
    assert_share(has(sim, DIAGNOSED)[race == 1], 1 - 0.9**10)


def test_tests_and_men_on_art_are_counted(small_config):
    config = small_config(
        *("initial_hiv", "hiv_testing", "art"),
        initial_hiv={"prevalence": 0.3, "diagnosed": 1},
        hiv_testing={"rate": "0.02 / week"},
        art=AT_ONCE,
    )
    found = Simulator(config, ["hiv_tests", "art_users", "diagnosed_prevalence"])({}, 1)
    infected = found["diagnosed_prevalence"] * 10_000
    assert found["hiv_tests"] == pytest.approx((10_000 - infected) * 0.02 * 52, rel=0.04)
    assert found["art_users"] == pytest.approx(infected)


def test_linkage_within_a_month_is_five_draws(small_config):
    art = {"start_rate": {"black": "0.1775 / week", "white": "0.2521 / week"}}
    config = small_config("initial_hiv", "hiv_testing", "art", size=40_000, art=art)
    found = Simulator(config, ["linked_1m.black", "linked_1m.white"])({}, 1)
    assert found["linked_1m.black"] == pytest.approx(1 - (1 - 0.1775) ** 5, abs=0.014)
    assert found["linked_1m.white"] == pytest.approx(1 - (1 - 0.2521) ** 5, abs=0.012)


def test_cycling_on_and_off_art_settles_at_the_ratio_of_rates(start, assert_share):
    art = {"stop_rate": "0.03 / week", "restart_rate": "0.01 / week"}
    sim = start("initial_hiv", "art", initial_hiv={"diagnosed": 1}, art=art)
    sim.run_to(300)
    assert_share(has(sim, ON_ART), 0.25)


def test_the_untreated_curve_is_that_of_table_9(start):
    sim = start(
        "initial_hiv", "viral_load", size=50, initial_hiv=NEW, viral_load={"abstains_above": 5.75}
    )
    load, status = course(sim, 700)
    expected = np.interp(np.arange(701), [0, 45 / 7, 90 / 7, 520, 624], [0, 6.886, 4.5, 4.5, 7])
    assert load == pytest.approx(expected, abs=1e-3)
    assert np.flatnonzero(status & ACUTE).max() == 12
    assert np.flatnonzero(status & AIDS).min() == 520
    assert np.flatnonzero(status & ABSTAINS).min() in (572, 573)


def test_load_falls_on_art_rebounds_off_it_and_aids_follows_untreated_time(start):
    sim = start(
        "initial_hiv", "art", "viral_load", size=50, initial_hiv={"diagnosed": 1}, art=AT_ONCE
    )
    load, _ = course(sim, 100)
    assert load[1:] == pytest.approx(np.maximum(4.5 - 0.25 * np.arange(1, 101), 1.5))
    sim.change(sim.config.with_values({"art.stop_rate": 1}))
    sim.run_to(106)
    assert sim.world.viral_load[0] == pytest.approx(1.5 + 6 * 0.25)
    # He was infected at step -20 and treated for 100 steps.
    sim.run_to(780 + 100 - 20 - 1)
    assert sim.world.viral_load[0] == 4.5 and not has(sim, AIDS).any()
    sim.run_to(sim.now + 1)
    assert has(sim, AIDS).all()


def test_partial_suppression_fails_by_the_sum_of_two_shares_and_ends_in_death(start):
    partial = {
        "on_art": 3.5,
        "aids_after_time_off_art": "105 weeks",
        "aids_after_time_on_art": "200 weeks",
        "art_works_in_aids": False,
        "dies_at_aids_peak": True,
    }
    processes = ("initial_hiv", "art", "viral_load")
    sim = start(*processes, size=50, initial_hiv={"diagnosed": 1}, art=AT_ONCE, viral_load=partial)
    load, status = course(sim, 300)
    onset = 1 + round((1 - 21 / 105) * 200)
    assert load[100] == 3.5
    assert np.flatnonzero(status & AIDS).min() == pytest.approx(onset, abs=1)
    assert np.flatnonzero(status & ALIVE).max() == pytest.approx(onset + 4 + 104, abs=2)


def test_deaths_in_aids_are_geometric_and_art_can_be_barred(start, assert_share):
    late = {"shortest": "520 weeks", "longest": "520 weeks"}
    sim = start(
        *("initial_hiv", "viral_load", "hiv_testing", "art"),
        initial_hiv=late,
        viral_load={"aids_death_rate": "0.01 / week"},
        art={"starts_in_aids": False},
    )
    sim.run_to(101)
    assert_share(has(sim, ALIVE), 0.99**100)
    assert has(sim, DIAGNOSED).any() and not has(sim, ON_ART).any()


def test_delay_to_art_and_monthly_adherence(start, assert_share):
    section = {
        "delay": {
            "soon": {"share": 0.3, "up_to": "30 days"},
            "late": {"share": 0.7, "up_to": "230 days"},
        },
        "adherence": {"black": 0.33, "white": 0.95},
        "interval": "30 days",
    }
    sim = start(
        "initial_hiv",
        "art_adherence",
        step="1 day",
        initial_hiv={"diagnosed": 1},
        art_adherence=section,
    )
    sim.run_to(400)
    chart, race = sim.world.chart[MEN], sim.world.men["level"][MEN, RACE]
    assert_share(chart["art_began_at"] <= 30, 0.3)
    assert_share(chart["art_began_at"] <= 130, 0.65)
    assert ((chart["art_changed_at"] - chart["art_began_at"]) % 30 == 0).all()
    before = has(sim, ON_ART)
    assert_share(before[race == 0], 0.33)
    assert_share(before[race == 1], 0.95)
    sim.run_to(430)
    assert_share(has(sim, ON_ART)[(race == 0) & before], 0.33)


CD4 = {
    "uninfected": 916,
    "root_at_infection": 22.77,
    "root_decline": "1.15 / year",
    "older_from": 25,
    "older_extra_decline": "0.1 / year",
    "recovery": "15 / month",
    "recovery_lasts": "3 years",
    "mortality": {"low": {"below": 200, "excess": 3}},
}


def test_cd4_falls_untreated_and_recovers_for_three_years(start):
    sim = start(
        *("initial_hiv", "mortality", "cd4", "art"),
        size=200,
        initial_hiv={**NEW, "diagnosed": 1},
        art={"start_rate": "0 / week"},
        cd4=CD4,
    )
    slope = np.where(sim.world.men["born_at"][:200] <= -25 * 52, 1.25, 1.15)
    sim.run_to(8 * 52 - 1)
    sim.change(sim.config.with_values({"art.start_rate": 1}))
    for years_treated, gain in ((0, 0), (1, 180), (5, 540)):
        sim.run_to((8 + years_treated) * 52)
        assert sim.processes["cd4"].counts_now()[:200] == pytest.approx(
            (22.77 - 8 * slope) ** 2 + gain
        )


def test_low_cd4_raises_the_mortality_of_treated_men(start, assert_share):
    sim = start(
        *("initial_hiv", "mortality", "cd4", "art"),
        initial_hiv={"shortest": "9 years", "longest": "9 years", "diagnosed": 0.5},
        mortality={"rate": "0.1 / year"},
        art=AT_ONCE,
        cd4=CD4 | {"recovery": "0 / month"},
    )
    treated = has(sim, DIAGNOSED)
    sim.run_to(104)
    assert_share(has(sim, ALIVE)[treated], np.exp(-0.8))
    assert_share(has(sim, ALIVE)[~treated], np.exp(-0.2))


def test_infection_at_entry_and_from_outside(start, assert_share):
    processes = ("ageing", "arrivals", "hiv_importation", "networks")
    sim = start(*processes, hiv_importation={"at_entry": 0.2})
    sim.run_to(200)
    is_new = (sim.world.men["born_at"] > -20 * 52) & (sim.world.status & ALIVE > 0)
    assert_share(sim.world.status[is_new] & HIV > 0, 0.2)
    assert not (sim.world.status[~is_new] & HIV).any() and not sim.world.tally.any()

    config = sim.config.with_values({"hiv_importation": {"rate": "0.1 / year"}})
    sim = type(sim)(config, 2)
    sim.run_to(104)
    stayed = sim.world.status[MEN] & ALIVE > 0
    stayed &= sim.world.men["identity"][MEN] < 10_000
    assert_share(sim.world.chart["infected_at"][MEN][stayed] != NEVER, 1 - np.exp(-0.2))


def test_a_shorter_delay_reaches_the_men_who_are_already_waiting(start):
    section = {
        "delay": {"all": {"share": 1, "up_to": "5 years"}},
        "adherence": 1,
        "interval": "4 weeks",
    }
    sim = start(
        "initial_hiv",
        "art_adherence",
        size=200,
        initial_hiv={"diagnosed": 1},
        art_adherence=section,
    )
    sim.run_to(5)
    assert not has(sim, ON_ART).all()
    sim.change(sim.config.with_values({"art_adherence.delay_scale": 0}))
    sim.run_to(6)
    assert has(sim, ON_ART).all()


@pytest.mark.parametrize("is_counted", [True, False])
def test_infections_from_outside_can_be_left_out_of_incidence(small_config, is_counted):
    outside = {"rate": "0.1 / year", "in_incidence": is_counted}
    processes = ("ageing", "arrivals", "hiv_importation", "viral_load")
    names = ["hiv_incidence", "hiv_incidence_from_outside", "hiv_prevalence"]
    found = Simulator(small_config(*processes, hiv_importation=outside), names, 1)({}, 1)
    assert found["hiv_incidence_from_outside"] == pytest.approx(10, rel=0.12)
    assert found["hiv_incidence"] == is_counted * found["hiv_incidence_from_outside"]
    assert found["hiv_prevalence"] == pytest.approx(0.047, rel=0.15)
