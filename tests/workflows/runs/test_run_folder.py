"""Reading and exporting a run folder, also one that came from someone else."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.runs import export, folder, open_run, status
from cascadefit.workflows.runs.later_work import working_on


def rewrite_info(path, change):
    info = json.loads((path / "run.json").read_text())
    change(info)
    (path / "run.json").write_text(json.dumps(info))


def test_the_folder_holds_the_promised_files(undisturbed):
    study, run = undisturbed
    assert list(run.posterior) == ["rate", "shift", "weight"]
    assert list(run.fit)[:6] == ["target", "observed", "sd", "median", "lower", "upper"]
    # The targets' sum and difference put the rate at 0.6 and the shift at 0.2, each +- 0.07.
    means = np.average(run.posterior[["rate", "shift"]], weights=run.posterior["weight"], axis=0)
    assert means == pytest.approx([0.6, 0.2], abs=0.07)
    assert (run.info["format_version"], run.info["status"]) == (1, "complete")
    usage = run.info["usage"]["calibration"]
    assert run.info["simulations"] == usage["simulations_run"] <= 240
    assert 0 < usage["worker_utilisation"] <= 1
    assert usage["peak_worker_memory_mb"] > 1
    assert str(study.path) not in (run.path / "run.json").read_text()
    assert list(run.path.glob("history/*.db"))


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("sets.csv", lambda path: pd.read_csv(path, dtype=str).map(float)),
        ("new/sets.parquet", pd.read_parquet),
        ("sets.JSON", lambda path: pd.DataFrame(json.loads(path.read_text()))),
    ],
)
def test_each_format_holds_the_exact_weighted_particles(undisturbed, tmp_path, name, read):
    run = undisturbed[1]
    export(run, tmp_path / name)
    pd.testing.assert_frame_equal(read(tmp_path / name), run.posterior, check_exact=True)


def test_arviz_opens_the_netcdf_file(undisturbed, tmp_path):
    arviz = pytest.importorskip("arviz")
    written = export(undisturbed[1], tmp_path / "draws.nc", draws=300)
    opened = arviz.from_netcdf(tmp_path / "draws.nc")
    assert np.array_equal(opened.posterior["rate"].to_numpy(), [written["rate"]])
    assert float(opened.observed_data["total"]) == 0.8
    assert float(opened.prior["shift"].std()) == pytest.approx(1, abs=0.15)
    means = np.column_stack(
        [written["rate"] + written["shift"], written["rate"] - written["shift"]]
    )
    sd = np.hypot(0.1, 0.02)
    exact = -0.5 * ((means - [0.8, 0.4]) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
    assert opened.log_likelihood["targets"][0].to_numpy() == pytest.approx(exact, abs=0.2)
    errors = opened.posterior_predictive["targets"][0].to_numpy() - means
    assert errors.std(axis=0) == pytest.approx(sd, rel=0.15)

    export(undisturbed[1], tmp_path / "draws.nc", best=5)
    assert "log_likelihood" not in arviz.from_netcdf(tmp_path / "draws.nc").groups()


def test_pyabcs_database_ends_with_the_posterior(finished):
    import pyabc
    from matplotlib.figure import Figure

    run = open_run(finished)
    history = pyabc.History(f"sqlite:///{finished / 'history/main.db'}", create=False)
    sets, weights = history.get_distribution()
    assert np.array_equal(sets[["rate", "shift"]], run.posterior[["rate", "shift"]])
    assert weights == pytest.approx(run.posterior["weight"])
    assert history.model_names(history.max_t) == [
        "cascadefit posterior: ABC with regression adjustment"
    ]
    pyabc.visualization.plot_kde_1d(sets, weights, "rate", ax=Figure().add_subplot())


def test_draws_follow_the_weights_and_begin_alike(finished):
    (finished / "posterior.csv").write_text("rate,weight\n1,0.7\n2,0\n3,0.2\n4,0.1\n")
    run = open_run(finished)
    counts = run.draws(1000)["rate"].value_counts()
    assert counts.to_dict() == pytest.approx({1: 700, 3: 200, 4: 100}, abs=4)
    assert run.draws(10).equals(run.draws(1000).head(10))
    assert not run.draws(50, seed=1).equals(run.draws(50, seed=2))


def test_best_is_by_distance_and_not_by_weight(finished, tmp_path):
    (finished / "particles.csv").write_text("rate,weight,distance\n1,.7,3\n2,.1,1\n3,.2,2\n")
    assert export(finished, tmp_path / "best.csv", best=2).to_dict("list") == {
        "rate": [2, 3],
        "weight": [0.5, 0.5],
    }


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["x.xlsx"], "the ending must name a format"),
        (["x.csv", "--draws", 0], "from 1 to"),
        (["x.csv", "--draws", 5, "--seed", -1], "0 or more"),
        (["x.csv", "--best", 10**6], "the posterior's size"),
        (["x.csv", "--draws", 2, "--best", 2], "not both"),
        (["posterior.csv", "--draws", 2], "run's own files"),
        (["fit.csv/x.csv"], "cannot be used as a folder"),
    ],
)
def test_a_bad_export_is_refused(finished, reference, cli, words, expected):
    code, _, said = cli("export", finished, "--out", finished / words[0], *words[1:])
    assert code == 2 and expected in said
    assert not list(finished.glob("x.*"))
    assert (finished / "posterior.csv").read_bytes() == reference


def test_a_received_folder_runs_no_code_and_unpickles_nothing(finished, tmp_path, cli, monkeypatch):
    marker = tmp_path / "ran"
    code = {"model.py": f"open({str(marker)!r}, 'w')"}
    rewrite_info(finished, lambda info: info["study"]["simulator"].update(code=code))
    shutil.rmtree(finished / "history")
    moved = finished.rename(tmp_path / "moved")
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_: pytest.fail("Something was unpickled."))
    assert "complete" in cli("status", moved)[1]
    for ending in ("csv", "nc"):
        assert cli("export", moved, "--out", tmp_path / f"sets.{ending}")[0] == 0
    assert not marker.exists()


def test_text_from_a_folder_cannot_drive_the_terminal(finished, cli):
    rewrite_info(finished, lambda info: info["study"].update(name="toy\x1b[2J"))
    assert "toy?[2J" in cli("status", finished)[1]


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda run: rewrite_info(run, lambda i: i.update(format_version=2)), "Upgrade cascadefit"),
        (lambda run: rewrite_info(run, lambda i: i.pop("study")), "'study' is missing"),
        (lambda run: (run / "run.json").write_text('{"format_'), "cannot be read"),
        (lambda run: (run / "run.json").write_text("[]"), "no format_version"),
        (lambda run: (run / "run.json").unlink(), "is not a run folder"),
        (lambda run: (run / "posterior.csv").write_text("rate,weight\nx,1\n"), "is damaged"),
        (lambda run: (run / "posterior.csv").write_text("rate,weight\n1,-1\n"), "is damaged"),
        (lambda run: (run / "posterior.csv").write_bytes(b"\xff\xfe\x00"), "is damaged"),
        (lambda run: (run / "posterior.csv").unlink(), "is damaged"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(finished, tmp_path, cli, damage, expected):
    damage(finished)
    code, _, said = cli("export", finished, "--out", tmp_path / "sets.csv")
    assert code == 2 and expected in said


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(KeyboardInterrupt), folder.replacing(tmp_path / "file") as partial:
        partial.write_text("half of the n")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_later_work_has_the_lock_and_a_journal_of_its_own(finished):
    def total():
        with working_on(open_run(finished), "more", workers=1) as executor:
            with pytest.raises(InputError, match="in use"), folder.locked(finished):
                pass
            outcomes = executor.simulate("a", lambda p, s: {"y": 1 / p["x"]}, [{"x": 0}, {"x": 2}])
            return [outcome.statistics for outcome in outcomes], executor.replayed

    assert [total(), total()] == [([None, {"y": 0.5}], 0), ([None, {"y": 0.5}], 2)]
    assert open_run(finished).info["usage"]["more"]["simulations_run"] == 2
    assert "ZeroDivisionError" in (finished / "more-failures.csv").read_text()


def test_later_work_does_not_make_a_killed_calibration_look_alive(finished):
    rewrite_info(finished, lambda info: info.update(status="running"))
    with working_on(open_run(finished), "more"):
        assert status(finished).status == "killed"
    with folder.locked(finished), folder.calibrating(finished):
        assert status(finished).status == "running"


def test_what_is_given_in_place_of_a_run_is_recognised(finished, toy, cli):
    for given, expected in {
        toy.path: "it is a study",
        toy.path / "study.toml": "it is a study",
        finished / "posterior.csv": f"Give {finished} itself",
        finished.parent: f"one of the runs in it: {finished}",
        finished / "absent": "does not exist",
    }.items():
        code, _, said = cli("status", given)
        assert code == 2 and expected in said


def test_an_export_replaces_an_earlier_one_but_no_other_table(finished, cli, tmp_path):
    targets, text = tmp_path / "targets.csv", "measure,value,sd\nweight_of_evidence,1,1\n"
    targets.write_text(text)
    code, _, said = cli("export", finished, "--out", targets)
    assert code and "not an earlier export" in said and targets.read_text() == text
    export(finished, tmp_path / "sets.csv", draws=3)
    export(finished, tmp_path / "sets.csv", draws=5)
    assert len(pd.read_csv(tmp_path / "sets.csv")) == 5
