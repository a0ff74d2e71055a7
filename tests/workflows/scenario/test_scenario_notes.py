"""A scenario does what it says, or says otherwise."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from cascadefit.workflows.scenario.inheriting import plan_of
from cascadefit.workflows.scenario.plan import read_plan
from cascadefit.workflows.study import load_study


def test_a_factor_on_a_table_leaves_its_dates_alone(plan_for):
    plan = plan_for("scenarios.a.multiply = { prep_uptake = 1.1, '*.begins' = 1 }")
    swept = [each.path for each in plan.changes("a") if each.amount == 1.1]
    assert "prep_uptake.at_test" in swept and "prep_uptake.begins" not in swept
    assert "prep_uptake.begins" in [each.path for each in plan.changes("a")]
    assert "prep_uptake.begins" not in plan.paths("prep_uptake")


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ("multiply.prep_uptake = 1.1", "leaves prep_uptake.begins alone"),
        ("multiply.art = 1.1", "'art' changes all of art.start_rate, art.stop_rate"),
        ('divide."hiv_testing.*" = 2', "hiv_testing.window"),
        ("multiply.prep_uptake.begins = 3", "from the year 2012 to 2016. What had already begun"),
        ('set.prep_uptake.begins = "1 year"', "counted from the model's first step"),
        ("set.attributes.prep_adherence.low = 0", "only the men who enter afterwards"),
        ("set.attributes.prep_adherence.low = 0", "depends on it: hiv_transmission.on_prep."),
        ("multiply.acts.both_ways = 2", "acts.both_ways is 0, so a factor leaves it"),
    ],
)
def test_a_change_that_misleads_is_noted_wherever_it_is_included(plan_for, change, note):
    plan = plan_for(f"[scenarios.a]\n{change}\n[scenarios.b]\ninclude = ['a']")
    assert any(each.startswith("In a, b: ") and note in each for each in plan.notes(plan.scenarios))


@pytest.mark.parametrize(
    "text",
    [
        "scenarios.a.multiply = { art.stop_rate = 2, '*.treated' = 0.5 }",
        "scenarios.a.multiply.prep_uptake = { at_test = 0.5, unlinked = 0.5 }",
        "start = '0 years'\nscenarios.a.set.attributes.prep_adherence.low = 0",
        "base.set.acts.both_ways = 0.1\nscenarios.a.multiply.acts.both_ways = 2",
    ],
)
def test_a_change_that_does_what_it_says_has_no_note(plan_for, text):
    plan = plan_for(text)
    assert not list(plan.notes(plan.scenarios))


def test_a_process_says_which_of_its_values_act_on_entry():
    study = load_study("chicago")
    written = {"scenarios": {"a": {"set": {"partnerships.without_desire": 0.5}}}}
    (note,) = read_plan(written, study.model, study.years, "s.toml").notes(["a"])
    assert "partnerships.without_desire acts when a man enters" in note


SETTINGS = {
    "horizon": 2018,
    "read_at": 2016,
    "headline": ["hiv_averted", "suppressed"],
    "goals": {
        name: {"statistic": "suppressed", "year": year, "at_least": 0.9}
        for name, year in (("soon", 2015), ("late", 2017))
    },
}


@pytest.mark.parametrize(
    ("text", "goals", "read_at", "said"),
    [
        ("horizon = 2018", ["soon", "late"], 2016, []),
        ("horizon = '4 years'\nstart = '4 years'", ["soon", "late"], 2016, []),
        ("horizon = 2020", ["soon", "late"], 2020, ["read_at"]),
        ("horizon = 2017", ["soon"], 2017, ["read_at", "goals late are left out"]),
        ("outcomes = ['prep_use']", ["soon", "late"], 2016, ["no suppressed"]),
    ],
)
def test_the_studys_settings_stay_unless_a_note_says_why(
    town, tmp_path, text, goals, read_at, said
):
    run = SimpleNamespace(study=replace(load_study(town), scenarios=SETTINGS))
    (tmp_path / "s.toml").write_text(text)
    plan = plan_of(run, tmp_path / "s.toml", notes := [])
    assert list(plan.goals) == goals and plan.window.calendar(plan.read_at) == read_at
    assert all(words in each.message for words, each in zip(said, notes, strict=True))
    assert plan.headline == SETTINGS["headline"][: 1 if "outcomes" in text else 2]
