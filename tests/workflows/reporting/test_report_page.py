"""What the report says, for runs whose answers are known by construction."""

import base64
import html
import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest

from cascadefit.errors import InputError
from cascadefit.workflows.reporting import answers, report
from cascadefit.workflows.reporting.about import on_race, provenance
from cascadefit.workflows.reporting.concerns import concerns, notes
from cascadefit.workflows.reporting.fit_summary import fit_in_words
from cascadefit.workflows.reporting.methods import methods
from cascadefit.workflows.reporting.projections import Estimate, Projections
from cascadefit.workflows.reporting.results import Results
from cascadefit.workflows.reporting.sections import sections
from cascadefit.workflows.reporting.verdict import verdict
from cascadefit.workflows.runs import open_run
from cascadefit.workflows.scenario.descriptions import NOT_FINAL
from cascadefit.workflows.study import load_study
from cascadefit.workflows.study.identity import installed_code
from cascadefit.workflows.study.own import ProgramSimulator
from cascadefit.workflows.wording import (
    Quantity,
    label_of,
    layer_label,
    network_label,
    number,
    with_labels,
)

AWKWARD = "<b>Costs</b> $5 & $\\frac{ 東京"
PLOTS = "fit burn_in posterior pairs effects trajectories tornado drivers convergence network"


def page_of(path):
    return (path / "report.html").read_text(encoding="utf-8")


def words_of(path):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page_of(path))).split())


def judged(path):
    return verdict(Results(open_run(path)))


def results_of(path):
    return Results(open_run(path))


def findings_of(path):
    return [text for each in concerns(results_of(path)) for text in each.findings]


def change_json(file, **changes):
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def change_fit(path, **first_row):
    fit = pd.read_csv(path / "fit.csv")
    for column, value in first_row.items():
        fit.loc[0, column] = value
    fit.to_csv(path / "fit.csv", index=False)


