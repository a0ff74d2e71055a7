"""A forecast from the command line to the report, for a user's own simulator."""

import json

import numpy as np
import pytest

from cascadefit import InputError, calibrate, open_run, plots, report
from cascadefit.workflows.cli import main
from cascadefit.workflows.run_summary import describe_run

SIMULATOR = """
import math

def simulate(p, seed):
    return {
        f"{name}@{year}": size * math.exp(p["level"] / 5 + p["growth"] / 20 * (year - 2010))
        for name, size in (("cases", 1000), ("living", 9000), ("tests", 40))
        for year in range(2006, 2022)
    } | {"size": 5 + p["level"]}
"""
STUDY = """
simulator = "own.py:simulate"
targets = "targets.csv"
priors = { level = { normal = [0, 1] }, growth = { normal = [0, 1] } }
calibration = { max_simulations = 130, population = 20, generations = 1, match = "expected" }
errors = [{ measure = "tests", trend_only = true }]
"""


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    study = tmp_path_factory.mktemp("series")
    rows = [
        f"{name},{year},{size * 1.05 ** (year - 2010):.0f},count,{who}\n"
        for name, size, who in (
            ("cases", 1000, ""),
            ("living", 12000, "all"),
            ("tests", 7e4, "all"),
        )
        for year in range(2006, 2022)
    ]
    text = "".join(["measure,year,value,unit,describes\n", *rows, "size,,5,,\n"])
    for name, content in {"own.py": SIMULATOR, "study.toml": STUDY, "targets.csv": text}.items():
        (study / name).write_text(content)
    words = ["calibrate", study, "--out", study / "run", "--fit-through", 2018, "--workers", 1]
    assert main([*map(str, words)]) == 0
    return study, open_run(study / "run")


def test_the_later_years_are_forecast_and_summed_up(forecast):
    _, run = forecast
    assert run.info["fit_through"] == 2018 and run.info["trustworthy"]
    assert len(run.forecast) == 9 == run.fit["held_out"].sum()
    overall = run.forecast_errors.iloc[0]
    assert overall["last_value_error"] == pytest.approx(1 - np.mean(1.05 ** -np.r_[1:4]), abs=1e-3)
    assert overall["model_error"] < 0.01 < overall["straight_line_error"]
    summary = describe_run(run)
    assert "13 of 13" in summary and "straight line" in summary and "cases@" not in summary


def test_the_year_is_part_of_what_resumes(forecast):
    study, run = forecast
    assert calibrate(study, run.path, fit_through=2018.0, progress=False).fit.equals(run.fit)
    with pytest.raises(InputError, match="--fit-through: was 2018, is now not given"):
        calibrate(study, run.path, progress=False)
    with pytest.raises(InputError, match="--fit-through, --set and priors cannot change it"):
        calibrate(run.study, run.path, fit_through=2019, progress=False)


def test_the_report_plots_each_series_on_its_sources_scale(forecast):
    _, run = forecast
    (axes,) = plots.plot_series(run, "tests").axes
    predicted, fitted, held = axes.lines
    assert held.get_xdata().tolist() == [2019, 2020, 2021] and len(fitted.get_xdata()) == 13
    assert predicted.get_ydata()[-1] == pytest.approx(held.get_ydata()[-1], rel=0.02)
    assert "trend only" in axes.get_title(loc="left")
    with pytest.raises(InputError, match="no series 'test'"):
        plots.plot_series(run, ["test"])

    page = report(run).read_text()
    assert "it beats both" in page and "Mean error on the held-out years" in page
    assert "that are not time series" in page and not (run.path / "plots" / "burn_in.png").exists()


@pytest.mark.parametrize(("trends", "last"), [({}, 60), ({"testing": {}}, 2013)])
def test_only_a_model_with_trends_is_plotted_on_the_calendar(make_run, trends, last):
    path = make_run()
    info = json.loads((path / "run.json").read_text())
    raw = {"time": {"years": 60, "final_year": 2013}, "trends": trends}
    info["study"]["model"] = {"raw": raw, "code": {}}
    (path / "run.json").write_text(json.dumps(info))
    assert plots.plot_burn_in(path).axes[0].lines[0].get_xdata()[-1] == last
