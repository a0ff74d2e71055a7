import numpy as np
import pytest

from cascadefit.model import Simulator
from cascadefit.model.state.flags import (
    ANY_STI,
    DIAGNOSED,
    FIRST_RECTAL,
    HIV,
    INSERTS,
    MOST_PATHOGENS,
    ON_PREP,
    PREP_INDICATED,
    RECEIVES,
)
from cascadefit.model.state.world import NEVER

RECTAL, URETHRAL = FIRST_RECTAL, FIRST_RECTAL << MOST_PATHOGENS
SEX = ("networks", "acts")


def has(sim, flag):
    return sim.world.status[: int(sim.config.population.size)] & flag > 0


def infect_everyone_once(start, **sti):
    """Return a simulation in which each man caught an STI at one site in step 1."""
    sim = start(*SEX, "sti", sti=sti | {"importation": "1 / week"})
    sim.run_to(1)
    sim.change(sim.config.with_values({"sti.importation": 0}))
    return sim


def test_an_untreated_infection_lasts_exactly_its_duration(start):
    sim = infect_everyone_once(start)
    assert not (has(sim, RECTAL) & ~has(sim, RECEIVES)).any()
    assert not (has(sim, URETHRAL) & ~has(sim, INSERTS)).any()
    sim.run_to(20)
    assert has(sim, ANY_STI).all()
    sim.run_to(21)
    assert not has(sim, ANY_STI).any()


def test_geometric_durations(start, assert_share):
    sim = infect_everyone_once(start, geometric_durations=True)
    for weeks in (5, 30):
        sim.run_to(1 + weeks)
        assert_share(has(sim, ANY_STI), 0.95**weeks)


def test_treatment_follows_symptoms_and_takes_two_weeks(start, assert_share):
    sim = infect_everyone_once(
        start,
        symptomatic={"rectal": 0.1, "urethral": 0.9},
        treated={"symptomatic": 0.9, "asymptomatic": 0.1},
    )
    rectal, urethral = has(sim, RECTAL), has(sim, URETHRAL)
    sim.run_to(2)
    assert has(sim, ANY_STI).all()
    sim.run_to(3)
    assert_share(~has(sim, RECTAL)[rectal], 0.1 * 0.9 + 0.9 * 0.1)
    assert_share(~has(sim, URETHRAL)[urethral], 0.9 * 0.9 + 0.1 * 0.1)


def test_treating_one_site_clears_the_other(start):
    section = {"initial_prevalence": 1, "duration": "5000 weeks"}
    section |= {
        "symptomatic": {"rectal": 0, "urethral": 1},
        "treated": {"symptomatic": 1, "asymptomatic": 0},
    }
    sim = start(*SEX, "sti", size=500, sti=section)
    sim.run_to(2)
    assert np.array_equal(has(sim, RECTAL), ~has(sim, INSERTS))


def test_importation_gives_the_incidence_and_prevalence_of_theory(small_config):
    roles = {"role": {"insertive": 0, "receptive": 0, "versatile": 1}}
    config = small_config(*SEX, "sti", attributes=roles, sti={"importation": "0.52 / year"})
    names = ["sti_incidence", "sti_incidence_per_site", "sti_prevalence.rectal"]
    found = Simulator(config, names, years=3)({}, 1)
    assert found["sti_incidence"] == pytest.approx(52, rel=0.05)
    assert found["sti_incidence_per_site"] == pytest.approx(26, rel=0.05)
    assert found["sti_prevalence.rectal"] == pytest.approx(20 / (20 + 200), rel=0.06)


SCREENING = {
    "active_coverage": {"undiagnosed": 0.44, "diagnosed": 0.61},
    "active_interval": "52 weeks",
    "higher_risk_coverage": 0,
    "higher_risk_interval": "26 weeks",
    "partner_cutoff": 1,
}


@pytest.mark.parametrize(
    ("diagnosed", "often", "a_year"), [(0, 0, 0.44), (1, 0, 0.61), (0, 0.5, 1.22)]
)
def test_screenings_a_year_follow_the_coverages(small_config, diagnosed, often, a_year):
    config = small_config(
        *("initial_hiv", *SEX, "sti_screening"),
        size=4000,
        initial_hiv={"diagnosed": diagnosed},
        sti_screening=SCREENING | {"higher_risk_coverage": often},
    )
    # At this many contacts, nearly every man has had several partners within half a year.
    found = Simulator(config, ["sti_screening_rate"], 2)({"networks.onetime.formation": 4}, 1)
    assert found["sti_screening_rate"] / 100 == pytest.approx(a_year, abs=0.045)


