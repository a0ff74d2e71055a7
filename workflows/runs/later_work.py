"""Gives work that follows a calibration, such as scenarios, the run's lock and a journal."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Unpack

from ...calibration.execution import Executor, open_executor
from ...errors import CascadefitError
from ..arguments import Where
from . import folder
from .info import read_info
from .reading import Run
from .recording import failure_table


@contextmanager
def working_on(run: Run, work: str, **where: Unpack[Where]) -> Iterator[Executor]:
    """Lock the run folder, and yield an executor whose journal is ``journals/WORK.journal``.

    Afterwards the workers' figures are in ``run.json``, under `usage`, and any failed simulations
    in ``WORK-failures.csv``. Write the work's results inside the block, while the lock is held.
    """
    path = run.path.absolute()
    with (
        folder.locked(run.path),
        open_executor(
            run.stored.seed,
            settings=run.study.cluster,
            journal=folder.journal_path(path, work),
            **where,
        ) as executor,
    ):
        try:
            yield executor
        finally:
            with suppress(CascadefitError):  # A full disk must not hide the first error.
                failures = path / f"{work}-{folder.FAILURES}"
                if executor.failures:
                    folder.write_table(failures, failure_table(executor.failures))
                else:
                    failures.unlink(missing_ok=True)
                if (usage := executor.usage())["simulations_run"]:
                    info = read_info(path)
                    info.usage[work] = usage
                    folder.write_json(path / folder.INFO, info.model_dump(exclude_unset=True))
