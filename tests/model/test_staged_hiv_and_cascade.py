"""Staged HIV, the five-step cascade and a constant population, each against theory."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest

from cascadefit.errors import InputError
from cascadefit.model import ModelConfig, Simulation, Simulator
from cascadefit.model.state.flags import ACUTE, AIDS, ALIVE, ENGAGED, ON_ART
from cascadefit.model.state.world import AGE

MEN = 6000


def weeks(shortest, longest=None):
    return {"shortest": f"{shortest} weeks", "longest": f"{longest or shortest} weeks"}


def model(**tables):
    population = {"size": MEN, "entry_age": 15, "exit_age": 75, "age_groups": [15, 35]}
    common = {"time": {"years": 10}, "population": population}
    common["attributes"] = {"race": {"black": 0.5, "other": 0.5}}
    return ModelConfig.from_mapping({"processes": list(tables), **common, **tables})


def cohort(stages=None, care=None):
    """Men who are all infected and diagnosed at step 0, and who never age."""
    loads = {"acute": 6.5, "chronic": 4.5, "late": 5, "suppressing": 3.5, "on_art": 1.5}
    rates = ("linkage_rate", "start_rate", "disengagement_rate", "reengagement_rate")
    return model(
        initial_hiv={"prevalence": 1, "diagnosed": 1, **weeks(0)},
        care_cascade=dict.fromkeys(rates, "0 / week") | (care or {}),
        hiv_stages={
            "acute": weeks(6, 9),
            "chronic": weeks(100, 200),
            "late": weeks(10**7),
            "viral_load": loads,
            "time_to_suppression": weeks(4, 24),
        }
        | (stages or {}),
    )


def share_at(sim, step, flag):
    sim.run_to(step)
    return np.count_nonzero(sim.world.status & flag) / MEN


def about(share):
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / MEN) + 1e-9)


TREATED = {"initial": {"linked": 1, "engaged": 1, "on_art": 1}}
START = {"care_cascade.linkage_rate": 1, "care_cascade.start_rate": 1}
STOP = {"care_cascade.disengagement_rate": 1}


def test_untreated_stages_last_as_long_as_their_spans():
    sim = Simulation(cohort(), 1)
    acute_steps = sum(share_at(sim, step, ACUTE) for step in range(1, 12))
    assert acute_steps == pytest.approx(7.5, abs=0.05)
    assert (sim.world.viral_load[:MEN] == 4.5).all()
    for step in (105, 130, 180, 210):
        assert share_at(sim, step, AIDS) == about(np.clip((step - 107.5) / 100, 0, 1))
    assert (sim.world.viral_load[:MEN] == 5).all()


@pytest.mark.parametrize(("care", "factor"), [({}, 1), (TREATED, 0.42)])
def test_survival_is_geometric_before_the_late_stage(care, factor):
    stages = {"death_rate": "0.01 / week", "mortality_on_art": 0.42}
    sim = Simulation(cohort(stages, care), 2)
    assert share_at(sim, 81, ALIVE) == about((1 - 0.01 * factor) ** 80)


def test_late_survival_mixes_each_mans_own_rate():
    stages = {"acute": weeks(5), "chronic": weeks(5), "late": weeks(20, 150)}
    expected = np.mean((1 - 1 / np.linspace(20, 150, 1000)) ** 100)
    assert share_at(Simulation(cohort(stages), 3), 110, ALIVE) == about(expected)


def test_art_suppresses_within_its_span_and_sets_the_pace():
    sim = Simulation(cohort(care=TREATED), 4)
    sim.run_to(9)
    assert set(sim.world.viral_load[:MEN]) == {1.5, 3.5}
    assert np.mean(sim.world.viral_load[:MEN] == 1.5) == about(0.25)
    assert share_at(sim, 400, AIDS) == 0
    slowed = Simulation(cohort({"progression_on_art": 0.5}, TREATED), 4)
    assert share_at(slowed, 314, AIDS) == about(0.5)


@pytest.mark.parametrize(
    ("starts", "treated_for", "late_again_after"),
    [(80, 26, 20 + 26), (80, 100, 20 + 52), (110, 26, 26 - 10), (110, 5, 0), (200, 60, 52)],
)
def test_stopping_art_puts_off_the_late_stage_by_the_time_treated(
    starts, treated_for, late_again_after
):
    stages = {"acute": weeks(5), "chronic": weeks(95)}
    config = cohort(stages | {"longest_credit": "1 year", "recovery_on_art": "1 year"})
    sim = Simulation(config, 5)
    sim.run_to(starts - 2)  # Linking and starting take a step each.
    sim.change(config.with_values(START))
    assert (share_at(sim, starts - 1, ON_ART), share_at(sim, starts, ON_ART)) == (0, 1)
    stops = starts + treated_for
    assert share_at(sim, stops - 1, AIDS) == (starts >= 100 and treated_for < 52)
    sim.change(config.with_values(STOP))
    if late_again_after:
        assert share_at(sim, stops + late_again_after - 1, AIDS) == 0
    assert share_at(sim, stops + late_again_after, AIDS) == 1


def test_the_cascade_settles_where_renewal_theory_says():
    start, lapse, leave, back, gap, link = 0.1, 0.03, 0.01, 0.04, 26, 0.004
    care = {
        "linkage_rate": f"{link} / week",
        "start_rate": f"{start} / week",
        "lapse_rate": f"{lapse} / week",
        "disengagement_rate": f"{leave} / week",
        "reengagement_rate": f"{back} / week",
        "gap": f"{gap} weeks",
        "access": {"black": 0.5, "other": 1},
    }
    races = {"black": 0.5, "other": 1}
    names = [f"{m}.{race}" for m in ("in_care", "on_art") for race in races]
    settled = Simulator(cohort(care=care | TREATED), names)({}, 6)
    linked = Simulator(cohort(care=care), [f"ever_linked.{r}" for r in races], years=4)({}, 6)
    for race, access in races.items():
        on_art, waiting = 1 / (lapse + leave), 1 / start
        away = leave / (lapse + leave) * (gap + 1 / (back * access))
        cycle = on_art + waiting + away
        assert settled[f"on_art.{race}"] == pytest.approx(on_art / cycle, abs=0.02)
        assert settled[f"in_care.{race}"] == pytest.approx(1 - away / cycle, abs=0.02)
        expected = 1 - (1 - link * access) ** (3.5 * 52)
        assert linked[f"ever_linked.{race}"] == pytest.approx(expected, abs=0.03)


def test_nobody_returns_to_care_within_the_gap():
    care = {"disengagement_rate": "1 / week", "reengagement_rate": "1 / week", "gap": "26 weeks"}
    sim = Simulation(cohort(care=care | TREATED), 7)
    engaged = [share_at(sim, step, ENGAGED) for step in range(1, 31)]
    assert engaged == [1] + [0] * 27 + [1, 1]  # The step of leaving, then the gap.


def test_replenishment_holds_the_size_and_initial_ages_follow_their_weights():
    config = model(
        initial_ages={"weight": {"15-34": 3, "35-74": 1}},
        ageing={},
        mortality={"rate": "0.1 / year"},
        replenishment={"oldest_age": 20},
    )
    sim = Simulation(config, 8)
    assert np.mean(sim.world.men["level"][:MEN, AGE] == 0) == about(0.75)
    assert np.mean(sim.world.men["born_at"][:MEN] > -25 * 52) == about(0.375)
    sizes = [share_at(sim, step, ALIVE) for step in range(10, 1000, 10)]
    assert np.mean(sizes) == pytest.approx(1, abs=0.001)
    assert sim.world.clock["alive"][0] == round(sizes[-1] * MEN)


@pytest.mark.parametrize(
    "names",
    [
        ("care_cascade", "deferred_art"),
        ("art", "deferred_art"),
        ("viral_load", "hiv_stages"),
        ("art", "care_cascade"),
    ],
)
def test_two_processes_cannot_share_an_event_queue(names):
    file = files("cascadefit.workflows") / "studies/atlanta/model.toml"
    tables = tomllib.loads(file.read_text())
    tables |= {key: cohort().raw[key] for key in ("care_cascade", "hiv_stages")}
    tables["deferred_art"] = {"coverage": 1, "after_infection": "1 year"}
    tables["art"] = dict.fromkeys(("start_rate", "stop_rate", "restart_rate"), "1 / year")
    with pytest.raises(InputError, match="only one process may"):
        model(**{name: tables[name] for name in names})


def test_a_span_in_the_wrong_order_is_refused():
    with pytest.raises(InputError, match=r"hiv_stages\.acute: longest must be"):
        cohort({"acute": weeks(9, 6)})