def test_sections_come_in_order_and_each_plot_is_embedded_and_saved(big_run):
    page = page_of(big_run)
    order = "verdict fit what-was-learned scenarios what-to-do-next methods"
    assert re.findall(r'<section id="([\w-]+)"', page) == order.split()
    embedded = dict(re.findall(r'id="plot-(\w+)"[^>]*base64,([^"]+)"', page))
    assert list(embedded) == PLOTS.split()
    for name, data in embedded.items():
        assert base64.b64decode(data) == (big_run / "plots" / f"{name}.svg").read_bytes()
        assert (big_run / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert str(big_run) not in page


def test_users_text_stays_text(big_run):
    assert "<b>" not in page_of(big_run)
    assert f"City {AWKWARD}" in words_of(big_run)
    for name in ("posterior", "effects", "trajectories"):
        drawn = ElementTree.parse(big_run / "plots" / f"{name}.svg").getroot()
        assert AWKWARD in [text.strip() for text in drawn.itertext()]


def test_summaries_use_the_weights(big_run):
    # By weight the first parameter is normal(0.8, 0.05); without, it is uniform like its prior.
    assert f"{AWKWARD} 0.800 (0.702 to 0.898) 17% 1,234 1.01" in words_of(big_run)


def test_the_report_names_the_uninformed_the_network_and_the_extreme_scenarios(big_run):
    (network,) = findings_of(big_run)
    uninformed = r"did not inform 1 of 25 parameters\. [^:]*: Rate of stopping treatment 1,"
    assert re.search(uninformed, words_of(big_run))
    assert re.search(r"treatment 1, [^%]* \d+% \(not informed\)", words_of(big_run))
    assert "miss 2 of their 10 statistics" in network
    effect = answers.first_answers(results_of(big_run).projections)[0]
    assert "(“No change”) were projected for 5 years" in words_of(big_run)
    assert effect.subject == "HIV infections averted."
    assert "Lowest: 1.0% (\N{MINUS SIGN}1.5 to 3.5)" in effect.message
    assert "Highest: 42.0% (39.5 to 44.5)" in effect.message
    assert "in 40 of 42 scenarios" in effect.message  # 1% and 2% are within 2.5 points of nothing.


def test_the_base_s_infections_are_given_only_as_real_numbers(big_run):
    projections = Projections(big_run)
    projections.years, projections.start_year = [2026, 2027, 2028], 2026
    projections.by_year = {
        ("base", "hiv_infections", year): Estimate(count, count - 100, count + 100)
        for year, count in zip(projections.years, (1200, 1100, 1000), strict=True)
    }
    projections.is_real = False
    assert not list(answers.without_change(projections))
    projections.is_real = True
    (said,) = answers.without_change(projections)
    assert "1,200 (1,100 to 1,300) in 2026, and 1,000 (900 to 1,100) in 2028." in said.message


@pytest.mark.parametrize(
    ("share", "difference", "said"),
    [
        ((0.47, 0.35, 0.6, 1), (-2350, -3100, -1600), "which is 2,350 (1,600 to 3,100) in"),
        ((0.47, 0.35, 0.6, 1), (-2340, -6510, 1020), "which is roughly 2,300 in"),
        ((-0.4, -0.9, -0.1, 0), (2430, -1470, 5230), "which is roughly 2,400 in"),
        ((0.1, -0.01, 0.3, 0.97), (-592, -2000, 829), "which is 592 (\N{MINUS SIGN}829 to 2,000)"),
    ],
)
def test_a_count_s_interval_never_contradicts_its_share_s(big_run, share, difference, said):
    projections = Projections(big_run)
    scenario, projections.is_real = projections.alternatives[0], True
    projections.expected = {
        (scenario.name, "hiv_averted"): Estimate(*share),
        (scenario.name, "place_hiv_infections_difference"): Estimate(*difference),
    }
    assert said in answers._answer(projections, scenario, projections.benefit).message


@pytest.mark.parametrize(
    ("change", "grade", "grounds", "detail"),
    [
        ({}, "good", "contain 2 of 2 fitted targets.", "The target that fits worst"),
        ({"median": 0.63, "lower": 0.615, "upper": 0.645}, "good", "1 of 2", "These do: Supp"),
        ({"median": 0.8, "lower": 0.77, "upper": 0.83}, "bad", "1 of 2", "explains: Supp"),
        ({"basis": "latest"}, "caution", "not been checked", "not yet checked 1 target"),
        ({"median": None, "basis": "none"}, "caution", "not been checked", "checked 1 target"),
        ({"held_out": True, "median": 0.8, "lower": 0.77}, "caution", "0 of 1 held out", "Hisp"),
    ],
)
def test_verdict_follows_the_fit(make_run, change, grade, grounds, detail):
    path = make_run(parameters=1)
    change_fit(path, **change)
    found = judged(path)
    assert found.grade == grade
    assert grounds in found.grounds
    assert detail in " ".join(fit_in_words(results_of(path)))


@pytest.mark.parametrize(
    ("info", "said"),
    [
        ({"quick": True}, "coarse run"),
        ({"status": "out_of_time", "posterior": "best so far"}, "best so far"),
        ({"status": "running", "posterior": "best so far"}, "killed"),
        ({"posterior": "best so far", "trustworthy": None}, "budget ended"),
        ({"failures": 70}, "70 simulations failed"),
    ],
)
def test_verdict_qualifies_a_run_that_should_not_be_taken_as_it_is(make_run, info, said):
    path = make_run(parameters=1, **info)
    assert judged(path).grade == "caution"
    banners = [f"{each.subject} {each.message}" for each in judged(path).banners]
    assert said in " ".join(banners + findings_of(path))


def test_the_verdict_on_the_posterior_comes_first(make_run):
    path = make_run(parameters=1)
    assert judged(path).headline.startswith("The posterior is trustworthy.")
    ended = {"code": "budget_ended", "severity": "warning", "subject": "main"}
    change_json(
        path / "run.json", trustworthy=False, diagnostics=[ended | {"message": "M.", "advice": ""}]
    )
    found = judged(path)
    assert found.grade == "bad" and found.headline.startswith("The posterior is not trustworthy.")
    (too_few,) = concerns(results_of(path))
    assert too_few.command == "cascadefit calibrate RUN --out RUN --max-simulations 2250"
    change_json(path / "run.json", trustworthy=None, diagnostics=[])
    assert judged(path).headline.startswith("The posterior has no verdict.")


def test_scenarios_on_few_draws_are_doubted(make_run):
    path = make_run(parameters=1, scenarios=2)
    assert not findings_of(path)
    change_json(path / "scenarios.json", draws=8)
    (doubt,) = findings_of(path)
    assert "only 8 posterior draws" in doubt


def test_warnings_on_the_inputs_and_the_scenarios_reach_the_verdict(make_run):
    path = make_run(parameters=1, scenarios=2)
    study = json.loads((path / "run.json").read_text())["study"]
    lines = ["warning: the stage prep is left out.", "targets.csv: n gives suppressed.black."]
    lines.append("targets.csv, row 3: warning: 0.5 is read as 0.5%.")
    change_json(path / "run.json", study=study | {"notes": lines})
    change_json(path / "scenarios.json", notes=[NOT_FINAL, "The model's code has changed."])
    assert judged(path).grade == "caution"
    assert findings_of(path) == [
        "The stage prep is left out.",
        "targets.csv, row 3: 0.5 is read as 0.5%.",
        "The model's code has changed.",
    ]
    (remark,) = notes(results_of(path))
    assert [remark.message] == ["targets.csv: n gives “Suppressed, Black”."]


def test_a_digest_of_nothing_is_not_shown_as_that_of_the_model(make_run):
    path = make_run(parameters=1)
    of_a_script = installed_code(ProgramSimulator(["Rscript", "model.R"]))
    for digest, shown in ((of_a_script, None), ("0123abcd", "0123abcd")):
        change_json(path / "run.json", code_digest=digest)
        assert dict(provenance(open_run(path))).get("Digest of the model's code") == shown


def test_harm_is_explained(make_run):
    path = make_run(parameters=1, scenarios=3)
    assert "negative" not in answers.context(results_of(path).projections, 1)
    table = pd.read_csv(path / "scenarios.csv")
    table.assign(median=-table["median"]).to_csv(path / "scenarios.csv", index=False)
    assert "negative" in answers.context(results_of(path).projections, 1)


def test_a_level_is_not_read_as_an_effect(make_run):
    path = make_run(parameters=1, scenarios=2)
    change_json(path / "scenarios.json", headline=["hiv_incidence", "hiv_averted"])
    said, picture, *_, outcomes = sections(results_of(path))["Scenarios"]
    assert said.points[0].message.startswith("Base: 2.00 (1.50 to 2.50). 1.98 (")
    table = outcomes.parts[2]
    assert "For “HIV incidence”, the dashed line is the base's median" in picture.caption
    assert table.rows[0] == ("No change", "2.00 (1.50 to 2.50)", "Reference")


@pytest.mark.parametrize(
    ("lengths", "said"),
    [([None], "for 60 years."), ([None, 65], "for 60 to 65 years, according to the stage.")],
)
def test_methods_give_the_years_of_the_stages_that_ran(make_run, lengths, said):
    run = open_run(make_run(parameters=1, created="2021-03-04T05:06:07+00:00"))
    saved = run.stored.study
    saved |= {"years": 65, "model": {"raw": {"time": {"years": 60}}}}
    saved["stages"] = [saved["stages"][0] | {"years": length} for length in lengths]
    assert said in methods(Results(run))
    assert ("Started", "2021-03-04 05:06 UTC") in provenance(run)


def test_diagnostics_of_a_kind_share_their_opening_and_name_no_keys(make_run):
    drift = {"code": "burn_in_drift", "severity": "warning", "subject": "main", "advice": ""}
    both = [
        drift | {"message": f"Drift: suppressed.{race} fell."} for race in ("black", "hispanic")
    ]
    (doubt,) = findings_of(make_run(parameters=1, diagnostics=both))
    assert doubt == "Drift: “Suppressed, Black” fell. “Suppressed, Hispanic” fell."


def test_a_name_that_is_also_a_word_is_labelled_only_as_the_subject():
    labels = {"rate": "Testing", "run": "Run", "a_b": "Both"}
    said = with_labels("rate and a_b, not a_b@2020, set the rate of a run.", labels, ["rate"])
    assert said == "“Testing” and “Both”, not a_b@2020, set the rate of a run."


@pytest.mark.parametrize(
    ("statistic", "label"),
    [
        ("rate_by.main_and_casual.0_1", "Contacts a week by degree: 0 main, 1 casual"),
        ("rate_by.risk.q2", "Contacts a week by risk group 2"),
        ("degree_by.casual.2", "Mean degree by casual degree: 2"),
        ("duration.all", "Duration in weeks"),
    ],
)
def test_network_statistics_are_named_in_words(statistic, label):
    assert network_label(statistic) == label


def test_diagnostics_are_shown_with_labels(make_run):
    edge = {"code": "prior_edge", "severity": "warning", "subject": "p0", "advice": "Widen it."}
    path = make_run(parameters=1, diagnostics=[edge | {"message": "p0 and not p01 is at an edge."}])
    (doubt,) = concerns(results_of(path))
    assert doubt.findings == [f"“{AWKWARD}” and not p01 is at an edge."]
    assert doubt.remedy == "Widen it."


def test_a_run_that_failed_before_any_posterior_has_a_report_without_old_plots(make_run):
    path = make_run(status="failed", posterior=None, error="<i>no</i> luck", failures=2)
    (path / "generations.csv").unlink()
    (path / "failures.csv").write_text("seed,error\n1,ValueError: x\n2,ValueError: x\n")
    (path / "plots").mkdir()
    for name in ("fit.png", "mine.png"):
        (path / "plots" / name).touch()
    report(path)
    for phrase in ("There is no result yet", "<i>no</i> luck", "ValueError: x 2"):
        assert phrase in words_of(path)
    assert [file.name for file in (path / "plots").iterdir()] == ["mine.png"]


def test_report_of_a_model_run_builds_no_model_and_uses_no_pyplot(make_run):
    path = make_run(parameters=1)
    info = json.loads((path / "run.json").read_text())
    for name in ("predictive.csv", "generations.csv"):
        (path / name).unlink()
    info["study"] |= {"simulator": None, "years": 60}
    info["study"]["model"] = {
        "raw": {"processes": ["own.py:Own"], "population": {"size": 500}},
        "code": {"own.py": f"open({str(path / 'ran')!r}, 'w')"},
    }
    (path / "run.json").write_text(json.dumps(info))
    script = (
        "import sys; from cascadefit.workflows.reporting import report; report(sys.argv[1]);"
        "print([m for m in ('cascadefit.model.config', 'matplotlib.pyplot') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
    assert not (path / "ran").exists()
    assert "network model for 60 years, starting with 500 men" in words_of(path)


def test_race_scales_are_called_residuals_only_where_there_are_some(make_run):
    path = make_run()
    study = open_run(path).info["study"]

    def said(**raw):
        change_json(path / "run.json", study=study | {"model": {"raw": raw} if raw else None})
        return " ".join(on_race(open_run(path)))

    assert not said()
    by_race = said(attributes={"race": {"black": 0.5, "white": 0.5}})
    assert "not biology" in by_race and "residuals" not in by_race
    assert "fitted residuals, not biology" in said(hiv_transmission={"scale": {"black": 2.2}})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("posterior.csv", "p0,weight\n0.5,1\n"),
        ("fit.csv", "target,observed\na,b\n"),
        ("generations.csv", "stage\nmain\n"),
        ("network.csv", "layer,miss\nmain,much\n"),
        ("scenarios.csv", "scenario,outcome,median\nbase,a,b\n"),
        ("scenarios.json", "[1]"),
        ("sensitivity.json", "{"),
    ],
)
def test_a_damaged_file_is_named_and_the_old_report_kept(big_run, tmp_path, name, text):
    path = shutil.copytree(big_run, tmp_path / "moved", ignore=shutil.ignore_patterns("plots"))
    (path / name).write_text(text)
    with pytest.raises(InputError, match=re.escape(name)):
        report(path)
    assert page_of(path) == page_of(big_run)


def test_numbers_and_names():
    shown = [number(x) for x in (0.0034, 0.99996, 12.345, 1234.5, 2e-9, 0, float("nan"))]
    assert shown == ["0.00340", "1.00", "12.3", "1,234", "2e-09", "0", "n/a"]
    assert Quantity("", "%").interval(0.333, 0.005, 0.4) == "33.3% (0.50 to 40.0)"
    assert Quantity("HIV infections, cumulative", "infections").title.endswith("cumulative")
    assert Quantity("Total Infections", "infections").title == "Total Infections"
    assert layer_label("onetime") == "One-time network"
    study = load_study("sir")
    study.labels["hiv_testing.rate.black"] = "hiv_testing.rate.black (/ week)"
    assert label_of(study, "hiv_testing.rate.black") == "HIV testing, rate, Black (per week)"
