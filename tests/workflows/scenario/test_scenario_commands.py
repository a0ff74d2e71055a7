"""`scenarios` and `sensitivity` on a calibrated run."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from cascadefit.calibration.execution import derive_seed
from cascadefit.errors import CascadefitError, InputError
from cascadefit.model import Simulator
from cascadefit.workflows.cli import main
from cascadefit.workflows.runs import calibrate, open_run
from cascadefit.workflows.scenario import scenarios, sensitivity
from cascadefit.workflows.scenario.branching import BranchingSimulator


def by_draw(run):
    return pd.read_parquet(run / "scenario_draws.parquet").set_index(["scenario", "draw"])


def test_outcomes_follow_their_definitions(town_run, simulated_branches):
    table = scenarios(town_run, progress=False).set_index(["scenario", "outcome"])
    draws = by_draw(town_run)
    base, prep = draws.loc["base"], draws.loc["more_prep"]

    run = open_run(town_run)  # Base is the calibrated model, run on for two more years.
    plain = Simulator(run.study.model, ["hiv_infections@2014", "hiv_infections@2015"], years=6)
    for draw, row in run.draws(3).iterrows():
        yearly = plain(dict(row), derive_seed(run.info["seed"], "branches", draw))
        assert base["hiv_cumulative_infections"][draw] == sum(yearly.values())

    fewer = base["hiv_cumulative_infections"] - prep["hiv_cumulative_infections"]
    assert fewer.sum() > 0
    np.testing.assert_allclose(prep["hiv_averted"], fewer / base["hiv_cumulative_infections"])
    added = prep["prep_person_years"] - base["prep_person_years"]
    np.testing.assert_allclose(prep["hiv_nnt"], (added / fewer).where(fewer > 0, np.inf))
    excess = prep["hiv_cumulative_incidence"] - base["hiv_cumulative_incidence"]
    np.testing.assert_allclose(prep["hiv_impact"], excess * 50, atol=1e-6)
    np.testing.assert_allclose(
        prep["hiv_incidence_reduction"], 1 - prep["hiv_incidence"] / base["hiv_incidence"]
    )
    by_race = draws.filter(like="hiv_cumulative_infections.").sum(axis=1)
    np.testing.assert_allclose(by_race, draws["hiv_cumulative_infections"])
    assert table.loc[("no_art", "suppressed_difference.black"), "upper"] < -0.05
    assert table.loc[("more_prep", "hiv_averted"), "median"] == prep["hiv_averted"].median()


def test_a_users_scenario_that_changes_nothing_differs_by_zero(town_run, simulated_branches):
    file = town_run.parent / "mine.toml"
    file.write_text(
        'scenarios.same.multiply = { "art.stop_rate" = 1, "sti_screening.active_interval" = 2 }'
    )
    table = scenarios(town_run, file=file, draws=2, progress=False)
    described = json.loads((town_run / "scenarios.json").read_text())
    null = table["outcome"].map(
        {name: each["null"] for name, each in described["outcomes"].items()}
    )
    paired = table[null.notna()]
    assert set(paired["scenario"]) == {"base", "same"}
    assert paired[["median", "lower", "upper"]].eq(null.dropna(), axis=0).all(axis=None)
    assert any("No outcome differs" in note for note in described["notes"])


def test_only_what_is_new_is_simulated(town_run, simulated_branches, tmp_path):
    scenarios(town_run, only=["no_art"], draws=2, progress=False)
    first = by_draw(town_run)
    scenarios(town_run, progress=False)
    scenarios(town_run, only=["more_prep"], draws=1, progress=False)
    assert simulated_branches == [
        *[["base", "no_art"]] * 3,  # The second draw runs twice.
        *[["more_prep"]] * 3,
        ["base", "no_art", "more_prep"],
    ]
    simulated_branches.clear()
    file = tmp_path / "mine.toml"
    file.write_text("""
        scenarios.renamed = { from = "1 year", multiply = { "art.stop_rate" = 40 } }
        scenarios.no_art = { from = "1 year", multiply = { "art.stop_rate" = 41 } }""")
    scenarios(town_run, file=file, draws=2, progress=False)
    assert simulated_branches == [["no_art"]] * 3
    pd.testing.assert_frame_equal(by_draw(town_run).loc["renamed"], first.loc["no_art"])


def test_another_seed_gives_other_draws_and_loses_none(town_run, simulated_branches):
    tables = [
        scenarios(town_run, only=["base"], draws=1, seed=seed, progress=False)
        for seed in (None, 2, 1, 2)
    ]
    assert len(simulated_branches) == 2
    assert not tables[0].equals(tables[1])
    assert tables[0].equals(tables[2]) and tables[1].equals(tables[3])


def test_a_model_that_changed_since_the_calibration_is_noted(town_run, simulated_branches):
    def notes():
        scenarios(town_run, only=["base"], draws=1, progress=False)
        return " ".join(json.loads((town_run / "scenarios.json").read_text())["notes"])

    assert "code has changed" not in notes()
    info = json.loads((town_run / "run.json").read_text())
    (town_run / "run.json").write_text(json.dumps(info | {"code_digest": "older"}))
    assert "code has changed" in notes()


def test_an_interrupted_call_resumes_on_dask_to_the_same_result(
    town_run, simulated_branches, monkeypatch, capsys
):
    whole = scenarios(town_run, progress=False).to_csv(index=False)
    (town_run / "journals" / "branches.journal").unlink()
    working = BranchingSimulator.__call__
    simulated_branches.clear()

    def interrupted(self, parameters, seed):
        if simulated_branches:
            raise KeyboardInterrupt
        return working(self, parameters, seed)

    monkeypatch.setattr(BranchingSimulator, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        scenarios(town_run, progress=False)
    (town_run / "scenarios.csv").unlink()
    monkeypatch.undo()
    code = main(["scenarios", str(town_run), "--workers", "1"])
    printed, said = capsys.readouterr()
    assert code == 0, said
    assert "9 to simulate, 3 already" in said
    assert "hiv_averted" in printed
    assert (town_run / "scenarios.csv").read_text().splitlines() == whole.splitlines()


def test_a_failed_draw_is_left_out_reported_and_tried_again(
    town_run, simulated_branches, monkeypatch
):
    working = BranchingSimulator.__call__
    doomed = {derive_seed(1, "branches", 0)}

    def failing(self, parameters, seed):
        if seed in doomed:
            raise ValueError("bad luck")
        return working(self, parameters, seed)

    monkeypatch.setattr(BranchingSimulator, "__call__", failing)
    with pytest.raises(CascadefitError, match=r"Every draw failed.*bad luck"):
        scenarios(town_run, only=["no_art"], draws=1, progress=False)
    scenarios(town_run, only=["no_art"], draws=2, progress=False)
    assert list(by_draw(town_run).index) == [("base", 1), ("no_art", 1)]
    assert "bad luck" in " ".join(json.loads((town_run / "scenarios.json").read_text())["notes"])
    doomed.clear()
    assert scenarios(town_run, only=["no_art"], draws=2, progress=False)["draws"].max() == 2


def test_bad_requests_are_refused_before_anything_runs(town_run, simulated_branches):
    with pytest.raises(InputError, match="Did you mean 'no_art'"):
        scenarios(town_run, only=["no_arts"])
    with pytest.raises(InputError, match="once for each"):
        scenarios(town_run, only=["no_art,more_prep"])
    with pytest.raises(InputError, match="draws"):
        scenarios(town_run, draws=0)
    with pytest.raises(InputError, match="0 or more"):
        scenarios(town_run, seed=-1)
    with pytest.raises(InputError, match=r"absent\.toml"):
        scenarios(town_run, file=town_run / "absent.toml")
    with pytest.raises(InputError, match="compares a scenario with base"):
        sensitivity(town_run, outcome="hiv_averted")
    assert not simulated_branches


def test_sensitivity_ranks_a_real_lever_above_an_idle_one(town_run, simulated_branches):
    lever, idle = sensitivity(town_run, draws=2, progress=False).to_dict("records")
    assert lever["parameter"] == "art.stop_rate"
    assert lever["high_change"] < 0 < lever["low_change"]
    assert (idle["low_change"], idle["high_change"], idle["swing"]) == (0, 0, 0)
    drivers = pd.read_csv(town_run / "sensitivity_drivers.csv")
    assert set(drivers["parameter"]) == {"hiv_transmission.scale.black", "prep_uptake.at_test"}
    assert drivers["correlation"].between(drivers["lower"], drivers["upper"]).all()
    assert (town_run / "plots" / "tornado.png").stat().st_size


def test_sensitivity_of_an_effect_varies_base_too(town_run, simulated_branches):
    file = town_run.parent / "mine.toml"
    file.write_text('scenarios.same = {}\nsensitivity = { scenario = "same", burn_in = true }')
    table = sensitivity(town_run, file=file, draws=1, progress=False)
    assert set(table["parameter"]) == set(open_run(town_run).study.priors)
    assert (table["outcome"] == "hiv_averted").all()
    assert not table[["reference", "low", "high"]].any(axis=None)


def test_sensitivity_passes_over_the_priors_of_a_trend(town, tmp_path, in_process):
    study = shutil.copytree(town, tmp_path / "study")
    with (study / "model.toml").open("a") as model:
        model.write('[trends.t]\nmultiply = "art.stop_rate"\nknots = { 2011 = 1, latest = 2 }')
    (study / "scenarios.toml").write_text('horizon = "1 year"')
    priors = {"trends.t.knots.latest": {"uniform": [1, 3]}}
    with in_process():
        run = calibrate(study, tmp_path / "run", priors=priors, progress=False)
        table = sensitivity(run, draws=1, progress=False)
    assert set(table["parameter"]) == {"hiv_transmission.scale.black", "prep_uptake.at_test"}
    notes = json.loads((run.path / "sensitivity.json").read_text())["notes"]
    assert sum("cannot be varied" in note for note in notes) == 2
