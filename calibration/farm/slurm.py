"""Starts workers as SLURM jobs, through dask-jobqueue."""

import shutil
from collections.abc import Callable
from typing import Any

from ...errors import InputError
from .settings import SlurmSettings


def start_slurm(settings: SlurmSettings, on_refusal: Callable[[str], None]) -> Any:
    """Return a cluster that keeps the jobs submitted, replacing those that end.

    `on_refusal` receives sbatch's message for each job that it does not take.
    """
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise InputError(
            "[cluster.slurm] needs dask-jobqueue. Run: pip install 'cascadefit[slurm]'"
        ) from None
    from distributed.deploy.spec import ProcessInterface

    if not shutil.which(SLURMJob.submit_command):
        raise InputError(
            "[cluster.slurm] is set, but there is no sbatch here. Run this on a login node, "
            "or give --workers N to run on this machine."
        )

    class Job(SLURMJob):
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, ValueError) as error:
                # Dask would only log this, and then be unable to close a job that never started.
                on_refusal(str(error))
                await ProcessInterface.start(self)

    options: dict[str, Any] = {"job_cls": Job, "job_name": "cascadefit", "processes": 1}
    options |= settings.options
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = no_dashboard | options.get("scheduler_options", {})
    resources = settings.model_dump(exclude={"jobs", "options"}, exclude_none=True)
    try:
        cluster = SLURMCluster(**resources, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"[cluster.slurm]: {error}") from error
    cluster.adapt(minimum_jobs=settings.jobs, maximum_jobs=settings.jobs)
    return cluster
