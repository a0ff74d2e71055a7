"""Runs a prior predictive check into a folder, whose simulations a calibration can reuse."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...calibration.diagnostics.grouping import grouped
from ...calibration.diagnostics.reach import ENOUGH_DRAWS
from ...calibration.execution import Evaluation, Executor, TooManyFailures, open_executor
from ...calibration.execution.batches import BatchRunner
from ...calibration.prior_predictive.check import PriorCheck, check_priors, draw_from_priors
from ...calibration.simulations.journal import count_simulations
from ...calibration.stages import Stage
from ...diagnostic import Diagnostic, log, tell, warning
from ...errors import CascadefitError, InputError
from ...messages import listed
from ...targets.errors.series import in_brief
from ..arguments import as_integer, where_to_run
from ..console import console, with_console
from ..runs import folder
from ..runs.info import RunInfo
from ..runs.recording import failure_table, new_info, now
from ..runs.resuming import check_recorded
from ..runs.reusing import simulator_changes
from ..runs.stored import Stored
from ..study import Study, load_study
from ..study.dry_run import with_process_warnings
from ..study.identity import digest
from ..study.left_behind import check_left_behind

if TYPE_CHECKING:
    from distributed import Client

    from ...targets.read import Sources

DRAWS, QUICK_DRAWS, MOST_DRAWS = 200, 100, 100_000
PAGE, TARGETS = "prior_predictive.html", "prior_predictive.csv"
PARAMETERS = "prior_predictive_parameters.csv"


@dataclass(frozen=True)
class PriorPredictive:
    """The result of `prior_predictive`.

    Attributes
    ----------
    targets
        A row per target, with the median and 95% interval of the simulations and of what its source
        would report. Its `result` is "inside" that interval, "outside" it, or "unreachable".
    parameters
        A row per parameter: what it `moves`, and the `target` with which it has the largest partial
        rank `correlation`.
    diagnostics
        The targets that the priors cannot reach, the priors that move nothing, and failures.
    draws
        How many parameter sets were drawn from the priors, for each stage.
    path
        The folder that holds the two tables and ``prior_predictive.html``. `reuse` takes it.
    """

    targets: pd.DataFrame
    parameters: pd.DataFrame
    diagnostics: list[Diagnostic]
    draws: int
    path: Path

    def __fspath__(self) -> str:
        return str(self.path)


@with_console
def prior_predictive(
    study: Study | str | Path | Callable[..., Any],
    out: str | Path,
    *,
    draws: int | None = None,
    quick: bool = False,
    priors: Mapping[str, Any] | None = None,
    targets: Sources | None = None,
    where: Mapping[str, object] | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    fit_through: float | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> PriorPredictive:
    """Show what the priors predict beside each target, before any fit.

    It names the targets that the priors cannot reach, and the priors that move no target. The same
    call again reads finished simulations from the journal in `out`.

    Parameters
    ----------
    study
        As for `calibrate`.
    out
        The folder for the page, the tables and the simulations.
    draws
        How many parameter sets to draw for each stage: by default 200, or 100 if `quick`. The
        pairs of runs that test each prior come on top.
    quick, priors, targets, where, set, seed, fit_through
        As for `load_study`.
    workers, scheduler, client, progress
        As for `calibrate`.

    Raises
    ------
    InputError
        If the input is bad, or `out` holds a run, or a check of other priors or another simulator.
    CascadefitError
        If too many simulations fail.
    """
    from .prior_page import prior_page

    started = time.monotonic()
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
    draws = (QUICK_DRAWS if study.quick else DRAWS) if draws is None else draws
    draws = as_integer(draws, "--draws", ENOUGH_DRAWS, MOST_DRAWS)
    cluster = where_to_run(study.cluster, workers, scheduler, client)
    shown = Path(out).expanduser()
    path = shown.absolute()
    _continues(shown, study)  # Refuses now, and not after compiling.
    if study.model is not None:
        log.info("Preparing the model. The first time, this compiles it and fits its networks.")
    study = with_process_warnings(study)
    tell(*in_brief(study.diagnostics))
    stages = study.stages()
    for stage in stages:
        if not stage.fitted:
            raise InputError(f"Stage '{stage.name}' needs a target that is not held out.")

    folder.make_folder(shown)
    journal, info = folder.journal_path(path, "calibration"), new_info(study)
    with folder.locked(shown):
        if not (continues := _continues(shown, study)):
            journal.unlink(missing_ok=True)
        with open_executor(
            _seed_of(study), settings=study.cluster, journal=journal, **cluster
        ) as executor:
            if study.model is None or study.model.code:
                tell(
                    *check_recorded(stages, executor)
                    if continues
                    else check_left_behind(study, executor)
                )
            for name in (PAGE, TARGETS, PARAMETERS, folder.FAILURES):
                (path / name).unlink(missing_ok=True)
            _save(path, info, budget=None)
            check, failures = _check(stages, executor, draws, study.settings.replicates, shown)
            usage = executor.usage()
        result = PriorPredictive(check.targets, check.parameters, check.diagnostics, draws, shown)
        folder.write_table(path / TARGETS, result.targets)
        folder.write_table(path / PARAMETERS, result.parameters)
        folder.write_text(path / PAGE, prior_page(study, check, draws))
        _save(
            path,
            info,
            status="complete",
            budget=None,
            simulations=draws * study.settings.replicates * len(stages),
            failures=failures,
            diagnostics=result.diagnostics,
            usage={"prior_predictive": usage},
            seconds=round(time.monotonic() - started, 1),
        )
    return result


def _seed_of(study: Study) -> int:
    """Return a seed that no calibration or check of other priors has: all may be reused."""
    priors = {name: prior.to_dict() for name, prior in study.priors.items()}
    return int(digest(["prior predictive", study.seed, priors, study.constraints])[:12], 16)


def _save(path: Path, info: RunInfo, **changes: Any) -> None:
    saved = info.model_copy(update=changes | {"updated": now()})
    folder.write_json(path / folder.PRIOR_PREDICTIVE, saved.model_dump())


def _check(
    stages: list[Stage], executor: Executor, draws: int, replicates: int, out: Path
) -> tuple[PriorCheck, int]:
    """Check each stage in turn, and return the findings of all, with the number of failures."""
    runner, done, parts = BatchRunner(executor, replicates), count(1), []
    failures: list[tuple[str, Evaluation]] = []

    def report() -> None:
        console.update(f"{next(done):,}/{draws * len(stages):,} draws from the priors")

    for position in range(1, len(stages) + 1):
        before = len(executor.failures)
        try:
            batch = draw_from_priors(stages[:position], runner, draws, report)
        except TooManyFailures as error:
            listing = f"Every failure is listed in {out / folder.FAILURES}."
            raise CascadefitError(f"{error}\n{listing}") from error
        finally:
            if failures := [*failures, *executor.failures[before:]]:
                folder.write_table(out / folder.FAILURES, failure_table(failures))
        console.update("Changing one parameter at a time, to see which of them move the targets")
        parts.append(check_priors(stages[:position], batch, executor))
    found = [each for part in parts for each in part.diagnostics]
    if failures:
        message = (
            f"{len(failures):,} of the {runner.simulations:,} simulations failed, and are left "
            f"out. The first error was: {runner.first_error}"
        )
        advice = (
            f"{folder.FAILURES} has their parameters. Narrow the priors, or mend the simulator."
        )
        found.append(warning(message, code="failed_simulations", advice=advice))
    targets = pd.concat([each.targets for each in parts], ignore_index=True)
    parameters = pd.concat([each.parameters for each in parts], ignore_index=True)
    return PriorCheck(targets, parameters, grouped(found)), len(failures)


def _continues(out: Path, study: Study) -> bool:
    """Return whether a folder holds simulations of this check, and refuse one with other work."""
    if (out / folder.INFO).exists():
        raise InputError(f"{out} holds a run, which this would change. Choose another --out.")
    if not (out / folder.PRIOR_PREDICTIVE).exists():
        names = (folder.JOURNALS, folder.FAILURES, PAGE, TARGETS, PARAMETERS)
        if taken := [name for name in names if (out / name).exists()]:
            raise InputError(
                f"{out} is not a prior predictive check, and one would overwrite its {taken[0]}. "
                "Choose another --out."
            )
        return False
    saved = Stored.open(out)
    if not count_simulations(folder.journal_path(out, "calibration")):
        return False
    if changes := list(dict.fromkeys(_changes(saved, study))):
        raise InputError(
            f"{out} holds a check that differs from this one: {'; '.join(changes)}. Nothing was "
            "changed. Choose another --out. A calibration can reuse both checks."
        )
    return True


def _changes(saved: Stored, study: Study) -> Iterator[str]:
    """Say why a saved check's simulations are not those that a study needs."""
    before = saved.study
    if [x.parameters for x in before._plans] != [x.parameters for x in study._plans]:
        yield "the parameters, their order or their stages have changed"
        return
    if priors := [name for name, prior in study.priors.items() if prior != before.priors[name]]:
        yield f"the prior of {listed(priors, 3)} has changed"
    for position, (then, plan) in enumerate(zip(before._plans, study._plans, strict=True)):
        if saved.identity(position).digest != study._identity(position).digest:
            yield from simulator_changes(saved.identity(position), study._identity(position))
        if then.name != plan.name:
            yield "a stage has another name"
        # A simulator of the user's own returns all its statistics, whichever are targets.
        if study.model is not None and (other := sorted({*plan.targets} ^ {*then.targets})):
            yield f"only one of the two has the target {listed(other, 3)}"
    for what, differs in {
        "the constraints have changed": before.constraints != study.constraints,
        "the seed has changed": before.seed != study.seed,
        "`replicates` has changed": before.settings.replicates != study.settings.replicates,
    }.items():
        if differs:
            yield what
