"""Calibrating again from another run's simulations, against the posterior that algebra gives."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from cascadefit import InputError, calibrate, load_study, open_run, report
from cascadefit.calibration.driver import Driver
from cascadefit.workflows.runs.stored import stored_tables

pytestmark = pytest.mark.usefixtures("in_this_process")

RELEASED = Path(__file__).parents[2] / "released"
SIMULATOR = """
import os
import numpy as np

def simulate(p, seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, 5)
    level = p["a"] + p["offset"] + float(os.environ.get("UNSAVED_OFFSET", 0))
    level += (p["a"] < 0 and p["b"] < -0.8) * float(os.environ.get("UNSAVED_WHEN_FALLING", 0))
    return {f"y@{2020 + t}": level + p["b"] * t + noise[t] for t in range(5)}
"""
VALUES = [0.5, 0.7, 0.8, 1.1]


def study(folder, values=VALUES, sd=1.0, offset="set.offset = 0"):
    folder.mkdir(exist_ok=True)
    (folder / "line.py").write_text(SIMULATOR)
    rows = (
        f'{{ measure = "y", year = {2020 + t}, value = {x}, sd = 0.2 }}'
        for t, x in enumerate(values)
    )
    (folder / "study.toml").write_text(
        f'simulator = "line.py:simulate"\ntargets = [{", ".join(rows)}]\n{offset}\n'
        f"priors.a.normal = [0, {sd}]\npriors.b.normal = [0, 1]\n"
        "[calibration]\nmax_simulations = 400\npopulation = 40\npredictive_draws = 40\n"
    )
    return folder


def fit(folder, out, **options):
    return calibrate(folder, out, progress=False, **options)


def assert_exact(run, values=VALUES, sd=1.0, offset=0):
    design = np.c_[np.ones(len(values)), np.arange(len(values))]
    covariance = np.linalg.inv(np.diag([sd**-2, 1]) + design.T @ design / 0.0425)
    mean, sds = (
        covariance @ design.T @ np.subtract(values, offset) / 0.0425,
        covariance.diagonal() ** 0.5,
    )
    drawn = run.posterior[["a", "b"]]
    assert (abs(drawn.mean() - mean) < 0.2 * sds).all() and np.allclose(drawn.std(), sds, rtol=0.12)
    assert run.info["trustworthy"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def said(run):
    return " ".join(each.message for each in run.diagnostics if each.code == "reused")


@pytest.fixture(scope="module")
def first(tmp_path_factory, in_this_process):
    folder = tmp_path_factory.mktemp("first")
    return fit(study(folder / "study"), folder / "run").path


@pytest.mark.parametrize(
    "change", [{"values": [*VALUES, 1.4]}, {"values": [0.5, 0.9, 0.8, 1.1]}, {"sd": 2.0}]
)
def test_a_small_change_needs_few_simulations(first, tmp_path, change):
    before = contents(first)
    run = fit(study(tmp_path / "study", **change), tmp_path / "run", reuse=first)
    assert_exact(run, **change)
    assert run.info["usage"]["calibration"]["simulations_run"] <= 100
    assert "400 of the 400 simulations" in said(run) and contents(first) == before


def test_very_different_targets_get_their_own_posterior(first, tmp_path):
    values = [-2.0, -3.2, -4.5, -5.4]
    assert_exact(fit(study(tmp_path / "study", values), tmp_path / "run", reuse=[first]), values)


@pytest.mark.parametrize(
    ("offset", "unsaved", "reason"),
    [
        ("set.offset = 0.3", 0, "the fixed value of offset has changed"),
        ("priors.offset.uniform = [0.2999, 0.3001]", 0, "offset had no prior then"),
        ("set.offset = 0", 0.3, "gave another result"),
    ],
)
def test_a_changed_simulators_runs_are_never_data(
    first, tmp_path, monkeypatch, offset, unsaved, reason
):
    monkeypatch.setenv("UNSAVED_OFFSET", str(unsaved))
    run = fit(study(tmp_path / "study", offset=offset), tmp_path / "run", reuse=first)
    assert_exact(run, offset=0.3)
    assert said(run).startswith("None of the 400") and reason in said(run)


def test_the_new_run_stands_alone_resumes_and_can_be_reused(first, tmp_path, monkeypatch):
    source, folder = (
        Path(shutil.copytree(first, tmp_path / "old")),
        study(tmp_path / "study", sd=2.0),
    )
    unbroken = fit(folder, tmp_path / "unbroken", reuse=source)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Driver, "_check", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        fit(folder, tmp_path / "run", reuse=source)
    shutil.rmtree(source)
    resumed = fit(folder, tmp_path / "run", reuse=source)
    assert resumed.posterior.equals(unbroken.posterior) and resumed.fit.equals(unbroken.fit)
    assert "are reused" in report(resumed).read_text(encoding="utf-8")
    again = fit(folder, tmp_path / "again", reuse=[resumed, first])
    assert [each["as_data"] for each in again.info["reused"]] == [
        400 + resumed.info["simulations"],
        0,
    ]


def test_runs_with_one_seed_do_not_count_their_noise_twice(first, tmp_path):
    folder = study(tmp_path / "study", sd=1.01)
    sibling = fit(folder, tmp_path / "sibling", max_simulations=50)
    run = fit(folder, tmp_path / "run", reuse=[first, sibling])
    seeds = np.concatenate([each.seeds for each in stored_tables(run)["main"].batches])
    assert len(set(seeds)) == len(seeds) and run.info["reused"][1]["as_data"] <= 10
    shutil.copytree(RELEASED / "530f694/runs/clinic", tmp_path / "other" / "sibling")
    with pytest.raises(InputError, match="began by reusing"):  # Its name alone is the same.
        fit(folder, tmp_path / "run", reuse=[first, tmp_path / "other" / "sibling"])


def test_a_change_is_seen_where_only_the_new_targets_lead(first, tmp_path, monkeypatch):
    monkeypatch.setenv("UNSAVED_WHEN_FALLING", "1")
    folder = study(tmp_path / "study", [-1.0, -2.2, -3.5, -4.4])
    assert "gave another result" in said(
        fit(folder, tmp_path / "run", reuse=first, max_simulations=30)
    )


def test_a_changed_study_is_offered_reuse(first, tmp_path):
    with pytest.raises(InputError, match=f"choose another --out and add --reuse .*{first.name}"):
        fit(study(tmp_path / "study", sd=2.0), first)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "does not exist"),
        ("itself", "Choose another --out"),
        ("unrelated", "no parameter in common"),
        ("calibration.journal", "journal is damaged"),
        ("proposals.npz", "missing or damaged"),
    ],
)
def test_a_run_that_cannot_be_reused_is_named(first, tmp_path, fault, message):
    source = Path(shutil.copytree(first, tmp_path / "old"))
    if "." in fault:
        (source / "journals" / fault).write_text("spoilt")
    before, folder = contents(source), first.parent / "study"
    given = {"missing": tmp_path / "none", "unrelated": RELEASED / "282bd72/runs/sir-unfinished"}
    out = source if fault == "itself" else tmp_path / "run"
    with pytest.raises(InputError, match=message):
        fit(folder, out, reuse=given.get(fault, source))
    assert contents(source) == before


@pytest.mark.parametrize(
    ("release", "run", "name"),
    [("282bd72", "sir-unfinished", "sir"), ("530f694", "clinic", "clinic")],
)
def test_the_runs_of_both_releases_are_reused(release, run, name, tmp_path):
    source = open_run(RELEASED / release / "runs" / run)
    loaded = load_study(RELEASED / release / "studies" / name, quick=source.info["quick"])
    (record,) = fit(loaded, tmp_path / "run", reuse=source, max_simulations=60).info["reused"]
    assert record["as_data"] >= source.info["simulations"] and record["finished"] == (run == name)
