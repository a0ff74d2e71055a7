"""Show a study as it is understood, try its simulator, and estimate the run time."""

from __future__ import annotations

import contextlib
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ...calibration.stages import Stage, ceiling_of, share_budget, space_of
from ...diagnostic import Diagnostic, as_line
from ...targets.errors.series import described_errors, described_limits
from ..arguments import as_integer
from .dry_run import with_process_warnings
from .load import load_study
from .simulators import paths_set_by
from .study import Study
from .trial import try_stage

#: A constrained prior's interval is found from this many draws.
CONSTRAINED_DRAWS = 4000


@dataclass(frozen=True)
class StudyCheck:
    """A valid study, resolved.

    Attributes
    ----------
    priors
        parameter, stage, prior, unit, the prior's central 95% (lower, upper), and what it sets.
        The prior and its interval allow for the constraints.
    targets
        target, stage, value, sd, error_from, held_out, and `trial`: the statistic in one
        simulation with every parameter at its prior's median, or at a draw if that one fails.
        `likelihood` has its family, with any censoring.
        If there are series, `series` describes each target's errors.
    diagnostics
        What was skipped, assumed or doubted, each with its `severity`.
    seconds_per_simulation
        On this machine and without any warm-up, averaged over the stages by their budgets.
    simulations, workers, minutes
        The budget, and how long it takes on that many workers, without the fitting between rounds.
    may_end_early
        Whether the calibration ends before that budget does, once it has settled.
    ceiling
        The most simulations, if a calibration that has not converged goes on beyond that budget.
    """

    priors: pd.DataFrame
    targets: pd.DataFrame
    diagnostics: list[Diagnostic]
    seconds_per_simulation: float
    simulations: int
    workers: int
    minutes: float
    may_end_early: bool = False
    ceiling: int | None = None

    @property
    def notes(self) -> list[str]:
        """The `diagnostics` as sentences."""
        return [as_line(each) for each in self.diagnostics]


def check_study(study: Study | str | Path, *, workers: int | None = None) -> StudyCheck:
    """Validate a study, try each stage's simulator, and estimate a calibration's time.

    `workers` is the number to estimate for: by default, one for each core of this machine.
    """
    from dask.system import CPU_COUNT

    workers = None if workers is None else as_integer(workers, "--workers")
    study = load_study(study)
    slurm = study.cluster.slurm
    workers = workers or (slurm.jobs * slurm.cores if slurm else CPU_COUNT)
    priors, targets, seconds = [], [], 0.0
    medians: dict[str, float] = {}
    in_series = any(map(described_errors, study.targets))
    with contextlib.redirect_stdout(sys.stderr):
        notes = list(with_process_warnings(study).diagnostics)
        stages = study.stages()
        budgets = share_budget(stages, study.settings)
        for stage, budget in zip(stages, budgets, strict=True):
            medians |= space_of([stage]).centre()
            trial, taken = try_stage(study, stage, medians, notes)
            seconds += taken * budget
            priors += [_describe_prior(study, stage, name) for name in stage.priors]
            targets += [
                {
                    "target": target.name,
                    "stage": stage.name,
                    **{key: getattr(target, key) for key in ("value", "sd", "error_from")},
                    "held_out": target.held_out,
                    "trial": trial[target.name],
                    "likelihood": f"{target.likelihood} {described_limits(target)}".strip(),
                    **({"series": described_errors(target)} if in_series else {}),
                }
                for target in stage.targets
            ]
    if study.scenarios and study.model is None:
        _check_own_scenarios(study, tuple(trial))
    simulations = sum(budgets)
    return StudyCheck(
        pd.DataFrame(priors),
        pd.DataFrame(targets),
        notes,
        seconds / simulations,
        simulations,
        workers,
        seconds / workers / 60,
        study.settings.may_end_early,
        ceiling_of(stages, study.settings),
    )


def _check_own_scenarios(study: Study, returned: tuple[str, ...]) -> None:
    """Validate the outcomes, goals and prices, now that the simulator's statistics are known."""
    from ..scenario.own_model import OwnModel
    from ..scenario.plan import read_plan

    fitted = paths_set_by(study.priors, study._ties)
    read_plan(study.scenarios, OwnModel.of(study, returned), None, "the study's scenarios", fitted)


def _describe_prior(study: Study, stage: Stage, name: str) -> dict[str, object]:
    prior = study.priors[name]
    paths = paths_set_by([name], study._ties)
    lower, upper = prior.ppf([0.025, 0.975])
    together = {name, *(prior.joint.names if prior.joint else ())}
    rules = [each.text for each in stage.constraints if together & set(each.names)]
    if rules:
        space = space_of([stage])
        values = space.values(space.draw(CONSTRAINED_DRAWS, np.random.default_rng(0)))
        column = values[:, space.names.index(name)]
        lower, upper = np.quantile(column, [0.025, 0.975], method="inverted_cdf")
    return {
        "parameter": name,
        "stage": stage.name,
        "prior": prior.describe() + f", where {' and '.join(rules)}" * bool(rules),
        "unit": study.model.parameter(paths[0]).unit if study.model and paths else "",
        "lower": lower,
        "upper": upper,
        "sets": ", ".join(paths) if paths != [name] else "",
    }
