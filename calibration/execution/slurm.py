"""Starts workers as SLURM jobs, and watches how they fare.

dask-jobqueue provides the scheduler and writes the jobs' script. They are submitted here, because
it neither reports a job that fails nor replaces one that had several processes.
"""

import copy
import getpass
import itertools
import os
import re
import shlex
import shutil
import signal
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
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
COMMAND_SECONDS = 300
WATCH_SECONDS = 0.25
#: The queue is asked about jobs that have no worker: soon at first, and then seldom.
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 1.0, 30.0
#: While other jobs work, one that failed is submitted again after this long.
RETRY_SECONDS = 120.0
MOST_NOTICES = 3
NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
#: Stands in the script for each job's name, which is part of the name of each of its workers.
JOB_NAME = "CASCADEFIT_JOB_NAME"


@dataclass
class _Job:
    """A job that was submitted, with when it last had a worker, or when and why it failed."""

    name: str
    id: str = ""
    seen: float | None = None
    failed: float | None = None
    reason: str = ""

    def fail(self, reason: str) -> None:
        self.reason, self.failed = reason, time.monotonic()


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
        self._jobs: list[_Job] = []
        self._workers: dict[str, str] = {}  # The name of each, by its address.
        self._joined: dict[str, str] = {}  # Also of those that have gone.
        self._numbers = itertools.count(1)
        self._script = self._log = ""
        self._closing = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._told: set[str] = set()
        self._fault: Exception | None = None
        self._poll_seconds = FIRST_POLL_SECONDS

    def start(self) -> Any:
        """Start the scheduler, submit the jobs, and return Dask's cluster."""
        import dask

        cluster_class, job_class = _slurm_classes()
        self._job_class = job_class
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
            *("--name", JOB_NAME),
        ]
        self._log = f"{self._folder.path}/%j.log"
        if logs := option("log_directory"):
            self._log = f"{logs}/{options['job_name']}-%j.err"
        else:
            own = option("job_extra_directives") or ()
            options["job_extra_directives"] = [f'-o "{self._log}"', *own]
        options["job_cls"] = _with_quoted_keys(job_class)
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
        cluster.scheduler.add_plugin(self._register())
        self._script = cluster.job_script()
        self._watcher.start()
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

    def _register(self) -> Any:
        """Return a plugin by which the scheduler tells of each worker that comes or goes."""
        from distributed import SchedulerPlugin

        present, joined = self._workers, self._joined

        class Register(SchedulerPlugin):
            name = "cascadefit-jobs"

            def add_worker(self, scheduler: Any, worker: str) -> None:
                present[worker] = joined[worker] = str(scheduler.workers[worker].name)

            def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
                present.pop(worker, None)

        return Register()

    def check(self) -> None:
        """Raise an error if no job is left that could become a worker."""
        if self._fault is not None:
            raise self._fault
        jobs = list(self._jobs)
        if len(jobs) == self._settings.jobs and all(job.failed for job in jobs):
            raise CascadefitError(f"No SLURM job is running or queued. {jobs[-1].reason}")

    def _watch(self) -> None:
        import dask

        patience = dask.utils.parse_timedelta(
            dask.config.get("distributed.deploy.lost-worker-timeout")
        )
        polled = time.monotonic()
        try:
            while not self._closing.wait(WATCH_SECONDS * (len(self._jobs) == self._settings.jobs)):
                if len(self._jobs) < self._settings.jobs:
                    self._jobs.append(self._submit())
                    continue
                idle = self._without_workers()
                if idle and time.monotonic() - polled > self._poll_seconds:
                    self._note_ends()
                    polled = time.monotonic()
                    self._poll_seconds = min(1.3 * self._poll_seconds, LAST_POLL_SECONDS)
                for job in idle:  # Its nanny has had the time to start a worker again.
                    if job in self._jobs and job.seen and time.monotonic() - job.seen > patience:
                        with suppress(OSError):
                            _run([*shlex.split(self._job_class.cancel_command), job.id])
                        self._jobs.remove(job)
                self._go_on()
        except Exception as error:
            self._fault = error

    def _submit(self) -> _Job:
        assert self._folder is not None
        job = _Job(f"cascadefit-{next(self._numbers)}-worker")
        try:
            script = self._folder.keep_secret("job.sh", self._script.replace(JOB_NAME, job.name))
            said = _run([*shlex.split(self._job_class.submit_command), script])
            if not (found := re.search(r"(?:job |^)(\d+)", said, re.MULTILINE)):
                raise OSError(f"It gave no job id: {said}")
        except OSError as error:
            job.fail(f"SLURM did not take a job:\n{last_lines(str(error))}")
        else:
            job.id, self._poll_seconds = found[1], FIRST_POLL_SECONDS
            self._folder.cancel_at_the_end(job.id)
        return job

    def _without_workers(self) -> list[_Job]:
        """Note which jobs have a worker now, and return the others that have not failed."""
        connected, ever = (" ".join(list(each.values())) for each in (self._workers, self._joined))
        for job in self._jobs:
            if job.name in connected or (job.seen is None and job.name in ever):
                job.seen = time.monotonic()
        return [job for job in self._jobs if not (job.failed or job.name in connected)]

    def _note_ends(self) -> None:
        """Ask the queue. A job that has worked and ended is replaced, and any other has failed."""
        try:
            user = f"--user={getpass.getuser()}"
            queued = _run(["squeue", "--noheader", "--all", "--format=%A", user]).split()
        except (OSError, KeyError):
            return  # The controller is busy, or we may not ask.
        for job in self._without_workers():
            if job.id not in queued and job.seen:
                self._jobs.remove(job)
            elif job.id not in queued:
                end = _end_of(Path(self._log.replace("%j", job.id)))
                job.fail(f"Job {job.id} ended before it connected. {end}")

    def _go_on(self) -> None:
        """Tell of the jobs that failed while others did not, and in time submit them again."""
        if all(job.failed for job in self._jobs):
            return
        for job in list(self._jobs):
            if job.failed and job.reason not in self._told and len(self._told) < MOST_NOTICES:
                self._told.add(job.reason)
                log.warning(f"{job.reason}\nGoing on with the other jobs.")
            is_due = job.failed and time.monotonic() - job.failed > RETRY_SECONDS
            if is_due and any(each.seen for each in self._jobs):
                self._jobs.remove(job)

    def close(self) -> None:
        """Stop the scheduler, cancel the jobs, and remove the keys and logs."""
        self._closing.set()
        try:
            if self._watcher.is_alive():
                self._watcher.join(CLOSE_SECONDS)  # It may be about to learn a job's id.
            if self._cluster is not None:
                with suppress(OSError):  # Includes timeouts. Results are on the disk by now.
                    self._cluster.close(timeout=CLOSE_SECONDS)
        finally:
            if self._folder:
                self._folder.close()


def _with_quoted_keys(job_class: Any) -> Any:
    """Return a kind of job that quotes the paths of its keys, which dask-jobqueue's does not."""

    class Job(job_class):
        def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
            files = security.get_tls_config_for_role("worker") if security else {}
            for key in ("ca_file", "cert", "key"):
                if files.get(key):
                    flag = [f"--tls-{key.replace('_', '-')}", shlex.quote(files[key])]
                    options["worker_extra_args"] = [*options["worker_extra_args"], *flag]
            super().__init__(*arguments, **options)

    return Job


def _run(command: list[str]) -> str:
    """Return what one of SLURM's commands prints, or raise OSError with its complaint."""
    try:
        # In a session of its own, so that Ctrl-C cannot end sbatch before it gives the job's id.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired as error:
        raise OSError(str(error)) from None
    if done.returncode:
        raise OSError(done.stderr)
    return done.stdout


def _end_of(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - END_BYTES))
        return f"The end of its log:\n{last_lines(file.read()) or '    (empty)'}"
    return (
        f"It left no log in {path.parent}. If it was not cancelled, jobs may not see that folder: "
        "set shared_temp_directory under [cluster.slurm.options] to one that they do."
    )
