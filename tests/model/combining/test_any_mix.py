"""Drop, move and exchange processes at random: the checker names the result, or it is sound.

Soundness is judged from a run, and not from what the processes declare. Set CASCADEFIT_MIXES to
try that many for each study, and to run those that got a warning too.
"""

import os
import random
from collections import Counter

import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import Simulation
from cascadefit.model.partnerships.fitted import networks
from cascadefit.model.state import flags as f
from cascadefit.model.state.world import HIV_DIAGNOSES, HIV_INFECTIONS, NEVER, PREP_STARTS

THOROUGH = int(os.environ.get("CASCADEFIT_MIXES", 0))
# Values under which every process of a study has something to do in a short run.
BUSY = {
    "atlanta": {"sti_screening.active_coverage.undiagnosed": 0.5, "prep_uptake.begins": "1 year"},
    "atlanta-2017": {"prep_quota.coverage": 0.4, "prep_quota.begins": "1 year"},
    "houston": {"hiv_importation.at_entry": 0.3, "hiv_transmission.receptive": 0.02},
    "baltimore": {"prep_entry.at_test": 3, "prep_eligibility.begins": "0 years"},
    "chicago": {"partnership_hiv.by_kind.one_night": 10, "time.years": 8},
}
ALIKE = [
    ["atlanta:viral_load", "baltimore:hiv_stages"],
    ["atlanta:art", "houston:art_adherence", "baltimore:care_cascade", "chicago:deferred_art"],
    ["atlanta:hiv_transmission", "baltimore:contact_hiv"],
    ["atlanta:ng", "baltimore:ngct", "chicago:ct"],
    ["atlanta:sti_screening", "baltimore:clinic_visits", "chicago:site_testing"],
    ["atlanta:prep_indications", "baltimore:prep_eligibility"],
    ["atlanta:prep_uptake", "houston:prep_quota", "baltimore:prep_entry"],
    ["atlanta:acts", "baltimore:contacts"],
    ["atlanta:arrivals", "baltimore:replenishment"],
]
BUSY_IF_BORROWED = {
    "atlanta:sti_screening": BUSY["atlanta"],
    "atlanta:prep_uptake": BUSY["atlanta"],
    "baltimore:prep_entry": BUSY["baltimore"],
    "atlanta:prep_indications": {"prep_indications.begins": "0 years"},
    "baltimore:prep_eligibility": BUSY["baltimore"],
}


def mutated(order, chance):
    order = list(order)
    for _ in range(chance.choice([1, 1, 2, 3])):
        one, other = chance.sample(range(len(order)), 2)
        action = chance.choice(["drop", "swap", "exchange", "exchange"])
        if action == "drop":
            del order[one]
        elif action == "swap":
            order[one], order[other] = order[other], order[one]
        else:
            group = chance.choice(ALIKE)
            names = [entry.partition(":")[2] for entry in group]
            held = [place for place, name in enumerate(order) if name in names]
            order[slice(held[0], held[0] + 1) if held else slice(one, one)] = [chance.choice(group)]
    return order


def small(mix, study, order):
    names = [entry.rpartition(":")[2] for entry in order]
    values = {"population.size": 1200, "time.years": 3} | BUSY[study]
    if "prep_indications" in names:
        values |= {"prep_indications.begins": "0 years"}
    for entry in order:
        values |= BUSY_IF_BORROWED.get(entry, {})
    kept = {k: v for k, v in values.items() if k.split(".")[0] in (*names, "population", "time")}
    return mix(study, order, kept)


