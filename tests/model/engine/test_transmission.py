"""The fast transmission steps against the paper's tables and a plain act-by-act reference."""

from functools import partial

import numpy as np
import pytest
from scipy.special import expit

from cascadefit.model import Simulation
from cascadefit.model.state.flags import (
    ABSTAINS,
    ACUTE,
    ALIVE,
    CHANGED,
    DIAGNOSED,
    FIRST_PHARYNGEAL,
    FIRST_RECTAL,
    HIV,
    INSERTS,
    MOST_PATHOGENS,
    ON_ART,
    ON_PREP,
    RECEIVES,
)
from cascadefit.model.state.world import INSERTIVE, NEVER, RACE, RECEPTIVE, ROLE, VERSATILE

NG_RECTAL, CT_RECTAL = FIRST_RECTAL, FIRST_RECTAL << 1
NG_URETHRAL, CT_URETHRAL = (flag << MOST_PATHOGENS for flag in (NG_RECTAL, CT_RECTAL))
NG, CT = (NG_RECTAL, NG_URETHRAL), (CT_RECTAL, CT_URETHRAL)


def new_cases(sim, process, rounds):
    """Repeat the present step's transmission with other streams; return each round's new flags."""
    before, found = sim.world.status.copy(), []
    step, now = sim.processes[process].run_kernel, sim.processes["acts"].sex.now
    for index in range(rounds):
        now["stream"], now["step"] = 2 * index * 1_000_003, NEVER
        step.arguments[1].value["stream"] = (2 * index + 1) * 1_000_003
        step()
        found.append(sim.world.status & ~before)
        sim.world.status[:] = before
    return np.array(found)


def odds(probability, multiplier):
    return probability * multiplier / (1 - probability + probability * multiplier)


@pytest.fixture(scope="module")
def epidemic(bundled):
    """Atlanta after ten years, with PrEP, and with enough infection to count."""
    values = {"population.size": 4000, "time.years": 9}
    values |= {"prep_uptake.unlinked": 0.02, "acts.both_ways": 0.3, "ct.acquisition.urethral": 0.3}
    sim = Simulation(bundled("atlanta").with_values(values), 3)
    sim.run_to(520)
    scales = {"hiv_transmission.scale": {"black": 12, "hispanic": 3, "white": 5}}
    sim.change(sim.config.with_values(scales | {"ng.importation": 0, "ct.importation": 0}))
    return sim


def plain_acts(sim, random, both_ways=0.3):
    """List every act from Tables 5 to 7: its insertive and receptive man, and its condom."""
    pairs, men, status = sim.processes["networks"].records(), sim.world.men, sim.world.status
    one, other, layer = pairs["first"], pairs["second"], pairs["layer"]
    weeks, casual = sim.now - pairs["began_at"], layer == 1
    age = (2 * sim.now - men["born_at"][one] - men["born_at"][other]) / 52
    race = men["level"][:, RACE]
    combination = 2 * race[one] + np.where(
        race[one] == 0, race[other] != 0, race[other] == race[one]
    )
    both = status[one] & status[other] & DIAGNOSED > 0
    prep = (status[one] | status[other]) & ON_PREP > 0
    rate = 4.9615 - 0.0013 * weeks + 6.3197e-7 * weeks**2 - casual * (1.0373 + 0.0009 * weeks)
    rate += np.array([0, 0.5196, 0.2178, 0.1967, 0.4758, 0.1765])[combination]
    rate += -0.0113 * age + 5.6269e-5 * age**2 + 0.3614 * both - 0.0229
    lasting = 2.008 - 0.003158 * weeks + 1.2561e-6 * weeks**2 + casual * (0.571 + 0.001261 * weeks)
    lasting += np.array([0, -0.3355, -0.3692, -0.3989, -0.4402, -0.5031])[combination]
    lasting += -0.04672 * age + 0.0002093 * age**2 - 1.615 * both - 0.5248 * prep + 0.1701
    once = 2.4287 + np.array([0, 0.1526, -0.1042, -0.10538, -0.1189, -0.2507])[combination]
    once += -0.054248 * age + 0.0002628 * age**2 - 1.8369 * both - 0.7133 * prep + 0.3102

    counts = np.where(layer == 2, 1, random.poisson(np.exp(rate) / 52))
    counts[(status[one] | status[other]) & ABSTAINS > 0] = 0
    pair = np.repeat(np.arange(len(pairs)), counts)
    one, other = one[pair], other[pair]
    condom = random.random(len(pair)) < expit(np.where(layer == 2, once, lasting))[pair]
    role, liking = men["level"][:, ROLE], men["insertivity"]
    first_inserts = random.random(len(pair)) < liking[one] / (liking[one] + liking[other])
    first_inserts |= (role[one] == INSERTIVE) | (role[other] == RECEPTIVE)
    first_inserts &= (role[one] != RECEPTIVE) & (role[other] != INSERTIVE)
    flip = (
        (role[one] == VERSATILE)
        & (role[other] == VERSATILE)
        & (random.random(len(pair)) < both_ways)
    )
    top, bottom = np.where(first_inserts, one, other), np.where(first_inserts, other, one)
    return (
        np.append(top, bottom[flip]),
        np.append(bottom, top[flip]),
        np.append(condom, condom[flip]),
    )


