"""Infections in partnerships, their outside pools and their cohort, against theory."""

import io

import numpy as np
import pytest

from cascadefit.model import Simulation, Simulator
from cascadefit.model.state.flags import (
    ACUTE,
    AIDS,
    ALIVE,
    ANY_CEASED,
    DIAGNOSED,
    FIRST_CEASED,
    FIRST_RECTAL,
    HIV,
    MOST_PATHOGENS,
    ON_ART,
    ON_PREP,
)
from cascadefit.model.state.world import AGE, HIV_INFECTIONS, RACE

NG_RECTAL, CT_RECTAL = FIRST_RECTAL, FIRST_RECTAL << 1
NG_URETHRAL, CT_URETHRAL = NG_RECTAL << MOST_PATHOGENS, CT_RECTAL << MOST_PATHOGENS
NG = NG_RECTAL | NG_URETHRAL
SIZE, DAYS = 20_000, 365.25 / 24
EVEN, ODD = np.arange(0, SIZE, 2), np.arange(1, SIZE, 2)
# Of 4 acts a step, 60% are condomless and 20% both ways; the first man receives in 70% of the rest.
HABITS = {"length": 1e12, "frequency": 4, "receptive": 0.7, "both_ways": 0.2, "condomless": 0.6}
RECEIVES, INSERTS = 0.2 + 0.8 * 0.7, 0.2 + 0.8 * 0.3
RISKS = {"receptive": 0.02, "insertive": 0.01, "vaginal": 0.005, "acute": 5, "on_art": 0.3}
NO_ENTRY = {"ng.prevalence": {"rectal": 0, "urethral": 0}}


@pytest.fixture(scope="module")
def blank(bench):
    changes = {f"partnership_hiv.{key}": value for key, value in RISKS.items()}
    changes |= NO_ENTRY | {"partnership_hiv.by_kind.outside": 0.5, "partnership_hiv.on_prep": 0.4}
    sim = bench.simulation(SIZE, changes=changes)
    bench.tick(sim, "outside_pools")
    return sim


@pytest.mark.parametrize("first_is_exposed", [True, False])
@pytest.mark.parametrize(
    ("his", "theirs", "receiving", "inserting"),
    [
        (0, 0, 1, 1),
        (0, ACUTE, 5, 5),
        (0, AIDS | ON_ART, 2.1, 2.1),
        (ON_PREP, ACUTE, 2, 2),
        # Table 31, at a higher risk so that the factors show.
        (NG_RECTAL | CT_RECTAL, ACUTE, 5 * 1.754, 5),
        (NG_URETHRAL, ACUTE, 5, 5 * 1.429),
        (0, ACUTE | NG_RECTAL, 5 * 1.244, 5 * 1.429),
        (CT_RECTAL, ACUTE | NG_RECTAL, 5 * 1.638, 5 * 1.429),
        (FIRST_CEASED, ACUTE, 0, 0),
    ],
)
def test_hiv_passes_at_the_risk_of_poisson_acts(
    bench, blank, first_is_exposed, his, theirs, receiving, inserting
):
    sim = blank.copy()
    exposed, source = (EVEN, ODD) if first_is_exposed else (ODD, EVEN)
    sim.world.status[exposed] |= his
    sim.world.status[source] |= HIV | theirs
    bench.place(sim, EVEN, ODD, layer=2, **HABITS)
    bench.tick(sim, "partnership_hiv")
    receives, inserts = (RECEIVES, INSERTS) if first_is_exposed else (INSERTS, RECEIVES)
    an_act = (receives * 0.02 * receiving + inserts * 0.01 * inserting) * (0.6 + 0.4 * 0.2)
    bench.agrees(sim.world.status[exposed] & HIV > 0, 1 - np.exp(-4 * an_act))


def test_outside_partners_infect_by_their_pool_and_infections_are_attributed(bench, blank):
    sim, men = blank.copy(), np.arange(SIZE)
    kind, female, oral_only = men % 2, men % 5 < 2, men % 7 == 0
    fields = HABITS | {"length": 1e12 * kind, "frequency": 20, "serious": kind}
    bench.place(
        sim,
        men,
        men,
        layer=kind,
        female=female,
        oral_only=oral_only,
        outside_status=ALIVE | HIV,
        **fields,
    )
    bench.tick(sim, "partnership_hiv")
    an_act = np.where(
        female, 1.59 * (0.005 + 0.2 * 0.01), 2.249 * (RECEIVES * 0.02 + INSERTS * 0.01)
    )
    an_act *= 0.6 + 0.4 * 0.2
    risk = np.where(kind, 1 - np.exp(-20 * 0.5 * an_act), an_act) * ~oral_only
    infected = sim.world.status[men] & HIV > 0
    for group in (female, ~female, kind == 0, oral_only):
        bench.agrees(infected[group], risk[group])
    for name, group in {"one_night": kind == 0, "outside": kind == 1, "serious": kind == 1}.items():
        (flow,) = sim.config.statistic(f"hiv_infections.{name}").measure.ratios[0].numerators
        assert flow.of(sim).sum() == infected[group].sum()


