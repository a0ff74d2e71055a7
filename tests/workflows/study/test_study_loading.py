"""Loading a study: inheritance, options, priors, stages and refusals."""

import json

import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.study import Study, init_study, list_studies, load_study, preview_targets

STAGED = """
[priors]
rate = { uniform = [0, 1] }
late = { uniform = [2, 4] }
[[stages]]
name = "first"
[[stages]]
name = "second"
parameters = ["late"]
targets = ["late"]
[quick.stages.second]
max_simulations = 40
"""


def test_a_study_extends_another_and_overrides_a_few_values(own, write):
    own(
        """
        title = "Parent"
        seed = 7
        [set]
        fixed = 2
        [priors]
        a = { uniform = [0, 1], label = "First" }
        group.b = { normal = [0, 1] }
        c = { uniform = [0, 1] }
        [calibration]
        method = "abc"
        max_simulations = 900
        """
    )
    child = write(
        {
            "child/study.toml": """
            extends = "../own"
            [priors]
            "group.b" = { uniform = [5, 6] }
            c = false
            [calibration]
            max_simulations = 100
            """
        }
    )
    study = load_study(child)
    assert (study.name, study.title, study.seed, study.labels["a"]) == (
        "child",
        "child",
        7,
        "First",
    )
    assert {name: p.support for name, p in study.priors.items()} == {"a": (0, 1), "group.b": (5, 6)}
    assert (study.settings.method, study.settings.max_simulations) == ("abc", 100)
    assert study.stages()[0].simulator({"a": 1, "group.b": 5}, 0)["total"] == 8


def test_options_come_last_and_a_set_value_loses_its_prior(own):
    folder = own(
        """
        [priors]
        a = { uniform = [0, 1] }
        b = { uniform = [0, 1] }
        [quick.calibration]
        max_simulations = 50
        population = 25
        """
    )
    values = {"b": "0.25", "calibration.max_simulations": "70", "calibration.method": "abc"}
    study = load_study(folder, quick=True, set=values, seed=3)
    assert (list(study.priors), study.seed, study.settings.method) == (["a"], 3, "abc")
    assert (study.settings.max_simulations, study.settings.population) == (70, 25)
    assert study.own_simulator()({"a": 1}, 0)["total"] == 1.25
    with pytest.raises(InputError, match="no such prior"):
        load_study(folder, set={"bb": 1})


def test_quick_without_a_table_lowers_the_budget(own):
    assert load_study(own(), quick=True).settings.max_simulations == 600


def test_one_prior_sets_several_values(own):
    study = load_study(
        own("[priors]\np = { beta = [2, 2], sets = { a = 1, b.c = 3, d = { odds = 4 } } }")
    )
    # Odds of 1 to 4, times 4, are even.
    assert study.model_values({"p": 0.2}) == pytest.approx({"a": 0.2, "b.c": 0.6, "d": 0.5})


def test_stages(own):
    folder = own(STAGED, {"t.csv": "measure,value,sd\ntotal,1,1\nlate,3,1\n"})
    text = (folder / "study.toml").read_text().replace("targets = [{", 'targets = "t.csv" # ', 1)
    (folder / "study.toml").write_text(text)
    first, second = load_study(folder, quick=True).stages()
    assert (list(first.priors), [t.name for t in first.targets]) == (["rate"], ["total"])
    assert (list(second.priors), second.max_simulations) == (["late"], 40)
    assert first.simulator({"rate": 0.5}, 0)["late"] == 3  # The median, until its own stage.
    assert second.simulator({"rate": 0.5, "late": 2.5}, 0)["total"] == 3


def test_a_saved_study_needs_no_files_and_runs_no_code_until_asked(own, tmp_path):
    marker = tmp_path / "ran"
    code = f"open({str(marker)!r}, 'w').close()\ndef simulate(p, seed): return {{'total': seed}}"
    folder = own("[priors]\nrate = { normal = [0, 1], bounds = [0, inf] }", {"my_model.py": code})
    text = json.dumps(load_study(folder).to_dict(), allow_nan=False)
    assert str(folder) not in text
    (folder / "my_model.py").unlink()
    study = Study.from_dict(json.loads(text))
    assert json.dumps(study.to_dict()) == text
    assert not marker.exists()
    assert study.stages()[0].simulator({"rate": 1}, 5) == {"total": 5}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[prior]", "prior: unknown key. Did you mean 'priors'"),
        ("[calibration]\nmax_simulation = 5", "Did you mean 'max_simulations'"),
        ("[calibration]\nseed = 5", "top of the file"),
        ("[cluster.slurm]\njobs = 1\ncores = 1\nmemory = '1 GB'\nqeue = 'a'", "'queue'"),
        ('seed = "1"', "seed: must be a whole number"),
        ("format_version = 2", "Upgrade"),
        ("title = \u201cCity\u201d", "line 4.*curly quotes"),
        ('model = "model.toml"', "either `model` or `simulator`"),
        ('extends = "."', "in a circle"),
        ('extends = "atlnta"', "Did you mean 'atlanta'"),
        ("x = " + "[" * 30 + "]" * 30, "nesting"),
        ("x = " + "[" * 3000, "nesting"),
        ("[priors]\nrate = 0.5", "rate.*not a prior"),
        ("[priors]\nrate = { unifrom = [0, 1] }", "Did you mean 'uniform'"),
        ("[priors]\nweight = { uniform = [0, 1] }", "column of the results"),
        ("[priors]\np = { normal = [0, 1], sets = { a = { odds = 2 } } }", "between 0 and 1"),
        ("[priors]\na = { beta = [1, 1] }\np = { beta = [1, 1], sets = ['a'] }", "already set"),
        (STAGED, "'late' matches none of the study's targets"),
        ("[[stages]]\nname = '../up'", "letters, digits"),
    ],
)
def test_refusals_name_the_file_and_the_cause(own, more, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_study(own(more))
    assert "study.toml" in str(refusal.value)


def test_every_problem_is_listed_at_once(city):
    folder = city(
        """
        targets = [{ measure = "supressed", value = 0.5 }]
        [set]
        population.size = -5
        [priors]
        "art.strat_rate.black" = { uniform = [0.1, 0.2] }
        [calibration]
        method = "magic"
        """
    )
    with pytest.raises(InputError) as refusal:
        load_study(folder)
    for cause in ("'suppressed'", "population.size", "'art.start_rate.black'", "'magic'"):
        assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ('[priors]\n"prep_uptake.at_test" = { normal = [0.5, 0.1] }', r"bounds = \[0, 1\]"),
        ('[priors]\n"prep_uptake.at_test" = { uniform = [0.5, 1.1] }', "valid range"),
        (
            "[priors]\nng_transmission = { uniform = [0, 0.6], sets.ng.acquisition.rectal = 2 }",
            r"bounds = \[0, 0.5\]",
        ),
        ('[priors]\n"attributes.race.black" = { uniform = [0.3, 0.6] }', "would be refused"),
        ("[set]\nattributes.race.black = 0.9", "attributes.race"),
        ('[set]\n"art.restart_rate" = "3 days"', "art.restart_rate"),
        ('targets = [{ measure = "suppressed", race = "Asian", value = 0.5 }]', "does not measure"),
        ('targets = [{ measure = "suppressed", year = 2150, value = 0.5 }]', "outside the run"),
    ],
)
def test_the_model_judges_priors_values_and_targets(city, more, cause):
    with pytest.raises(InputError, match=cause):
        load_study(city(more))


