"""The pages on targets, study.toml and one's own city are followed and compared with the code."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from cascadefit import files, toml_files
from cascadefit.calibration.execution.settings import ClusterSettings, SlurmSettings
from cascadefit.calibration.priors import DISTRIBUTIONS
from cascadefit.calibration.settings import Settings
from cascadefit.model.schema.settings import MOST_MEN, MOST_YEARS
from cascadefit.targets import limits, read_targets
from cascadefit.targets.cells.measures import BUILT_IN
from cascadefit.targets.options import Options
from cascadefit.workflows.cli import main
from cascadefit.workflows.study import layers, load_study, parameters, schema, user_code

DOCS = Path(__file__).parents[3] / "docs"
# The page's commands, on a city small enough for a test.
SMALL = ["--set", "population.size=600", "--set", "time.years=8", "--workers", "1"]
SMALLER = {"check": SMALL, "calibrate": [*SMALL, "--max-simulations", "60"]}


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    """Return each fenced block of a language, with the file that it names."""
    return re.findall(rf"^```({language})(?: file=(\S+))?\n(.*?)^```", page(name), re.M | re.S)


def section(name, heading):
    return page(name).partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_newcomer_calibrates_their_own_city(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    said = {}
    for language, file, text in blocks("own-city.md", "console|csv|diff"):
        if language == "csv":
            (tmp_path / file).write_text(text)
        elif language == "diff":
            content, lines = (tmp_path / file).read_text(), text.splitlines()
            for old, new in zip(lines[::2], lines[1::2], strict=True):
                assert content.count(old[1:]) == 1, old
                content = content.replace(old[1:], new[1:])
            (tmp_path / file).write_text(content)
        else:
            program, command, *words = shlex.split(text.removeprefix("$ "))
            code = main([command, *words, *SMALLER.get(command, [])])
            said[command] = capsys.readouterr().err
            assert (program, code) == ("cascadefit", 0), said[command]
    assert "'Data suppressed'" in said["targets"]
    assert "stage prep" in said["check"]
    fit = pd.read_csv(tmp_path / "first-run" / "fit.csv", index_col="target")
    assert len(fit) == 8
    assert fit.loc["suppressed.black@2022", "observed"] == 0.585
    assert fit["median"].between(0, 1).all()
    sets = pd.read_csv(tmp_path / "parameter-sets.csv")
    assert len(sets) == 100
    assert sets["art.start_rate.black"].between(0.1, 0.45).all()


def test_a_newcomer_goes_from_their_countys_figures_to_its_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small = ["--set", "population.size=800", "--workers", "1"]
    plain = ["--max-simulations", "30", "--set", "calibration.population=20"]
    plain += ["--set", "calibration.method=abc", "--set", "calibration.predictive_draws=10"]
    smaller = {"check": small, "run": small + plain}
    for language, file, text in blocks("own-state.md", "console|csv"):
        if language == "csv":
            (tmp_path / file).write_text(text)
        else:
            for line in text.splitlines():
                _, command, *words = shlex.split(line.removeprefix("$ "))
                assert main([command, *words, *smaller[command]]) == 0, capsys.readouterr().err
    fit = pd.read_csv(tmp_path / "county" / "fit.csv", index_col="target")
    assert len(fit) == 13 and 1000 < fit.loc["population@2019", "median"] < 10_000
    scenarios = pd.read_csv(tmp_path / "county" / "scenarios.csv")
    assert {"base", "adap_ends", "doxy_pep", "all_three"} < set(scenarios["scenario"])
    assert "living_diagnosed.55+" in set(scenarios["outcome"])
    report = (tmp_path / "county" / "report.html").read_text(encoding="utf-8")
    assert "2035" in report and "No figures of PrEP are fitted" in report


def test_the_examples_of_history(tmp_path):
    trends, priors, place = (text for _, _, text in blocks("history.md", "toml"))
    model = (layers.BUNDLED / "atlanta" / "model.toml").read_text(encoding="utf-8")
    (tmp_path / "model.toml").write_text(model.replace("year = 2013", "year = 2022") + trends)
    targets = '[{ measure = "population", value = 90000, sd = 9000, year = 2021 }]'
    (tmp_path / "study.toml").write_text(
        f'model = "model.toml"\ntargets = {targets}\n{place}{priors.removeprefix("[priors]")}'
    )
    study = load_study(tmp_path)
    assert len(study.priors) == 4 and study.model.scale == 9


def test_the_example_of_targets_prints_what_the_page_shows(tmp_path):
    (_, _, script), (_, _, output) = blocks("targets.md", "bash|csv")
    assert run(["bash", "-ec", script], tmp_path).stdout == output


def test_the_example_of_targets_in_a_study(tmp_path):
    (tmp_path / "study.toml").write_text(blocks("targets.md", "toml")[-1][2])
    rows = [f"HIV diagnoses,{year},Georgia,20\n" for year in (2020, 2021, 2022)]
    header = "Indicator,Year,Geography,Rate per 100000\n"
    (tmp_path / "atlasplus.csv").write_text(header + "".join(rows))
    found = read_targets(tmp_path / "study.toml").targets
    assert [(target.year, target.held_out) for target in found] == [
        (2021, True),
        (2022, False),
        (None, False),
    ]


def test_the_examples_of_config(tmp_path):
    for _, _, text in blocks("config.md", "toml"):
        (tmp_path / "study.toml").write_text(
            'extends = "atlanta"\n' * ("extends" not in text) + text
        )
        assert load_study(tmp_path).targets


TABLES = {
    "Top level": schema.StudyFile,
    "[calibration]": Settings,
    "[[stages]]": schema.StageTable,
    "[cluster]": ClusterSettings,
    "[cluster.slurm]": SlurmSettings,
    "[quick]": schema.QuickTable,
}


@pytest.mark.parametrize("heading", TABLES)
def test_config_has_every_key_and_its_default(heading):
    rows = dict(re.findall(r"^\| `(\w+)` \|([^|]*)\|", section("config.md", heading), re.M))
    subtables = set(re.findall(r"^## \[+(?:\w+\.)?(\w+)\]", page("config.md"), re.M))
    keys = TABLES[heading].model_fields
    assert set(keys) - subtables <= set(rows) <= set(keys)
    for key, shown in rows.items():
        default = keys[key].default
        default = str(default).lower() if isinstance(default, bool) else default
        if isinstance(default, int | float | str) and default != "":
            assert shown.strip(' `"') == (default if isinstance(default, str) else f"{default:g}")


def test_the_pages_list_every_prior_option_measure_and_limit():
    priors = re.findall(r"^\| `(\w+)` \|", section("config.md", "[priors]"), re.M)
    assert set(priors) == {*DISTRIBUTIONS, "bounds", "relative", "label", "sets"}
    for option in Options.model_fields:
        assert f"`{option}`" in section("targets.md", "In a study")
    for measure in BUILT_IN:
        assert f"`{measure}" in section("targets.md", "Measures")
    stated = set(re.findall(r"\d[\d,]*\d|\d", section("config.md", "Limits")))
    for module in (limits, files, toml_files, layers, parameters, schema, user_code):
        for name, limit in vars(module).items():
            if name.startswith("MAX_") and name != "MAX_SEED":
                assert f"{limit // 10**6 if name.endswith('BYTES') else limit:,}" in stated, name
    assert {f"{MOST_MEN:,}", f"{MOST_YEARS:,}"} <= stated


def test_the_page_on_r_quotes_the_example():
    script = (layers.BUNDLED / "gonorrhea-r" / "model.R").read_text()
    assert all(line in script for line in blocks("r.md", "r")[0][2].splitlines())
