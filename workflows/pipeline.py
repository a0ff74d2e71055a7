"""The `run` command: calibration, scenarios and the report, one after the other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import Where
from .console import Console
from .runs import Run, calibrate
from .study import Study

if TYPE_CHECKING:
    from distributed import Client

    from ..targets.read import Sources


def run(
    study: Study | str | Path | Callable[..., Any],
    out: str | Path,
    *,
    quick: bool = False,
    priors: Mapping[str, Any] | None = None,
    targets: Sources | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    fit_through: float | None = None,
    max_simulations: int | None = None,
    max_minutes: float | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> Run:
    """Calibrate a study, run its scenarios if it has any, and write the report.

    The parameters are those of `calibrate`. The limits apply to the calibration; if it runs out
    of time, the scenarios wait for the call that finishes it.
    """
    from .reporting import report

    where = Where(workers=workers, scheduler=scheduler, client=client)
    calibrated = calibrate(
        study,
        out,
        quick=quick,
        priors=priors,
        targets=targets,
        set=set,
        seed=seed,
        fit_through=fit_through,
        max_simulations=max_simulations,
        max_minutes=max_minutes,
        progress=progress,
        **where,
    )
    if calibrated.study.scenarios and calibrated.info["status"] == "complete":
        from .scenario import scenarios

        scenarios(calibrated, progress=progress, **where)
    Console(enabled=progress).say("Writing the report.")
    report(Run(out))
    return Run(out)