def plain_hiv(sim, random):
    status, level, load = sim.world.status, sim.world.men["level"], sim.world.viral_load
    index = {name: attribute.index for name, attribute in sim.config.attributes.items()}
    top, bottom, condom = plain_acts(sim, random)
    infected = np.zeros(len(status), bool)
    for source, man, base, sites, sti in (
        (top, bottom, 0.008938, (NG_RECTAL, CT_RECTAL), 2.78),
        (bottom, top, 0.003379, (NG_URETHRAL, CT_URETHRAL), 1.73),
    ):
        risk = np.minimum(base * 2.45 ** (load[source] - 4.5), 0.99)
        risk[(status[source] & ON_ART > 0) & (10 ** load[source] <= 200)] = 2.2e-5
        factor = np.array([12, 3, 5])[level[man, RACE]] * np.where(condom, 0.3, 1)
        factor *= np.where(status[source] & ACUTE, 6, 1)
        adherence = np.array([0.69, 0.19, 0.01])[level[man, index["prep_adherence"]]]
        factor *= np.where(status[man] & ON_PREP, adherence, 1)
        factor *= sti ** np.array([0, 1, 1.2])[sum(status[man] & site > 0 for site in sites)]
        if man is top:
            factor *= np.where(level[man, index["circumcision"]] == 0, 0.4, 1)
        discordant = (status[source] & HIV > 0) & (status[man] & HIV == 0)
        infected[man[discordant & (random.random(len(man)) < odds(risk, factor))]] = True
    return infected * HIV


def plain_sti(rectal, urethral, risks, sim, random):
    status, race = sim.world.status, sim.world.men["level"][:, RACE]
    top, bottom, condom = plain_acts(sim, random)
    factor = np.where(condom, np.array([0.44, 0.35, 0.26])[race[top]], 1)
    new = np.zeros(len(status), int)
    for source, man, gives, takes, risk in (
        (top, bottom, urethral, rectal, risks[0]),
        (bottom, top, rectal, urethral, risks[1]),
    ):
        is_open = (status[source] & gives > 0) & (status[man] & takes == 0)
        new[man[is_open & (random.random(len(man)) < odds(risk, factor))]] |= takes
    return new


@pytest.mark.parametrize(
    ("process", "plain", "flags"),
    [
        ("hiv_transmission", plain_hiv, [HIV]),
        ("ng", partial(plain_sti, *NG, (0.2267, 0.19)), NG),
        ("ct", partial(plain_sti, *CT, (0.2038, 0.3)), CT),
    ],
)
def test_the_fast_step_infects_each_man_as_often_as_the_plain_one(epidemic, process, plain, flags):
    compare_with_plain(epidemic.copy(), process, plain, flags)


