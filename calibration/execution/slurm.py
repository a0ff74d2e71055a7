"""Starts workers as SLURM jobs, through dask-jobqueue, and watches how they fare."""

import asyncio
import copy
import getpass
import os
import shlex
import shutil
import signal
import time
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...diagnostic import log
from ...errors import CascadefitError, InputError
from . import no_http
from .job_folder import JobFolder
from .runner import END_BYTES, last_lines
from .security import checked, security_for_cluster
from .settings import SlurmSettings

CLOSE_SECONDS = 30
WATCH_SECONDS = 0.25
#: The queue is asked about jobs that have not connected: soon at first, and then seldom.
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 1.0, 30.0
#: While other jobs work, one that failed is submitted again after this long.
RETRY_SECONDS = 120.0
MOST_NOTICES = 3
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def _slurm_classes() -> tuple[Any, Any]:
    """Import dask-jobqueue, without the handler by which it makes Ctrl-C a successful exit."""
    install = signal.signal
    signal.signal = lambda number, handler: None  # type: ignore[assignment, misc]
    try:
        from dask_jobqueue.slurm import SLURMCluster, SLURMJob
    except ImportError:
        raise InputError(
            "[cluster.slurm] needs dask-jobqueue. Run: pip install 'cascadefit[slurm]'"
        ) from None
    finally:
        signal.signal = install
    if not shutil.which(SLURMJob.submit_command):
        raise InputError(
            "[cluster.slurm] is set, but there is no sbatch here. Run this on a login node, "
            "or give --workers N to run on this machine."
        )
    return SLURMCluster, SLURMJob


