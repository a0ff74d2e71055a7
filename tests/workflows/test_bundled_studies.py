"""Every bundled study loads and runs, and `simulate` and `network` do their jobs."""

import numpy as np
import pandas as pd
import pytest

import cascadefit
from cascadefit.model import Simulator
from cascadefit.workflows.scenario.plan import read_plan

SCENARIOS = {
    "atlanta": ["distancing_25", "sti_treatment_90", "joint_18m_50_90", "joint_3m_90_25"],
    "atlanta-2017": ["coverage_20", "coverage_80", "compensation_100", "screening_12m"],
    "atlanta-2017-as-run": ["coverage_20", "coverage_80", "compensation_100", "screening_12m"],
    "houston": ["prep_random", "prep_discordant", "prep_eigenvector", "medicaid_1", "medicaid_3"],
    "baltimore": [
        "prep_at_diagnosis",
        "prep_at_screening",
        "prep_untargeted",
        "expanded_screening",
    ],
    "chicago": ["no_race_mixing", "equal_prevalence", "no_sti_effect", "outside_risk_0"],
    "georgia": ["testing", "retention", "prep", "all_three"],
}
SMALL = {"population.size": 1500, "time.years": 4}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_study_measures_its_targets_and_has_its_scenarios(name):
    study = cascadefit.load_study(name, quick=True)
    stage = study.stages()[0]
    found = stage.simulator({key: float(prior.ppf(0.5)) for key, prior in stage.priors.items()}, 1)
    assert np.isfinite([found[target.name] for target in stage.targets]).all()
    plan = read_plan(study.scenarios, study.model, study.years, name)
    assert set(SCENARIOS[name]) <= set(plan.scenarios)
    assert cascadefit.load_study(name).settings.max_simulations > study.settings.max_simulations


def test_simulate_runs_each_set_and_writes_its_years(tmp_path):
    sets = pd.DataFrame({"ng_transmission": [0.0, 0.4], "attributes.race.black": [0.6, 0.5]})
    sets["attributes.race.white"] = 0.954 - sets["attributes.race.black"]
    summary = cascadefit.simulate(
        "atlanta", tmp_path, parameters=sets, replicates=2, set=SMALL, workers=1
    )
    assert summary[["set", "replicate"]].to_numpy().tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    assert summary["seed"].is_unique and list(summary["ng_incidence"] > 20) == [
        False,
        False,
        True,
        True,
    ]

    model = cascadefit.load_study("atlanta", set=SMALL).model
    values = sets.iloc[1].drop("ng_transmission").to_dict()
    values |= {"ng.acquisition.urethral": 0.4, "ng.acquisition.rectal": 0.5 / 1.1}
    direct = Simulator(model, ["hiv_prevalence"])(values, int(summary["seed"][3]))
    series = pd.read_csv(tmp_path / "series.csv").query("set == 2 and replicate == 2")
    assert list(series["year"]) == [2010, 2011, 2012, 2013]
    assert series["hiv_prevalence"].iloc[-1] == pytest.approx(direct["hiv_prevalence"])
    assert pd.read_csv(tmp_path / "summary.csv")["hiv_prevalence"][3] == pytest.approx(
        direct["hiv_prevalence"]
    )


def test_network_writes_its_table_and_plot(tmp_path):
    table = cascadefit.network("atlanta", tmp_path, set=SMALL).set_index(["layer", "statistic"])
    assert table.loc[("casual", "mean_degree"), "target"] == 0.541
    assert table.loc[("onetime", "contact_rate"), "simulated"] == pytest.approx(0.076, rel=0.2)
    assert table.loc[("all", "forbidden_ties"), "simulated"] == 0
    assert {file.name for file in tmp_path.iterdir()} == {
        "network.csv",
        "network.png",
        "network.svg",
    }
    with pytest.raises(cascadefit.InputError, match="nothing to compare"):
        cascadefit.network("sir")


@pytest.mark.parametrize("name", ["atlanta", "houston", "baltimore", "chicago"])
def test_a_fresh_worker_compiles_before_its_time_limit_runs(monkeypatch, name):
    from cascadefit.model.runtime import compiling

    model = cascadefit.load_study(name, quick=True).model
    simulator = Simulator(model, model.statistics(), years=4)
    monkeypatch.setattr(compiling, "_entry_points", {})
    simulator.load()
    loaded = set(compiling._entry_points)
    simulator({}, 1)
    assert loaded and set(compiling._entry_points) == loaded


@pytest.mark.parametrize("name", cascadefit.list_studies()["name"])
def test_a_bundled_study_loads_without_a_warning(name):
    study = cascadefit.load_study(name, where={"State": "Ohio"} if name == "us-state" else None)
    assert [note for note in study.notes if "warning" in note] == []
