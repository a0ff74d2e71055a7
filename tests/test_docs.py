"""The commands and snippets of the manual are run as a reader would run them."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit
from scipy import stats

from cascadefit import open_run
from cascadefit.workflows.cli import main

ROOT = Path(__file__).parents[1]
# tests/workflows/study follows these, since they need more than running.
FOLLOWED_ELSEWHERE = {"targets.md", "config.md", "own-city.md", "own-state.md", "r.md"}
FOLLOWED_ELSEWHERE |= {"refit.md"}  # Below, at a small size.
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps_of(page):
    """Yield each ("file", (name, text)), ("python", code) and ("command", arguments)."""
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            yield "file", (file, text)
        elif language == "python":
            yield "python", text
        elif language in ("console", "bash"):
            for line in text.splitlines():
                program, *words = shlex.split(line.removeprefix("$ "), comments=True)
                assert program == "cascadefit", f"{page.name}: put `{line}` in a text block"
                yield "command", words


RUNNABLE = [page for page in PAGES if page.name not in FOLLOWED_ELSEWHERE and list(steps_of(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_page_can_be_followed(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)  # In this process: a new one spends seconds on imports.
    for kind, step in steps_of(page):
        if kind == "file":
            name, text = step
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(step, page.name, "exec"), {"__name__": "__main__"})
        else:
            assert main(step) == 0, step
    assert "Traceback" not in capfd.readouterr().err
    if page.name == "own-process.md":
        check_the_users_process_was_fitted(tmp_path / "runs" / "notification")
    if page.name == "small-counts.md":
        check_the_small_counts_posterior_is_exact(tmp_path / "runs" / "clinic")


def check_the_small_counts_posterior_is_exact(folder):
    level, growth = np.meshgrid(np.geomspace(0.1, 10, 300), np.exp(np.linspace(-0.5, 1.2, 300)))
    density = stats.norm.pdf(np.log(growth), 0, 0.3)
    for year, count in enumerate([0, 2, 1, "1 to 4", 3, 7, 6, 11]):
        cases = stats.poisson(level * growth**year)
        density *= cases.cdf(4) - cases.pmf(0) if count == "1 to 4" else cases.pmf(count)
    limits = open_run(folder).fit.set_index("target")["limits"].dropna()
    assert limits.to_dict() == {"syphilis@2019": "1 to 4"}
    found = open_run(folder).parameters[["median", "lower", "upper"]].to_numpy()
    for values, quantiles in zip((level, growth), found, strict=True):
        below = [density[values < each].sum() / density.sum() for each in quantiles]
        assert below[0] == pytest.approx(0.5, abs=0.06)
        assert below[1:] == pytest.approx([0.025, 0.975], abs=0.015)


def check_the_users_process_was_fitted(folder):
    run = open_run(folder)
    assert run.fit["median"].item() == pytest.approx(5, abs=0.6)
    assert run.draws(200)["partner_notification.reach"].std() < 0.12


def test_the_loop_runs_small_on_a_real_state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = "--quick --workers 1 --set population.size=300 --set calibration.method=adjusted"
    small += " --set time.step=4weeks"
    more = {
        "prior-predictive": f"{small} --draws 55",
        "calibrate": f"{small} --max-simulations 25",
        "scenarios": "--draws 2 --workers 1",
    }
    for kind, step in steps_of(ROOT / "docs" / "refit.md"):
        if kind == "file":
            (tmp_path / step[0]).parent.mkdir()
            (tmp_path / step[0]).write_text(step[1], encoding="utf-8")
        else:
            assert main([*step, *more.get(step[0], "").split()]) == 0, step
            if step[0] == "init":
                keep_two_priors_and_few_targets(tmp_path / "ohio")
    reused = [open_run(f"runs/{run}").info["reused"][0]["as_data"] for run in ("first", "second")]
    assert reused == [55, 80]
    table = pd.read_csv("runs/comparison/comparison.csv")
    assert set(table["name"][table["section"] == "study"]) == {"migration.rate"}
    assert {"posterior", "fit", "forecast", "scenario"} <= set(table["section"])


def keep_two_priors_and_few_targets(study):
    settings = tomlkit.parse((study / "study.toml").read_text(encoding="utf-8")).unwrap()
    kept = ("migration.rate", "art_stopping")
    settings["priors"] = {name: settings["priors"][name] for name in kept}
    (study / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    rows = pd.read_csv(study / "targets.csv", comment="#", dtype=str)
    wanted = rows["measure"].str.match("population|suppressed|deaths")
    wanted |= rows["age"].eq("25-34") & rows["year"].eq("2016")
    rows[wanted].to_csv(study / "targets.csv", index=False)


def test_every_link_and_named_script_exists():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for target in re.findall(r"\]\(([^)#]+)(?:#[^)]*)?\)", text):
            assert target.startswith("http") or (page.parent / target).exists(), (page.name, target)
        for script in re.findall(r"benchmarks/\w+\.py", text):
            assert (ROOT / script).exists(), (page.name, script)