@pytest.mark.parametrize(("process", "flag"), [("partnership_hiv", HIV), ("ng", NG_URETHRAL)])
def test_nobody_gets_and_gives_in_one_step(bench, process, flag):
    certain = {"partnership_hiv.receptive": 1, "ng.ceases_sex": 0, "ng.acquisition.urethral": 1}
    sim = bench.simulation(100, changes=NO_ENTRY | certain)
    sim.world.status[0] |= flag
    bench.place(sim, [0, 1], [1, 2], length=1e12, frequency=50, both_ways=1, condomless=1)
    for infected in ([True, False], [True, True]):
        bench.tick(sim, process)
        assert (sim.world.status[1:3] & (HIV | NG) > 0).tolist() == infected


@pytest.mark.parametrize(
    ("source_flag", "caught", "an_act", "symptomatic"),
    [(NG_URETHRAL, NG_RECTAL, RECEIVES * 0.6, 0.16), (NG_RECTAL, NG_URETHRAL, INSERTS * 0.48, 0.9)],
)
@pytest.mark.parametrize("is_outside", [False, True])
def test_an_sti_passes_between_matching_sites(
    bench, blank, is_outside, source_flag, caught, an_act, symptomatic
):
    sim = blank.copy()
    sim.world.status[ODD] |= source_flag
    bench.place(
        sim, EVEN, EVEN if is_outside else ODD, outside_status=ALIVE | source_flag, **HABITS
    )
    bench.tick(sim, "ng")
    status = sim.world.status[EVEN]
    assert not (status & source_flag).any()
    bench.agrees(status & caught > 0, 1 - np.exp(-4 * an_act * (0.6 + 0.4 * 0.27)))
    bench.agrees(status[status & caught > 0] & ANY_CEASED > 0, symptomatic * 0.8)


def test_a_woman_passes_an_sti_only_to_the_urethra(bench, blank):
    sim = blank.copy()
    bench.place(sim, EVEN, EVEN, female=True, outside_status=ALIVE | NG_URETHRAL, **HABITS)
    bench.tick(sim, "ng")
    assert not (sim.world.status & NG_RECTAL).any()
    bench.agrees(sim.world.status[EVEN] & NG > 0, 1 - np.exp(-4 * 0.19 * (0.6 + 0.4 * 0.27)))


def test_an_sti_ends_by_its_course_or_by_a_test_of_its_site(bench):
    tests = {
        "rectal": {"undiagnosed": "0 / month", "diagnosed": "0.4 / month"},
        "urethral": {"undiagnosed": "0.2 / month", "diagnosed": "0 / month"},
    }
    changes = {"ng.prevalence": {"rectal": 0.4, "urethral": 0.6}, "site_testing": tests}
    sim = bench.simulation(SIZE, changes=changes)
    sim.world.status[ODD] |= DIAGNOSED
    bench.tick(sim, "ng")
    began = sim.world.status[:SIZE].copy()
    bench.agrees(began & NG == NG_RECTAL, 0.4)
    for _ in range(8):
        bench.tick(sim, "site_testing", "ng")
    status = sim.world.status[:SIZE]
    assert not (status[status & NG == 0] & ANY_CEASED).any()
    for flag, symptoms, days, tested in (
        (NG_RECTAL, 0.16, 300, (0, 0.2)),
        (NG_URETHRAL, 0.9, 240, (0.1, 0)),
    ):
        # Treatment, at 13 days, cures within the step.
        untreated = (1 - symptoms) * (1 - DAYS / days) ** 8 + symptoms * 0.1 * (1 - DAYS / 185) ** 8
        for men, chance in zip((EVEN, ODD), tested, strict=True):
            bench.agrees(status[men][began[men] & flag > 0] & NG > 0, untreated * (1 - chance) ** 8)


def test_the_shared_action_of_screening_finds_either_site(bench):
    changes = {"ng.prevalence": {"rectal": 0.5, "urethral": 0.5}, "ng.seeks_care": 0}
    sim = bench.simulation(SIZE, changes=changes)
    bench.tick(sim, "ng")
    bench.tick(sim)
    sim.processes["ng"].screen(np.arange(SIZE)[ODD])
    sim.processes["ng"].step()
    infected = sim.world.status[:SIZE] & NG > 0
    assert not infected[ODD].any() and infected[EVEN].mean() > 0.9


def test_outside_prevalence_follows_equations_45_47_and_51(bench):
    processes = ["partnerships", "outside_pools", "ageing", "site_testing", "ng", "ct"]
    changes = {"partnerships.after_ageing_out": None, "outside_pools.begins": "0 years"}
    changes |= {"ng.begins": "99 years", "ct.begins": "99 years"}
    sim = bench.simulation(4484, processes, changes)
    sim.world.status[:4484:2] |= HIV
    sim.world.status[:4484:3] |= NG_RECTAL
    black = bench.has(sim, "race", "black") & (sim.world.status & ALIVE > 0)
    status, young, old, ng = sim.world.status.copy(), 0.279, 0.474, 0.122
    young_men, old_men = 7968 * 0.329, 8599 * 0.329
    for step in range(1, 101):
        leaving = status[black & (step - sim.world.men["born_at"] == round(21.8 * 24))]
        old += 0.0017 * old + len(leaving) * (young - old) / old_men
        young += 0.0031 * young + ((leaving & HIV > 0).sum() - len(leaving) * young) / young_men
        ng += 0.00045 * ng + ((leaving & NG > 0).sum() - len(leaving) * ng) / (young_men + old_men)
    sim.run_to(100)
    men, women = sim.processes["partnerships"].cohort.pools[:, 0]
    assert men["hiv"] == pytest.approx(0.9363 * young + 0.0637 * old, rel=1e-4)
    assert men["sti"][0] == pytest.approx(ng, rel=1e-4)
    assert young > 0.4 and women["hiv"] == 0.004


