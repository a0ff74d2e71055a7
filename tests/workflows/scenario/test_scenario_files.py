"""What a scenarios file means, and what is refused."""

import csv
import re
import shutil
import tomllib
from pathlib import Path

import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.scenario.changes import timeline
from cascadefit.workflows.scenario.plan import read_plan
from cascadefit.workflows.study import load_study

ROOT = Path(__file__).parents[3]
START = 4 * 52


def events(plan, name="x"):
    return timeline(plan.changes(name), plan.model, plan.window)


def test_changes_compose_in_order_and_end_on_time(plan_for):
    plan = plan_for("""
        [base]
        set = { "prep_uptake.at_test" = 0.4 }
        [scenarios.x]
        from = "1 year"
        changes = [
            { multiply = { prep_uptake.at_test = 2 }, for = "6 months" },
            { divide = { "prep_uptake.at_test" = 4 }, from = 2015.25 },
        ]""")
    found = [(step - START, values["prep_uptake.at_test"]) for step, values in events(plan)]
    assert found == [(0, 0.4), (52, 0.8), (65, 0.2), (78, 0.1)]


def test_a_table_or_a_pattern_names_all_its_numbers(plan_for):
    plan = plan_for('scenarios.x.multiply = { "art.stop_rate" = 2, "*.treated.sym*" = 0.5 }')
    stopping = {"black": 0.00585, "hispanic": 0.00477, "white": 0.0027}
    expected = {f"art.stop_rate.{race}": rate for race, rate in stopping.items()}
    expected |= {"ng.treated.symptomatic": 0.45, "ct.treated.symptomatic": 0.45}
    assert events(plan) == [(START, pytest.approx(expected))]


def test_other_units_are_converted(plan_for):
    plan = plan_for("""[scenarios.x.set]
        "prep.sti_screening_interval" = "3 months"
        "art.restart_rate" = "0.01 / week" """)
    assert events(plan)[0][1] == pytest.approx(
        {"prep.sti_screening_interval": 13, "art.restart_rate": 0.52}
    )


def test_switches_shares_and_tables_can_be_set(plan_for):
    plan = plan_for("""[scenarios.x.set]
        "art.starts_in_aids" = false
        "attributes.prep_adherence" = { low = 0.5, medium = 0.3, high = 0.2 }
        "prep_uptake.at_test" = { black = 1, hispanic = 0.5, white = 0 }""")
    changed = plan.model.with_values(events(plan)[0][1])
    assert changed.sections["art"].starts_in_aids is False
    assert changed.parameter("attributes.prep_adherence.high").value == 0.2
    assert changed.parameter("prep_uptake.at_test.hispanic").value == 0.5


@pytest.mark.parametrize("weeks", [1, 3, 52, 260])
def test_a_ramp_has_the_area_of_a_straight_line(plan_for, weeks):
    plan = plan_for(f'scenarios.x = {{ set = {{ "acts.both_ways" = 1 }}, ramp = "{weeks} weeks" }}')
    steps, heights = zip(*((s, v["acts.both_ways"]) for s, v in events(plan)), strict=True)
    assert (steps[0], steps[-1], heights[-1]) == (START, START + weeks, 1)
    area = sum(h * (b - a) for a, b, h in zip(steps, steps[1:], heights, strict=False))
    assert area == pytest.approx(weeks / 2, rel=0.01)


def test_a_grid_fills_names_labels_amounts_and_times(plan_for):
    plan = plan_for("""
        grid = { M = [3, 6], C = { 20 = { share = 0.2 }, 80 = { share = 0.8 } } }
        [scenarios."c{C}_{M}m"]
        label = "{C}% for {M} months"
        for = "{M} months"
        set = { "prep_uptake.at_test" = "{C.share}" }""")
    assert list(plan.scenarios) == ["base", "c20_3m", "c20_6m", "c80_3m", "c80_6m"]
    assert plan.scenarios["c80_3m"].label == "80% for 3 months"
    assert events(plan, "c80_3m") == [(START, {"prep_uptake.at_test": 0.8}), (START + 13, {})]


def test_the_horizon_may_be_a_year_and_only_whole_years_are_given(plan_for):
    window = plan_for('start = "3.5 years"\nhorizon = 2017.25').window
    assert (window.years, list(window.whole_years())) == (3.75, [2014, 2015, 2016])
    parts = [(year, steps[-1] - steps[0]) for year, steps in window.by_calendar_year()]
    assert parts == [(2013, 26), (2014, 52), (2015, 52), (2016, 52), (2017, 13)]


