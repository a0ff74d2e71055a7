"""Scenarios, goals and cost-effectiveness for a user's own simulator, whose answers are known."""

import html
import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.reporting import report
from cascadefit.workflows.runs import calibrate
from cascadefit.workflows.scenario import scenarios, sensitivity
from cascadefit.workflows.scenario.schema import EXPECTED
from cascadefit.workflows.study import init_study, load_study

SIMULATOR = """
import numpy as np


def simulate(p, seed):
    if not isinstance(p["clinics"], int):
        raise TypeError("clinics must be whole")
    luck = np.random.default_rng(seed).normal(0, 30)
    cases = {f"cases@{year}": 1000 * p["risk"] + luck for year in (2020, 2021, 2022)}
    for year in (2021, 2022):
        cases[f"cases@{year}"] -= p["clinics"] * p["each"] * p["risk"] + p.get("extra", 0)
    cases["luck_each"] = luck / p["clinics"] if p["clinics"] else np.nan
    return cases | {"visits": 10 * p["clinics"], "luck": luck}
"""
STUDY = """
simulator = "own.py:simulate"
targets = [{ measure = "cases@2020", value = 1000, sd = 200 }]
set = { clinics = 0, each = 10.0 }
priors.level = { uniform = [0.25, 0.75], sets = { risk = 2 } }
calibration = { method = "abc", max_simulations = 40, population = 20, generations = 1 }
"""
SCENARIOS = """
draws = 60
[costs]
discount_rate = 0.21
effect = "cases"
prices.visits = 10
willingness_to_pay = 20
[goals]
few = { statistic = "cases", year = 2022, at_most = 640 }
busy = { statistic = "visits", at_least = 100 }
[scenarios]
some = { set.clinics = 5 }
dear = { set.clinics = 10, cost = 2000 }
many = { include = ["some"], multiply.clinics = 4, yearly_cost = 1000 }
[sensitivity]
scenario = "many"
outcome = "net_benefit_20"
parameters = ["each"]
draws = 4
"""
RISK = 0.5 + (np.arange(1000) + 0.5) / 1000  # The posterior.
YEARS = 1 / 1.1 + 1 / 1.331  # 2021 and 2022, discounted from their middles.


@pytest.fixture(scope="module")
def own(tmp_path_factory, in_process):
    folder = tmp_path_factory.mktemp("own")
    for name, text in {"own.py": SIMULATOR, "study.toml": STUDY, "s.toml": SCENARIOS}.items():
        (folder / name).write_text(text)
    with in_process():
        path = calibrate(folder, folder / "run", progress=False).path
        posterior = pd.DataFrame({"level": RISK / 2, "weight": 1 / 1000})
        posterior.to_csv(path / "posterior.csv", index=False)
        table = scenarios(path, file=folder / "s.toml", progress=False)
    return SimpleNamespace(
        path=path,
        table=table.set_index(["scenario", "outcome"]),
        read=lambda name, *keys: pd.read_csv(path / f"scenario_{name}.csv", index_col=keys),
    )


@pytest.fixture
def run_file(own, tmp_path, in_process):
    def run(text, command=scenarios):
        path = shutil.copytree(own.path, tmp_path / "run")
        (tmp_path / "s.toml").write_text(text)
        with in_process():
            return command(path, file=tmp_path / "s.toml", progress=False)

    return run


def test_effects_are_paired_and_expected_over_the_posterior(own):
    exact = np.quantile(-2 * 50 * RISK, [0.5, 0.025, 0.975])
    row = own.table.loc["some", "cases_cumulative_difference"]
    assert row[EXPECTED].tolist() == pytest.approx(exact, rel=0.01)
    assert own.table["expected_median"]["many", "cases_averted"] == pytest.approx(0.2, abs=0.005)
    assert own.table.loc[("many", "luck_difference"), ["lower", "upper"]].tolist() == [0, 0]
    assert ("many", "luck_averted") not in own.table.index
    by_year = own.read("years", "scenario", "outcome", "year")["expected_median"].sort_index()
    assert by_year["many", "cases_difference"].to_dict() == pytest.approx(
        {2021: -200, 2022: -200}, rel=0.01
    )


def test_a_scenario_that_changes_the_fitted_years_is_noted(run_file, tmp_path):
    run_file("draws = 2\nscenarios = { past.multiply.risk = 0.5, future.set.clinics = 5 }")
    notes = json.loads((tmp_path / "run" / "scenarios.json").read_text())["notes"]
    assert any(
        each.startswith("The results of past already differ from base in 2020") for each in notes
    )


def test_goals_with_and_without_a_year(own):
    found = own.read("goals", "scenario", "goal")["probability"]
    assert found["many", "few"] == pytest.approx(np.mean(800 * RISK <= 640), abs=0.03)
    assert found[:, "busy"].to_dict() == {"base": 0, "some": 0, "dear": 1, "many": 1}


