"""Calibrates a study into a run folder, or continues the run that is there."""

from __future__ import annotations

import math
import sqlite3
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...calibration.execution import Executor, OutOfTime, TooManyFailures, open_executor
from ...calibration.result import Result
from ...calibration.simulations.storage import as_bytes
from ...calibration.simulations.table import Reused, SimulationTable
from ...calibration.stages import Stage, ceiling_of, share_budget
from ...diagnostic import as_line, log, tell
from ...errors import CascadefitError, InputError
from ...shell import command_line
from ...targets.errors.series import in_brief
from ..arguments import Where, where_to_run
from ..console import with_console
from ..study import Study, load_study
from ..study.dry_run import with_process_warnings
from ..study.left_behind import check_left_behind
from ..study.study import with_budget
from . import folder
from .history import end_with_posterior
from .progress import Tracker
from .reading import Run
from .recording import Record, refuse_foreign_folder
from .resuming import SimulatorChanged, check_recorded
from .reusing import Runs, account_of, as_paths, open_sources, take_simulations
from .stored import Stored, read_archive

if TYPE_CHECKING:
    from distributed import Client

    from ...targets.read import Sources


@with_console
def calibrate(
    study: Study | str | Path | Callable[..., Any],
    out: str | Path,
    *,
    quick: bool = False,
    priors: Mapping[str, Any] | None = None,
    targets: Sources | None = None,
    where: Mapping[str, object] | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    fit_through: float | None = None,
    reuse: Runs | None = None,
    max_simulations: int | None = None,
    max_minutes: float | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> Run:
    """Calibrate a study into the folder `out`. The same call again resumes or extends the run.

    Parameters
    ----------
    study
        A bundled name, a folder, a study.toml or a loaded study. Or any callable
        ``(parameters, seed) -> statistics``, with `priors` and `targets`.
    out
        The run folder.
    quick, priors, targets, where, set, seed, fit_through
        As for `load_study`.
    reuse
        One or more runs, or prior predictive checks, to start from. Their simulations count as data
        if the simulator is the same, whatever has changed in the targets or the priors. The budget
        is then a ceiling on new simulations, and only those that the checks ask for are run.
    max_simulations
        Run this many simulations, including those that check the posterior. If neither this nor the
        study gives a number, the calibration goes on until its posterior has converged.
    max_minutes
        Stop this call after so long, with the best posterior so far.
    workers
        How many simulations run at once on this machine. The default is one a core.
    scheduler
        The address or scheduler file of a running Dask cluster.
    client
        A Dask client to use. It is left open.
    progress
        Whether to write progress and notes to standard error.

    Raises
    ------
    InputError
        If the input is bad, the folder is in use, or it holds a run of a different study.
    CascadefitError
        If too many simulations fail, the cluster is lost, or time ends before any posterior.
    """
    started = time.monotonic()
    if max_minutes is not None and not max_minutes > 0:
        raise InputError(f"--max-minutes must be above 0, not {max_minutes:g}.")
    study = load_study(
        study,
        quick=quick,
        priors=priors,
        targets=targets,
        where=where,
        set=set,
        seed=seed,
        fit_through=fit_through,
    )
    study = with_budget(study, max_simulations)
    cluster = where_to_run(study.cluster, workers, scheduler, client)
    tell(*in_brief(study.diagnostics))

    shown = Path(out).expanduser()
    path = shown.absolute()
    refuse_foreign_folder(shown)
    earlier = Record(shown, study)  # Refuses a changed study now, and not after compiling.
    sources = _sources(as_paths(reuse), study, shown, earlier)
    if study.model is not None:
        log.info("Preparing the model. The first time, this compiles it and fits its networks.")
    if earlier.is_finished:
        found = Study.from_dict(earlier.info.study).diagnostics
    else:
        found = with_process_warnings(study).diagnostics
    tell(*(each for each in found if as_line(each) not in study.notes))
    study = replace(study, diagnostics=found)
    stages = study.stages()
    share_budget(stages, study.settings)
    folder.make_folder(shown)
    with folder.locked(shown), folder.calibrating(shown):
        record = Record(path, study)
        if record.is_finished:
            record.save()
            if study.model is None:
                log.info(
                    "Note: a finished run cannot see a change to a file or module that is not "
                    "saved with it, so after one, choose a new --out."
                )
            log.info(
                f"{shown} is already calibrated, with {record.info.simulations:,} simulations. "
                "A larger --max-simulations extends it."
            )
            return Run(shown)
        if record.resumed:
            log.info(f"Continuing {shown}: finished simulations are read from its journal.")
        if record.changed_versions:
            log.info(
                "Note: this run began with another version of "
                f"{', '.join(record.changed_versions)}, so its numbers may differ from those of an "
                "unbroken run."
            )
        deadline = started + 60 * (math.inf if max_minutes is None else max_minutes)
        before = (path / folder.INFO).read_text(encoding="utf-8") if record.resumed else ""
        record.begin()
        ending: dict[str, Any] = {"status": "interrupted"}
        try:
            complete = _fit(study, stages, sources, record, cluster, deadline)
            ending = {"status": "complete" if complete else "out_of_time"}
        except SimulatorChanged:
            ending = {}
            folder.write_text(path / folder.INFO, before)
            raise
        except OutOfTime:
            ending = {"status": "out_of_time"}
            if record.info.posterior is None:
                raise OutOfTime(
                    "The time limit came before the first generation ended, so there is no "
                    "posterior yet. The finished simulations are kept: run the same command "
                    "again to continue."
                ) from None
        except Exception as error:
            explained = _explained(error, study, shown)
            ending = {"status": "failed", "error": str(explained or repr(error))}
            if explained is None or explained is error:
                raise
            raise explained from error
        finally:
            seconds = round(record.info.seconds + time.monotonic() - started, 1)
            if ending.get("status") == "complete":
                (path / folder.PROGRESS).unlink(missing_ok=True)
                record.save(**ending, seconds=seconds)
            elif ending:
                with suppress(CascadefitError):  # A full disk must not hide the first error.
                    record.save(**ending, seconds=seconds)
    return Run(shown)


def _fit(
    study: Study,
    stages: list[Stage],
    sources: list[Stored],
    record: Record,
    where: Where,
    deadline: float,
) -> bool:
    """Run the calibration, saving each posterior as it comes, and return whether it ended."""
    from ...calibration.fit import calibrate as fit

    if study.model is not None and not (record.path / folder.NETWORK).exists():
        from ...model import network_table

        rows = network_table(study.model, study.seed)
        folder.write_table(record.path / folder.NETWORK, pd.DataFrame(rows))

    executor: Executor
    with open_executor(
        study.seed,
        settings=study.cluster,
        journal=folder.journal_path(record.path, "calibration"),
        plan=f"budgets {share_budget(stages, study.settings)}",
        max_seconds=deadline - time.monotonic(),
        **where,
    ) as executor:
        _check_simulator(study, stages, record, executor)
        reused = _reused(sources, study, stages, record, executor)
        record.clear()

        def checkpoint(result: Result) -> None:
            record.save_executor(executor)
            record.save_result(result)

        if ceiling := ceiling_of(stages, study.settings):
            log.info(
                "The calibration goes on until its posterior has converged, and for at most "
                f"{ceiling:,} simulations."
            )
        is_fixed = not (study.settings.may_end_early or ceiling or reused)
        tracker = Tracker(record.path, executor, staged=len(stages) > 1, is_fixed=is_fixed)
        try:
            result = fit(
                stages,
                study.settings,
                executor,
                seed=study.seed,
                reused=reused,
                history_dir=record.path / folder.HISTORY,
                progress=tracker,
                checkpoint=checkpoint,
            )
            tracker.finish_step()
            end_with_posterior(record.path / folder.HISTORY, stages, result)
            record.save_result(result)
        finally:
            with suppress(CascadefitError):
                record.save_executor(executor)
    return result.complete


def _sources(paths: list[Path], study: Study, out: Path, earlier: Record) -> list[Stored]:
    """Open the runs to reuse. A run that is continued has its own copy of their simulations."""
    if not earlier.resumed:
        return open_sources(paths, study, out)
    before = [each.run for each in earlier.info.reused]
    began = {each.created for each in earlier.info.reused}
    # A source may have been moved or deleted since, but another run may not take its name.
    is_other = any(Stored.open(x).info.created not in began for x in paths if x.exists() and before)
    if paths and (is_other or {x.name for x in paths} != {Path(each).name for each in before}):
        how = f"by reusing {', '.join(before)}" if before else "without --reuse"
        raise InputError(
            f"{out} holds a run that began {how}. Nothing was changed. Choose another --out, or "
            "leave out --reuse to continue it."
        )
    return []


def _reused(
    sources: list[Stored], study: Study, stages: list[Stage], record: Record, executor: Executor
) -> dict[str, Reused]:
    """Copy the sources' simulations into the run, and return those that the run holds."""
    file = record.path / folder.REUSED
    if sources:
        batches, runs = take_simulations(sources, study, stages, executor)
        folder.write_bytes(file, as_bytes(batches))
        record.save(reused=runs)
    if not (runs := record.info.reused):
        return {}
    tell(*map(account_of, runs))
    within = min((x.settled_within for x in runs if x.as_data and x.settled_within), default=None)
    return {name: Reused(SimulationTable(x), within) for name, x in read_archive(file).items()}


def _check_simulator(study: Study, stages: list[Stage], record: Record, executor: Executor) -> None:
    """Refuse a user's code that does not give the results of its own folder, or of this run."""
    if study.model is not None and not study.model.code:
        return
    with suppress(OutOfTime):  # Then nothing new will be simulated.
        found = (
            check_recorded(stages, executor)
            if record.resumed
            else check_left_behind(study, executor)
        )
        for each in found:
            tell(each)
            record.info.study["notes"].append(as_line(each))


def _explained(error: Exception, study: Study, shown: Path) -> CascadefitError | None:
    """Return the error to show the user, or None if this one is a defect and needs a traceback."""
    if isinstance(error, TooManyFailures):
        return CascadefitError(
            f"{error}\nEvery failure is listed in {shown / folder.FAILURES}. "
            f"To reproduce the first:\n  {_reproducing_command(error, study, shown)}"
        )
    if isinstance(error, CascadefitError):
        return error
    cause = getattr(error, "orig", error)  # pyABC's database errors come wrapped by SQLAlchemy.
    if isinstance(cause, OSError | sqlite3.OperationalError):
        return CascadefitError(
            f"Could not write to {shown}: {cause}. The simulations recorded so far are safe. "
            "Mend that, and run the same command again to continue."
        )
    return None


def _reproducing_command(error: TooManyFailures, study: Study, shown: Path) -> str:
    """Write the first failure's parameters and seed, and return the command that runs them."""
    row = error.first.parameters | {"seed": error.first.seed}
    folder.write_table(shown / folder.FIRST_FAILURE, pd.DataFrame([row]))
    words = ["cascadefit", "simulate", str(shown / folder.INFO)]
    words += ["--parameters", str(shown / folder.FIRST_FAILURE)]
    for plan in study._plans:
        if study.model and error.label.startswith(f"{plan.name}/"):
            words += ["--years", str(plan.years or study.model.years)]
    return command_line([*words, "--out", str(shown / "reproduced")])
