"""Transmission by contact, the three-site STI, screening and PrEP entry, each against theory."""

import io
import tomllib
from importlib.resources import files

import numpy as np
import pytest

from cascadefit.errors import InputError
from cascadefit.model import ModelConfig, Simulation
from cascadefit.model.partnerships.search.partner_search import CASUAL
from cascadefit.model.state.flags import (
    ANY_STI,
    CHANGED,
    DIAGNOSED,
    FIRST_PHARYNGEAL,
    FIRST_RECTAL,
    FIRST_URETHRAL,
    HIV,
    INSERTS,
    ON_ART,
    ON_PREP,
    PREP_INDICATED,
    RECEIVES,
    WAS_TREATED,
)
from cascadefit.model.state.world import PREP_STARTS

MEN = 15000
STUDY = tomllib.loads((files("cascadefit.workflows") / "studies/baltimore/model.toml").read_text())
SEX = ("partner_search", "contacts")
SEXLESS = {"partner_search.casual.rate": 0, "partner_search.stable.rate": 0}
ALL_INFECTED = SEXLESS | {"ngct.initial_prevalence": 1, "ngct.importation": 0}
LASTING = {"ngct.duration": {"shortest": "99999 years", "longest": "99999 years"}}
SILENT = {f"ngct.symptomatic.{site}": 0 for site in ("urethral", "rectal", "pharyngeal")}


def simulation(processes, values, seed=1):
    """The bundled model, with only some of its processes."""
    tables = {key: STUDY[key] for key in ("time", "population", "attributes", *processes)}
    config = ModelConfig.from_mapping(tables | {"processes": list(processes)})
    return Simulation(config.with_values(values), seed)


def pairs_at(sim, step):
    sim.run_to(step)
    return sim.processes["partner_search"].records()


def assert_count(observed, expected):
    assert observed == pytest.approx(expected, abs=4 * np.sqrt(expected))


@pytest.mark.parametrize(
    ("source", "exposed", "load", "factor"),
    [
        (0, 0, 4.5, 1),
        (0, 0, 5.5, 2.45),
        (FIRST_RECTAL, 0, 3.5, 3 / 2.45),
        (FIRST_PHARYNGEAL, FIRST_URETHRAL, 4.5, 1.75),
        (0, ON_PREP, 4.5, 0.4),
    ],
)
def test_hiv_risk_is_the_product_of_its_factors(source, exposed, load, factor):
    values = {"contact_hiv.risk": 0.3, "contact_hiv.sti_transmissibility": 3}
    values |= {"partner_search.casual.rate": 1, "partner_search.stable.rate": 0}
    sim = simulation((*SEX, "contact_hiv"), values)
    status, is_source = sim.world.status[:MEN], np.arange(MEN) % 2 == 0
    start = status | np.where(is_source, HIV | source, exposed).astype(status.dtype)
    sim.world.viral_load[:MEN] = load * is_source
    expected, observed = np.zeros((2, 3))
    for step in range(1, 9):
        status[:] = start if step == 1 else start & ~np.uint32(CHANGED)
        pairs = pairs_at(sim, step)
        pairs = pairs[is_source[pairs["first"]] != is_source[pairs["second"]]]
        man = np.where(is_source[pairs["first"]], pairs["second"], pairs["first"])
        partner = pairs["first"] + pairs["second"] - man
        receives = (start[man] & RECEIVES > 0) & (start[partner] & INSERTS > 0)
        inserts = (start[man] & INSERTS > 0) & (start[partner] & RECEIVES > 0)
        kind = np.where(receives & inserts, 2, inserts)
        expected += np.bincount(kind) * np.array([1, 0.384, 1.384 / 2])
        observed += np.bincount(kind, status[man] & HIV > 0)
    for count, exposures in zip(observed, expected, strict=True):
        assert_count(count, exposures * 0.3 * factor * (1 - 0.8 * (0.41 + 0.12 / 2)))


@pytest.mark.parametrize(("prep", "condoms"), [(0, 0.47), (ON_PREP, 0.47 / 4)])
def test_sti_passes_at_its_risk_and_lands_on_sites_by_their_shares(prep, condoms):
    values = {"partner_search.casual.rate": 1, "partner_search.stable.rate": 0}
    values |= {"ngct.initial_prevalence": 0.3, "contacts.condoms_on_prep": 0.25}
    sim = simulation((*SEX, "ngct"), values | LASTING | SILENT)
    sim.world.status[:MEN] |= prep
    exposures = 0
    for step in range(1, 13):
        infected = sim.world.status & ANY_STI > 0
        pairs = pairs_at(sim, step)
        exposures += np.sum(infected[pairs["first"]] != infected[pairs["second"]])
    by_site = sim.processes["ngct"].tally.sum(axis=1)[:3]
    for count, share in zip(by_site, (0.49, 0.35, 0.16), strict=True):
        assert_count(count, share * exposures * 0.294 * (1 - 0.7 * condoms))
    sites = sim.world.status & ANY_STI
    assert not (sites & (sites - 1)).any()


