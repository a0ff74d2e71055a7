"""The posterior as EpiModel's table of scenarios, and names that a spreadsheet would run."""

import pandas as pd
import pytest

import cascadefit
from cascadefit.workflows.runs import folder
from cascadefit.workflows.runs.epimodel import scenario_table


def test_each_draw_is_a_scenario_under_the_users_names(undisturbed, tmp_path, cli):
    run, out = undisturbed[1], tmp_path / "scenarios.csv"
    words = ["export", run.path, "--out", out, "--epimodel"]
    assert cli(*words)[0] == 0
    assert pd.read_csv(out).shape == (100, 4)
    code, _, said = cli(*words, "--draws", 12, "--at", 53, "--name", "rate=act.rate")
    table = folder.read_table(out)
    assert (code, "EpiModel" in said) == (0, False)
    assert list(table) == [".scenario.id", ".at", "act.rate", "shift"]
    assert table[".scenario.id"].is_unique and set(table[".at"]) == {53}
    assert table.iloc[:, 2:].to_numpy().tolist() == run.draws(12).to_numpy().tolist()
    assert "--name rate=act.rate" in cli(*words, "--name", "rate=act_rate")[2]


def columns_for(fitted, fixed, names=None):
    priors = {name: {"uniform": [0, 1]} for name in fitted}
    study = cascadefit.load_study(lambda p, seed: {}, priors=priors, set=fixed)
    table = scenario_table(pd.DataFrame([dict.fromkeys(fitted, 0.5)]), study, names or {}, 1)
    return list(table.iloc[0].items())[2:]


def test_a_vector_gets_its_fixed_places_and_other_fixed_values_are_named(caplog):
    caplog.set_level("INFO", "cascadefit")
    found = columns_for(
        ["act.rate_2"], {"act.rate_3": 3, "first": 1, "n": 9}, {"first": "act.rate"}
    )
    assert found == [("act.rate", 1), ("act.rate_2", 0.5), ("act.rate_3", 3)]
    assert "act.rate (3 places)" in caplog.text and "gives them one: n." in caplog.text


def test_names_become_ones_that_epimodel_allows(caplog):
    caplog.set_level("INFO", "cascadefit")
    found = columns_for(["art.stop_rate", "a_01", "2nd_line", "b_c_1"], {})
    assert [name for name, _ in found] == ["art.stop.rate", "a.01", "X2nd.line", "b.c_1"]
    assert "art.stop_rate is art.stop.rate" in caplog.text


@pytest.mark.parametrize(
    ("fitted", "fixed", "cause"),
    [
        (["act.rate_2"], {}, "nothing gives act.rate_1"),
        (["act.rate_1"], {"act.rate_3": 1}, "nothing gives act.rate_2"),
        (["act.rate"], {"act.rate_1": 1}, "two columns"),
        (["a_b", "a.b"], {}, "two columns"),
        (["random_params"], {}, "for itself"),
    ],
)
def test_a_table_that_epimodel_would_misread_is_refused(fitted, fixed, cause):
    with pytest.raises(cascadefit.InputError, match=cause):
        columns_for(fitted, fixed)


def test_a_users_model_gets_the_values_that_a_prior_sets():
    priors = {"both": {"uniform": [0, 1], "sets": {"low": 1, "high": 2}}}
    study = cascadefit.load_study(lambda p, seed: {}, priors=priors)
    table = scenario_table(pd.DataFrame({"both": [0.25]}), study, {}, 1)
    assert table.to_dict("records") == [
        {".scenario.id": "draw_1", ".at": 1, "low": 0.25, "high": 0.5}
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"epimodel": True, "names": {"rat": "x"}}, "Did you mean 'rate'"),
        ({"epimodel": True, "names": {"rate": "shift"}}, "two columns"),
        ({"epimodel": True, "at": -1}, "whole number"),
        ({"names": {"rate": "x"}}, "Add --epimodel"),
    ],
)
def test_a_bad_mapping_is_refused(undisturbed, tmp_path, options, cause):
    with pytest.raises(cascadefit.InputError, match=cause):
        cascadefit.export(undisturbed[1], tmp_path / "out.csv", **options)


def test_the_users_own_scenarios_are_not_overwritten(undisturbed, tmp_path):
    (tmp_path / "mine.csv").write_text(".scenario.id,.at,inf.prob\nbase,1,0.5\n")
    with pytest.raises(cascadefit.InputError, match="not an earlier export"):
        cascadefit.export(undisturbed[1], tmp_path / "mine.csv", epimodel=True)


def test_the_guard_against_formulas_stays_in_the_file(tmp_path):
    table = pd.DataFrame({"target": ["=1+1", "-x"], "=1+1": [1, 2]})
    folder.write_table(tmp_path / "fit.csv", table)
    assert (tmp_path / "fit.csv").read_text().startswith("target,'=1+1\n'=1+1,")
    assert folder.read_table(tmp_path / "fit.csv").to_dict("list") == table.to_dict("list")
