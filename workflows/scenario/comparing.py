"""The `scenarios` command."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...errors import InputError, suggestion
from ...targets.problems import listed
from ..arguments import where_to_run
from ..console import Console
from ..runs import folder
from ..runs.reading import Run, open_run
from .plan import Plan
from .running import Simulated, plan_of, simulating
from .schema import BASE
from .summaries import Summary, summarise

if TYPE_CHECKING:
    from distributed import Client


def scenarios(
    run: Run | str | Path,
    *,
    file: str | Path | None = None,
    only: Sequence[str] = (),
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate scenarios from draws of a run's posterior, each paired with `base`.

    Whatever an earlier call simulated is reused, so the same call again resumes. The results
    replace ``scenarios.csv`` and the files beside it.

    Parameters
    ----------
    run
        A calibrated run, or its folder.
    file
        Scenarios to run in place of the study's. Settings that it leaves out are the study's.
    only
        The names of the scenarios to run, beside `base`. The default is all.
    draws
        The number of posterior draws, in place of the file's.
    seed
        Chooses the draws and their random numbers. The default is the run's seed.
    workers, scheduler, client, progress
        As for `calibrate`.

    Returns
    -------
    DataFrame
        A row for each `scenario` and `outcome`: the `median` over draws, the 95% interval from
        `lower` to `upper`, the median's `mc_error`, and the `draws` in which it is defined.
        ``attrs["headline"]`` names the main outcomes.

    Raises
    ------
    InputError
        Before anything runs, with every problem of the scenarios.
    """
    run, console = open_run(run), Console(enabled=progress)
    notes: list[str] = []
    plan = plan_of(run, file, notes)
    if len(plan.scenarios) == 1 and file is None and not run.study.scenarios:
        raise InputError(f"The study of {run.path} has no scenarios. Give some with --file.")
    branches = {name: plan.changes(name) for name in _chosen(plan, only)}
    count = plan.draws if draws is None else draws
    where = where_to_run(run.study.cluster, workers, scheduler, client)
    with simulating(run, "scenarios", plan, branches, count, console, seed, where) as simulated:
        by_draw = _by_draw(plan, simulated)
        table = _summary(by_draw)
        notes += [*simulated.notes, *_notes_on_idle(simulated)]
        folder.write_table(run.path / "scenario_draws.parquet", by_draw)
        folder.write_table(run.path / "scenario_trajectories.csv", _trajectories(plan, simulated))
        folder.write_json(run.path / "scenarios.json", _description(plan, simulated, notes))
        folder.write_table(run.path / "scenarios.csv", table)
    console.note(*notes)
    table.attrs["headline"] = plan.headline
    return table


def _chosen(plan: Plan, only: Sequence[str]) -> list[str]:
    wanted = [only] if isinstance(only, str) else list(only)
    for name in wanted:
        if name not in plan.scenarios:
            hint = "Give --only once for each." if "," in name else suggestion(name, plan.scenarios)
            raise InputError(f"--only: there is no scenario '{name}'. {hint}")
    return [name for name in plan.scenarios if name == BASE or name in wanted or not wanted]


def _by_draw(plan: Plan, simulated: Simulated) -> pd.DataFrame:
    base, outcomes = simulated.readings[BASE], plan.outcomes.by_name
    tables = [
        pd.DataFrame(
            {"scenario": scenario, "draw": simulated.draws.index.to_numpy()}
            | {name: outcome.of(readings, base) for name, outcome in outcomes.items()}
        )
        for scenario, readings in simulated.readings.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _summary(by_draw: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (scenario, outcome, *summary)
        for scenario, table in by_draw.groupby("scenario", sort=False)
        for outcome in by_draw.columns[2:]
        if (summary := summarise(table[outcome].to_numpy())).draws
    ]
    return pd.DataFrame(rows, columns=["scenario", "outcome", *Summary._fields])


def _trajectories(plan: Plan, simulated: Simulated) -> pd.DataFrame:
    window, periods = plan.window, plan.window.periods()
    rows = [
        (
            *(scenario, statistic, window.elapsed(steps[-1]), window.calendar(steps[-1])),
            *summarise(readings[statistic, steps])[:3],
        )
        for scenario, readings in simulated.readings.items()
        for statistic in plan.outcomes.trajectories
        for steps in periods
    ]
    return pd.DataFrame(rows, columns=["scenario", "outcome", "time", "year", *Summary._fields[:3]])


def _notes_on_idle(simulated: Simulated) -> list[str]:
    base = np.array(list(simulated.readings[BASE].values()))
    idle = [
        name
        for name, readings in simulated.readings.items()
        if name != BASE and np.array_equal(list(readings.values()), base, equal_nan=True)
    ]
    return [f"No outcome differs from base, in any draw, for {listed(idle)}."] if idle else []


def _description(plan: Plan, simulated: Simulated, notes: list[str]) -> dict[str, Any]:
    window = plan.window
    described = {}
    for name in simulated.readings:
        scenario = plan.scenarios[name]
        begins = [window.elapsed(change.begins) for change in scenario.changes]
        ends = [window.elapsed(each.ends) for each in scenario.changes if each.ends is not None]
        described[name] = {
            "label": scenario.label,
            "group": scenario.group,
            "begins": min(begins, default=None),
            "ends": max(ends, default=None) if len(ends) == len(begins) else None,
            "changes": scenario.words,
        }
    return {
        "draws": len(simulated.draws),
        "seed": simulated.seed,
        "failed_draws": simulated.failed,
        "start_year": window.calendar(window.start),
        "horizon": window.years,
        "read_at": window.elapsed(plan.read_at),
        "headline": plan.headline,
        "notes": notes,
        "scenarios": described,
        "outcomes": {name: each.describe() for name, each in plan.outcomes.by_name.items()},
    }
