"""One study's diseases and services over another's partnerships, against theory."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from cascadefit import InputError
from cascadefit.model import Simulation
from cascadefit.model.state.flags import (
    ABSTAINS,
    ACUTE,
    ALIVE,
    DIAGNOSED,
    FIRST_PHARYNGEAL,
    FIRST_STI,
    FIRST_URETHRAL,
    HIV,
    INSERTS,
    ON_ART,
    ON_PREP,
    PREP_INDICATED,
    RECEIVES,
)
from cascadefit.model.state.world import NEVER

PHARYNX = {"acquisition": 0.3, "to_urethra": 0.02, "symptomatic": 0, "duration": "500 weeks"}


def agrees(observed, chances):
    """Assert that independent events happened as often as their chances say."""
    chances = np.broadcast_to(chances, np.shape(observed))
    assert chances.sum() > 50
    assert abs(np.sum(observed) - chances.sum()) <= 4 * np.sqrt((chances * (1 - chances)).sum())


def test_atlanta_gains_pharyngeal_gonorrhea_and_baltimores_clinic_visits(mix, edited):
    """How the pharynx is infected is checked act by act in engine/test_transmission.py."""
    order = edited("atlanta", networks=["baltimore:clinic_visits"])
    values = {"ng.pharynx": PHARYNX, "ng.duration": 500, "ng.treated.symptomatic": 0}
    values |= {"ng.treated.asymptomatic": 0, "clinic_visits.rate": 0, "ng.initial_prevalence": 0.2}
    values |= {"clinic_visits.on_art.attendance": 0, "clinic_visits.factors": {}}
    config = mix("atlanta", order, values | {"clinic_visits.urethral_only": 0.7})
    assert config.warnings == []
    assert config.statistic("ng_prevalence.pharyngeal").label == "Gonorrhea prevalence, pharyngeal"
    sim = Simulation(config, 1)
    sim.run_to(10)
    sites = sim.world.status & FIRST_STI
    sites[sim.processes["ng"].columns["cases"]["clears_at"][:, 1] < 40] &= ~np.uint32(
        FIRST_URETHRAL
    )
    is_throat_only = sim.world.status & FIRST_STI == FIRST_PHARYNGEAL
    opened = {"clinic_visits.rate": 0.05, "ng.importation": 0, "acts.scale": 0}
    sim.change(config.with_values(opened | {"networks.onetime.formation": 0}))
    sim.run_to(30)
    is_treated, alive = sim.world.chart["sti_treated_at"] > 0, sim.world.status & ALIVE > 0
    is_treated &= sim.processes["ng"].columns["cases"]["treated"].any(axis=1)
    agrees(is_treated[is_throat_only & alive], 1 - (1 - 0.05 * 0.3) ** 20)
    agrees(is_treated[(sites & FIRST_URETHRAL > 0) & alive], 1 - 0.95**20)
    sim.run_to(31)  # A cure takes two weeks, from the week before the diagnosis.
    assert not (sim.world.status[is_treated] & FIRST_PHARYNGEAL).any()


def test_baltimores_partnerships_carry_atlantas_hiv_course_and_art(mix, edited):
    borrowed = ["atlanta:art", "atlanta:viral_load"]
    order = edited(
        "baltimore",
        ["care_cascade", "hiv_stages", "contact_hiv"],
        partner_search=borrowed,
        ngct=["atlanta:hiv_transmission"],
    )
    values = {"art.stop_rate": 0.02, "art.restart_rate": "0.06 / week"}
    values |= {"hiv_transmission.rectal_sti": 1, "hiv_transmission.urethral_sti": 1}
    values |= {"viral_load.abstains_above": 4.6, "partner_search.stable.rate": 0}
    config = mix("baltimore", order, values | {"hiv_transmission.scale": 12})
    assert config.warnings == []
    sim, found, risks = Simulation(config, 1), [], []
    for step in range(1, 151):
        sim.run_to(step)
        status, chart, load = sim.world.status, sim.world.chart, sim.world.viral_load
        pairs = sim.processes["partner_search"].pairs_in(["casual"])
        source, man = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
        had_hiv = (status & HIV > 0) & (chart["infected_at"] < step)
        source, man = (each[had_hiv[source] & ~had_hiv[man]] for each in (source, man))
        receives = (status[man] & RECEIVES > 0) & (status[source] & INSERTS > 0)
        inserts = (status[man] & INSERTS > 0) & (status[source] & RECEIVES > 0)
        is_suppressed = (status[source] & ON_ART > 0) & (10 ** load[source] <= 200)
        risk = np.zeros(len(man))
        for takes, base, cut in ((receives, 0.008938, 1), (inserts, 0.003379, 0.4)):
            bare = np.where(is_suppressed, 2.2e-5, base * 2.45 ** (load[source] - 4.5))
            for share, condom in ((0.53, 1), (0.47, 0.3)):  # Table S7's casual habits.
                odds = (
                    bare / (1 - bare) * 12 * cut * condom * np.where(status[source] & ACUTE, 6, 1)
                )
                risk += takes / (1 + (receives & inserts)) * share * odds / (1 + odds)
        risks.append(risk * (status[source] & ABSTAINS == 0))
        found.append(status[man] & HIV > 0)
    found, risks = np.concatenate(found), np.concatenate(risks)
    for group in (risks > 0.1, risks <= 0.1):
        agrees(found[group], risks[group])
    assert (risks == 0).any() and not found[risks == 0].any()
    has_cycled = (
        (status & HIV > 0) & (chart["art_began_at"] != NEVER) & (chart["art_began_at"] < 90)
    )
    agrees(status[has_cycled] & ON_ART > 0, 0.06 / (0.06 + 0.02))
    elapsed = sim.now - chart["infected_at"]
    rising = had_hiv & (elapsed < 45 / 7) & (chart["art_began_at"] == NEVER)
    assert rising.any() and load[rising] == pytest.approx(6.886 * elapsed[rising] * 7 / 45)


@pytest.fixture(scope="module")
def chicago_with_prep(mix, edited):
    borrowed = ["atlanta:prep_indications", "atlanta:prep_uptake", "atlanta:prep"]
    order = edited("chicago", partnership_hiv=borrowed)
    early = {"prep_indications.begins": "1 year", "prep_uptake.begins": "1 year"}
    return mix("chicago", order, early | {"partnership_hiv.on_prep": 0})


def test_chicagos_cohort_is_indicated_for_prep_by_a_plain_reading_of_the_rules(chicago_with_prep):
    assert chicago_with_prep.warnings == []
    values = {"prep_indications.memory": 0, "ng.begins": "99 years", "ct.begins": "99 years"}
    sim = Simulation(chicago_with_prep.with_values(values | {"population.size": 12_000}), 1)
    sim.run_to(29)
    met = sim.processes["one_night"].tally.sum()
    sim.run_to(30)
    rows, tested_at = sim.processes["partnerships"].records(), sim.world.chart["tested_at"]
    assert np.sum(rows["layer"] == 0) == sim.processes["one_night"].tally.sum() - met
    lasting = 1 - np.exp(-rows["frequency"] * rows["condomless"])
    bare = np.where(rows["length"] > 0, lasting, rows["condomless"]) * ~rows["oral_only"]
    partners = [[] for _ in tested_at]
    for first, second, chance in zip(rows["first"], rows["second"], bare, strict=True):
        for man, other in {(first, second), (second, first)}:
            partners[man].append((chance, man == other or (30 - tested_at[other]) * 15.2 > 180))
    chances, counts = np.zeros(len(partners)), np.array([len(his) for his in partners])
    for man, his in enumerate(partners):
        if len(his) == 1:
            chances[man] = his[0][0] * his[0][1]
        elif his:  # Two or more are condomless.
            each = np.array([chance for chance, _ in his])
            just_one = sum(each[n] * np.prod(np.delete(1 - each, n)) for n in range(len(each)))
            chances[man] = 1 - np.prod(1 - each) - just_one
    indicated = sim.world.status & PREP_INDICATED > 0
    assert not indicated[chances == 0].any()
    for group in (counts == 1, counts > 1):
        agrees(indicated[group], chances[group])


def test_chicagos_cohort_starts_prep_at_tests_and_is_protected_and_screened(chicago_with_prep):
    sim, started = Simulation(chicago_with_prep, 2), []
    sim.run_to(150)
    for step in range(151, 200):
        before = sim.world.status.copy()
        sim.run_to(step)
        status, chart = sim.world.status[: len(before)], sim.world.chart[: len(before)]
        offered = (
            (chart["tested_at"] == step) & (status & PREP_INDICATED > 0) & (before & ON_PREP == 0)
        )
        started.append(status[offered] & ON_PREP > 0)
        assert not (status[chart["infected_at"] == step] & ON_PREP).any()
        is_new = chart["prep_began_at"] == step
        assert (sim.world.sti_tests["answered_at"][: len(before)][is_new] == step).all()
        was_treated = (chart["sti_treated_at"] == step - 1) & (
            status & (ALIVE | DIAGNOSED) == ALIVE
        )
        assert was_treated.any() and (status[was_treated] & PREP_INDICATED).all()
    agrees(np.concatenate(started), 0.71)
    assert sim.world.tally[0].sum() > 50


def notification():
    page = (Path(__file__).parents[3] / "docs" / "own-process.md").read_text(encoding="utf-8")
    return re.search(r"```python file=\S+notification.py\n(.*?)```", page, re.DOTALL)[1]


@pytest.mark.parametrize("study", ["atlanta", "baltimore", "chicago"])
def test_the_manuals_partner_notification_reaches_partners_however_they_met(mix, edited, study):
    code = notification()
    assert len(code.splitlines()) < 60 and set(re.findall(r"cascadefit\S*", code)) == {
        "cascadefit.extend"
    }
    values = {"hiv_testing.rate": "0.03 / week", "population.size": 12_000}
    if study == "chicago":
        values |= {"hiv_seeding.begins": "1 year", "hiv_seeding.prevalence": 0.5}
    values |= {"hiv_seeding.diagnosed" if study == "chicago" else "initial_hiv.diagnosed": 0}
    order = edited(study, end=["notification.py:PartnerNotification"])
    table = {"reach": 0.6, "window": "0 days"}
    config = mix(study, order, values, {"notification.py": code}, partner_notification=table)
    sim, outcomes = Simulation(config, 1), []
    process, source = sim.processes["partner_notification"], config.providers("pairs")[0]
    for step in range(1, 41):
        sim.run_to(step)
        notified, chart = process.columns["notified_at"] == step, sim.world.chart
        is_index = process.columns["interviewed_at"] == step
        assert (chart["diagnosed_at"][is_index] >= step - 1).all()
        named = set()
        for one, other in sim.processes[source].records()[["first", "second"]].tolist():
            named |= {b for a, b in itertools.permutations((one, other)) if is_index[a] and a != b}
        is_open = (sim.world.status & (ALIVE | DIAGNOSED) == ALIVE) | notified
        assert set(np.flatnonzero(notified)) <= named
        assert (chart["tested_at"][notified] == step).all()
        outcomes += [notified[man] for man in named if is_open[man]]
    agrees(outcomes, 0.6)


@pytest.mark.parametrize(
    ("needs", "message"),
    [((), 'needs = \\("pairs",\\)'), (("pairs",), r"'main' is not a choice \(stable, casual\)")],
)
def test_a_wrong_request_for_pairs_is_explained(mix, needs, message):
    code = "from cascadefit.extend import Process\nclass Mine(Process):\n"
    code += f"    needs = {needs}\n    def step(self): self.pairs('main')"
    config = mix("baltimore", ["partner_search", "own.py:Mine"], code={"own.py": code})
    with pytest.raises(InputError, match=message):
        Simulation(config, 1).run_to(1)
