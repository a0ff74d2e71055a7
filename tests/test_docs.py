"""The commands and snippets of the manual are run as a reader would run them."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# tests/workflows/study follows these, since they need more than running.
FOLLOWED_ELSEWHERE = {"targets.md", "config.md", "own-city.md"}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def steps_of(page):
    """Yield (file, text) to write, or (None, command) to run."""
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            yield file, text
        elif language == "python":
            yield None, [sys.executable, "-c", text]
        elif language in ("console", "bash"):
            for line in text.splitlines():
                words = shlex.split(line.removeprefix("$ "), comments=True)
                assert words[0] == "cascadefit", f"{page.name}: put `{line}` in a text block"
                yield None, [sys.executable, "-m", *words]


RUNNABLE = [page for page in PAGES if page.name not in FOLLOWED_ELSEWHERE and list(steps_of(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_page_can_be_followed(page, tmp_path):
    for file, step in steps_of(page):
        if file:
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(step, encoding="utf-8")
        else:
            done = subprocess.run(
                step, cwd=tmp_path, capture_output=True, text=True, env=os.environ
            )
            assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    if page.name == "architecture.md":
        check_the_users_process_was_fitted(tmp_path / "runs" / "outreach")


def check_the_users_process_was_fitted(folder):
    from cascadefit import open_run

    run = open_run(folder)
    assert run.fit["median"].item() == pytest.approx(0.3, abs=0.04)
    assert run.draws(200)["outreach.rate"].quantile([0.05, 0.95]).pct_change().iloc[-1] < 1.5


def test_every_link_and_named_script_exists():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for target in re.findall(r"\]\(([^)#]+)(?:#[^)]*)?\)", text):
            assert target.startswith("http") or (page.parent / target).exists(), (page.name, target)
        for script in re.findall(r"benchmarks/\w+\.py", text):
            assert (ROOT / script).exists(), (page.name, script)
