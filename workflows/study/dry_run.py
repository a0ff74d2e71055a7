"""Makes a dry run of a study's own processes, and keeps what is found as warnings."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ...calibration.execution import Executor
from ...calibration.execution.pool import InlinePool, RunnerPool
from ...diagnostic import warning
from ...errors import InputError
from .study import Study

if TYPE_CHECKING:
    from ...model import ModelConfig


def with_process_warnings(study: Study) -> Study:
    """Return the study, with a warning of each slip that its own processes make at the medians."""
    if study.model is None or study.years is None or not study.model.code:
        return study
    doubts = dry_run_doubts(study, study.model, study.model.classes)
    found = dict.fromkeys([*study.diagnostics, *map(warning, doubts)])
    return replace(study, diagnostics=list(found))


def dry_run_doubts(study: Study, model: ModelConfig, names: Collection[str]) -> list[str]:
    """Return the slips of the user's processes among those named, in a variant of its model."""
    from ...model.dry_run import DryRun

    limit = study.cluster.time_limit_seconds
    with suppress(InputError):  # Medians may conflict where most draws do not.
        model = model.with_values(study.model_values(study._space.centre()))
    if not (dry_run := DryRun(model, study.years or model.years, names)).own:
        return []
    with ExitStack() as stack:
        # Only a process of its own can be ended. A dry run is two simulations.
        pool = stack.enter_context(closing(RunnerPool(2 * limit))) if limit else InlinePool()
        executor = Executor(study.seed, pool)
        try:
            (result,) = executor.simulate("dry run", dry_run, [{}], seeds=[study.seed % 2**31])
            doubts, fault = list(result.statistics or ()), not result.timed_out and result.error
        except InputError as error:
            doubts, fault = [], str(error)
    # The fault may be in a measure that this study does not need.
    return [*doubts, f"a dry run at the priors' medians failed: {fault}"] if fault else doubts
