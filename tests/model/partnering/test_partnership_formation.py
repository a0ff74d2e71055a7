"""Forming, describing and ending partnerships, against plain references and theory."""

import time

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from cascadefit.errors import CascadefitError, InputError
from cascadefit.model.state.flags import ALIVE, DIAGNOSED, FIRST_RECTAL, HIV
from cascadefit.model.state.world import AGE, RACE, ROLE

RACES = ["black", "hispanic", "white", "other"]
DAYS = 365.25 / 24
WITHIN = ["partnerships", "within"]
ALONE = {"partnerships.after_ageing_out": None, "within.condomless.infected": None}
ALWAYS_INFECTED = {
    f"outside_pools.{path}": 1 for path in ("women_hiv", "bands.under_30.hiv", "bands.over_30.hiv")
}


def ages(sim):
    return (sim.now - sim.world.men["born_at"]) / 24


def race_terms(table):
    terms = np.zeros((4, 4))
    for one, others in table.items():
        for other, value in others.items():
            terms[RACES.index(one), RACES.index(other)] = value
            terms[RACES.index(other), RACES.index(one)] = value
    return terms


def all_pairs(sim, size):
    """Return each pair's probability of forming in a step, by equations 9 to 11 and 25."""
    given = sim.config.raw["within"]
    terms = given["formation"]
    age, race = ages(sim)[:size], sim.world.men["level"][:size, RACE]
    role = sim.world.men["level"][:size, ROLE]
    diagnosed = sim.world.status[:size] & DIAGNOSED > 0
    partnered = sim.processes["partnerships"].cohort.degree[:size] > 0
    log_odds = (
        terms["intercept"]
        + terms["age_gap"] * abs(age[:, None] - age)
        + terms["age"] * ((age[:, None] + age) / 2 - terms["reference_age"])
        + terms["either_diagnosed"] * (diagnosed[:, None] | diagnosed)
        + terms["partnered"] * (partnered[:, None] | partnered)
        + race_terms(terms["races"])[race[:, None], race]
    )
    ratio = (sim.config.sections["within"].sample.values / np.bincount(race))[race]
    fits = (role[:, None] != role) | (role == 2)
    scale = np.sqrt(ratio[:, None] * ratio) / sim.config.sections["within"].period
    return np.triu(expit(log_odds) * scale * fits, 1)


