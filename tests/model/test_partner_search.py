"""Partner search by area, against theory and against a plain reference."""

import numpy as np
import pytest

from cascadefit.errors import InputError
from cascadefit.model import ModelConfig, Simulation
from cascadefit.model.partnerships.search.partner_search import CASUAL, STABLE
from cascadefit.model.state.flags import ALIVE, PARTNERED
from cascadefit.model.state.world import RACE, ROLE, VERSATILE

AREAS = dict.fromkeys("abcde", 0.2)


def model(size=3000, roles=None, before=None, **changes):
    search = {
        "groups": [["a", "b"], ["b", "c"]],
        "scope": {"own": 0.5, "neighbouring": 0.3},
        "same_race": {"black": 0.9, "other": 0.75},
        "stable": {"rate": "0 / week", "duration": "20 weeks", "age_gap": 0.6},
        "casual": {"rate": "0.3 / week", "age_gap": 0.73},
    }
    attributes = {"race": {"black": 0.5, "other": 0.5}, "area": AREAS}
    attributes |= {"activity": {"low": 0.5, "high": 0.5}} | ({"role": roles} if roles else {})
    tables = (before or {}) | {"partner_search": search}
    raw = {
        "processes": list(tables),
        "time": {"years": 1},
        "population": {"size": size, "entry_age": 15, "exit_age": 75},
        "attributes": attributes,
    }
    config = ModelConfig.from_mapping(raw | tables)
    return config.with_values(
        {f"partner_search.{key.replace('__', '.')}": value for key, value in changes.items()}
    )


def pairs_over(sim, steps):
    found = []
    for _ in range(steps):
        sim.run_to(sim.now + 1)
        found.append(sim.processes["partner_search"].records().copy())
    return np.concatenate(found)


def levels(sim, name):
    return sim.world.men["level"][:, sim.config.attributes[name].index]


def plain_search(sim, rng, rate):
    """One step as the paper words it, with a draw for each man who is tried."""
    men = sim.world.men[: int(sim.config.population.size)]
    area, race, role = levels(sim, "area"), men["level"][:, RACE], men["level"][:, ROLE]
    root_age = np.sqrt(-men["born_at"] / 52)
    near = {0: [1], 1: [0, 2], 2: [1], 3: [], 4: []}
    seekers = rng.permutation(np.flatnonzero(rng.random(len(men)) < rate)).tolist()
    free, pairs = set(seekers), []
    for man in seekers:
        if man not in free:
            continue
        home = area[man]
        far = [each for each in near if each != home and each not in near[home]]
        scope = [[home], near[home] or [home], far][rng.choice(3, p=[0.5, 0.3, 0.2])]
        chosen = rng.choice(scope)
        for other in rng.permutation([each for each in free if area[each] == chosen]):
            gap = abs(root_age[man] - root_age[other])
            same = (0.9, 0.75)[race[man]]
            chance = min(gap, 2 * 0.73 - gap) / 0.73
            chance *= same if race[man] == race[other] else 1 - same
            if (role[man] != role[other] or role[man] == VERSATILE) and rng.random() < chance:
                pairs.append((man, other))
                free -= {man, other}
                break
    return pairs


def test_small_pools_match_as_a_plain_search_does():
    roles = {"insertive": 0.42, "receptive": 0.26, "versatile": 0.32}
    sim = Simulation(model(size=1000, roles=roles, casual__rate=0.08), 1)
    rng = np.random.default_rng(1)
    plain = np.array([pair for _ in range(150) for pair in plain_search(sim, rng, 0.08)]).T
    ours = pairs_over(sim, 150)
    ours = np.array([ours["first"], ours["second"]])
    assert ours.shape[1] == pytest.approx(plain.shape[1], rel=0.05)
    for name in ("race", "area", "role"):
        alike = [np.mean(np.equal(*levels(sim, name)[each])) for each in (ours, plain)]
        assert alike[0] == pytest.approx(alike[1], abs=0.04)
    first, second = levels(sim, "role")[ours]
    assert (first[first == second] == VERSATILE).all()


def test_large_pools_give_the_stated_rates_scopes_and_mixing():
    factors = {"activity": {"low": 0.5, "high": 2.0}}
    sim = Simulation(model(size=20000, casual__factors=factors, same_race=0.8), 2)
    pairs = pairs_over(sim, 8)
    partners = np.bincount([*pairs["first"], *pairs["second"]], minlength=20000) / 8
    for level, rate in enumerate((0.15, 0.6)):  # Nearly every seeker finds someone.
        realised = partners[levels(sim, "activity")[:20000] == level].mean()
        assert realised == pytest.approx(rate, rel=0.04)
    home, away = (levels(sim, "area")[pairs[end]] for end in ("first", "second"))
    expected = {0: [0.5, 0.3, *[0.2 / 3] * 3], 1: [0.15, 0.5, 0.15, 0.1, 0.1]}
    for area, shares in (expected | {4: [*[0.05] * 4, 0.8]}).items():
        assert np.bincount(away[home == area]) / sum(home == area) == pytest.approx(
            shares, abs=0.025
        )
    race = levels(sim, "race")
    assert np.mean(race[pairs["first"]] == race[pairs["second"]]) == pytest.approx(0.8, abs=0.015)
    root_age = np.sqrt((pairs["began_at"] - sim.world.men["born_at"][pairs["first"]]) / 52)
    other = np.sqrt((pairs["began_at"] - sim.world.men["born_at"][pairs["second"]]) / 52)
    gaps = abs(root_age - other)
    assert gaps.max() < 2 * 0.73
    assert gaps.mean() == pytest.approx(0.73, abs=0.04)


def test_stable_pairs_last_their_duration_and_lower_casual_seeking():
    config = model(size=8000, stable__rate=0.05, casual__if_partnered=0.25)
    sim = Simulation(config, 3)
    sim.run_to(80)
    pairs = pairs_over(sim, 1)
    is_partnered = sim.world.status[:8000] & PARTNERED > 0
    casual = pairs[pairs["layer"] == CASUAL]
    has_casual = np.isin(np.arange(8000), [casual["first"], casual["second"]])
    ratio = has_casual[is_partnered].mean() / has_casual[~is_partnered].mean()
    assert ratio == pytest.approx(0.25, abs=0.05)
    for duration in (20, 5):  # A change reaches the pairs that are under way.
        later = sim.copy()
        if duration != 20:
            later.change(config.with_values({"partner_search.stable.duration": duration}))
        later.run_to(sim.now + 6)
        left = later.processes["partner_search"].records()
        survived = np.sum(left["began_at"] <= sim.now) / np.sum(pairs["layer"] == STABLE)
        assert survived == pytest.approx((1 - 1 / duration) ** 6, abs=0.04)


def test_a_man_has_one_living_partner_of_each_kind_at_most():
    turnover = {"ageing": {}, "mortality": {"rate": "1 / year"}, "replenishment": {}}
    sim = Simulation(model(size=500, before=turnover, stable__rate=0.3), 4)
    for _ in range(150):
        pairs = pairs_over(sim, 1)
        for layer in (CASUAL, STABLE):
            these = pairs[pairs["layer"] == layer]
            men = np.sort(np.append(these["first"], these["second"]))
            assert len(set(men)) == len(men) > 0
            assert (sim.world.status[men] & ALIVE).all()
        assert np.array_equal(men, np.flatnonzero(sim.world.status & PARTNERED))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": [["a", "z"]]}, "'z' is not a level"),
        ({"area": "aera"}, "no attribute 'aera'"),
        ({"scope__own": 0.9}, "sum to 1 at most"),
    ],
)
def test_a_wrong_map_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        model(**changes)
