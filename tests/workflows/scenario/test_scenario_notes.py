"""A scenario does what it says, or says otherwise."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cascadefit import InputError
from cascadefit.workflows.cli import main
from cascadefit.workflows.reporting.answers import answers
from cascadefit.workflows.reporting.projections import Projections
from cascadefit.workflows.scenario.inheriting import plan_of
from cascadefit.workflows.scenario.overtaken import after_the_data
from cascadefit.workflows.scenario.plan import read_plan, read_window
from cascadefit.workflows.scenario.schema import ScenariosFile
from cascadefit.workflows.study import load_study

RETURN = "action = 'link_to_care'\nshare = 0.5\n"
DOXY = "add.doxy_pep = { uptake = 1, relative_risk = { ng = 1, ct = 1 } }\n"
SHOTS = "[scenarios.a.add.shots]\nkind = 'prep_product'\nshare = 0\nstop_rate = '0 / year'\n"
COSTS = "[costs]\ndiscount_rate = 0\nart_year = 1\n"
HALF = "multiply.art.stop_rate = 0.5\n"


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
        ("set.prep.stop_rate = 0.3", "is read as 0.3 / week"),
        (f"{RETURN}for = '1 year'", "link_to_care is done once"),
        (
            "who = 'black'\nchanges = [{ who = 'on_art', action = 'stop_art', share = 0.1 }]",
            'who = "on_art" replaces the scenario\'s "black"',
        ),
        (f"{SHOTS}relative_risk = 0.96", "prevents only 4% of infections"),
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
        "scenarios.a.set = { prep.stop_rate = '0.3 / year', art.stop_rate = 0 }",
        f"[scenarios.a]\n{HALF}[scenarios.b]\ninclude = ['a']\nfrom = 2016\n{HALF}",
        "[scenarios.a]\nwho = 'black'\n[[scenarios.a.changes]]\nwho = 'Black and on_art'\n" + HALF,
        f"real_population = 9000\n{COSTS}[scenarios.a]\n{RETURN}from = 2016\nyearly_cost = 1",
        "groups.young = 'black and age < 35'",
    ],
)
def test_a_change_that_does_what_it_says_has_no_note(plan_for, text):
    plan = plan_for(text)
    assert not list(plan.notes(plan.scenarios))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("from = 2018", "`from` will not apply to a"),
        (f"who = 'black'\n{HALF}", "`who` will not apply to a"),
        (f"yearly_cost = 1\n{COSTS}", "paid from 2014 to 2024, but the changes hold from 2016"),
        (RETURN + COSTS, "reaching men costs nothing"),
        (DOXY + COSTS, "doxy_pep costs nothing"),
        (COSTS + "prices.on_art = 1", "on_art is added to that for years of ART"),
        (COSTS + "after_horizon = { with_hiv = 1, on_art = 2 }", "with_hiv is added to that for"),
        ("[costs]\ndiscount_rate = 0\nprices = { hiv_infections = 9, with_hiv = 1 }", "twice"),
        ("[groups]\nlost = 'black and out_of_care'", "and not those that they pass on"),
    ],
)
def test_keys_that_combine_otherwise_than_they_seem_to_are_noted(plan_for, text, note):
    plan = plan_for(f"[scenarios.a]\nfrom = 2016\n{HALF}[scenarios.b]\ninclude = ['a']\n{text}")
    assert any(note in each for each in plan.notes(plan.scenarios))


def test_an_action_can_start_the_men_that_it_selects_on_the_product_added_with_it(plan_for):
    text = "[scenarios.a]\naction = 'start_prep'\nwho = 'black'\nshare = 0.1\nproduct = 'shots'\n"
    model = plan_for(f"{text}{SHOTS}relative_risk = 0").model
    assert model.sections["action 0 of a"].who == "black"


def test_scenarios_can_start_in_a_calendar_year(plan_for):
    window = plan_for("start = 2016\nhorizon = 2020").window
    assert (window.start, window.end) == (6 * 52, 10 * 52)
    with pytest.raises(InputError, match="start: a bare number is a calendar year"):
        plan_for("start = 5")


def test_a_studys_dates_that_its_targets_have_overtaken_are_noted(town, tmp_path):
    folder = shutil.copytree(town, tmp_path / "town", ignore=shutil.ignore_patterns("run"))
    file, goal = folder / "scenarios.toml", "{ statistic = 'suppressed', at_least = 0.9, year"
    file.write_text(
        f"goals.past = {goal} = 2013 }}\ngoals.later = {goal} = 2015 }}\n"
        f"[scenarios.a]\nfrom = 2013\n{HALF}[scenarios.b]\nfrom = 2016\n{HALF}"
    )
    run = SimpleNamespace(study=load_study(folder))
    plan = plan_of(run, None, notes := [])
    assert [plan.window.calendar(plan.changes(x)[0].begins) for x in "ab"] == [2014, 2016]
    assert list(plan.goals) == ["later"]
    assert "changes of a begin then, and not in 2013" in notes[0].message
    assert "goals past are left out" in notes[1].message
    file.write_text(f"[scenarios.a]\nfrom = 2013\n{HALF}")
    with pytest.raises(InputError, match=r"2013 is before the scenarios start.*start = 2013"):
        plan_of(run, file, [])
    file.write_text(f"[scenarios.a]\nfrom = 2\n{HALF}")
    with pytest.raises(InputError, match="a bare number is a calendar year"):
        load_study(folder)


def test_the_bundled_policies_start_after_the_data():
    study = load_study("us-state", where={"State": "Georgia"})
    for last_year, opens in {2023: 2026, 2025: 2026, 2027: 2028}.items():
        years = last_year + 1 - study.model.first_year
        written, notes = after_the_data(study.scenarios, study.model, years)
        assert written["start"] == written["scenarios"]["adap_ends"]["from"] == opens
        assert len(notes) == 2 * (opens > 2026)
        window = read_window(ScenariosFile.model_validate(written), study.model, years)
        assert window.calendar(window.start) == opens


def test_the_command_prints_a_groups_effect_and_notes_what_did_nothing(
    town_run, simulated_branches, tmp_path, capfd
):
    (file := tmp_path / "s.toml").write_text(
        "draws = 2\nhorizon = '1 year'\ngroups = { young = 'age < 35', both = 'black and white' }\n"
        f"[scenarios.back]\n{RETURN}[scenarios.futile]\nwho = 'hiv_negative'\n{HALF}"
    )
    assert main(["scenarios", str(town_run), "--file", str(file)]) == 0
    out, err = (" ".join(each.split()) for each in capfd.readouterr())
    assert "back: link_to_care for a share of 0.5 of men" in out
    assert "back hiv_averted.young" in out and "back place_men_reached" in out
    assert "base hiv_averted" not in out and "start of 2014 to that of 2015" in out
    assert "No outcome differs from base, in any draw, for futile." in err
    assert "Nobody is in the group both" in err and "group young" not in err
    projections = Projections(town_run)
    assert "In the group young, it" in " ".join(each.message for each in answers(projections))
    assert main(["scenarios", str(town_run), "--file", str(file), "--only", "back"]) == 0
    assert "replace the folder's earlier ones, of futile" in " ".join(
        capfd.readouterr().err.split()
    )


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