class SlurmJobs:
    """A cluster that keeps its jobs submitted, replacing those that end. Close it in any case."""

    def __init__(self, settings: SlurmSettings, tls: bool) -> None:
        self._settings, self._tls = settings, tls
        self._cluster: Any = None
        self._folder: JobFolder | None = None
        self._watching: Future[None] | None = None
        self._submitted: set[Any] = set()  # Jobs that have not been cancelled.
        self._waiting: set[Any] = set()  # Those of them that have not connected.
        self._failed: dict[str, tuple[float, str]] = {}  # By the job's name: when, and why.
        self._told: set[str] = set()
        self._poll_seconds = FIRST_POLL_SECONDS

    def start(self) -> Any:
        """Start the scheduler, submit the jobs, and return Dask's cluster."""
        import dask

        cluster_class, job_class = _slurm_classes()
        configured = dask.config.get("jobqueue.slurm")
        options: dict[str, Any] = {"job_name": "cascadefit", "processes": 1}
        options |= self._settings.options

        def option(key: str) -> Any:
            return options.get(key) or dask.config.get(f"jobqueue.slurm.{key}", None)

        self._folder = JobFolder(option("shared_temp_directory") or "~", job_class.cancel_command)
        scheduler = options.get("scheduler_options", configured.get("scheduler-options") or {})
        has_dashboard = scheduler.get("dashboard") is True
        options["scheduler_options"] = {
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
        } | scheduler
        options["security"] = self._security(options)
        options["worker_extra_args"] = [
            *NO_DASHBOARD,
            *(option("worker_extra_args") or ()),
            *(() if has_dashboard else ("--preload", no_http.__name__)),
        ]
        pattern = f"{self._folder.path}/%j.log"
        if logs := option("log_directory"):
            pattern = f"{logs}/{options['job_name']}-%j.err"
        else:
            own = option("job_extra_directives") or ()
            options["job_extra_directives"] = [f'-o "{pattern}"', *own]
        options["job_cls"] = self._watched(job_class, pattern)
        resources = self._settings.model_dump(exclude={"jobs", "options"}, exclude_none=True)
        try:
            with dask.config.set(
                {} if has_dashboard else {"distributed.scheduler.http.routes": []}
            ):
                self._cluster = cluster = cluster_class(**resources, **options)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"[cluster.slurm]: {error}") from error
        if not has_dashboard:
            cluster.sync(no_http.dask_setup, cluster.scheduler)
        cluster.adapt(minimum_jobs=self._settings.jobs, maximum_jobs=self._settings.jobs)
        self._watching = asyncio.run_coroutine_threadsafe(self._watch(), cluster.loop.asyncio_loop)
        return cluster

    def _security(self, options: dict[str, Any]) -> Any:
        """Return the cluster's security, with each of a worker's keys in a file."""
        from distributed import Security

        assert self._folder is not None
        given, protocol = options.get("security"), options.get("protocol")
        if isinstance(given, Security):
            security = checked(given)
        elif isinstance(given, dict):
            try:
                security = checked(Security(**given))
            except (TypeError, ValueError) as error:
                raise InputError(f"[cluster.slurm.options] security: {error}") from None
        else:
            opts_out = given is False or not str(protocol or "tls").startswith("tls")
            security = security_for_cluster(self._tls and not opts_out)  # type: ignore[assignment]
        if security is None:
            log.warning(
                "Warning: TLS is off. Anyone who can reach the scheduler can run code as you."
            )
            return None
        security = copy.copy(security)
        for field in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            if "\n" in (text := getattr(security, field) or ""):
                setattr(security, field, self._folder.keep_secret(f"{field}.pem", text))
        return security

    def _watched(self, job_class: Any, pattern: str) -> Any:
        """Return a kind of job that reports to this object."""
        from distributed.deploy.spec import ProcessInterface

        jobs = self

        class Job(job_class):
            def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
                # dask-jobqueue would put these paths in the script without quotes.
                files = security.get_tls_config_for_role("worker") if security else {}
                for key in ("ca_file", "cert", "key"):
                    if files.get(key):
                        flag = [f"--tls-{key.replace('_', '-')}", shlex.quote(files[key])]
                        options["worker_extra_args"] = [*options["worker_extra_args"], *flag]
                super().__init__(*arguments, **options)

            @property
            def log(self) -> Path:
                return Path(pattern.replace("%j", self.job_id))

            async def start(self) -> None:
                try:
                    await super().start()
                except (RuntimeError, ValueError, OSError) as error:
                    # Dask would only log this, and then be unable to close the job.
                    said = str(error).rpartition("stderr:\n")[2]
                    jobs._fail(self, f"SLURM did not take a job:\n{last_lines(said)}")
                    await ProcessInterface.start(self)
                else:
                    jobs._accept(self)

            async def close(self) -> None:
                jobs._waiting.discard(self)
                await super().close()
                await ProcessInterface.close(self)  # Dask asserts that each job says it is closed.
                jobs._submitted.discard(self)

        return Job

    def _accept(self, job: Any) -> None:
        assert self._folder is not None
        self._folder.cancel_at_the_end(job.job_id)
        self._submitted.add(job)
        self._waiting.add(job)
        self._poll_seconds = FIRST_POLL_SECONDS

    def _fail(self, job: Any, reason: str) -> None:
        self._waiting.discard(job)
        self._failed[job.name] = time.monotonic(), reason

    def _has_failed(self) -> bool:
        names = list(self._cluster.worker_spec)
        return bool(names) and all(name in self._failed for name in names)

    def check(self) -> None:
        """Raise an error if no job is left that could become a worker."""
        if self._has_failed() and (failures := list(self._failed.values())):
            raise CascadefitError(f"No SLURM job is running or queued. {failures[-1][1]}")

    async def _watch(self) -> None:
        polled = time.monotonic()
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            self._note_connections()
            if self._waiting and time.monotonic() - polled > self._poll_seconds:
                await self._note_deaths()
                polled = time.monotonic()
                self._poll_seconds = min(1.3 * self._poll_seconds, LAST_POLL_SECONDS)
            if self._failed and not self._has_failed():
                await self._go_on()

    def _note_connections(self) -> None:
        names = {str(each.name) for each in self._cluster.scheduler.workers.values()}
        names |= {name.rpartition("-")[0] for name in names}  # A job may have several processes.
        self._waiting -= {job for job in self._waiting if job.name in names}

    async def _note_deaths(self) -> None:
        asked = list(self._waiting)
        try:
            command = [
                "squeue",
                "--noheader",
                "--all",
                "--format=%A",
                f"--user={getpass.getuser()}",
            ]
            queued = (await asked[0]._call(command)).split()
        except (RuntimeError, OSError, KeyError):
            return  # The controller is busy, or we may not ask.
        self._note_connections()
        for job in asked:
            if job in self._waiting and job.job_id not in queued:
                self._fail(job, f"Job {job.job_id} ended before it connected. {_end_of(job.log)}")

    async def _go_on(self) -> None:
        """Tell of the jobs that failed while others did not, and in time submit them again."""
        others = self._submitted and any(job.name not in self._failed for job in self._submitted)
        for name, (when, reason) in list(self._failed.items()) if others else ():
            if reason not in self._told and len(self._told) < MOST_NOTICES:
                self._told.add(reason)
                log.warning(f"{reason}\nGoing on with the other jobs.")
            if self._cluster.scheduler.workers and time.monotonic() - when > RETRY_SECONDS:
                with suppress(OSError):
                    await self._cluster.scale_down([name])
                del self._failed[name]

    def close(self) -> None:
        """Cancel the jobs, stop the scheduler, and remove the keys and logs."""
        try:
            if self._watching:
                self._watching.cancel()
            if self._cluster is not None:
                with suppress(OSError):  # Includes timeouts. Results are on the disk by now.
                    self._cluster.close(timeout=CLOSE_SECONDS)
        finally:
            if self._folder:
                self._folder.close(jobs_remain=bool(self._submitted))


def _end_of(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - END_BYTES))
        return f"The end of its log:\n{last_lines(file.read()) or '    (empty)'}"
    return (
        f"It left no log in {path.parent}. If it was not cancelled, jobs may not see that folder: "
        "set shared_temp_directory under [cluster.slurm.options] to one that they do."
    )