def test_a_stable_pair_keeps_its_habit_of_condom_use():
    values = {"partner_search.casual.rate": 0, "partner_search.stable.rate": 1}
    values |= {"partner_search.stable.duration": 99999, "ngct.initial_prevalence": 0.5}
    values |= {"ngct.risk": 1, "ngct.condom": 0, "ngct.importation": 0}
    sim = simulation((*SEX, "ngct"), values | LASTING | SILENT)
    infected = sim.world.status & ANY_STI > 0
    pairs = pairs_at(sim, 1).copy()
    pairs = pairs[infected[pairs["first"]] != infected[pairs["second"]]]
    sim.run_to(2)
    both = sim.world.status[pairs["first"]] & ANY_STI > 0
    both &= sim.world.status[pairs["second"]] & ANY_STI > 0
    assert_count(np.sum(~both), len(pairs) * 0.55 * 0.5**2)  # With no habit: 0.275 squared.


def test_clearance_competes_with_care_for_symptoms():
    sim = simulation((*SEX, "ngct"), ALL_INFECTED)
    site = sim.world.status & ANY_STI
    stays = 1 - 1 / np.linspace(13, 52, 500)
    sim.run_to(30)
    sites = (
        (FIRST_URETHRAL, 0.74, 0.009),
        (FIRST_RECTAL, 0.2, 0.001),
        (FIRST_PHARYNGEAL, 0.1, 0.04),
    )
    for flag, symptomatic, care in sites:
        uncured = 1 - symptomatic + symptomatic * (1 - care) ** 28  # A cure takes two weeks.
        expected = np.sum(site == flag) * np.mean(stays**30) * uncured
        assert_count(np.count_nonzero(sim.world.status & flag), expected)
    sim.run_to(600)
    for flag, symptomatic, care in sites:
        found = symptomatic * np.mean(care * stays / (1 - (1 - care) * stays))
        treated = sim.world.chart["sti_treated_at"][site == flag] > 0
        assert_count(treated.sum(), len(treated) * found)


def test_visits_follow_their_factors_and_mostly_test_the_urethra():
    processes = ("hiv_testing", *SEX, "ngct", "clinic_visits")
    values = {"clinic_visits.rate": 0.05, "hiv_testing.rate": "0 / week"}
    sim = simulation(processes, ALL_INFECTED | LASTING | SILENT | values)
    sim.world.status[:MEN] |= HIV
    site, attributes = sim.world.status[:MEN] & ANY_STI, sim.config.attributes
    age, activity, race = (
        sim.world.men["level"][:MEN, attributes[name].index].astype(int)
        for name in ("five_year_age", "activity", "race")
    )
    rate = 0.05 * (12 - age) / 12 * (activity + 1) / 3 * (race + 1) / 2
    sim.run_to(53)  # The STI comes first here, so it answers a test in the next step.
    treated = sim.world.chart["sti_treated_at"][:MEN] > 0
    for men, tested in ((site == FIRST_URETHRAL, 1), (site != FIRST_URETHRAL, 0.06)):
        assert_count(treated[men].sum(), np.sum(1 - (1 - tested * rate[men]) ** 52))
    for men in (age < 3, age > 8, activity == 0, race == 0):
        diagnosed = sim.world.status[:MEN][men] & DIAGNOSED > 0
        assert_count(diagnosed.sum(), np.sum(1 - (1 - rate[men]) ** 53))


@pytest.mark.parametrize(
    ("flag", "had_sti", "campaign", "reached"),
    [
        (ON_ART, False, 0, 0.4 / 2),
        (ON_ART, True, 0, 0.4),
        (ON_PREP, False, 0, 0.4),
        (0, False, 1.386, 0.5),
    ],
)
def test_screening_on_art_on_prep_and_in_a_campaign(flag, had_sti, campaign, reached):
    values = {"clinic_visits.rate": 0, "clinic_visits.campaign_rate": campaign}
    processes = ("hiv_testing", *SEX, "prep", "ngct", "clinic_visits")
    sim = simulation(processes, ALL_INFECTED | LASTING | SILENT | values)
    if flag == ON_PREP:
        sim.processes["prep"].start_prep(np.arange(MEN))
    sim.world.status[:MEN] |= flag | PREP_INDICATED
    if had_sti:
        sim.world.chart["sti_treated_at"] = 0
    sim.run_to(27)
    assert_count(np.sum(sim.world.chart["sti_treated_at"] > 0), MEN * reached)


