"""Surveillance's measures and men who move, against theory."""

import math

import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import Simulation, Simulator
from cascadefit.model.state.flags import ALIVE, DIAGNOSED, HIV, ON_ART

CARE = ("initial_hiv", "mortality", "hiv_testing", "art", "viral_load")


def measured(config, *names, seed=1):
    return list(Simulator(config, names)({}, seed).values())


def test_counts_are_of_real_men_and_shares_and_rates_are_not_scaled(small_config):
    config = small_config(*CARE, size=1000)
    names = "hiv_diagnoses@1", "living_diagnosed.black@1", "population@1"
    others = "population_share.black@1", "hiv_diagnosis_rate@1"
    plain = measured(config, *names, *others)
    scaled = measured(config.with_values({"population.real_size": 25_000}), *names, *others)
    assert scaled == pytest.approx([*(25 * each for each in plain[:3]), *plain[3:]])
    assert scaled[2] == 25_000 and scaled[3] == pytest.approx(0.4, abs=0.05)


def test_the_living_at_each_years_end_are_the_diagnoses_less_the_deaths(small_config):
    testing = {"rate": "0.5 / year"}
    config = small_config(*CARE, mortality={"rate": "0.1 / year"}, hiv_testing=testing)
    new, died, living = (
        np.array(measured(config, *(f"{name}@{year}" for year in range(1, 6))))
        for name in ("hiv_diagnoses", "deaths_diagnosed", "living_diagnosed")
    )
    assert living == pytest.approx(np.cumsum(new - died))
    expected = [10_000 * math.exp(-0.1 * t) * (1 - math.exp(-0.5 * t)) for t in range(1, 6)]
    assert living == pytest.approx(expected, rel=0.04)


def test_linkage_of_the_year_forgets_earlier_years_and_the_old_measure_does_not(small_config):
    art = {"start_rate": "0.02 / week"}
    trend = {"set": "art.start_rate", "from": 3, "amount": 0.3}
    config = small_config(*CARE, art=art, hiv_testing={"rate": "0.3 / year"})
    config = config.with_values({"time.final_year": 5, "trends": {"better": trend}})
    slow, fast = 1 - 0.98**5, 1 - 0.7**5
    early = (1 - math.exp(-0.6)) / (1 - math.exp(-0.3 * 3.75))
    found = measured(config, "linked_1m_new@2", "linked_1m_new@4", "linked_1m@4")
    assert sorted(found) == pytest.approx(
        [slow, early * slow + (1 - early) * fast, fast], abs=0.035
    )
    assert measured(config.with_values({"art.linkage_of": "year"}), "linked_1m@4")[
        0
    ] == pytest.approx(fast, abs=0.035)


def test_prep_prescribed_counts_everyone_who_used_it_in_the_year(small_config):
    config = small_config(
        "hiv_testing",
        "prep_quota",
        "prep",
        prep_quota={"coverage": 0.1},
        prep={"stop_rate": "1 / year"},
    )
    users, prescribed = measured(config, "prep_users@4", "prep_prescribed@4")
    # A man who is not on it at the year's start begins at the rate 0.1 / 0.9 a year.
    assert users == pytest.approx(1000, rel=0.05)
    assert prescribed == pytest.approx(1000 + 9000 * (1 - math.exp(-1 / 9)), rel=0.06)


def test_men_with_aids_are_found_by_their_symptoms(small_config):
    start = {"shortest": "9 years", "longest": "9 years"}
    testing = {"rate": "0 / year", "in_aids": "1 / year"}
    config = small_config(*CARE, initial_hiv=start, hiv_testing=testing)
    before, after = measured(config, "living_diagnosed@1", "living_diagnosed@2")
    assert before < 250 and after == pytest.approx(10_000 * (1 - math.exp(-1)), rel=0.04)


def moving(small_config, size=10_000, prevalence=0.3, **migration):
    return small_config(
        "initial_hiv",
        "ageing",
        "migration",
        *CARE[1:],
        size=size,
        initial_hiv={"prevalence": prevalence},
        hiv_testing={"rate": "0.5 / year"},
        migration={"rate": "0.2 / year", "oldest_age": 25} | migration,
    )


def test_the_population_follows_its_moves(small_config):
    config = moving(small_config, out_rate="0.2 / year")
    moves_in, moves_out, men = measured(config, "moves_in@3", "moves_out@3", "population@3")
    # The first men age out evenly over ten years, and no newcomer does within five.
    expected = 10_000 * (0.75 * math.exp(-0.5) + 1 - math.exp(-0.5))
    assert men == pytest.approx(expected, rel=0.02)
    assert (moves_in, moves_out) == pytest.approx((2000, 0.2 * expected), rel=0.08)


