"""The `run` command: calibration, scenarios and the report, one after the other."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

from ..diagnostic import log, note, tell
from ..errors import InputError
from .arguments import Where
from .console import Function, with_console
from .runs import Run, calibrate, folder


def _with_signature_of(model: Function) -> Callable[[Callable[..., Any]], Function]:
    """Give a function that passes its arguments on the signature of the one that takes them."""
    return lambda function: cast(Function, wraps(model, ["__annotations__"], ())(function))


@_with_signature_of(calibrate)
@with_console
def run(study: Any, out: Any, **options: Any) -> Run:
    """Calibrate a study, find its targets' `influence`, run any scenarios, and write the report.

    The parameters are those of `calibrate`. The limits apply to the calibration; if it runs out
    of time, the scenarios wait for the call that finishes it.
    """
    from .reporting import report

    calibrated = calibrate(study, out, **options)
    if calibrated.stored.status == "complete":
        _add_influence(calibrated)
    if calibrated.study.scenarios and calibrated.stored.status == "complete":
        from .scenario import scenarios

        shared = options.keys() & {"progress", *Where.__annotations__}
        scenarios(calibrated, **{key: options[key] for key in shared})
    log.info("Writing the report.")
    report(out)
    return Run(out)


def _add_influence(calibrated: Run) -> None:
    """Find the targets' influence, unless the folder has it. The report can do without."""
    from .influence import influence

    if not all((calibrated.path / name).exists() for name in folder.INFLUENCE):
        log.info("Finding the influence of each target and prior.")
        try:
            influence(calibrated)
        except InputError as error:
            tell(note(f"the report will not say which targets conflict. {error}"))
