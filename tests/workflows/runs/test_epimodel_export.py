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
    code, _, said = cli(*words, "--draws", 12, "--at", 53, "--name", "rate=act.rate_2")
    table = folder.read_table(out)
    assert (code, "EpiModel" in said) == (0, False)
    assert list(table) == [".scenario.id", ".at", "act.rate_2", "shift"]
    assert table[".scenario.id"].is_unique and set(table[".at"]) == {53}
    assert table.iloc[:, 2:].to_numpy().tolist() == run.draws(12).to_numpy().tolist()
    assert "--name act_rate=act.rate" in cli(*words, "--name", "rate=act_rate")[2]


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
