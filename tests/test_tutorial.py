"""The tutorial notebook runs, and its results bear out what its text says of them."""

import re
import runpy
from pathlib import Path

import pandas as pd

from cascadefit import open_run

DOCS = Path(__file__).parents[1] / "docs"


def test_the_notebook_runs_and_tells_the_truth(tmp_path):
    notebook = runpy.run_path(str(DOCS / "run_tutorial.py"))["executed"](tmp_path)
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum("image/png" in each.get("data", ()) for each in outputs) == 4
    assert [each.text for each in outputs if each.get("name") == "stderr"] == []

    work = tmp_path / "tutorial-work"
    first, second = open_run(work / "first"), open_run(work / "second")
    assert not first.info["trustworthy"] and second.info["trustworthy"]
    assert {"unreachable_target", "prior_edge"} <= {each.code for each in first.diagnostics}
    fit = second.fit
    assert fit["observed"].between(fit["predicted_lower"], fit["predicted_upper"]).all()
    results = pd.read_csv(work / "second" / "scenarios.csv").query("outcome == 'hiv_averted'")
    averted = results.set_index("scenario")["median"]
    assert averted["retention"] > averted["testing"] > 0
    assert len(pd.read_csv(work / "draws.csv")) == 1000
    assert (work / "second" / "report.html").is_file()


def test_the_saved_notebook_has_its_output_and_no_path_of_a_machine():
    text = (DOCS / "tutorial.ipynb").read_text(encoding="utf-8")
    assert '"execution_count": null' not in text and '"output_type": "error"' not in text
    words = re.sub(r'"image/png": "[^"]*"', "", text)
    assert re.findall(r"""(?:["' (]/\w+/|\b[A-Z]:\\\\)\w+""", words) == []