def compare_with_plain(sim, process, plain, flags):
    random, rounds = np.random.default_rng(1), 500
    slow = np.array([plain(sim, random) for _ in range(rounds)])
    fast = new_cases(sim, process, rounds)
    for flag in flags:
        ours, theirs = (fast & flag > 0).sum(axis=0), (slow & flag > 0).sum(axis=0)
        assert theirs.sum() > 1000
        assert ours.sum() == pytest.approx(theirs.sum(), abs=4 * np.sqrt(2 * theirs.sum()))
        at_risk = ours + theirs >= 10
        scores = (ours - theirs)[at_risk] / np.sqrt((ours + theirs)[at_risk])
        assert scores.std() < 1.15 and abs(scores).max() < 4.5


def plain_oral(sim, random):
    """Every act stands for oral sex both ways, in whatever position and without a condom."""
    status, (top, bottom, _) = sim.world.status, plain_acts(sim, random, both_ways=0)
    source, man = np.append(top, bottom), np.append(bottom, top)
    new = np.zeros(len(status), int)
    for gives, takes, risk in (
        (NG_URETHRAL, FIRST_PHARYNGEAL, 0.3),
        (FIRST_PHARYNGEAL, NG_URETHRAL, 0.1),
    ):
        is_open = (status[source] & gives > 0) & (status[man] & takes == 0)
        new[man[is_open & (random.random(len(man)) < risk)]] |= takes
    return new


def test_the_pharynx_is_infected_and_infects_as_often_as_act_by_act(epidemic):
    pharynx = {"acquisition": 0.3, "to_urethra": 0.1, "symptomatic": 0, "duration": "20 weeks"}
    sim = Simulation(epidemic.config.with_values({"ng.pharynx": pharynx}), 3)
    sim.run_to(60)
    sim.change(sim.config.with_values({"ng.acquisition": {"rectal": 0, "urethral": 0}}))
    sim.processes["ng"].columns["cases"]["infected_at"] = 0  # So that this step's can pass too.
    compare_with_plain(sim, "ng", plain_oral, [FIRST_PHARYNGEAL, NG_URETHRAL])


def test_the_bounds_never_change_who_is_infected(epidemic):
    process = "hiv_transmission"
    bounded, unbounded = epidemic.copy(), epidemic.copy()
    unbounded.processes["acts"].sex.rules["most_acts"] = 255
    unbounded.processes["hiv_transmission"].run_kernel.args[-1][:] = 1
    expected = new_cases(unbounded, process, 100)
    assert expected.any() and np.array_equal(new_cases(bounded, process, 100), expected)


def pair_everyone(sim, layer):
    """Tie man 0 to man 1, man 2 to man 3, and so on, in place of the network."""
    ties, count = sim.processes["networks"].ties, int(sim.config.population.size) // 2
    ties.pairs[:count] = [(2 * index, 2 * index + 1, -5, layer, 0) for index in range(count)]
    ties.lengths["all"] = count
    return slice(0, 2 * count, 2), slice(1, 2 * count, 2)


ALWAYS = {"acts.condom.onetime.intercept": 60}
BLACK = 2.7


@pytest.mark.parametrize(
    ("receptive", "load", "source_flags", "flags", "values", "expected"),
    [
        (True, 4.5, 0, 0, {}, odds(0.008938, BLACK)),
        (False, 4.5, 0, 0, {}, odds(0.003379, BLACK * 0.4)),
        (True, 6.5, ACUTE, 0, {}, odds(0.008938 * 2.45**2, BLACK * 6)),
        (True, 5.5, 0, 0, ALWAYS, odds(0.008938 * 2.45, BLACK * 0.3)),
        (True, 4.5, 0, ON_PREP, {}, odds(0.008938, BLACK * 0.69)),
        (True, 4.5, 0, NG_RECTAL | CT_URETHRAL, {}, odds(0.008938, BLACK * 2.78)),
        (True, 4.5, 0, NG_RECTAL | CT_RECTAL, {}, odds(0.008938, BLACK * 2.78**1.2)),
        (False, 5.5, 0, CT_URETHRAL, {}, odds(0.003379 * 2.45, BLACK * 0.4 * 1.73)),
        (True, 2.0, ON_ART, 0, {}, odds(2.2e-5, BLACK)),
        (
            True,
            2.0,
            ON_ART,
            NG_RECTAL,
            {"hiv_transmission.suppressed": 1e-4},
            1e-4 * BLACK * 2.78,
        ),
        (True, 2.0, 0, 0, {"hiv_transmission.none_below": 2.1}, 0),
        (
            True,
            6.5,
            ACUTE,
            0,
            {"hiv_transmission.on_odds": False},
            0.008938 * 2.45**2 * BLACK * 6,
        ),
    ],
)
def test_the_risk_of_one_act_is_that_of_table_13(
    bundled, assert_share, receptive, load, source_flags, flags, values, expected
):
    never = {"acts.condom.onetime.intercept": -60, "population.size": 4000}
    sim = Simulation(bundled("atlanta").with_values(never | values), 1)
    sources, exposed = pair_everyone(sim, layer=2)
    sim.world.men["level"] = 0  # Black, circumcised and of low adherence.
    roles = (INSERTS, RECEIVES) if receptive else (RECEIVES, INSERTS)
    sim.world.status[sources] = ALIVE | HIV | source_flags | roles[0]
    sim.world.status[exposed] = ALIVE | flags | roles[1]
    sim.world.viral_load[sources], sim.world.viral_load[exposed] = load, 0
    assert_share(new_cases(sim, "hiv_transmission", 150)[:, exposed] & HIV > 0, expected)