@pytest.mark.parametrize("odds", [0, 1, 3])
def test_newcomers_bring_hiv_like_the_residents_and_are_not_counted_as_new(small_config, odds):
    sim = Simulation(moving(small_config, 40_000, hiv_odds=odds), 1)
    sim.run_to(104)
    sim.change(sim.config.with_values({"hiv_testing.rate": 0, "art.start_rate": 0}))
    before, diagnoses = sim.world.status.copy(), sim.world.tally[1].sum()
    identities = sim.world.men["identity"][before & ALIVE > 0]
    young = (before & ALIVE > 0) & (sim.world.men["level"][:, 0] == 0)
    sim.run_to(112)
    is_new = (sim.world.status & ALIVE > 0) & ~np.isin(sim.world.men["identity"], identities)
    newcomers, residents = sim.world.status[is_new], before[young]
    share = (residents & HIV > 0).mean()
    assert (newcomers & HIV > 0).mean() == pytest.approx(
        odds * share / (odds * share + 1 - share), abs=0.04
    )
    for flag in (DIAGNOSED, ON_ART) if odds else ():
        among = [(men[men & HIV > 0] & flag > 0).mean() for men in (newcomers, residents)]
        assert among[0] == pytest.approx(among[1], abs=0.08)
    assert sim.world.tally[:2].sum(axis=1).tolist() == [0, diagnoses]


def test_a_slot_is_the_same_man_however_many_die(small_config):
    config = moving(small_config, 2000, out_rate="0.3 / year")
    runs = [Simulation(config.with_values({"mortality.rate": rate}), 1) for rate in (0, 0.3)]
    for sim in runs:
        sim.run_to(52 * 12)
    assert runs[0].world.clock["alive"] > 1.5 * runs[1].world.clock["alive"]
    assert (runs[0].world.men["identity"] == runs[1].world.men["identity"]).all()


@pytest.mark.parametrize("step", ["1 week", "4 weeks"])
def test_linkage_is_a_laboratory_test_within_30_days_at_any_step(small_config, step):
    art = {"definitions": "cdc", "start_rate": "0 / year"}
    art["linkage_wait"] = {"black": "30 days", "white": "15 days"}
    for rate in ("0.3 / year", "0 / year"):  # With no diagnosis, it is what one would have.
        config = small_config(*CARE, size=300, step=step, art=art, hiv_testing={"rate": rate})
        found = measured(config, "linked_1m.black@2", "linked_1m.white@2")
        assert found == pytest.approx([1 - math.exp(-1), 1 - math.exp(-2)])


def test_art_waits_for_linkage(small_config):
    initial, art = {"diagnosed": 1}, {"linkage_wait": "2 years", "start_rate": "1 / week"}
    config = small_config(*CARE, size=3000, initial_hiv=initial, art=art)
    simulation = Simulation(config, 1)
    simulation.run_to(104)
    living = simulation.world.status[simulation.world.status & ALIVE > 0]
    assert (living & ON_ART > 0).mean() == pytest.approx(1 - math.exp(-1), abs=0.03)


@pytest.mark.parametrize("step", ["1 week", "4 weeks"])
def test_suppression_is_by_the_years_latest_test_of_men_diagnosed_earlier(small_config, step):
    # Half are diagnosed and treated from the start. In the third year they stop at the rate 0.5,
    # and the rest are diagnosed. A man who stops at t was tested with the probability min(2t, 1).
    art = {"definitions": "cdc", "start_rate": "13 / year"}
    changes = {"art.stop_rate": 0.5 / 52, "hiv_testing.rate": 0.1, "art.start_rate": 0}
    trends = {x.replace(".", "_"): {"set": x, "from": 3, "amount": y} for x, y in changes.items()}
    sections = {"initial_hiv": {"diagnosed": 0.5}, "hiv_testing": {"rate": "0 / week"}, "art": art}
    config = small_config(*CARE, step=step, **sections)
    config = config.with_values({"time.final_year": 5, "trends": trends})
    expected = 4 * (1 - math.exp(-0.25))
    assert measured(config, "suppressed@2", "suppressed@3") == pytest.approx(
        [1, expected], abs=0.015
    )


def test_an_age_range_adds_up_the_models_age_groups(small_config):
    config = small_config(*CARE, size=500)
    names = [f"living_diagnosed{age}@1" for age in (".20-24", ".25-29", ".20-29", "")]
    young, old, both, everyone = measured(config, *names)
    assert young + old == both == everyone and young * old > 0
    for age in ("22-29", "25+", "13-24"):  # This model lacks the younger and the older men.
        with pytest.raises(InputError, match="does not measure"):
            config.statistic(f"living_diagnosed.{age}")
