"""What the command line prints about runs, studies and simulations."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ..calibration.diagnostics.forecast import ERRORS, LINE_YEARS
from ..calibration.diagnostics.predictive import outcomes, predicted
from ..calibration.result import METHODS
from ..messages import figure
from ..targets.errors.series import described_limits
from .console import describe_diagnostic, duration, format_table
from .parameter_sets import ROW_KEYS
from .runs import Run, Status, folder
from .runs.trust import trust_in

if TYPE_CHECKING:
    from .study import StudyCheck

WIDTH = 100
#: With more targets than this, a series takes one line.
MOST_LISTED = 40
STATES = {
    "running": "running",
    "complete": "complete",
    "out_of_time": "stopped at its time limit",
    "interrupted": "interrupted",
    "killed": "stopped: its process was killed",
    "failed": "failed",
}
ANSWERS: dict[bool | None, str] = {True: "yes", False: "no"}
FILES = {
    "report.html": "the report",
    folder.POSTERIOR: "weighted parameter sets",
    folder.FIT: "the fit to each target",
    folder.FORECAST: "the forecast of each held-out year",
    "scenarios.csv": "outcomes of the scenarios",
    folder.FAILURES: "failed simulations, with their parameters and seeds",
    folder.INFO: "the study, versions and diagnostics",
}
COARSE = (
    "This is a coarse run (--quick). It shows that the pipeline works; do not quote its numbers. "
    "Leave out --quick, and choose another --out, for the real calibration."
)


def describe_run(run: Run) -> str:
    """Return the closing summary of a run that has a posterior."""
    info, trust = run.stored, trust_in(run, str(run.path))
    more = f"\nMore simulations should help:\n  {trust.advice}" if trust.advice else ""
    ess = "" if info.ess is None else f", ESS {info.ess:,.0f}"
    failed = f" ({info.failures:,} failed)" if info.failures else ""
    paragraphs = [
        _wrap(f"{trust.subject} {trust.message}") + more,
        *_fit_tables(run),
        *_forecast_table(run),
        _wrap(
            f"{info.simulations:,} simulations{failed}{ess}. "
            f"The posterior is {METHODS.get(str(info.method), info.method)}."
        ),
        *(_wrap(describe_diagnostic(each)) for each in run.diagnostics),
    ]
    if info.status == "out_of_time":
        paragraphs.append(
            "The time limit stopped this run, so this is the best posterior so far.\n"
            "Run the same command again to continue."
        )
    if info.quick:
        paragraphs.append(_wrap(COARSE))
    files = {str(run.path / name): use for name, use in FILES.items() if (run.path / name).exists()}
    width = max(map(len, files))
    paragraphs.append("\n".join(f"{name:{width}}  {use}" for name, use in files.items()))
    return "\n\n".join(paragraphs)


def describe_status(status: Status) -> str:
    """Return a run's state, a fact to a line."""
    lines = {
        "study": status.study,
        "status": STATES.get(status.status, status.status),
        "simulations": f"{status.simulations} of {status.budget}",
        "in the journal": status.journalled,
        "failures": status.failures,
        "posterior": status.posterior or "none yet",
        "trustworthy": ANSWERS.get(status.trustworthy) if status.posterior else None,
        "ESS": f"{status.ess:.0f}" if isinstance(status.ess, int | float) else None,
        "progress": status.progress,
        "updated": status.updated,
        "error": status.error,
    }
    text = "\n".join(f"{name:16}{value}" for name, value in lines.items() if value is not None)
    if status.status not in ("running", "complete"):
        text += "\n\nRun the same calibrate command again to continue."
    return text


def describe_check(check: StudyCheck) -> str:
    """Return a study's priors and targets, and the time that calibrating it should take."""
    workers = "1 worker" if check.workers == 1 else f"{check.workers} workers"
    warned = any(each.severity == "warning" for each in check.diagnostics)
    verdict = "The study is valid" + ", but read the warnings above" * warned
    cost = (
        f"{verdict}. One simulation takes {check.seconds_per_simulation:.2g} s, so "
        f"{check.simulations:,} take about {duration(60 * check.minutes)} on {workers}."
    ) + " The calibration ends sooner if it has settled." * check.may_end_early
    return "\n\n".join([format_table(check.priors), format_table(check.targets), cost])


