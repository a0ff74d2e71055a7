"""The ``[cluster]`` table of a study."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class SlurmSettings(BaseModel):
    """The SLURM jobs that dask-jobqueue submits. Each job runs `cores` simulations at once."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    jobs: int = Field(ge=1, description="Jobs to keep submitted while there is work.")
    cores: int = Field(ge=1, description="Cores of each job.")
    memory: str = Field(description='Memory of each job, such as "8 GB".')
    walltime: str = Field(default="01:00:00", description="Time limit of each job.")
    queue: str | None = Field(default=None, description="The partition.")
    account: str | None = Field(default=None, description="The account that is charged.")
    options: dict[str, Any] = Field(
        default_factory=dict, description="Further keywords of dask_jobqueue.SLURMCluster."
    )


class ClusterSettings(BaseModel):
    """Where simulations run, and what is tolerated of them. A resumed run may change these."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    time_limit_seconds: float | None = Field(
        default=None,
        gt=0,
        allow_inf_nan=False,
        description="A simulation that takes longer is ended and counts as failed.",
    )
    max_failed_share: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="Stop when clearly more than this share of simulations fail.",
    )
    connect_seconds: float = Field(
        default=15, gt=0, allow_inf_nan=False, description="How long to try to reach a scheduler."
    )
    worker_wait_seconds: float | None = Field(
        default=None,
        gt=0,
        description="How long to wait while there is no worker: 60, or an hour on SLURM and on "
        "a cluster that scales itself.",
    )
    backlog: int = Field(
        default=64, ge=1, description="Tasks queued on a cluster beyond two for each worker thread."
    )
    tls: bool = Field(
        default=True,
        description="Whether a cluster that we start admits only this run's processes.",
    )
    slurm: SlurmSettings | None = Field(
        default=None, description="Start the workers as SLURM jobs."
    )