def test_a_prior_on_a_count_gives_whole_numbers(city):
    study = load_study(city('[priors]\n"population.size" = { uniform = [500, 900] }'))
    assert study.model_values({"population.size": 700.6}) == {"population.size": 701}


def test_a_change_of_unit_under_a_prior_is_pointed_out(city):
    study = load_study(city('[set]\n"art.start_rate.black" = "9 / year"'))
    assert any("9 / year" in note and "outside the prior" in note for note in study.notes)


def test_a_stage_whose_target_the_user_lacks_is_left_out(write):
    folder = write({"t.csv": "measure,race,year,value\nsuppressed,Black,2022,55%\n"})
    study = load_study("atlanta", targets=folder / "t.csv", set={"time.final_year": "2022"})
    assert [(t.name, t.kind) for t in study.targets] == [("suppressed.black@2022", "share")]
    assert "prep_uptake.at_test" not in study.priors
    assert any("stage prep" in note for note in study.notes)
    assert not any(str(folder) in note for note in study.notes)


@pytest.mark.parametrize("name", list_studies()["name"])
def test_init_gives_the_same_study_under_a_new_title(name, tmp_path):
    where = {"State": "Ohio"} if name == "us-state" else None
    folder = init_study(tmp_path / "my-city", name, where=where)
    studies = load_study(folder), load_study(name, where=where)
    assert len({each._identity().digest for each in studies}) == 1  # So simulations can be reused.
    copy, original = (each.to_dict() for each in studies)
    assert copy["title"] == "Ohio: " * bool(where) + "my-city"
    for key in ("priors", "targets", "model", "simulator", "scenarios", "stages"):
        assert copy[key] == original[key]
    assert preview_targets(folder / "study.toml", study=folder).targets
    with pytest.raises(InputError, match="not empty"):
        init_study(folder, name)


def test_init_keeps_paths_that_leave_the_folder(own, write, tmp_path):
    own()
    child = write({"child/study.toml": 'extends = "../own"'})
    assert list(load_study(init_study(tmp_path / "deep" / "er", child)).priors) == ["rate"]


def test_preview_knows_the_measures_of_a_study_beside_the_file(own, city, write):
    folder = own(files={"t.csv": "measure,value,sd\nR0,-2.5,1\n"})
    assert preview_targets(folder / "t.csv").targets[0].name == "R0"
    alone = write({"alone/t.csv": "measure,value,sd\ndeaths,25,1\n"})
    with pytest.raises(InputError, match="unknown measure 'deaths'"):
        preview_targets(alone / "t.csv")
    assert preview_targets(alone / "t.csv", study=city()).targets[0].value == 25


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(own, encoding):
    file = own('title = "S\u00e3o Paulo"') / "study.toml"
    file.write_bytes(file.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_study(file).title == "S\u00e3o Paulo"


def test_an_unknown_code_page_is_pointed_out(own):
    file = own('title = "\u041e\u0434\u0435\u0441\u0430"') / "study.toml"
    file.write_bytes(file.read_text(encoding="utf-8").encode("cp1251"))
    assert "save it as UTF-8" in load_study(file).notes[0]


def test_a_city_whose_means_leave_black_men_no_partners_is_warned():
    shares = {"black": 0.02, "hispanic": 0.25, "white": 0.73}
    notes = load_study("atlanta", set={"attributes.race": shares}).notes
    (main,) = (note for note in notes if note.startswith("warning") and "networks.main" in note)
    assert f"is {(0.396 - 0.98 * 0.408) / 0.02 / 0.396:.2g} times the mean" in main


def test_a_later_stage_watches_only_what_it_measures_alike():
    rows = {
        "measure": ["suppressed", "hiv_prevalence", "prep_coverage"],
        "year": [None, 2013, None],
    }
    study = load_study("atlanta", targets=pd.DataFrame(rows).assign(value=0.3), quick=True)
    assert [target.name for target in study.stages()[1].watched] == ["hiv_prevalence@2013"]
