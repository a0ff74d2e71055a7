"""The report in headless Chromium, on a desktop's width and on a phone's."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
WIDTHS = (1280, 360)
# The report allows no script, so a page around it measures it in a frame of each width.
MEASURE = """
<script>
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    all("details").forEach(each => each.open = true);
    return {
      title: page.querySelector("h1").textContent,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      verdictTop: page.querySelector("#verdict").getBoundingClientRect().top,
      decoded: all("img").map(each => each.naturalWidth > 0),
      scales: all("img").map(each => each.width / each.naturalWidth),
      cutPlots: all("img")
        .filter(each => each.getBoundingClientRect().right > frame.clientWidth).length,
      cutMedians: all("#what-was-learned td:nth-child(2)")
        .filter(each => each.getBoundingClientRect().right > frame.clientWidth).length,
      deadLinks: all("a").filter(each => !page.querySelector(each.getAttribute("href"))).length,
    };
  }));
</script>
"""


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_report_is_whole_and_legible_wide_and_narrow(big_run, tmp_path):
    source = html.escape((big_run / "report.html").read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width={w} height=800 srcdoc="{source}"></iframe>' for w in WIDTHS)
    harness = tmp_path / "harness.html"  # Away from the run: the report must need no other file.
    harness.write_text(f'<!doctype html><meta charset="utf-8">{MEASURE}{frames}', encoding="utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    done = subprocess.run(
        [*command, harness.as_uri()], capture_output=True, encoding="utf-8", timeout=180, check=True
    )
    wide, narrow = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1]))
    for seen in (wide, narrow):
        assert seen["title"].startswith("City <b>Costs</b> $5 &")
        assert seen["overflow"] == 0
        assert seen["verdictTop"] < 400
        assert seen["decoded"] == [True] * 10
        assert min(seen["scales"]) > 0.75
        assert seen["deadLinks"] == 0
        assert seen["cutMedians"] == seen["cutPlots"] == 0
