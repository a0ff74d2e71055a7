"""What the command line prints about a run's status, studies and simulations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .console import duration, format_table
from .parameter_sets import ROW_KEYS
from .runs import Status

if TYPE_CHECKING:
    from .study import StudyCheck

STATES = {
    "running": "running",
    "complete": "complete",
    "out_of_time": "stopped at its time limit",
    "interrupted": "interrupted",
    "killed": "stopped: its process was killed",
    "failed": "failed",
}
ANSWERS: dict[bool | None, str] = {True: "yes", False: "no"}


def describe_status(status: Status) -> str:
    """Return a run's state, a fact to a line."""
    has_room = status.simulations < (status.budget or 0)
    lines = {
        "study": status.study,
        "status": STATES.get(status.status, status.status),
        "simulations": f"{status.simulations} of {'at most ' * has_room}{status.budget}",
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
    ) + " The calibration ends sooner if it has converged." * check.may_end_early
    if check.ceiling:
        longest = duration(60 * check.minutes * check.ceiling / check.simulations)
        cost += (
            " If it has not converged by then, it goes on to a ceiling of "
            f"{check.ceiling:,} simulations, which take about {longest}."
        )
    return "\n\n".join([format_table(check.priors), format_table(check.targets), cost])


def describe_simulations(summary: pd.DataFrame) -> str:
    """Return the median and range of each column of a table of simulations."""
    numbers = summary.select_dtypes("number").drop(columns=list(ROW_KEYS), errors="ignore")
    if len(summary) == 1:
        table = pd.DataFrame({"value": numbers.iloc[0]})
    else:
        table = numbers.agg(["median", "min", "max"]).T
    return format_table(table.rename_axis("name").reset_index())
