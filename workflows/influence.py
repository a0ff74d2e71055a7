"""The `influence` command: what each target and each prior does to a run's posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..calibration.influence.refitting import Refit, about, sought_from
from ..calibration.influence.stage import StageInfluence
from ..calibration.influence.tables import parameter_table, target_table
from ..calibration.priors import Space
from ..calibration.problem import Dataset, Problem
from ..calibration.samplers.particles import Particles
from ..calibration.simulations.journal import count_simulations
from ..calibration.simulations.table import SimulationTable
from ..calibration.weights import effective_size, generator
from ..errors import InputError
from ..shell import command_line
from .runs import Run, folder, open_run
from .runs.stored import Stored

#: An emulator needs this many successful simulations, and so many for each parameter.
LEAST_SETS, LEAST_FOR_EACH = 20, 2
#: The emulator's posterior is another than the run's from this gap in sd, or this ratio of sds.
OTHER_MEAN, OTHER_SD = 1.0, 1.6


@dataclass(frozen=True)
class Influence:
    """The tables of ``influence_targets.csv`` and ``influence_parameters.csv``."""

    targets: pd.DataFrame
    parameters: pd.DataFrame


def influence(run: Run | str | Path) -> Influence:
    """Find which targets conflict, which inform each parameter, and what rests on the priors.

    It uses the simulations in the run's folder, and runs no new one and no code from the folder.
    The two tables are also written there.

    Returns
    -------
    Influence
        Its `targets` has a row for each fitted target and each series, the worst conflict first.
        Its `parameters` has a row for each parameter, the least informed first.

    Raises
    ------
    InputError
        If the folder is no run, is unfinished or damaged, or holds too few simulations.
    """
    run = _finished(run)
    with folder.locked(run.path), threadpool_limits(limits=1):
        run, stages, doubts = _finished(run), {}, {}
        try:
            for name, data, posterior in _stages(run):
                rng = generator(run.stored.seed, f"influence/{name}")
                refit = (about if _is_emulated(run) else sought_from)(data, posterior, rng)
                stages[name] = StageInfluence(data, refit, rng)
                doubts[name] = list(_doubts(run, refit, posterior))
            found = Influence(target_table(stages), parameter_table(stages))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The statistics of {run.path} range too widely for an emulator to be fitted, and "
                "influence needs one. Narrow the priors, and calibrate again."
            ) from None
        for table, file in zip(vars(found).values(), folder.INFLUENCE, strict=True):
            notes = zip(table["note"], table["stage"], strict=True)
            table["note"] = ["; ".join(filter(None, [x, *doubts[name]])) for x, name in notes]
            folder.write_table(run.path / file, table)
    return found


def _finished(given: Run | str | Path) -> Run:
    run = open_run(given)
    if run.stored.status == "running":
        raise InputError(f"{run.path} is still being calibrated. Wait for it to end.")
    if run.stored.status != "complete":
        again = command_line(["cascadefit", "calibrate", run.path, "--out", run.path])
        raise InputError(f"{run.path} is unfinished, and influence needs all of it. Run: {again}")
    return run


def _is_emulated(run: Run) -> bool:
    """Whether the posterior is an emulator's. One with no verdict may be too narrow."""
    return run.stored.method == "emulator" and run.stored.trustworthy is not None


def _stages(run: Run) -> Iterator[tuple[str, Dataset, Particles]]:
    """Yield each stage's name, its simulations, and its posterior with the earlier stages'."""
    study, posterior, batches = run.study, run.posterior, Stored.open(run).batches()
    folder.required(posterior, run.path / folder.POSTERIOR, list(study.priors))
    if not study._space.supports(posterior[list(study.priors)].to_numpy(float)).all():
        reason = "a value is missing, or lies outside its prior"
        raise folder.damaged(run.path / folder.POSTERIOR, reason)
    weights = (posterior["weight"] / posterior["weight"].sum()).to_numpy()
    by_name, names, earlier = {each.name: each for each in study.targets}, [], None
    rng = generator(run.stored.seed, "influence")
    # To know which parameters are inert, a model must be built, which would run a user's processes.
    may_build = study._model and not study._model["code"]
    for plan in study._plans:
        names += plan.parameters
        space = Space({name: study.priors[name] for name in names}, study._space.constraints)
        fitted = [by_name[name] for name in plan.targets if not by_name[name].held_out]
        inert = study._acting_after(plan) if may_build else []
        problem = Problem(space, fitted, float(study.settings.match == "run"), earlier, inert)
        table = SimulationTable(batches.get(plan.name, []))
        succeeded = np.isfinite(table.means(problem.names)).all(axis=1)
        _check_enough(run, plan.name, problem, int(succeeded.sum()))
        z = space.to_z(posterior[names].to_numpy(float), rng)
        earlier = Particles(
            z, weights, np.zeros(len(z)), min(effective_size(weights), run.stored.ess or np.inf)
        )
        yield plan.name, Dataset(problem, table), earlier


def _check_enough(run: Run, stage: str, problem: Problem, count: int) -> None:
    least = max(LEAST_SETS, LEAST_FOR_EACH * len(problem.space.names))
    if count >= least:
        return
    where = f" of stage '{stage}'" * (len(run.study._plans) > 1)
    fix = "Calibrate it again with a larger --max-simulations."
    if _lost(run):
        journal = folder.journal_path(run.path, "calibration")
        fix = f"{journal} is missing or damaged. Restore it from a copy."
    raise InputError(
        f"{run.path} holds {count} successful simulations{where}, and influence needs at least "
        f"{least}. {fix}"
    )


def _lost(run: Run) -> bool:
    """Whether the journal has lost more than a few of the run's simulations."""
    kept = count_simulations(folder.journal_path(run.path, "calibration"))
    return kept < 0.95 * (run.stored.simulations - run.stored.failures)


def _doubts(run: Run, refit: Refit, posterior: Particles) -> Iterator[str]:
    """Yield the reasons to doubt all of a stage's findings."""
    if _lost(run):
        yield "the journal is damaged, and only some of the simulations could be read"
    codes = {each.code for each in run.diagnostics}
    if refit.is_contradicted or "emulator_doubt" in codes:
        yield "the simulations contradict the emulator"
    if _is_emulated(run) and codes & {"budget_ended", "not_mixed", "low_ess"}:
        yield "the calibration had not converged"
    ours = refit.particles
    is_moved = np.abs(ours.mean - posterior.mean) > OTHER_MEAN * np.maximum(ours.sd, posterior.sd)
    if (is_moved | (np.abs(np.log(ours.sd / posterior.sd)) > np.log(OTHER_SD))).any():
        yield "they describe the posterior of an emulator, which differs from that of the run"