def test_screening_skips_men_without_partners_and_cures_the_rest(start):
    everyone = SCREENING | {"active_coverage": {"undiagnosed": 1, "diagnosed": 1}}
    sti = {"initial_prevalence": 1, "duration": "10000 years"}
    sim = start(*SEX, "sti_screening", "sti", size=2000, sti_screening=everyone, sti=sti)
    levers = {"main.formation": 0, "main.dissolution": 0, "onetime.formation": 0}
    sim.change(sim.config.with_values({f"networks.{key}": value for key, value in levers.items()}))
    sim.run_to(54)
    single = sim.processes["networks"].cells.places["degree"][:2000] == 0
    assert np.array_equal(has(sim, ANY_STI), single)


INDICATIONS = {"begins": "0 weeks", "memory": "4 weeks", "partner_untested_for": "6 weeks"}


@pytest.mark.parametrize("options", [{}, {"monogamous_layers": ["main"], "known_discordant": True}])
def test_indications_against_a_plain_reading_of_the_rules(start, options):
    # Partners have sex every week, without a condom; one-time contacts always use one.
    condom = {
        "main": {"layers": ["main"], "intercept": -50},
        "once": {"layers": ["onetime"], "intercept": 50},
    }
    sim = start(
        *("initial_hiv", "hiv_testing", *SEX, "sti", "prep_indications"),
        size=600,
        initial_hiv={"prevalence": 0.3},
        hiv_testing={"rate": "0.15 / week"},
        acts={
            "frequency": {"main": "25 / week"},
            "condom": condom,
            "disclosure": {"main": 1, "onetime": 1},
        },
        sti={"importation": "0.01 / week", "treated": {"symptomatic": 1, "asymptomatic": 1}},
        prep_indications=INDICATIONS | options,
    )
    last = np.full(600, NEVER)
    for step in range(1, 40):
        sim.run_to(step)
        chart, diagnosed = sim.world.chart[:600], has(sim, DIAGNOSED)
        partners = [[] for _ in range(600)]
        for first, second, _, layer, _ in sim.processes["networks"].records().tolist():
            partners[first].append((second, layer))
            partners[second].append((first, layer))
        for man, his in enumerate(partners):
            bare = [partner for partner, layer in his if layer == 0]
            event = len(bare) > 1 or (
                len(his) == len(bare) == 1 and step - chart["tested_at"][bare[0]] > 6
            )
            if options:
                event |= (len(bare) > 0 and len(his) > 1) or any(
                    diagnosed[other] for other, _ in his
                )
            last[man] = step if event else last[man]
        expected = ~diagnosed & (step - np.maximum(last, chart["sti_treated_at"]) <= 4)
        assert np.array_equal(has(sim, PREP_INDICATED), expected)
    assert 0.2 < expected.mean() < 0.8


def indicate(sim, men=slice(None)):
    sim.world.status[: int(sim.config.population.size)][men] |= PREP_INDICATED


def test_prep_starts_at_negative_tests_or_unlinked(start, assert_share):
    uptake = {"begins": "5 weeks", "at_test": 0.6, "unlinked": "0.01 / week"}
    sim = start("hiv_testing", "prep_uptake", "prep", prep_uptake=uptake)
    indicate(sim, slice(0, 8000))
    sim.run_to(25)
    assert_share(has(sim, ON_PREP)[:8000], 1 - ((1 - 0.05 * 0.6) * 0.99) ** 20)
    assert not has(sim, ON_PREP)[8000:].any()


def test_prep_visits_and_stopping(start, assert_share):
    prep = {"stop_rate": "0.01 / week", "hiv_test_interval": "13 weeks"}
    prep |= {"sti_screening_interval": "26 weeks", "review_interval": "52 weeks"}
    uptake = {"begins": "0 weeks", "at_test": 0, "unlinked": "1 / week"}
    sim = start(
        *("initial_hiv", "hiv_testing", "prep_uptake", "prep"),
        initial_hiv={"prevalence": 0.2},
        hiv_testing={"rate": "0 / week"},
        prep_uptake=uptake,
        prep=prep,
    )
    indicate(sim)
    sim.run_to(1)
    sim.change(sim.config.with_values({"prep_uptake.unlinked": 0}))
    sim.world.status[:5000] &= ~np.uint32(PREP_INDICATED)
    sim.run_to(52)
    users, infected = has(sim, ON_PREP), has(sim, HIV)
    chart = sim.world.chart[:10_000]
    assert_share(users[~infected], 0.99**51)
    assert not users[infected].any() and set(chart["diagnosed_at"][infected]) == {14, NEVER}
    assert set(chart["tested_at"][users]) == {40}
    assert set(sim.world.sti_tests["taken_at"][:10_000][users]) == {27}
    sim.run_to(53)
    assert not has(sim, ON_PREP)[:5000].any() and has(sim, ON_PREP)[5000:].any()