def test_outside_partners_are_drawn_from_their_pools_when_those_begin(bench):
    sim = bench.simulation(SIZE, changes={"outside_pools.begins": "0 years"})
    men = np.arange(SIZE)
    bench.place(sim, men, men, female=men % 2, partner_race=1)
    bench.tick(sim, "outside_pools")
    status = bench.rows(sim)["outside_status"]
    for flag, of_men, of_women in (
        (HIV, 0.086, 0.00064),
        (DIAGNOSED, 0.086 * 0.61, 0.00064 * 0.766),
        (NG_RECTAL, 0.155 * 0.585, 0),
        (CT_URETHRAL, 0.103 * 0.353, 0.095),
    ):
        bench.agrees(status[EVEN] & flag > 0, of_men)
        bench.agrees(status[ODD] & flag > 0, of_women)


def test_late_entry_gives_the_stationary_ages_and_seeding_its_prevalences(bench):
    processes = ["mortality", "partnerships", "ageing", "arrivals", "late_entry", "hiv_seeding"]
    changes = {"partnerships.after_ageing_out": None, "population.age_groups": [16, 18]}
    sim = bench.simulation(SIZE, processes, changes | {"hiv_seeding.at_entry": 0.3})
    sim.run_to(144)
    assert not (sim.world.status & HIV).any()
    sim.run_to(145)
    men, alive = sim.world.men, sim.world.status & ALIVE > 0
    age = (sim.now - men["born_at"][alive]) / 24
    assert alive.sum() == pytest.approx(SIZE, abs=4 * SIZE**0.5)
    assert age.mean() == pytest.approx(19.19, abs=0.06)
    assert np.array_equal(men["level"][alive, AGE], age >= 18)
    assert np.array_equal(men["stratum"][alive], 2 * men["level"][alive, RACE] + (age >= 18))
    bench.agrees(sim.world.status[alive & bench.has(sim, "race", "black")] & HIV > 0, 0.1067)
    present = men["identity"][alive]
    sim.run_to(169)
    entered = (sim.world.status & ALIVE > 0) & ~np.isin(sim.world.men["identity"], present)
    bench.agrees(sim.world.status[entered] & HIV > 0, 0.3)
    assert not sim.world.tally[HIV_INFECTIONS].any()


def test_art_begins_on_time_for_the_covered_share_of_diagnosed_men(bench):
    changes = {"hiv_seeding.begins": "0 years", "hiv_seeding.prevalence": 1}
    sim = bench.simulation(5000, ["hiv_seeding", "deferred_art"], changes)
    sim.run_to(125)
    status, chart = sim.world.status, sim.world.chart
    black = bench.has(sim, "race", "black") & (status & ALIVE > 0)
    bench.agrees(status[black] & ON_ART > 0, 0.677 * 0.84)
    assert not (status[status & DIAGNOSED == 0] & ON_ART).any()
    treated = chart[black & (status & ON_ART > 0)]
    assert set(treated["art_began_at"] - treated["infected_at"]) == {np.ceil(4.1 * 24)}


def test_incidence_to_date_covers_three_and_a_half_years_in_the_fourth(bench):
    config = bench.config(changes={"population.size": 800})
    sim, infections, at_risk = Simulation(config, 3), [], []
    for step in range(145, 241):
        sim.run_to(step)
        infections.append(sim.world.tally[HIV_INFECTIONS].sum())
        at_risk.append((sim.world.status & (ALIVE | HIV) == ALIVE).sum() / 24)
    weights = np.minimum(np.arange(96, 0, -1) / 24, 1)
    assert weights.sum() / 24 == pytest.approx(3.5, abs=1 / 24)
    expected = 100 * weights @ np.diff(infections, prepend=0) / (weights @ at_risk)
    assert expected > 1
    assert Simulator(config, ["hiv_incidence_to_date"])({}, 3) == {
        "hiv_incidence_to_date": pytest.approx(expected)
    }


def test_a_copy_and_a_saved_run_continue_alike(bench):
    sim, file = bench.simulation(500), io.BytesIO()
    sim.run_to(140)
    sim.save(file)
    file.seek(0)
    others = [sim.copy(), Simulation.load(file)]
    for each in (sim, *others):
        each.run_to(200)
    assert sim.world.tally[HIV_INFECTIONS].any()
    for other in others:
        assert np.array_equal(other.world.status, sim.world.status)
        assert np.array_equal(bench.rows(other), bench.rows(sim))