def faults(config):
    """Run a model, and return what is impossible in it and the processes that did nothing."""
    sim = Simulation(config, 1)
    on_art_at_first = (sim.world.status & f.ON_ART).any()
    ever = 0
    for step in range(4, config.burn_in_steps + 1, 4):
        sim.run_to(step)
        ever |= int(np.bitwise_or.reduce(sim.world.status))
    alive = sim.world.status & f.ALIVE > 0
    status, chart, men = sim.world.status[alive], sim.world.chart[alive], sim.world.men[alive]
    year, tally = config.steps_per_year, sim.world.tally.sum(axis=1)
    infected_for = np.where(status & f.HIV, sim.now - chart["infected_at"], 0)
    uncounted = np.sum(sim.world.chart["infected_at"] > 0) - tally[HIV_INFECTIONS]
    kinds = {kind.__name__: name for name, kind in config.classes.items()}
    tests = sim.world.sti_tests
    is_answered = ((tests["taken_at"] > 0) & (tests["answered_at"] >= tests["taken_at"])).any()

    def has(flag):
        return status & flag > 0

    impossible = {
        "treated but undiagnosed": has(f.ON_ART) & ~has(f.DIAGNOSED),
        "diagnosed but uninfected": has(f.DIAGNOSED) & ~has(f.HIV),
        "diagnosed and on PrEP": has(f.DIAGNOSED) & has(f.ON_PREP),
        "no viral load": (infected_for > 2) & (sim.world.viral_load[alive] == 0),
        "acute for a year": (infected_for > year) & has(f.ACUTE),
        "on ART outside care": has(f.ON_ART) & ~has(f.ENGAGED),
        "partnered past the exit age": bool(config.providers("pairs"))
        & (sim.now - men["born_at"] > config.population.exit_age * year + 1),
        "miscounted": alive.sum() != sim.world.clock["alive"],
        "PrEP without follow-up": has(f.ON_PREP) & ("Prep" not in kinds),
    }
    evidence = {
        "HivTesting": tally[HIV_DIAGNOSES],
        "HivTransmission ContactHiv PartnershipHiv": tally[HIV_INFECTIONS],
        "ViralLoad HivStages InitialHiv HivSeeding Cd4": ever & f.HIV,
        "HivImportation": uncounted > 5,
        "Art ArtAdherence DeferredArt CareCascade": (chart["art_began_at"] != NEVER).any(),
        "CareCascade": on_art_at_first or "InitialHiv" not in kinds or starts_undiagnosed(config),
        "PrepUptake PrepEntry": tally[PREP_STARTS],
        "Prep PrepQuota": tally[PREP_STARTS] or only_levers(config),
        "PrepIndications PrepEligibility": ever & f.PREP_INDICATED,
        "StiScreening ClinicVisits SiteTesting": is_answered,
    }
    found = [name for name, holds in impossible.items() if np.any(holds)]
    for names, did_something in evidence.items():
        found += [kinds[kind] for kind in names.split() if kind in kinds and not did_something]
    found += [name for name in config.providers("sti") if not sim.processes[name].tally.any()]
    if {"one_night", "partnership_hiv"} <= config.classes.keys():
        layer = config.providers("new_partners").index("one_night")
        found += [] if sim.store.arrays["partnership_hiv.by_kind"][layer].any() else ["one_night"]
    return found


def only_levers(config):
    """Return whether PrEP is left to programmes that only a scenario switches on."""
    programmes = [config.sections[name] for name in config.providers("prep_start")]
    return programmes and all(getattr(each, "coverage", 1) == 0 for each in programmes)


def starts_undiagnosed(config):
    return config.sections["initial_hiv"].diagnosed == 0


@pytest.fixture
def one_fit(monkeypatch):
    """Keep a study's first fit of its networks, which a change of mortality would repeat."""
    fits, fitted = [], networks.fitted

    def first_fit(config, layout):
        if config.fits:  # A fit in progress.
            return fitted(config, layout)
        if not fits:
            fits.append(fitted(config, layout))
            config.fits.clear()
        return fits[0]

    monkeypatch.setattr(networks, "fitted", first_fit)


@pytest.mark.parametrize("study", BUSY)
def test_a_mix_is_named_by_the_checker_or_is_sound(mix, edited, one_fit, study):
    chance, outcomes, unsound = random.Random(study), Counter(), {}
    assert faults(small(mix, study, edited(study))) == []
    for _ in range(THOROUGH or 40):
        order = mutated(edited(study), chance)
        try:
            config = small(mix, study, order)
        except InputError as error:
            assert str(error).startswith("model.toml: ")
            outcomes["refused"] += 1
            continue
        outcomes["warned" if config.warnings else "sound"] += 1
        found = faults(config) if THOROUGH or not config.warnings else []
        if found and not config.warnings:
            unsound[" ".join(order)] = found
    print(study, dict(outcomes))
    assert unsound == {}
    assert min(outcomes[each] for each in ("refused", "warned", "sound")) >= 1


@pytest.mark.parametrize(
    ("study", "changes", "fault"),
    [
        ("atlanta", {"drop": ["ng", "ct"], "end": ["chicago:site_testing"]}, "site_testing"),
        ("atlanta", {"drop": ["prep_indications"]}, "prep_uptake"),
        ("atlanta", {"drop": ["viral_load"]}, "no viral load"),
        ("baltimore", {"drop": ["initial_hiv"], "hiv_stages": ["initial_hiv"]}, "care_cascade"),
        ("chicago", {"drop": ["one_night"], "end": ["one_night"]}, "one_night"),
    ],
)
def test_a_run_shows_the_faults_that_the_checker_warns_of(mix, edited, study, changes, fault):
    assert fault in faults(small(mix, study, edited(study, **changes)))