def test_a_quota_holds_its_coverage_with_turnover(small_config):
    config = small_config(
        *("hiv_testing", "prep", "prep_quota"),
        prep={"stop_rate": "0.035 / week"},
        prep_quota={"coverage": 0.2},
    )
    found = Simulator(config, ["prep_use", "prep_starts"], 2)({}, 1)
    assert found["prep_use"] == pytest.approx(0.2, abs=0.002)
    assert found["prep_starts"] == pytest.approx(2000 * 0.035 * 52, rel=0.06)


def test_a_quota_among_men_found_indicated(start):
    quota = {"coverage": 0.4, "of": "found_indicated"}
    sim = start("hiv_testing", "prep_quota", "prep", prep_quota=quota)
    indicate(sim, slice(0, 5000))
    sim.run_to(20)
    found = has(sim, PREP_INDICATED) & (sim.world.chart["tested_at"][:10_000] > 0)
    assert not has(sim, ON_PREP)[~found].any()
    assert has(sim, ON_PREP)[found].mean() == pytest.approx(0.4, abs=0.01)


@pytest.mark.parametrize("offered_to", ["discordant", "degree"])
def test_a_quota_for_men_in_a_network_position(start, offered_to):
    quota = {"coverage": 0.5, "offered_to": offered_to}
    sim = start(
        "initial_hiv",
        "networks",
        "prep_quota",
        size=3000,
        initial_hiv={"prevalence": 0.2},
        prep_quota=quota,
    )
    sim.run_to(1)
    users, infected = has(sim, ON_PREP), has(sim, HIV)
    pairs = [each[:2] for each in sim.processes["networks"].records().tolist() if each[3] == 0]
    if offered_to == "discordant":
        exposed = {
            a for pair in pairs for a, b in (pair, pair[::-1]) if infected[b] and not infected[a]
        }
        assert set(np.flatnonzero(users)) == exposed
    else:
        degree = np.bincount(np.ravel(pairs), minlength=3000)
        assert users.sum() == round(0.1 * (~infected).sum())
        assert degree[users].min() >= degree[~users & ~infected].max()


def test_two_quotas_add_up(small_config):
    extra = {"kind": "prep_quota", "coverage": 0.3, "begins": "0 years"}
    config = small_config(
        *("hiv_testing", "prep", "prep_quota", "extra"),
        prep={"stop_rate": "0.2 / week"},
        prep_quota={"coverage": 0.3},
        extra=extra,
    )
    assert Simulator(config, ["prep_use"], 2)({}, 1)["prep_use"] == pytest.approx(0.6, abs=0.005)


def test_a_delay_comes_before_cures_that_each_site_may_draw_for_itself(start, assert_share):
    section = {"initial_prevalence": 1, "duration": "1e6 weeks", "geometric_durations": True}
    section |= {"treated": {"symptomatic": 1, "asymptomatic": 1}, "treatment_delay": "1 week"}
    for by_site, both_cured in ((False, 0.5), (True, 0.25)):
        sim = start(*SEX, "sti", sti=section | {"cured_by_site": by_site})
        both = has(sim, RECTAL) & has(sim, URETHRAL)
        sim.run_to(1)
        assert has(sim, ANY_STI).all()
        sim.run_to(2)
        assert_share(~has(sim, RECTAL)[both], 0.5)
        assert_share(~has(sim, ANY_STI)[both], both_cured)


@pytest.mark.parametrize("is_on", [False, True])
def test_a_new_infection_of_a_man_under_treatment(start, is_on):
    section = {"duration": "500 weeks", "treated_duration": "10 weeks"}
    section |= {"treated": {"symptomatic": 0, "asymptomatic": 1}, "treats_new_infections": is_on}
    sim = infect_everyone_once(start, **section)
    sim.run_to(2)
    sim.change(sim.config.with_values({"sti.importation": 1, "sti.treated.asymptomatic": 0}))
    sim.run_to(3)
    second = has(sim, RECTAL) & has(sim, URETHRAL)
    sim.change(sim.config.with_values({"sti.importation": 0}))
    sim.run_to(20)
    assert second.sum() > 1000 and (has(sim, ANY_STI) == (second & (not is_on))).all()


def test_a_condom_on_the_risk_is_a_lower_risk(start):
    def infected(risk, **section):
        section |= {"acquisition": {"rectal": risk, "urethral": risk}, "initial_prevalence": 0.2}
        always = {"condom": {"all": {"layers": ["main", "onetime"], "intercept": 50}}}
        sim = start(*SEX, "sti", sti=section, acts=always)
        sim.run_to(5)
        return has(sim, ANY_STI)

    on_risk = infected(0.5, condom=0.25, condom_on_odds=False)
    assert (on_risk == infected(0.125, condom=1)).all()
    assert on_risk.sum() < infected(0.5, condom=0.25).sum()