def test_cap_stops_a_product_at_the_end_of_its_range(plan_for):
    plan = plan_for('scenarios.x = { multiply = { "prep_uptake.at_test" = 2 }, cap = true }')
    assert events(plan) == [(START, {"prep_uptake.at_test": 1.0})]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('scenarios.x.multiply = { "art.stop_rat" = 2 }', "Did you mean 'art.stop_rate'"),
        ('scenarios.x.set = { "prep.stop_rat" = 0.1 }', "Did you mean 'prep.stop_rate'"),
        ('scenarios.x.set = { "prep.stop_rat" = "1 / year" }', "Did you mean 'prep.stop_rate'"),
        ('scenarios.x.set = { "*.nothing" = 1 }', "no number '*.nothing'"),
        ("scenarios.x.multiplie = {}", "Did you mean 'multiply'"),
        ('scenarios.x.fromm = "1 year"', "Did you mean 'from'"),
        ('scenarios.x.multiply = { "prep_uptake.at_test" = 2 }', "cap = true"),
        ('scenarios.x.set = { "prep_uptake.at_test" = 2 }', "out of range"),
        ('scenarios.x.set = { "prep_uptake.at_test" = "half" }', "without quotes"),
        ('scenarios.x.set = { "prep.stop_rate" = "2 weeks" }', "not a rate"),
        ('scenarios.x.divide = { "prep.stop_rate" = 0 }', "above zero"),
        ('scenarios.x.multiply = { "prep.stop_rate" = nan }', "finite"),
        ('scenarios.x.multiply = { "population.size" = 2 }', "fixed when a run starts"),
        ('scenarios.x.multiply = { "ng.initial_prevalence" = 2 }', "fixed when a run starts"),
        ('start = "0 years"\nbase.set = { "population.size" = 900 }', "same in every scenario"),
        ('base.set = { "attributes.race.black" = 0.9 }', "base: attributes.race"),
        ('scenarios.x.from = "11 years"', "past the horizon"),
        ("scenarios.x.from = 1", "calendar year"),
        ('scenarios.x.for = "1 day"', "one step"),
        ('scenarios.x = { for = "1 year", ramp = "2 years" }', "longer than `for`"),
        ('scenarios.x = { set = { "art.starts_in_aids" = false }, ramp = "1 year" }', "ramp"),
        ('scenarios.x.include = ["x"]', "no scenario above"),
        ("scenarios.base = {}", "[base]"),
        ('scenarios."=cmd" = {}', "letters, digits"),
        ('scenarios."x_{R}" = {}', "no axis 'R'"),
        ('grid.R = [1]\nscenarios.x.label = "{R}"', "name must hold {R}"),
        ('grid.R = [1]\nscenarios."x{R}".label = "{R.k}"', "grid.R.1 has no 'k'"),
        ("grid.R = []", "give its levels"),
        ('outcomes = ["hiv_incidnce"]', "Did you mean 'hiv_incidence'"),
        ('outcomes = [{ statistic = "deaths" }, { statistic = "deaths" }]', "is taken"),
        ('headline = ["hiv_avertd"]', "Did you mean 'hiv_averted'"),
        ("real_population = { hvi = 5 }", "Did you mean 'hiv'"),
        ("horizon = 5", "with a unit"),
        ("draws = 0", "draws"),
        ('goals.g = { statistic = "supressed", year = 2020, at_least = 0.9 }', "mean 'suppressed'"),
        ('goals.g = { statistic = "suppressed", year = 2024, at_least = 0.9 }', "2014 to 2023"),
        ('goals.g = { statistic = "suppressed", year = 2013, at_least = 0.9 }', "2014 to 2023"),
        ('goals.g = { statistic = "suppressed", year = 2020, at_least = 90 }', "0.9 for 90%"),
        ('goals.g = { statistic = "suppressed", year = 2020 }', "exactly one of"),
        ('goals.g = { statistic = "deaths", year = 2020, reduction = 0.5 }', "`since`"),
        ('goals.g = { statistic = "deaths", year = 2020, reduction = 0.5, since = 2009 }', "2010"),
        ('goals.g = { statistic = "deaths", year = 2020, at_mots = 5 }', "mean 'at_most'"),
        ("costs = { discount_rate = 0.03, art_year = -1 }", "costs.art_year"),
        ("costs = { discount_rate = 3, art_year = 1 }", "costs.discount_rate"),
        ("costs = { discount_rate = 0.03, art_yaer = 1 }", "mean 'art_year'"),
        ("costs = { art_year = 1 }", "discount_rate: this key is required"),
        ("costs = { discount_rate = 0 }", "at least one"),
        ('scenarios.x.multiply = { "art.stop_rate" = { normal = [1, 0.1] } }', "bounds = [0, inf]"),
        ('scenarios.x.multiply = { "art.stop_rate" = { uniform = [2, 1] } }', "less than upper"),
        ('scenarios.x.multiply = { "art.stop_rate" = { unifrom = [1, 2] } }', "mean 'uniform'"),
        ('scenarios.x.multiply = { "prep_uptake.at_test" = { uniform = [0, 2] } }', "cap = true"),
        ('scenarios.x.set = { "prep_uptake.at_test" = { uniform = [0, 2] } }', "bounds = [0, 1]"),
        ('amounts.cut.uniform = [0, 1]\nbase.divide = { "art.stop_rate" = "cat" }', "mean 'cut'"),
        ("amounts.cut = 0.5", "amounts.cut: a prior is a table"),
        ('inputs."art.stop_rat".uniform = [0, 1]', "Did you mean 'art.stop_rate'"),
        ('inputs."art.stop_rate" = 0.1', "give a distribution"),
        ('inputs."population.size".integer = [500, 900]', "same in every run"),
        ('sensitivity.parameters = ["art.stop"]', "no number 'art.stop'"),
        ('sensitivity.scenario = "bas"', "Did you mean 'base'"),
    ],
)
def test_refusals_name_the_file_and_the_fix(plan_for, text, said):
    with pytest.raises(InputError, match=rf"^s\.toml: .*{re.escape(said)}"):
        plan_for(text)


