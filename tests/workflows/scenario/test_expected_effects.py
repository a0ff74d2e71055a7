"""Expected effects, real numbers, goals and costs, on a model whose mean over runs is known."""

import html
import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cascadefit.workflows.reporting import report
from cascadefit.workflows.runs import calibrate
from cascadefit.workflows.scenario import scenarios
from cascadefit.workflows.scenario.comparisons import FEWER, MORE, REDUCTION
from cascadefit.workflows.scenario.expected import SAMPLES, Averager, Inputs
from cascadefit.workflows.scenario.schema import EXPECTED

# Each month, each of 1,000 men has an infection with a known chance, and stays at risk.
PROCESS = """
from cascadefit.extend import *
from cascadefit.model.measures.ratios import yearly


class Lottery(Process):
    class Parameters(Section):
        risk: ProbabilityTable
        efficacy: Probability
        reach: Probability
        testing: Probability
        luck: Real

    counts = ("infections", "tests")

    @classmethod
    def measures(cls, name, config):
        infections = events("infections", name)
        yield yearly("hiv_infections", "HIV infections", infections)
        yield yearly("hiv_tests", "HIV tests", events("tests", name))
        yield incidence("hiv_incidence", "HIV incidence", (infections, men_with()))
        yield share("hiv_prevalence", "HIV prevalence", men_with(HIV), men_with())

    def step(self):
        men, params = self.men(), self.parameters
        chance = self.draw(men, str(params.luck))
        risk = self.value(params.risk, men) * (1 - params.efficacy * params.reach)
        self.count("infections", men[chance < risk])
        self.count("tests", men[chance < params.testing])
"""
MODEL = """
processes = ["lottery.py:Lottery"]
time = { years = 1, final_year = 2020, step = "1 month" }
population = { size = 1000, entry_age = 18, exit_age = 65 }
attributes.race = { black = 0.5, white = 0.5 }
[lottery]
risk = { black = 0.06, white = 0.02 }
efficacy = 0.5
reach = 0
testing = 0
luck = 0
"""
STUDY = """
model = "model.toml"
targets = [{ measure = "hiv_incidence", value = 48, sd = 5 }]
priors."lottery.efficacy" = { uniform = [0, 1] }
calibration = { method = "abc", max_simulations = 40, population = 20, generations = 1 }
"""
SCENARIOS = """
draws = 150
horizon = "2 years"
real_population = 50000
outcomes = []
costs = { discount_rate = 0.5, hiv_test = 10, currency = "EUR" }
amounts.reach = { uniform = [0.1, 0.9] }
[goals]
fall = { statistic = "hiv_infections", year = 2022, reduction = 0.3, since = 2020 }
few = { statistic = "hiv_infections", year = 2022, at_most = 18000 }
[scenarios]
half = { set = { "lottery.reach" = 0.5, "lottery.testing" = 1, "lottery.luck" = 1 } }
unsure = { set = { "lottery.reach" = "reach", "lottery.testing" = 0.5 } }
idle = { set = { "lottery.luck" = 2, "lottery.testing" = 0.75 } }
"""
EFFICACY = 0.2 + 0.7 * ((np.arange(1000) + 0.5) / 1000) ** 2  # The posterior, which is skewed.
LEVELS = [0.5, 0.025, 0.975]
INFECTIONS = 50_000 * 12 * 0.04  # A year, in the real population.


@pytest.fixture(scope="module")
def lottery(tmp_path_factory, in_process):
    folder = tmp_path_factory.mktemp("lottery")
    files = {"lottery.py": PROCESS, "model.toml": MODEL, "study.toml": STUDY, "s.toml": SCENARIOS}
    for name, text in files.items():
        (folder / name).write_text(text)
    with in_process():
        path = calibrate(folder, folder / "run", progress=False).path
        posterior = pd.DataFrame({"lottery.efficacy": EFFICACY, "weight": 1 / 1000})
        posterior.to_csv(path / "posterior.csv", index=False)
        table = scenarios(path, file=folder / "s.toml", progress=False)
    return SimpleNamespace(
        path=path,
        table=table.set_index(["scenario", "outcome"]),
        read=lambda name, *keys: pd.read_csv(path / f"scenario_{name}.csv", index_col=keys),
    )