@pytest.mark.parametrize(
    ("size", "steps", "changes"),
    [
        (300, 400, {"within.period": "20 days"}),
        # Most pairs form at once, so proposals repeat and the list must grow.
        (
            60,
            150,
            {"within.period": "1 month", "within.sample": 6, "within.formation.intercept": 1},
        ),
        (300, 400, {"within.formation.age_gap": 0.3, "within.formation.partnered": 1.0}),
    ],
)
def test_pairs_form_as_if_every_pair_were_visited(bench, size, steps, changes):
    sim = bench.simulation(size, WITHIN, ALONE | changes)
    sim.world.status[: size // 4] |= HIV | DIAGNOSED
    first, second = np.arange(0, size // 2, 2), np.arange(1, size // 2, 2)
    formed = np.zeros((steps, size, size), np.uint8)
    for step in range(steps):
        bench.place(sim, first, second, length=1e12)
        bench.tick(sim, "partnerships", "within")
        new = bench.rows(sim)[len(first) :]
        ends = np.sort([new["first"], new["second"]], axis=0)
        np.add.at(formed[step], tuple(ends), 1)
    expected = all_pairs(sim, size)
    expected[first, second] = 0
    assert formed.max() == 1 and not formed[:, expected == 0].any()

    counts = formed.sum(axis=0)
    race, age, slot = sim.world.men["level"][:size, RACE], ages(sim)[:size], np.arange(size)
    groupings = [
        np.minimum.outer(race, race) * 4 + np.maximum.outer(race, race),
        abs(age[:, None] - age).astype(int),
        (age[:, None] + age).astype(int) // 2,
        np.minimum.outer(slot, slot) * 4 // size,  # Diagnosed, partnered, and neither.
    ]
    variance = steps * expected * (1 - expected)
    for groups in [*groupings, np.zeros((size, size))]:
        for group in np.unique(groups):
            excess = (counts - steps * expected)[groups == group].sum()
            assert abs(excess) <= 4 * np.sqrt(variance[groups == group].sum()) + 1
    assert counts.sum() > 4000


def test_outside_formation_follows_a_man_into_his_next_age_group(bench):
    formation = {"intercept": -9, "has": {"age": {"18-21": 9}}}
    changes = {"population.age_groups": [16, 18], "outside.formation": formation}
    sim = bench.simulation(5000, changes=changes | {"outside.period": "0.5 months"})
    sim.world.men["level"][:, AGE] = 0
    bench.tick(sim, "outside")
    sim.world.men["level"][:, AGE] = 1
    bench.tick(sim, "outside")
    assert len(bench.rows(sim)) == pytest.approx(5000, abs=4 * 5000**0.5)


def test_formation_costs_little_and_keeps_its_rate_in_a_large_population(bench):
    small = bench.simulation(1500, WITHIN, ALONE)
    a_man = all_pairs(small, 1500).sum() / 1500
    large = bench.simulation(200_000, WITHIN, ALONE)  # 20,000,000,000 pairs
    began = time.process_time()
    bench.tick(large, "within")
    assert time.process_time() - began < 2
    assert len(bench.rows(large)) / 200_000 == pytest.approx(a_man, rel=0.08)


@pytest.mark.parametrize("dispersion", [None, 0.3559])
def test_outside_partners_follow_their_count_regression_and_mixing(bench, dispersion):
    size, steps = 3000, 30
    changes = {"one_night.dispersion": dispersion, "one_night.formation.infected.ng": 0.9}
    sim = bench.simulation(size, changes=ALWAYS_INFECTED | changes)
    bench.tick(sim, "outside_pools", "one_night")
    # Infections and partners that come after a man's first draw must still raise his rate.
    degree, infected = np.arange(size) % 4, np.arange(size) % 3 == 0
    sim.processes["partnerships"].cohort.degree[:size] = degree
    sim.world.status[:size][infected] |= FIRST_RECTAL
    counts, met = [], []
    for _ in range(steps):
        sim.processes["partnerships"].cohort.used[0] = 0
        bench.tick(sim, "one_night")
        met.append(bench.rows(sim).copy())
        counts.append(np.bincount(met[-1]["first"], minlength=size))
    counts, met = np.array(counts), np.concatenate(met)

    of_men = (
        0.2865
        + 0.4074 * bench.has(sim, "drugs", "uses")
        + 0.4281 * bench.has(sim, "alcohol", "drinks")
        + 0.7558 * bench.has(sim, "race", "other")
        - 0.1562 * (ages(sim) - 19.19)
        + 0.6072 * 0.15 * sim.processes["partnerships"].cohort.desire
    )[:size]
    mean = (
        np.exp(of_men + np.array([0, 0, 0.6895, 1.4854])[degree] + 0.9 * infected) * 15.22 / 177.4
    )
    law = stats.poisson(mean)
    if dispersion:
        law = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    for group in (degree == 0, degree == 2, degree == 3, infected, ages(sim)[:size] < 17):
        for count in range(4):
            bench.agrees(counts[:, group] == count, law.pmf(count)[group])

    bench.agrees(met["female"][bench.has(sim, "orientation", "bisexual")[met["first"]]], 0.152)
    for is_female, key in ((False, "race_of_men"), (True, "race_of_women")):
        for race, row in bench.whole["one_night"][key].items():
            theirs = met[bench.has(sim, "race", race)[met["first"]] & (met["female"] == is_female)]
            for number, share in enumerate(row.values()):
                bench.agrees(theirs["partner_race"] == number, share / sum(row.values()))


def test_attributes_are_drawn_in_order_from_their_regressions(bench):
    sim = bench.simulation(20_000, changes={"within.period": "30 days"})
    world, cohort = sim.world, sim.processes["partnerships"].cohort
    world.chart["tested_at"][::2] = 0
    world.status[:20_000:5] |= HIV | DIAGNOSED
    world.status[:20_000:7] |= FIRST_RECTAL
    cohort.degree[::3] = 1
    bench.tick(sim, "within")
    rows = bench.rows(sim)
    ends = np.array([rows["first"], rows["second"]])
    race, other_race = world.men["level"][:, RACE][ends]
    diagnosed = (world.status[ends] & DIAGNOSED > 0).sum(axis=0)
    partnered = (cohort.degree[ends] > 0).sum(axis=0)
    gap = abs(np.subtract(*ages(sim)[ends]))

    def either(attribute, level):
        return bench.has(sim, attribute, level)[ends].any(axis=0)

    def by_races(regression):
        return race_terms(bench.whole["within"][regression]["races"])[race, other_race]

    bench.agrees(rows["oral_only"][(race == 2) & (other_race == 2)], 0.284)
    bench.agrees(rows["oral_only"][race != other_race], 0.1429)
    know = ((world.chart["tested_at"] == 0) | (world.status & DIAGNOSED > 0))[ends].all(axis=0)
    assert not rows["disclosed"][~know].any()
    bench.agrees(rows["disclosed"][know & rows["oral_only"]], 0.6164**2)
    bench.agrees(rows["disclosed"][know & ~rows["oral_only"]], 0.918**2)
    discordant = rows["disclosed"] & (diagnosed == 1)
    serious = expit(
        -0.3005
        + 0.509 * either("alcohol", "drinks")
        - 0.9902 * rows["oral_only"]
        + 0.9726 * discordant
        + 1.028 * rows["disclosed"]
        + np.array([0, -0.8876, -1.7529])[partnered]
        + by_races("serious")
    )
    for group in (discordant, rows["oral_only"], partnered == 1, partnered == 2, gap >= 0):
        bench.agrees(rows["serious"][group], serious[group])
    days = 15 + np.maximum(
        131.61
        - 24.95 * gap
        + 91.33 * either("drugs", "uses")
        + 145.29 * (partnered == 2)
        + 127.04 * rows["serious"]
        + by_races("length"),
        0,
    )
    assert rows["length"] * DAYS == pytest.approx(np.maximum(days, DAYS), rel=1e-3)
    condomless = expit(
        -1.68203
        + 0.983616 * (world.status[ends] & FIRST_RECTAL > 0).any(axis=0)
        + 0.527127 * either("degree", "no_degree")
        + 0.3781 * either("alcohol", "drinks")
        + 0.178967 * gap
        - 0.88445 * discordant
        + 0.000679 * days
        + 0.907858 * rows["serious"]
        + by_races("condomless")
    )
    assert rows["condomless"] == pytest.approx(condomless, abs=1e-3)

    # Equations 26 and 28.
    role = world.men["level"][:, ROLE]
    desired = np.where(role == 2, 1 - world.men["insertivity"], role)[ends]
    agreed = stats.norm(0.5 + (desired[0] - desired[1]) / 2, 1.13)
    for group in (desired[0] > desired[1], desired[0] < desired[1]):
        bench.agrees(rows["receptive"][group] == 0, agreed.cdf(0)[group])
        bench.agrees(rows["receptive"][group] == 1, agreed.sf(1)[group])
    assert np.array_equal(rows["both_ways"] > 0, abs(rows["receptive"] - 0.5) < 0.5)
    a_day = 0.15 * cohort.desire[ends].mean(axis=0) - 0.12 * (abs(rows["receptive"] - 0.5) - 0.41)
    residual = (rows["frequency"] / DAYS - a_day)[a_day > 0.05]
    assert stats.kstest(residual, stats.norm(0, 0.01).cdf).pvalue > 1e-3
    # Equation 24, for an observed frequency that is exponential.
    desire = np.maximum(2 * np.random.default_rng(1).exponential(size=100_000) - 1, 0)
    assert stats.ks_2samp(cohort.desire[:20_000], desire / desire.mean()).pvalue > 1e-3

    # A diagnosis that is disclosed raises the odds of seriousness, on the same draw.
    before = rows.copy()
    world.status[1:20_000:5] |= HIV | DIAGNOSED
    bench.tick(sim, "within")
    after = bench.rows(sim)[: len(before)]
    told = before["disclosed"] & (before["diagnosed"] == 0) & (after["diagnosed"] == 1)
    assert (after["serious"] >= before["serious"])[told].all()
    raised = serious * np.exp(0.9726) / (1 - serious + serious * np.exp(0.9726))
    bench.agrees(after["serious"][told], raised[told])


def test_partnerships_last_a_geometric_time_and_count_towards_degree(bench):
    sim = bench.simulation(6000, ["partnerships"], {"partnerships.after_ageing_out": None})
    first = np.arange(0, 6000, 2)
    oral_only, serious = first % 3 == 0, first % 4 == 0
    bench.place(sim, first, first + 1, length=8, oral_only=oral_only, serious=serious)
    for _ in range(6):
        bench.tick(sim, "partnerships")
    goes_on = np.isin(first, bench.rows(sim)["first"])
    bench.agrees(goes_on, (7 / 8) ** 6)
    counted = np.repeat(goes_on & (serious | ~oral_only), 2)
    assert np.array_equal(sim.processes["partnerships"].cohort.degree[:6000], counted)


def test_a_partner_who_ages_out_becomes_an_outside_partner(bench):
    sim = bench.simulation(100)
    sim.world.men["born_at"][:8] = -400
    sim.world.men["born_at"][[0, 3, 4, 5]] = -round(21.8 * 24)
    sim.world.status[0] |= HIV
    sim.world.status[7] &= ~np.uint32(ALIVE)
    bench.place(sim, [0, 2, 4, 6], [1, 3, 5, 7], length=1e12, layer=2, receptive=0.25)
    bench.tick(sim, "partnerships")
    rows = bench.rows(sim)
    assert rows[["first", "second", "layer", "receptive"]].tolist() == [
        (1, 1, 1, 0.75),
        (2, 2, 1, 0.25),
    ]
    assert (rows["outside_status"] & HIV > 0).tolist() == [True, False]
    assert np.array_equal(rows["partner_race"], sim.world.men["level"][[0, 3], RACE])


def test_a_runaway_rate_of_formation_is_reported(bench):
    sim = bench.simulation(
        100, changes={"outside.formation.intercept": 9, "outside.begins": "0 days"}
    )
    with pytest.raises(CascadefitError, match=r"lower outside\.formation"):
        sim.run_to(5)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("within.formation.has.alcohl.drinks", 1, "alcohol"),
        ("within.length.has.drugs.use", 1, "uses"),
        ("within.formation.races.white.black", 1, "one pair"),
        ("within.formation.races.blak.white", 1, "'blak'"),
        ("within.serious.length", 1, "unknown key"),  # It is drawn later.
        ("within.sample", {"drinks": 1, "sober": 2}, "by race"),
        ("outside.condomless.infected.syphilis", 1, "'syphilis'"),
        ("outside.race_of_men", 0, "above zero"),
        ("outside.period", "0 days", "longer than zero"),
        ("partnerships.after_ageing_out", "one_night", "'one_night'"),
        ("partnership_hiv.by_kind.inside", 1, "'inside'"),
        ("outside_pools.women_hiv", {"drinks": 0.1, "sober": 0.2}, "by race"),
        ("outside_pools.bands", {}, "at least one"),
        ("late_entry.delay", "6 years", "exit_age"),
        ("ng.prevalence.rectal", 0.99, "one site"),
    ],
)
def test_a_mistake_in_the_model_is_named(bench, path, value, message):
    with pytest.raises(InputError, match=message):
        bench.config(changes={path: value})


def test_desired_frequency_may_differ_by_race(bench):
    changes = {"partnerships.desire_by.white": 2}
    usual, sim = bench.simulation(500), bench.simulation(500, changes=changes)
    is_white = sim.world.men["level"][:, RACE] == sim.config.races.index("white")
    before, after = (each.processes["partnerships"].cohort.desire for each in (usual, sim))
    assert before[is_white].any() and after == pytest.approx(before * (1 + is_white))
