"""Run folders written by hand, so that the report can be tested without simulating."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from cascadefit.workflows.reporting import report
from cascadefit.workflows.runs import folder
from cascadefit.workflows.study import load_study

AWKWARD = "<b>Costs</b> $5 & $\\frac{ 東京"
RACES = ("black", "hispanic", "white")
PATHOGENS = {"hiv": "HIV", "ng": "Gonorrhea", "ct": "Chlamydia"}
LEVERS = ("Sexual distancing", "PrEP interruption", "HIV testing interruption", "ART interruption")


def write_run(path, parameters=3, **info):
    """Write a finished run. The first parameter is uniform in value, and narrow only by weight."""
    source = path.with_name(f"{path.name}-study")
    source.mkdir()
    path.mkdir()
    (source / "model.py").write_text("def simulate(parameters, seed):\n    return {}\n")
    measures = ["suppressed", "diagnosed_fraction", "linked_1m", "hiv_prevalence"]
    strata = [(m, race) for m in measures for race in RACES][: 3 if parameters > 5 else 2]
    rows = "".join(f"{measure},{race},0.6,0.01\n" for measure, race in strata)
    (source / "targets.csv").write_text(f"measure,race,value,sd\n{rows}")
    labels = [AWKWARD] + [
        f"Rate of stopping treatment {i}, {RACES[i % 3].title()} men (per week)"
        for i in range(1, parameters)
    ]
    priors = "".join(
        f"p{i} = {{ {'log_uniform = [0.002, 0.007]' if i else 'uniform = [0, 1]'}, "
        f"label = '{label}' }}\n"
        for i, label in enumerate(labels)
    )
    (source / "study.toml").write_text(
        f"title = 'City {AWKWARD}'\nsimulator = 'model.py:simulate'\ntargets = 'targets.csv'\n"
        f"[priors]\n{priors}",
        encoding="utf-8",
    )
    study = load_study(source)
    shutil.rmtree(source)

    rng = np.random.default_rng(1)
    posterior = pd.DataFrame({"p0": (np.arange(1000) + 0.5) / 1000})
    for i in range(1, parameters):
        width = 0.5 if i == 1 else 0.1 + 0.2 * rng.random()
        posterior[f"p{i}"] = study.priors[f"p{i}"].ppf(0.5 + rng.uniform(-width, width, 1000))
    weights = np.exp(-0.5 * ((posterior["p0"] - 0.8) / 0.05) ** 2)
    posterior["weight"] = weights / weights.sum()
    names, years = [target.name for target in study.targets], np.arange(1954, 2014)
    middles = 0.6 + rng.normal(0, 0.004, len(names))
    tables = {
        folder.POSTERIOR: posterior,
        folder.FIT: {"target": names, "observed": 0.6, "sd": 0.01, "median": middles}
        | {"lower": middles - 0.03, "upper": middles + 0.03, "held_out": False, "basis": "fresh"},
        folder.PREDICTIVE: {
            f"{name}@{year}": rng.normal(0.6 - 0.3 * np.exp((1954 - year) / 9), 0.015, 40)
            for name in names
            for year in years
        },
        folder.GENERATIONS: {
            "stage": "main",
            "phase": ["abc", "abc", "emulator"],
            "total_simulations": [100, 300, 900],
            "acceptance": [1, 0.5, np.nan],
            "ess": [100, 90, 600],
            "distance": [9, 6, 2],
            "shift": [np.nan, 0.8, 0.1],
        },
    }
    for name, table in tables.items():
        folder.write_table(path / name, pd.DataFrame(table))
    finished = {
        "format_version": 1,
        "status": "complete",
        "posterior": "final",
        "simulations": 900,
        "failures": 0,
        "ess": 177.0,
        "method": "emulator",
        "trustworthy": True,
        "sampling": {"p0": {"ess": 1234.5, "r_hat": 1.012}},
        "quick": False,
        "seed": 1,
        "diagnostics": [],
        "usage": {},
        "versions": {"cascadefit": "0.1.0"},
        "study": study.to_dict(),
    }
    folder.write_json(path / folder.INFO, finished | info)
    return path


def write_network(path):
    statistics = ["mean_degree", *(f"degree_by.race.{race}" for race in RACES), "duration.15-24"]
    rows = [
        (layer, statistic, 0.4, 0.4 * (1 + miss), miss)
        for layer in ("main", "casual")
        for statistic, miss in zip(statistics, (0.01, -0.02, 0.12, 0.03, -0.04), strict=True)
    ]
    columns = ["layer", "statistic", "target", "simulated", "miss"]
    folder.write_table(path / folder.NETWORK, pd.DataFrame(rows, columns=columns))


def write_scenarios(path, count):
    """Write `count` scenarios, base among them. Scenario i averts i% +- 2.5 of infections."""
    scenarios = {"base": {"label": "No change", "changes": []}}
    for i in range(1, count):
        lever = LEVERS[(i - 1) // 3] if i <= 12 else f"Joint changes, set {(i - 4) // 9}"
        label = AWKWARD if i == 1 else f"{lever}: {i}% for 18 months"
        scenarios[f"s{i}"] = {"label": label, "group": lever, "changes": [f"a.rate times {i}"]}
    outcomes, rows, paths = {}, [], []
    for key, word in PATHOGENS.items():
        averted, incidence = f"{key}_averted", f"{key}_incidence"
        outcomes[averted] = {"label": f"{word} infections averted", "kind": "share", "null": 0}
        outcomes[incidence] = {"label": f"{word} incidence", "unit": "per 100 person-years"}
        for i, name in enumerate(scenarios):
            rows.append((name, averted, i / 100, i / 100 - 0.025, i / 100 + 0.025, 0.002))
            rows.append((name, incidence, 2 - i / 50, 1.5 - i / 50, 2.5 - i / 50, 0.02))
            for time in np.arange(1, 21) / 4:
                level = 2 - (i and 1 + (i - 1) % 9) * 0.15 * np.exp(-((time - 2.5) ** 2))
                paths.append((name, incidence, time, 2019 + time, level, level - 0.3, level + 0.3))
    keys, interval = ["scenario", "outcome"], ["median", "lower", "upper"]
    for name, table, columns in (
        ("scenarios.csv", rows, [*keys, *interval, "mc_error"]),
        ("scenario_trajectories.csv", paths, [*keys, "time", "year", *interval]),
    ):
        folder.write_table(path / name, pd.DataFrame(table, columns=columns))
    described = {"draws": 100, "horizon": 5, "read_at": 2.5, "scenarios": scenarios}
    headline = [f"{key}_averted" for key in PATHOGENS]
    folder.write_json(
        path / "scenarios.json", described | {"outcomes": outcomes, "headline": headline}
    )


def write_sensitivity(path):
    labels = list(json.loads((path / folder.INFO).read_text())["study"]["labels"].values())[-8:]
    size = 0.7 ** np.arange(len(labels))
    one_way = {"label": labels, "reference": 2, "low_change": -size / 2, "high_change": size / 3}
    drivers = {"label": labels, "correlation": size - 0.3, "lower": size - 0.5, "upper": size - 0.1}
    folder.write_table(path / "sensitivity.csv", pd.DataFrame(one_way))
    folder.write_table(path / "sensitivity_drivers.csv", pd.DataFrame(drivers))
    outcome = {"outcome": "hiv_incidence", "label": "HIV incidence", "unit": "per 100 person-years"}
    folder.write_json(
        path / "sensitivity.json", outcome | {"scenario": "base", "change": 0.25, "draws": 20}
    )


def write_big_run(path):
    like_its_prior = {"code": "uninformed_parameter", "severity": "note", "subject": "p1"}
    write_run(path, parameters=25, diagnostics=[like_its_prior | {"message": "", "advice": ""}])
    write_network(path)
    write_scenarios(path, 43)
    write_sensitivity(path)
    return path


@pytest.fixture(scope="session")
def big_run(tmp_path_factory):
    """A run with 25 parameters, 43 scenarios, every section and a report. Do not change it."""
    path = write_big_run(tmp_path_factory.mktemp("report") / "big")
    report(path)
    return path


@pytest.fixture
def make_run(tmp_path):
    """Write a small run. Keywords replace those of run.json."""

    def make(parameters=3, scenarios=0, **info):
        path = write_run(tmp_path / "run", parameters, **info)
        if scenarios:
            write_scenarios(path, scenarios)
        return path

    return make
