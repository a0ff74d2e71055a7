"""The opening is short for every study, and warnings with one cause are one item."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import cascadefit
from cascadefit.calibration.diagnostics.grouping import CAUSES, grouped
from cascadefit.calibration.result import DOUBTS
from cascadefit.diagnostic import note, warning
from cascadefit.workflows.reporting import page
from cascadefit.workflows.reporting.concerns import concerns
from cascadefit.workflows.reporting.results import Results
from cascadefit.workflows.run_summary import describe_run

WORDY = "word " * 300
LONGEST_REASONS = sorted(DOUBTS, key=lambda code: -len(DOUBTS[code][0].split()))[:2]


def stored(*codes, severity="warning", subject="main"):
    fields = {"severity": severity, "subject": subject}
    return [fields | {"code": x, "message": f"Of {x}.", "advice": f"Mend {x}."} for x in codes]


def concerns_of(path):
    return concerns(Results(cascadefit.open_run(path)))


@pytest.mark.parametrize("name", cascadefit.list_studies()["name"])
def test_at_most_150_words_come_before_the_first_picture(name, make_run, monkeypatch):
    monkeypatch.setattr(page, "_drawn", lambda run, picture: ["", ""])
    where = {"State": "Ohio"} if name == "us-state" else None
    study = cascadefit.load_study(name, quick=True, where=where)
    path = make_run(parameters=1, study=study.to_dict() | {"description": WORDY})
    levels = np.linspace(0.3, 0.7, 20)
    drawn = {key: prior.ppf(levels) for key, prior in study.priors.items()}
    pd.DataFrame(drawn | {"weight": 0.05}).to_csv(path / "posterior.csv", index=False)
    fit = pd.DataFrame({"target": [each.name for each in study.targets], "observed": 9, "sd": 1})
    fit = fit.assign(median=1, lower=0, upper=2, held_out=fit.index == 1, basis="fresh")
    fit.to_csv(path / "fit.csv", index=False)
    (path / "predictive.csv").unlink()
    info = json.loads((path / "run.json").read_text())
    worst = {"quick": True, "status": "out_of_time", "error": WORDY}
    worst["study"] = info["study"] | {"title": WORDY}
    for change in (
        worst | {"trustworthy": None},
        worst | {"trustworthy": False, "diagnostics": stored(*LONGEST_REASONS, "prior_edge")},
        worst | {"trustworthy": False, "diagnostics": stored(*DOUBTS)},
    ):
        (path / "run.json").write_text(json.dumps(info | change))
        text = cascadefit.report(path).read_text(encoding="utf-8")
        opening, picture = text.partition("<body>")[2].split("<img", 1)
        assert re.match(' id="plot-(series|fit)"', picture)
        words = html.unescape(re.sub(r"<[^>]*>", " ", opening)).split()
        assert "posterior" in words and len(words) <= 150


def test_findings_of_a_kind_are_one_diagnostic_that_names_them_all():
    names = [f"cases@{year}" for year in range(2010, 2018)] + ["deaths@2010", "size"]
    missed = [warning(f"Missed: {x} is off.", x, "poor_fit", "Check it.") for x in names]
    others = [note("A.", "a", "trade_off"), warning("B.", "b", "prior_edge")]
    found, *rest = grouped([*others, *missed])
    assert rest == others[::-1] and grouped([found]) == [found]
    assert (found.code, found.advice) == ("poor_fit", "Check it.")
    assert found.subject.split(", ") == names
    assert found.message == (
        "Missed: cases@2010 is off. cases@2011 is off. cases@2012 is off. The same was found for "
        "cases (2013, 2014, 2015, 2016, 2017); deaths@2010; size."
    )


def test_every_code_that_decides_the_verdict_has_a_cause():
    assert set(DOUBTS) <= {code for cause in CAUSES for code in cause.codes}


def test_warnings_with_one_cause_are_one_item_and_the_gravest_is_first(make_run):
    codes = ["prior_edge", "low_ess", "of_a_later_release", "residual_run", "poor_fit"]
    found = [*stored(*codes, "budget_ended"), *stored("noisy_simulator", severity="note")]
    path = make_run(parameters=1, trustworthy=False, diagnostics=found)
    misfit, too_few, edge, unknown = items = concerns_of(path)
    assert misfit.findings == ["Of poor_fit.", "Of residual_run."]
    assert too_few.findings == ["Of budget_ended.", "Of low_ess."] and too_few.command
    assert (edge.remedy, unknown.remedy) == ("Mend prior_edge.", "Mend of_a_later_release.")
    assert [each.is_grave for each in items] == [True, True, False, False]

    summary = describe_run(cascadefit.open_run(path))
    assert re.findall(r"^Warning: (.*)\.$", summary, re.MULTILINE) == [x.title for x in items]
    order = [
        "The posterior is not",
        "Fit to the",
        "What was learned",
        "What to do next",
        "Note: Of",
    ]
    assert sorted(order, key=summary.index) == order


def test_the_command_continues_a_run_that_is_named_like_a_bundled_study(make_run):
    run = cascadefit.open_run(make_run(trustworthy=False, diagnostics=stored("low_ess")))
    (too_few,) = concerns(Results(run), "sir")
    assert too_few.command.startswith("cascadefit calibrate ./sir --out sir ")


def test_what_follows_from_quick_settings_is_one_warning(make_run):
    found = stored("budget_ended", "emulator_doubt", "low_ess")
    path = make_run(parameters=1, quick=True, trustworthy=False, diagnostics=found)
    (only,) = concerns_of(path)
    assert len(only.findings) == 4 and "leave out --quick" in only.remedy


def test_a_few_failures_and_uninformed_parameters_are_no_warning(make_run):
    found = stored("uninformed_parameter", severity="note", subject="p1, p2")
    path = make_run(failures=2, diagnostics=found)
    assert not concerns_of(path)
    assert Results(cascadefit.open_run(path)).uninformed == {"p1", "p2"}