def test_a_campaign_may_test_the_urethra_alone():
    values = {"clinic_visits.rate": 0, "clinic_visits.campaign_rate": 52}
    values |= {"clinic_visits.campaign_urethral_only": 0.7}
    processes = ("hiv_testing", *SEX, "ngct", "clinic_visits")
    sim = simulation(processes, ALL_INFECTED | LASTING | SILENT | values)
    is_urethral = sim.world.status[:MEN] & ANY_STI == FIRST_URETHRAL
    sim.run_to(2)
    treated = sim.world.chart["sti_treated_at"][:MEN] > 0
    assert treated[is_urethral].all()
    assert_count(treated[~is_urethral].sum(), 0.3 * np.sum(~is_urethral))


def test_eligibility_lasts_for_its_memory_or_as_long_as_the_partner():
    values = {"prep_eligibility.begins": "0 years", "contacts.stable_condoms.sometimes": 0}
    values |= {"contacts.stable_condoms.always": 1}
    sim = simulation((*SEX, "prep_eligibility"), values)
    sim.world.status[:MEN:5] |= HIV | DIAGNOSED
    expected = np.zeros(sim.store.slots, bool)
    expected[1::50] = True
    sim.world.chart["sti_treated_at"][1::50] = 14
    sim.world.chart["sti_treated_at"][2::50] = 13
    sim.world.status[:MEN] |= WAS_TREATED
    for step in range(14, 41):
        pairs = pairs_at(sim, step)
        casual = pairs[pairs["layer"] == CASUAL]
        expected[casual["first"]] = expected[casual["second"]] = True
    for man, partner in (("first", "second"), ("second", "first")):
        expected[pairs[man][pairs[partner] % 5 == 0]] = True
    expected[::5] = False
    assert np.array_equal(sim.world.status[:MEN] & PREP_INDICATED > 0, expected[:MEN])


@pytest.mark.parametrize(
    ("entry", "effort"), [("at_diagnosis", 1), ("at_test", 1), ("in_community", 2.5)]
)
def test_each_entry_approaches_its_own_men_in_proportion_to_diagnoses(entry, effort):
    processes = ("hiv_testing", *SEX, "ngct", "clinic_visits", "prep_eligibility", "prep_entry")
    values = {"prep_eligibility.begins": "0 years", f"prep_entry.{entry}": effort}
    sim = simulation(processes, values | {"clinic_visits.rate": 0.1})
    status, chart = sim.world.status, sim.world.chart
    diagnoses = approached = diagnosed = tested = eligible = 0
    for step in range(1, 31):
        was_off = status & ON_PREP == 0
        sim.run_to(step)
        men = sim.processes["prep_entry"].columns["approached_at"] == step
        diagnoses += np.sum((chart["sti_treated_at"] == step) & was_off)
        approached += men.sum()
        diagnosed += np.sum(chart["sti_treated_at"][men] == step)
        tested += np.sum(sim.world.sti_tests["answered_at"][men] == step)
        eligible += np.count_nonzero(status[men] & PREP_INDICATED)
        assert (chart["tested_at"][men] == step).all()
    assert approached == pytest.approx(effort * diagnoses, abs=0 if effort == 1 else 10)
    assert (diagnosed == approached) if entry == "at_diagnosis" else (diagnosed < approached / 4)
    assert (tested < approached / 4) if entry == "in_community" else (tested == approached)
    assert_count(sim.world.tally[PREP_STARTS].sum(), 0.6 * eligible)


@pytest.mark.parametrize(
    "path", ["partner_search.scope.own", "contacts.casual_condoms.always", "ngct.site.rectal"]
)
def test_shares_of_more_than_the_whole_are_refused(path):
    with pytest.raises(InputError, match=r"\w+ and \w+ must sum to 1 at most"):
        simulation((*SEX, "ngct"), {path: 0.99})


def test_a_saved_run_continues_exactly_with_every_process():
    values = {"population.size": 3000, "time.years": 1, "prep_entry.at_test": 3}
    sim = Simulation(ModelConfig.from_mapping(STUDY).with_values(values), 5)
    sim.run_to(60)
    file = io.BytesIO()
    sim.save(file)
    file.seek(0)
    others = [Simulation.load(file), sim.copy()]
    for each in (sim, *others):
        each.run_to(160)
    assert sim.world.tally.sum(axis=1).all()
    for other in others:
        assert np.array_equal(other.world.status, sim.world.status)
        assert np.array_equal(other.world.tally, sim.world.tally)