def test_the_frontier_and_the_acceptability_curve_are_those_worked_by_hand(own):
    costs = {"some": 500, "dear": 3000, "many": 2000 + 1000 * YEARS}
    table = own.read("frontier", "scenario")
    assert table["cost_mean"].to_dict() == pytest.approx({"base": 0} | costs)
    icers = {"some": 500 / (50 * YEARS), "many": (costs["many"] - 500) / (150 * YEARS)}
    assert table["icer"].dropna().to_dict() == pytest.approx(icers, rel=0.005)
    assert table["status"]["dear"] == "extendedly dominated"
    benefits = own.read("net_benefit", "willingness_to_pay", "scenario").loc[20]
    exact = 20 * 200 * YEARS - costs["many"]
    assert benefits["net_benefit_mean"]["many"] == pytest.approx(exact, rel=0.01)
    chance = np.mean(icers["many"] / RISK < 20)
    expected = {"base": 0, "some": 1 - chance, "dear": 0, "many": chance}
    assert benefits["probability_best"].to_dict() == pytest.approx(expected, abs=0.01)


def test_the_report_has_the_same_sections_and_plots(own):
    page = report(own.path).read_text(encoding="utf-8")
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    for said in (
        "At a willingness to pay of 20.0, “Many” has the highest net benefit",
        "follow the horizon of 2 years are left out",
        "Extendedly dominated by “Some” and “Many”",
        "not discounted: Visits",
        "a whole run of the simulator with the same seed",
    ):
        assert said in text
    assert "HIV" not in text and "simulated men" not in text
    plots = {each.stem for each in (own.path / "plots").iterdir()}
    assert {"effects", "trajectories", "cost_effectiveness", "acceptability"} <= plots


def test_an_uncertain_price_is_part_of_the_interval_and_qalys_replace_cases(run_file, tmp_path):
    run_file(
        SCENARIOS.replace("visits = 10", "visits = { uniform = [0, 20] }")
        + "[qalys]\nlost.cases = 3"
    )
    row = pd.read_csv(tmp_path / "run" / "scenario_frontier.csv", index_col="scenario").loc["some"]
    assert [row["cost_lower"], row["cost_upper"]] == pytest.approx([25, 975], abs=25)
    assert row["effect_mean"] == pytest.approx(3 * 50 * YEARS, rel=0.01)


def test_sensitivity_moves_a_value_in_both_branches(run_file):
    (row,) = run_file(SCENARIOS, sensitivity).to_dict("records")
    gained = row["reference"] + 2000 + 1000 * YEARS
    assert [row["low_change"], row["high_change"]] == pytest.approx([-gained / 4, gained / 4])


def test_base_can_add_a_value_and_a_scenario_without_effect_is_noted(run_file, tmp_path):
    table = run_file(
        "draws = 3\nbase.set.extra = 1\n"
        "scenarios = { more.multiply.extra = 7.5, idle.multiply.clinics = 2 }"
    ).set_index(["scenario", "outcome"])
    assert table["median"]["more", "cases_difference"] == pytest.approx(-6.5)
    notes = " ".join(json.loads((tmp_path / "run" / "scenarios.json").read_text())["notes"])
    assert "gets extra in scenarios" in notes and "in any draw, for idle" in notes
    assert "no number for luck_each in base" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenarios.a.set.clinic = 1", "no value 'clinic'. Did you mean 'clinics'"),
        ("scenarios.a.multiply.level = 2", "no value 'level'"),
        ("scenarios.a = { set.clinics = 1, from = 2022 }", "scenarios.a: from: this needs the"),
        ('scenarios.a.set.each = "2 / year"', "plain numbers"),
        ("scenarios.a.divide.each = 0", "above zero"),
        ('outcomes = ["case"]', "no statistic 'case'. Did you mean 'cases'"),
        ("horizon = 2030", "returns the years 2020 to 2022"),
        ("inputs.risk = { uniform = [0, 1] }", "risk is fitted"),
        ("costs = { discount_rate = 0, prices.visits = 1 }", "name the statistic"),
        ('goals.a = { statistic = "visits", year = 2022, at_most = 1 }', "not return visits by"),
    ],
)
def test_what_the_simulator_cannot_do_is_refused(run_file, text, message):
    with pytest.raises(InputError, match=message):
        run_file(text)


def test_the_bundled_outbreak_follows_the_final_size_equation(tmp_path, in_process):
    quickly = {"calibration.method": "abc", "calibration.population": 20}
    with in_process():
        path = calibrate("sir", tmp_path, set=quickly, max_simulations=40, progress=False).path
        truth = {"reproduction_number": 2.4, "infectious_days": 4, "reported_share": 0.3}
        pd.DataFrame([truth | {"weight": 1}]).to_csv(path / "posterior.csv", index=False)
        table = scenarios(path, draws=20, progress=False).set_index(["scenario", "outcome"])
    sizes = np.ones(2)
    for _ in range(50):
        sizes = 1 - np.exp(-np.array([2.4, 1.8]) * sizes)
    averted = table["expected_median"]["distancing", "infections_averted"]
    assert averted == pytest.approx(1 - sizes[1] / sizes[0], abs=0.02)


def test_a_misspelt_value_is_refused_on_loading_and_another_simulator_inherits_none(tmp_path):
    folder = init_study(tmp_path / "copy", "sir")
    (folder / "scenarios.toml").write_text("scenarios.a.set.reported = 1")
    with pytest.raises(InputError, match="Did you mean 'reported_share'"):
        load_study(folder)
    (folder / "study.toml").write_text('extends = "sir"\nsimulator = "sir.py:simulate"')
    assert not load_study(folder).scenarios
