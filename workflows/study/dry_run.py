"""Makes a dry run of a study's own processes, and keeps what is found as warnings."""

from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from ...calibration.execution import Executor
from ...calibration.execution.pool import InlinePool, RunnerPool
from ...calibration.priors import medians_of
from ...diagnostic import warning
from ...errors import InputError
from .study import Study


def with_process_warnings(study: Study) -> Study:
    """Return the study, with a warning of each slip that its own processes make at the medians."""
    if study.model is None or study.years is None or not study.model.code:
        return study
    from ...model.dry_run import DryRun

    model, limit = study.model, study.cluster.time_limit_seconds
    with suppress(InputError):  # Medians may conflict where most draws do not.
        model = model.with_values(study.model_values(medians_of(study.priors)))
    if not (dry_run := DryRun(model, study.years)).own:
        return study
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
    doubts += [f"a dry run at the priors' medians failed: {fault}"] if fault else []
    found = dict.fromkeys([*study.diagnostics, *map(warning, doubts)])
    return replace(study, diagnostics=list(found))
