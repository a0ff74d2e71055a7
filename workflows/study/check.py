"""Show a study as it is understood, try its simulator, and estimate the run time."""

from __future__ import annotations

import contextlib
import math
import numbers
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...calibration.stages import Stage, share_budget
from ...errors import InputError, suggestion
from ...targets.problems import Problems, quoted
from ..arguments import whole_number
from .load import load_study
from .study import Study
from .user_code import SIGNATURE, describe_failure

TRIES = 3
SHORT_SECONDS = 2


@dataclass(frozen=True)
class StudyCheck:
    """A valid study, resolved.

    Attributes
    ----------
    priors
        parameter, stage, prior, unit, the prior's central 95% (lower, upper), and what it sets.
    targets
        target, stage, value, sd, error_from, held_out, and `trial`: the statistic in one
        simulation with every parameter at its prior's median.
    notes
        What was skipped, assumed or doubted.
    seconds_per_simulation
        From that simulation, on this machine, averaged over the stages by their budgets.
    simulations, workers, minutes
        The budget, and how long it takes on that many workers, without the fitting between rounds.
    """

    priors: pd.DataFrame
    targets: pd.DataFrame
    notes: list[str]
    seconds_per_simulation: float
    simulations: int
    workers: int
    minutes: float


def check_study(study: Study | str | Path, *, workers: int | None = None) -> StudyCheck:
    """Validate a study, run one simulation of each stage, and estimate a calibration's time.

    `workers` is the number to estimate for: by default, one for each core of this machine.
    """
    from dask.system import CPU_COUNT

    workers = None if workers is None else whole_number(workers, "--workers")
    study = load_study(study)
    slurm = study.cluster.slurm
    workers = workers or (slurm.jobs * slurm.cores if slurm else CPU_COUNT)
    notes, priors, targets, seconds = list(study.notes), [], [], 0.0
    medians: dict[str, float] = {}
    with contextlib.redirect_stdout(sys.stderr):
        stages = study.stages()
        budgets = share_budget(stages, study.settings)
        for stage, budget in zip(stages, budgets, strict=True):
            medians |= {name: float(prior.ppf(0.5)) for name, prior in stage.priors.items()}
            trial, taken = _try_stage(study, stage, medians, notes)
            seconds += taken * budget
            priors += [_describe_prior(study, stage, name) for name in stage.priors]
            targets += [
                {
                    "target": target.name,
                    "stage": stage.name,
                    **{key: getattr(target, key) for key in ("value", "sd", "error_from")},
                    "held_out": target.held_out,
                    "trial": trial[target.name],
                }
                for target in stage.targets
            ]
    simulations = sum(budgets)
    return StudyCheck(
        pd.DataFrame(priors),
        pd.DataFrame(targets),
        notes,
        seconds / simulations,
        simulations,
        workers,
        seconds / workers / 60,
    )


def _describe_prior(study: Study, stage: Stage, name: str) -> dict[str, object]:
    prior = study.priors[name]
    paths = list(study.model_values({name: float(prior.ppf(0.5))}))
    lower, upper = prior.ppf([0.025, 0.975])
    return {
        "parameter": name,
        "stage": stage.name,
        "prior": prior.describe(),
        "unit": study.model.parameter(paths[0]).unit if study.model else "",
        "lower": lower,
        "upper": upper,
        "sets": ", ".join(paths) if paths != [name] else "",
    }


def _try_stage(
    study: Study, stage: Stage, parameters: dict[str, float], notes: list[str]
) -> tuple[dict[str, float], float]:
    """Return a stage's statistics at `parameters`, and the seconds that one simulation takes."""
    if study.model:
        from ...model import Simulator

        # A short run first, so that compiling is not timed.
        undated = [target.name.partition("@")[0] for target in stage.targets]
        Simulator(study.model, undated, years=1)({}, study.seed)
        started = time.process_time()
        returned = stage.simulator(parameters, study.seed)
        seconds = time.process_time() - started
    else:
        returned, seconds = _try_function(study, stage, parameters, notes)

    problems, statistics = Problems(), {}
    for target in stage.targets:
        value = returned.get(target.name)
        value = value.item() if getattr(value, "size", 0) == 1 else value  # type: ignore[union-attr]
        if target.name not in returned:
            hint = suggestion(target.name, map(str, returned)) if returned else ""
            problems.add(f"The simulator does not return the target '{target.name}'. {hint}")
        elif not isinstance(value, numbers.Real):
            problems.add(
                f"The simulator returns {quoted(value)} for '{target.name}', not a number."
            )
        else:
            statistics[target.name] = float(value)
            if not math.isfinite(value):
                notes.append(
                    f"{target.name} was {value} in the trial simulation, as when nobody is in a "
                    "share's denominator. Such a simulation counts as failed."
                )
    problems.refuse()
    return statistics, seconds


def _try_function(
    study: Study, stage: Stage, parameters: dict[str, float], notes: list[str]
) -> tuple[dict[str, float], float]:
    """Call a user's function, which may fail by chance, or be slow only the first time."""
    assert study._simulator
    returned, timings, failure = None, [], ""
    for seed in range(1, TRIES + 1):
        started = time.perf_counter()
        try:
            returned = stage.simulator(parameters, seed)
        except (Exception, SystemExit) as error:
            failure = describe_failure(error, study._simulator)
            continue
        timings.append(time.perf_counter() - started)
        if len(timings) > 1 or timings[0] > SHORT_SECONDS:
            break
    if not timings:
        raise InputError(f"The simulator fails at the priors' medians, {parameters}: {failure}")
    if failure:
        notes.append(f"A trial simulation failed: {failure}")
    if not isinstance(returned, Mapping):
        raise InputError(f"The simulator returns {quoted(returned)}. It must be {SIGNATURE}.")
    return dict(returned), min(timings)