CERTAIN = {
    "receptive": 0.99,
    "insertive": 0.99,
    "reference_viral_load": 0,
    "per_log10": 1,
    "condom": 0,
    "scale": 1e6,
}
PLAIN = {
    "condom": {"all": {"layers": ["main", "onetime"], "disclosed": 1, "either_diagnosed": 0.5}}
}
HABITS = {
    "condom": {"all": {"layers": ["main"]}},
    "condom_habits": {
        "onetime": {"never": {"share": 0.3, "use": 0}, "mostly": {"share": 0.7, "use": 0.75}}
    },
}
INSISTS = {"insists_on_condom": {"onetime": {"black": 1, "white": 0}}}


@pytest.mark.parametrize(
    ("acts", "diagnosed_at", "flags", "condom"),
    [
        (PLAIN, None, 0, 0.5),
        (PLAIN | {"disclosure": {"onetime": 0.6}}, -9, 0, 0.6 * expit(1.5) + 0.4 * expit(0.5)),
        (PLAIN, -2, 0, expit(1.5)),
        (PLAIN | INSISTS, None, 0, 1 - 0.6**2 * 0.5),
        (PLAIN | {"risk_compensation": 0.4}, None, ON_PREP, 0.3),
        (HABITS, None, 0, 0.7 * 0.75),
    ],
)
def test_condom_use(start, acts, diagnosed_at, flags, condom):
    # Every act without a condom infects, so escapes count condoms.
    sim = start(
        "networks", "acts", "hiv_transmission", size=20_000, acts=acts, hiv_transmission=CERTAIN
    )
    sources, exposed = pair_everyone(sim, layer=1)
    sim.world.status[sources] = ALIVE | HIV | INSERTS | DIAGNOSED * (diagnosed_at is not None)
    sim.world.chart["diagnosed_at"][sources] = diagnosed_at or NEVER
    sim.world.status[exposed] = ALIVE | RECEIVES | flags
    escapes = new_cases(sim, "hiv_transmission", 10)[:, exposed] == 0
    assert escapes.mean() == pytest.approx(condom, abs=0.016)


def test_a_condom_habit_lasts_as_long_as_the_partnership(start, assert_share):
    sim = start("networks", "acts", "hiv_transmission", acts=HABITS, hiv_transmission=CERTAIN)
    sources, exposed = pair_everyone(sim, layer=1)
    sim.world.status[sources], sim.world.status[exposed] = (
        ALIVE | HIV | INSERTS,
        ALIVE | RECEIVES,
    )
    assert_share((new_cases(sim, "hiv_transmission", 12)[:, exposed] > 0).all(axis=0), 0.3)


def test_a_man_who_died_earlier_in_the_step_is_not_infected(start):
    sim = start("networks", "acts", "hiv_transmission", size=200, hiv_transmission=CERTAIN)
    sources, dead = pair_everyone(sim, layer=1)
    sim.world.status[sources], sim.world.status[dead] = ALIVE | HIV | INSERTS, CHANGED
    assert not new_cases(sim, "hiv_transmission", 3).any()