def test_one_refusal_lists_every_problem(plan_for):
    with pytest.raises(InputError) as refusal:
        plan_for("""outcomes = ["one"]
            scenarios.x.multiply = { two = 1, three = 1 }
            scenarios.y.set = { "prep_uptake.at_test" = 4 }""")
    lines = str(refusal.value).splitlines()
    assert len(lines) == 4
    assert all(line.startswith("s.toml: ") for line in lines)


def test_a_misspelt_path_stops_the_study_from_loading(town, tmp_path):
    folder = shutil.copytree(town, tmp_path / "town")
    file = folder / "scenarios.toml"
    file.write_text(file.read_text().replace("unlinked", "unlinkd"))
    with pytest.raises(InputError, match=r"scenarios\.toml: scenarios\.more_prep.*unlinked'"):
        load_study(folder)


def test_a_fitted_value_cannot_be_drawn_again(town, tmp_path):
    folder = shutil.copytree(town, tmp_path / "town")
    (folder / "scenarios.toml").write_text('inputs."prep_uptake.at_test".uniform = [0, 1]')
    with pytest.raises(InputError, match=r"inputs: prep_uptake\.at_test is fitted"):
        load_study(folder)


def test_atlanta_has_every_scenario_and_outcome_of_the_published_tables():
    study = load_study("atlanta")
    plan = read_plan(study.scenarios, study.model, study.years, "atlanta")
    with (ROOT / "benchmarks" / "published" / "atlanta.csv").open() as file:
        published = list(csv.DictReader(file))
    assert set(plan.scenarios) == {row["scenario"] for row in published}
    assert len(plan.scenarios) == 43
    assert {row["outcome"] for row in published} <= set(plan.outcomes.by_name)
    assert [step - 66 * 52 for step, _ in events(plan, "joint_3m_50_90")] == [0, 13, 78]


@pytest.mark.parametrize("name", ["scenarios.md", "decisions.md", "programmes.md"])
def test_the_examples_of_the_manual_are_valid(plan_for, name):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    examples = re.findall(r"^```toml[^\n]*\n(.*?)^```", page, re.M | re.S)
    assert examples
    for text in examples:
        assert len(plan_for(text).scenarios) > len(tomllib.loads(text).get("scenarios", {}))


def test_a_scenario_that_is_included_by_two_routes_applies_once(plan_for):
    plan = plan_for("""
        scenarios.half.multiply = { "prep_uptake.at_test" = 0.5 }
        scenarios.again.multiply = { "prep_uptake.at_test" = 0.5 }
        scenarios.left.include = ["half"]
        scenarios.right.include = ["half", "again"]
        scenarios.x.include = ["left", "right"]""")
    assert events(plan) == [(START, {"prep_uptake.at_test": 0.71 / 4})]
    assert len(plan.scenarios["x"].words) == 2


def test_a_bare_number_is_described_with_its_unit(plan_for):
    plan = plan_for('scenarios.x.set = { "prep.review_interval" = 21, "prep_uptake.at_test" = 1 }')
    assert plan.scenarios["x"].words == (
        "prep.review_interval = 21 weeks",
        "prep_uptake.at_test = 1",
    )