def assert_interval(row, exact):
    exact = np.quantile(exact, LEVELS)
    np.testing.assert_allclose(row[EXPECTED].astype(float), exact, atol=np.ptp(exact) / 10)


def test_the_expected_interval_is_the_exact_one_and_that_of_single_runs_is_not(lottery):
    row = lottery.table.loc["half", "hiv_averted"]
    assert_interval(row, EFFICACY / 2)
    assert row["lower"] < np.quantile(EFFICACY / 2, 0.025) - 0.034  # A tenth of the width.
    assert_interval(
        lottery.table.loc["half", "place_hiv_infections_difference"], -INFECTIONS * EFFICACY
    )


def test_an_amount_with_a_distribution_is_part_of_the_interval(lottery):
    exact = np.outer(EFFICACY, np.linspace(0.1, 0.9, 200))
    assert_interval(lottery.table.loc["unsure", "hiv_averted"], exact)
    reach = lottery.read("amounts", "draw")["reach"]
    assert len(reach) == 150 and reach.between(0.1, 0.9).all() and reach.std() > 0.2


def test_other_luck_is_no_effect_and_its_interval_is_monte_carlo_error(lottery):
    row = lottery.table.loc["idle", "hiv_averted"]
    assert row["lower"] / 3 < row["expected_lower"] < 0 < row["expected_upper"] < row["upper"] / 3
    assert (
        row["expected_mc_share"] > 0.5 > lottery.table["expected_mc_share"]["half", "hiv_averted"]
    )


def test_real_numbers_by_year_and_race(lottery):
    years = lottery.read("years", "scenario", "outcome", "year")["expected_median"]["base"]
    assert years["hiv_infections"].to_dict() == pytest.approx(
        {2021: INFECTIONS, 2022: INFECTIONS}, rel=0.02
    )
    assert years["hiv_infections.black", 2022] == pytest.approx(0.75 * INFECTIONS, rel=0.02)
    assert years["hiv_incidence_ratio.black", 2022] == pytest.approx(3, rel=0.03)
    assert years["hiv_incidence_gap.black", 2022] == pytest.approx(1200 * 0.04, rel=0.03)


def test_a_goals_probability_is_that_of_the_expected_course(lottery):
    found = lottery.read("goals", "scenario", "goal")["probability"]
    assert found["half", "fall"] == pytest.approx(np.mean(EFFICACY / 2 >= 0.3), abs=0.04)
    assert found["half", "few"] == pytest.approx(np.mean(EFFICACY / 2 >= 0.25), abs=0.04)
    assert found["base"].max() == found["idle"].max() == 0


def test_costs_are_discounted_and_a_dearer_scenario_that_averts_less_is_beaten(lottery):
    tests = 50_000 * 12
    assert lottery.table["expected_median"]["half", "place_hiv_tests_difference"] == 2 * tests
    cost = lottery.table["expected_median"]["half", "place_cost_difference"]
    assert cost == pytest.approx(10 * tests * (1.5**-0.5 + 1.5**-1.5))
    each = lottery.table.loc["half", "cost_per_infection_averted"]
    assert each["expected_median"] == pytest.approx(
        10 * tests / INFECTIONS / np.median(EFFICACY / 2), rel=0.1
    )
    costs = lottery.read("costs", "scenario")
    assert costs["beaten_by"]["idle"] == "unsure" and costs["probability"]["idle"] > 0.99
    assert costs["beaten_by"][["base", "unsure"]].isna().all()


def test_the_report_opens_with_the_doubt_and_then_the_answers(lottery):
    page = report(lottery.path).read_text(encoding="utf-8")
    text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
    median = lottery.table["expected_median"]["half", "hiv_averted"]
    said = [
        "The posterior is not trustworthy.",
        "Do not decide on these figures yet.",
        f"“Half” helps. It averts {median:.1%}",
        "“Idle” has no clear effect.",
        "Goal: HIV infections: 30% lower in 2022 than in 2020. No scenario is likely",
        "“Unsure” beats “Idle”, with probability over 99%",
        "amounts that were given a distribution in 1 scenario",
        "scaled to the 50,000 men",
        "Half +1,200,000 (1,200,000 to 1,200,000)",
        "“Unsure”, with probability over 99%",
    ]
    places = [text.index(each) for each in said]
    assert places == sorted(places)


