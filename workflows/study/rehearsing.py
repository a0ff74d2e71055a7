"""Rehearses a study's own processes, and keeps what is found as warnings."""

from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ...calibration.execution import Executor
from ...calibration.execution.pool import InlinePool, RunnerPool
from ...calibration.priors import medians_of
from ...errors import InputError
from .study import Study

if TYPE_CHECKING:
    from ...model.rehearsal import Rehearsal


def with_process_warnings(study: Study) -> Study:
    """Return the study, with a note for each slip that its own processes make at the medians."""
    if study.model is None or study.years is None or not study.model.code:
        return study
    from ...model.rehearsal import Rehearsal

    model = study.model
    with suppress(InputError):  # Medians may conflict where most draws do not.
        model = model.with_values(study.model_values(medians_of(study.priors)))
    rehearsal = Rehearsal(model, study.years)
    doubts = _doubts_from(rehearsal, study) if rehearsal.own else []
    found = (f"warning: {each}" for each in doubts)
    return replace(study, notes=list(dict.fromkeys([*study.notes, *found])))


def _doubts_from(rehearsal: "Rehearsal", study: Study) -> list[str]:
    try:
        rehearsal.load()
    except Exception as error:  # It may be in a measure that this study does not need.
        return [str(error)]
    limit = study.cluster.time_limit_seconds
    with ExitStack() as stack:
        # Only a process of its own can be ended. A rehearsal is two simulations.
        pool = stack.enter_context(closing(RunnerPool(2 * limit))) if limit else InlinePool()
        executor = Executor(study.seed, pool)
        (outcome,) = executor.simulate("rehearsal", rehearsal, [{}], seeds=[study.seed % 2**31])
    return list(outcome.statistics or ())  # The simulations that follow report a failure.
