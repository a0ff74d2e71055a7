"""What a paper needs: the table of estimates, and a methods paragraph that is true of the run."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cascadefit
from cascadefit.workflows.reporting import page
from cascadefit.workflows.reporting.methods import methods, references
from cascadefit.workflows.reporting.results import Results
from cascadefit.workflows.runs.parameter_table import parameter_table

RELEASED = Path(__file__).parents[2] / "released"
REUSED = {"run": "first", "created": None, "finished": True, "simulations": 700, "as_data": 640}
REUSED |= {"unreadable": 0, "reason": "", "settled_within": None}


def test_the_table_has_weighted_quantiles_and_units(make_run):
    first, second, _ = cascadefit.open_run(make_run()).parameters.to_dict("records")
    # By weight, the first parameter is normal with mean 0.8 and sd 0.05.
    assert [first[x] for x in ("median", "lower", "upper")] == pytest.approx(
        [0.8, 0.702, 0.898], abs=0.001
    )
    assert (first["parameter"], first["unit"], first["prior"]) == ("p0", "", "uniform from 0 to 1")
    assert (second["label"][-12:], second["unit"]) == ("Hispanic men", "per week")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("Testing (Black men)", ""),
        ("Deaths (HIV/AIDS)", ""),
        ("Testing (Black men) (/ year)", "per year"),
        ("Delay (days)", "days"),
        ("Set point (copies/mL)", "copies/mL"),
        ("Incidence (per 100 person-years)", "per 100 person-years"),
    ],
)
def test_only_a_unit_is_taken_from_the_end_of_a_label(make_run, label, unit):
    run = cascadefit.open_run(make_run(parameters=1))
    run.study.labels["p0"] = label
    (row,) = parameter_table(run.study, run.posterior).to_dict("records")
    assert (row["label"], row["unit"]) == (label.rpartition(" (")[0] if unit else label, unit)


def test_a_constraint_is_part_of_the_prior_and_not_something_learned(make_run):
    run = cascadefit.open_run(make_run())
    run.stored.study["constraints"] = ["p0 <= 0.2"]
    assert [x.endswith("subject to p0 <= 0.2") for x in run.parameters["prior"]] == [1, 0, 0]
    before = Results(run).parameters[0].before_fitting
    assert before.sd == pytest.approx(0.2 / np.sqrt(12), rel=0.05)


@pytest.mark.parametrize("name", ["282bd72/runs/town", "530f694/runs/clinic"])
def test_the_report_adds_the_table_to_an_earlier_run_and_replaces_no_file(
    name, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "_drawn", lambda run, picture: ["", ""])
    path = shutil.copytree(RELEASED / name, tmp_path / "run")
    cascadefit.report(path)
    table = pd.read_csv(path / "parameters.csv")
    assert list(table["parameter"]) == list(pd.read_csv(path / "posterior.csv"))[:-1]
    assert ((table["lower"] < table["median"]) & (table["median"] < table["upper"])).all()
    (path / "parameters.csv").write_text("my own")
    cascadefit.report(path)
    assert (path / "parameters.csv").read_text() == "my own"


@pytest.mark.parametrize(
    ("phases", "info", "said", "unsaid"),
    [
        ("abc abc emulator", {}, "2 generations of .* one round of sequential synth", "reused"),
        ("abc emulator emulator", {}, "one generation .* sample from the prior.* 2 rounds", "pass"),
        ("abc abc abc", {}, "emulator .* was fitted once", "sequential synthetic"),
        ("abc abc abc", {"method": "abc"}, "3 generations .* last ABC-SMC population", "synthetic"),
        ("abc abc abc", {"method": "adjusted"}, "regression adjustment", "emulator"),
        ("emulator emulator emulator", {"reused": [REUSED]}, "reused 640 .* 900 new", "ABC"),
        ("abc abc emulator", {"trustworthy": False}, "did not pass all its checks", "--quick"),
    ],
)
def test_the_methods_name_the_steps_that_the_run_took(make_run, phases, info, said, unsaid):
    path = make_run(parameters=1, **info)
    steps = pd.read_csv(path / "generations.csv").assign(phase=phases.split())
    steps.to_csv(path / "generations.csv", index=False)
    paragraph = methods(Results(cascadefit.open_run(path)))
    assert re.search(said, paragraph) and unsaid not in paragraph
    assert "cascadefit 0.1.0" in paragraph
    cited = re.findall(r"[a-z.] ((?:19|20)\d\d)\)", paragraph)
    listed = re.findall(r"\((\d{4})\)\.", " ".join(references(paragraph)))
    assert cited and sorted(cited) == sorted(listed)


@pytest.mark.parametrize("reduce_noise", [True, False])
def test_the_methods_say_whether_noise_was_reduced(make_run, reduce_noise):
    run = cascadefit.open_run(make_run(parameters=1))
    run.stored.study["model"] = {"raw": {"time": {"years": 60}}}
    run.stored.study["calibration"] |= {"match": "expected", "reduce_noise": reduce_noise}
    paragraph = methods(Results(run))
    assert ("draws were balanced" in paragraph) == reduce_noise and "expected value" in paragraph