def test_prices_and_thresholds_need_no_simulation_and_few_draws_are_said_to_be_few(
    lottery, simulated_branches, tmp_path
):
    path, file = shutil.copytree(lottery.path, tmp_path / "run"), tmp_path / "s.toml"
    file.write_text(re.sub("costs = .*", "", SCENARIOS).replace("18000", "9"))
    scenarios(path, file=file, only=["half"], draws=4, progress=False)
    assert not simulated_branches
    assert not (path / "scenario_costs.csv").exists()
    advice = json.loads((path / "scenarios.json").read_text())["more_draws"]
    assert "too few" in advice["why"]
    assert advice["options"] == ["--file", "s.toml", "--only", "half", "--draws", "100"]


def test_an_input_is_drawn_once_for_all_scenarios_and_years(lottery, simulated_branches, tmp_path):
    path, file = shutil.copytree(lottery.path, tmp_path / "run"), tmp_path / "s.toml"
    file.write_text("""horizon = "1 year"
        inputs."lottery.risk" = { uniform = [0.1, 0.5] }
        goals.g = { statistic = "hiv_infections", year = 2021, reduction = 0.1, since = 2020 }
        scenarios.half.divide = { "lottery.risk" = 2 }""")
    table = scenarios(path, file=file, draws=30, progress=False).set_index(["scenario", "outcome"])
    assert len(simulated_branches) == 42
    assert_interval(table.loc["base", "hiv_cumulative_infections"], np.linspace(1200, 6000))
    assert table.loc["half", "hiv_averted"][EXPECTED].between(0.48, 0.52).all()
    assert pd.read_csv(path / "scenario_goals.csv")["probability"].tolist() == [0, 1]


def design(generator, draws, parameters):
    values = generator.normal(size=(parameters, draws + SAMPLES))
    runs = np.r_[np.arange(draws), [draw for draw in range(draws) if draw % 5 in (1, 3)]]
    return values, runs, Averager([Inputs(x[:draws], x[draws:], True) for x in values], runs)


@pytest.mark.parametrize(("draws", "parameters"), [(5, 3), (30, 1), (100, 8)])
def test_no_effect_is_rarely_called_one_and_a_small_one_usually_is(draws, parameters):
    generator = np.random.default_rng(draws)
    values, runs, averager = design(generator, draws, parameters)
    level = 15 * np.exp(0.2 * values[0, runs])  # So few that the mean of ratios is far from 1.

    def called(ratio, repeats):
        pairs = (generator.poisson([ratio * level, level]) * 1.0 for _ in range(repeats))
        samples = [REDUCTION.expected(averager, *pair).samples for pair in pairs]
        lower, upper = np.quantile(samples, [0.025, 0.975], axis=1)
        return np.mean((lower > 0) | (upper < 0))

    assert called(1, 200) <= 0.05
    assert called(1 - 2.1 / np.sqrt(draws), 20) >= 0.8


def test_the_number_averted_is_the_difference_with_its_sign_reversed():
    generator = np.random.default_rng(2)
    _, runs, averager = design(generator, 6, 3)
    own, base = generator.poisson([[400], [500]], (2, len(runs))) * 1.0
    averted, added = (each.expected(averager, own, base).samples for each in (FEWER, MORE))
    assert np.median(averted) == pytest.approx(100, abs=30)
    np.testing.assert_array_equal(averted, -added)


def test_second_runs_reveal_a_spread_that_no_surface_follows():
    generator = np.random.default_rng(1)
    _, runs, averager = design(generator, 400, 3)
    means = generator.normal(size=400)
    found = averager.mean(means[runs] + generator.normal(size=len(runs))).samples
    np.testing.assert_allclose(np.quantile(found, LEVELS), [0, -1.96, 1.96], atol=0.39)


def test_a_clear_gap_over_a_small_count_stays_clear_as_a_ratio():
    generator = np.random.default_rng(2)
    values, runs, averager = design(generator, 20, 10)
    many, few = generator.poisson([40 + 0 * runs, 3 * np.exp(0.5 * values[0, runs])]) * 1.0
    lower, upper = np.quantile(averager.ratio(many, few).samples, [0.025, 0.975], method="nearest")
    assert 3 < lower < 40 / 3 < upper
