"""The `scenarios` command."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...diagnostic import Diagnostic, as_line, log, note, tell, warning
from ...errors import InputError, suggestion
from ...messages import listed
from ...model.schema.model import ADDED
from ...shell import command_line
from ..arguments import where_to_run
from ..console import with_console
from ..runs import folder
from ..runs.reading import Run, open_run
from ..study.dry_run import dry_run_doubts
from .advice import more_draws, too_few
from .descriptions import GoalInfo, MoreDraws, ScenarioInfo, ScenariosInfo
from .drawn import drawn_in
from .estimating import Estimator
from .extending import started_by
from .inheriting import plan_of
from .own_model import OwnModel
from .plan import Plan
from .running import Branches, Simulated, simulating
from .schema import BASE
from .surprises import notes_on_results

if TYPE_CHECKING:
    from distributed import Client


@with_console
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
        A row for each `scenario` and `outcome`. `expected_median`, `expected_lower` and
        `expected_upper` give the posterior of its mean over runs, with Monte Carlo error. `median`,
        `lower` and `upper` describe single runs, with the median's `mc_error` and the `draws` in
        which it is defined. ``attrs["headline"]`` names the main outcomes.

    Raises
    ------
    InputError
        Before anything runs, with every problem of the scenarios.
    """
    run = open_run(run)
    notes: list[Diagnostic] = []
    plan = plan_of(run, file, notes)
    if len(plan.scenarios) == 1 and file is None and not run.study.scenarios:
        raise InputError(f"The study of {run.path} has no scenarios. Give some with --file.")
    only = [only] if isinstance(only, str) else list(only)
    branches = {name: plan.changes(name) for name in _chosen(plan, only)}
    notes += map(note, plan.notes(branches))
    notes += map(warning, _slips_of_added(run, plan, branches))
    count = plan.draws if draws is None else draws
    where = where_to_run(run.study.cluster, workers, scheduler, client)
    work = (run, "scenarios", plan, branches, count, seed, where)
    with simulating(*work, repeats=True) as simulated:
        notes += map(note, [*simulated.notes, *notes_on_results(plan, simulated)])
        tables = Estimator(run, plan, simulated).tables()
        table = tables["scenarios.csv"]
        why = too_few(plan, table, len(simulated.draws))
        # The report may be sent on, so it names the file without its folder.
        options = more_draws(count, Path(file).name if file else None, only, seed)
        described = _description(plan, simulated, notes)
        described.more_draws = MoreDraws(why=why, options=options)
        replaced = [name for name in _stored_scenarios(run) if name not in described.scenarios]
        folder.write_json(run.path / "scenarios.json", described.model_dump())
        for name, each in tables.items():
            if len(each.columns):
                folder.write_table(run.path / name, each)
            else:  # An earlier call's must not pass for ours.
                (run.path / name).unlink(missing_ok=True)
    tell(*notes)
    if replaced:
        said = (
            f"these results replace the folder's earlier ones, of {listed(replaced)}. Their "
            "simulations are kept, so the command that ran them brings them back quickly."
        )
        tell(note(said))
    if plan.economics:
        log.info(plan.economics.beyond_horizon())
    if why:
        again = ["cascadefit", "scenarios", run.path, *more_draws(count, file, only, seed)]
        tell(note(f"{why} For more: {command_line(again)}"))
    table.attrs["headline"] = plan.headline
    return table


def _stored_scenarios(run: Run) -> list[str]:
    """Return the names of the scenarios whose results the folder has, if they can be read."""
    with suppress(InputError):
        table = folder.read_table(run.path / "scenarios.csv", texts=["scenario"])
        return list(dict.fromkeys(table.get("scenario", ())))
    return []


def _chosen(plan: Plan, wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in plan.scenarios:
            hint = "Give --only once for each." if "," in name else suggestion(name, plan.scenarios)
            raise InputError(f"--only: there is no scenario '{name}'. {hint}")
    return [name for name in plan.scenarios if name == BASE or name in wanted or not wanted]


def _slips_of_added(run: Run, plan: Plan, branches: Branches) -> list[str]:
    """Make a dry run of the user's processes that scenarios add, as if they had always run."""
    if isinstance(plan.model, OwnModel) or not plan.model.code:
        return []
    doubts = []
    for switches in sorted({tuple(started_by(changes)) for changes in branches.values()} - {()}):
        with suppress(InputError):  # Some that take turns in a scenario cannot run together.
            model = plan.model.with_values({f"{ADDED}.{name}": True for name in switches})
            doubts += dry_run_doubts(run.study, model, switches)
    return list(dict.fromkeys(doubts))


def _description(plan: Plan, simulated: Simulated, notes: list[Diagnostic]) -> ScenariosInfo:
    window = plan.window
    described, place = {}, plan.place.describe()
    place.costs = plan.economics.describe() if plan.economics else None
    for name in simulated.readings:
        scenario = plan.scenarios[name]
        begins = [window.elapsed(change.begins) for change in scenario.changes]
        ends = [window.elapsed(each.ends) for each in scenario.changes if each.ends is not None]
        described[name] = ScenarioInfo(
            label=scenario.label,
            group=scenario.group,
            begins=min(begins, default=None),
            ends=max(ends, default=None) if len(ends) == len(begins) else None,
            changes=list(scenario.words),
            drawn=[each.name for each in drawn_in(plan.changes(name))],
        )
    return ScenariosInfo(
        draws=len(simulated.draws),
        runs=len(simulated.draw_of_run),
        seed=simulated.seed,
        failed_draws=simulated.failed,
        start_year=window.calendar(window.start),
        horizon=window.years,
        read_at=window.elapsed(plan.read_at),
        headline=plan.headline,
        notes=[as_line(each) for each in notes],
        scenarios=described,
        outcomes={name: each.describe() for name, each in plan.outcomes.by_name.items()},
        place=place,
        goals={
            name: GoalInfo(**dict(goal.outcome.describe()), goal=goal.label, is_floor=goal.is_floor)
            for name, goal in plan.goals.items()
        },
        groups={} if isinstance(plan.model, OwnModel) else dict(plan.model.subgroups),
        inputs={path: each.prior.describe() for path, each in plan.inputs.items()},
    )