def describe_simulations(summary: pd.DataFrame) -> str:
    """Return the median and range of each column of a table of simulations."""
    numbers = summary.select_dtypes("number").drop(columns=list(ROW_KEYS), errors="ignore")
    if len(summary) == 1:
        table = pd.DataFrame({"value": numbers.iloc[0]})
    else:
        table = numbers.agg(["median", "min", "max"]).T
    return format_table(table.rename_axis("name").reset_index())


def _fit_tables(run: Run) -> Iterator[str]:
    fit = run.fit
    fit = fit.assign(outcome=outcomes(fit), series=fit["target"].astype(str).str.partition("@")[0])
    limits = {each.name: described_limits(each) for each in run.study.targets if each.censored}
    fit = fit.assign(limits=fit["target"].map(limits))
    if len(fit) > MOST_LISTED and (in_series := fit["series"].duplicated(keep=False)).any():
        yield _series_table(fit[in_series])
        fit = fit[~in_series]
    if len(fit):
        yield _target_table(fit)


def _series_table(fit: pd.DataFrame) -> str:
    def inside(part: pd.DataFrame) -> str:
        if (part["outcome"] == "unchecked").all():
            return ""
        return f"{(part['outcome'] == 'inside').sum()} of {len(part)}"

    rows = [
        {
            "series": name,
            "fitted": inside(part[~part["held_out"]]),
            "held out": inside(part[part["held_out"]]),
            "missed": " ".join(
                target.partition("@")[2] for target in part["target"][part["outcome"] == "missed"]
            ),
            "": "" if (part["basis"] == "fresh").all() else "not checked afresh",
        }
        for name, part in fit.groupby("series", sort=False)
    ]
    table = format_table(pd.DataFrame(rows))
    return f"Values inside the 95% intervals of what their sources would report:\n\n{table}"


def _forecast_table(run: Run) -> Iterator[str]:
    if (errors := run.forecast_errors).empty:
        return
    errors = errors.sort_values("by", key=lambda by: by == "series", kind="stable")
    shares = {name: name.removesuffix("_error").replace("_", " ") for name in ERRORS}
    shown = errors[["group", "values"]].rename(columns={"group": "held out"})
    for name, heading in (shares | {"coverage": "inside", "width": "width"}).items():
        shown[heading] = [
            f"{100 * x:{max(len(heading), 5)}.1f}".replace("nan", "n/a") for x in errors[name]
        ]
    title = _wrap(
        "Mean error on the held-out years, beside that of the last fitted value and of a straight "
        f"line through the last {LINE_YEARS}; and the 95% intervals. All in percent:"
    )
    yield f"{title}\n\n{format_table(shown)}"


def _target_table(fit: pd.DataFrame) -> str:
    notes = []
    for row in fit.to_dict("records"):
        flags = {
            "outside": row["outcome"] == "near",
            "missed": row["outcome"] == "missed",
            "held out": row.get("held_out"),
            "not checked afresh": row.get("basis", "fresh") != "fresh",
        }
        notes.append(", ".join(flag for flag, raised in flags.items() if raised))
    lower, upper = predicted(fit)
    columns = {"predicted_lower": lower, "predicted_upper": upper, "": notes}
    # Where a source has a bias, the model's own median is not on its scale.
    shown = fit[["target", "observed"]].assign(median=fit.get("predicted_median", fit["median"]))
    if fit["limits"].notna().any():
        shown["observed"] = fit["limits"].fillna(fit["observed"].map(figure))
    table = format_table(shown.assign(**columns))
    return f"Fit to the targets, with 95% intervals of what their sources would report:\n\n{table}"


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_long_words=False, break_on_hyphens=False)
