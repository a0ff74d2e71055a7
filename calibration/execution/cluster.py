"""Starts or reaches an executor's Dask cluster: on this machine, on SLURM, or the user's own."""

import asyncio
import json
import logging
import tempfile
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import CascadefitError, InputError
from . import no_http
from .security import security_for_cluster
from .settings import ClusterSettings
from .slurm import SlurmJobs

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
CLOSE_SECONDS = 2
WORKER_WAIT_SECONDS = 60
QUEUE_WAIT_SECONDS = 3600
#: The scheduler and its worker share the driver's process, so they cannot lose each other, and
#: their watch over memory and delays would only be watching the driver.
LOCAL_CONFIG: dict[str, Any] = {
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.worker-saturation": "inf",
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


class Cluster:
    """A choice of cluster, checked at once and connected to on demand."""

    def __init__(
        self,
        settings: ClusterSettings,
        *,
        workers: int | None = None,
        scheduler: str | Path | None = None,
        client: "Client | None" = None,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"--workers is {workers}. Give 1 or more.")
        if client is not None and scheduler is not None:
            raise InputError("Give either a client or a scheduler, not both.")
        if client is not None and client.asynchronous:
            raise InputError("The Dask client is asynchronous. Give one made by Client(address).")
        if client is not None and client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Give one that is open.")
        given = client is not None or scheduler is not None
        self._settings = settings
        self._workers = workers
        self._address = None if scheduler is None else _address_of(str(scheduler))
        self._client = client
        slurm = None if given or workers is not None else settings.slurm
        self._slurm = SlurmJobs(slurm, settings.tls) if slurm else None
        self._owned = ExitStack()
        self.is_local = not given and self._slurm is None

    @property
    def worker_wait_seconds(self) -> float:
        """How long to wait while the cluster has no worker."""
        # Dask has no public sign that a cluster scales itself. A test fails if this one goes.
        scales = getattr(getattr(self._client, "cluster", None), "_adaptive", None) is not None
        default = QUEUE_WAIT_SECONDS if scales or self._slurm else WORKER_WAIT_SECONDS
        return self._settings.worker_wait_seconds or default

    def connect(self) -> "Client":
        """Return a client, after starting whatever it needs."""
        if self._client is None:
            if self._address is not None:
                self._client = self._reach(self._address)
            elif self._slurm is not None:
                self._owned.callback(self._slurm.close)
                self._client = self._reach(self._slurm.start())
            else:
                self._client = self._reach(self._start_local())
        if not self.is_local:
            _check_scheduler_versions(self._client)
        return self._client

    def check(self) -> None:
        """Raise an error if the cluster can get no worker."""
        if self._slurm:
            self._slurm.check()

    def close(self) -> None:
        """Close what was opened here. A user's client and cluster stay as they are."""
        self._owned.close()

    def _own(self, resource: Any) -> Any:
        def close() -> None:
            with suppress(OSError):  # Includes timeouts. Results are on the disk by now.
                resource.close(timeout=CLOSE_SECONDS)

        self._owned.callback(close)
        resource.loop.asyncio_loop.set_exception_handler(_unless_a_late_timer)
        return resource

    def _reach(self, target: Any) -> "Client":
        from distributed import Client
        from distributed.versions import VersionMismatchWarning

        timeout = self._settings.connect_seconds
        try:
            if isinstance(target, str):
                _greet(target, timeout)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VersionMismatchWarning)  # We check what matters.
                return self._own(Client(target, timeout=timeout, set_as_default=False))
        except Exception as error:
            reason = str(error) or f"no answer in {timeout:g} s"
            raise CascadefitError(
                f"Could not reach the Dask scheduler at {target}: {reason}\n"
                "Check the address, that the scheduler is running, and for tls:// Dask's "
                "distributed.comm.tls settings."
            ) from error

    def _start_local(self) -> Any:
        """One Dask worker in this process, whose threads each drive a runner process.

        Nothing is forked or spawned through multiprocessing, so the caller's script is never
        imported again and needs no ``__main__`` guard.
        """
        import dask
        from dask.system import CPU_COUNT
        from distributed import LocalCluster

        security = security_for_cluster(self._settings.tls)
        scratch = tempfile.TemporaryDirectory(prefix="cascadefit-", ignore_cleanup_errors=True)
        with dask.config.set(LOCAL_CONFIG):
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=self._workers or CPU_COUNT,
                processes=False,
                protocol="tls" if security else "tcp",
                security=security,
                host=LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
                memory_limit=0,
                local_directory=self._owned.enter_context(scratch),
                silence_logs=logging.CRITICAL,
            )
        self._own(cluster)
        for server in (cluster.scheduler, *cluster.workers.values()):
            cluster.sync(no_http.dask_setup, server)
        return cluster


def _unless_a_late_timer(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Log an error of Dask's loop. Dask leaves timers running, and one can fire as it stops."""
    if loop.is_running() or not isinstance(context.get("exception"), TimeoutError):
        loop.default_exception_handler(context)


def _address_of(scheduler: str) -> str:
    """Return the address that `scheduler` is, or that the file of that name holds."""
    if "://" not in scheduler and Path(scheduler).is_file():
        try:
            return str(json.loads(Path(scheduler).read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{scheduler} is not a scheduler file. "
                "Write one with: dask scheduler --scheduler-file FILE"
            ) from None
    host, _, port = scheduler.rstrip("/").rpartition(":")
    if not host or not port.isdigit() or not 0 < int(port) < 65536:
        raise InputError(
            f"--scheduler {scheduler} is neither a file nor an address such as tcp://host:8786."
        )
    return scheduler


def _greet(address: str, seconds: float) -> None:
    """Ask who is at `address`. A Client would wait for ever at an open but silent port."""
    from distributed import Security, rpc
    from distributed.utils import LoopRunner

    async def identity() -> dict[str, Any]:
        async with rpc(address, connection_args=Security().get_connection_args("client")) as peer:
            return await peer.identity()

    loop = LoopRunner()
    loop.start()
    try:
        kind = loop.run_sync(identity, callback_timeout=seconds)["type"]
    finally:
        loop.stop()
    if kind in ("Worker", "Nanny"):
        raise ValueError("that is the address of a worker")


def _check_scheduler_versions(client: "Client") -> None:
    """Refuse a scheduler that cannot read our tasks. Workers are checked with every task."""
    from distributed.versions import get_versions

    ours, theirs = get_versions()["packages"], client.run_on_scheduler(get_versions)["packages"]
    for name in ("python", "dask", "distributed"):
        here, there = (str(side.get(name)).split(".")[:2] for side in (ours, theirs))
        if here != there:
            raise CascadefitError(
                f"The scheduler has {name} {theirs.get(name)} and this program {ours.get(name)}. "
                "Start the cluster from the same environment."
            )
