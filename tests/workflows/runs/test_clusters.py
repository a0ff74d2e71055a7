"""Real `dask scheduler` and `dask worker` processes, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client, LocalCluster, versions

from cascadefit.calibration.execution import ClusterSettings, open_executor, worker
from cascadefit.calibration.execution.cluster import Cluster
from cascadefit.diagnostic import log
from cascadefit.errors import CascadefitError, InputError
from cascadefit.workflows.runs import calibrate

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IN_PROCESS = {
    "processes": False,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "memory_limit": 0,
}


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Processes(ExitStack):
    """A scheduler and its workers, which run in an empty folder far from any study."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.file = folder, folder / "scheduler.json"
        self.workers = []
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *words, "--scheduler-file", self.file, *LOOPBACK]
        process = self.enter_context(
            subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        )
        self.callback(process.kill)
        return process

    def add_worker(self, threads=1):
        options = ["--no-nanny", "--nthreads", str(threads), "--local-directory", self.folder]
        self.workers.append(self._start("worker", *options))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("cluster")) as processes:
        processes.add_worker(threads=2)
        yield processes


def doubled(**where):
    with open_executor(1, **where) as executor:
        outcomes = executor.simulate("a", lambda p, s: {"y": 2 * p["x"]}, [{"x": 1}, {"x": 2}])
        return [outcome.statistics["y"] for outcome in outcomes]


def test_workers_may_die_and_join_without_changing_the_posterior(cluster, toy, tmp_path, reference):
    with Client(cluster.address, set_as_default=False) as client, ThreadPoolExecutor() as thread:
        cluster.add_worker()
        client.wait_for_workers(2, timeout=90)
        toy.switch("pause", 0.03)
        options = {"scheduler": cluster.file, "progress": False, "max_minutes": 3}
        running = thread.submit(calibrate, toy.path, tmp_path / "run", **options)
        for calls in (45, 100):
            toy.wait_for_calls(calls, lambda: not running.done())
            cluster.workers.pop(0).kill()
        cluster.add_worker(threads=3)  # Until it is up, the cluster has no worker at all.
        run = running.result()
    assert (run.path / "posterior.csv").read_bytes() == reference
    assert run.info["failures"] == 0
    assert len(toy.calls()) - len(set(toy.calls())) <= 30


def test_a_users_client_is_left_open_and_the_cluster_clean(cluster, toy, tmp_path, reference):
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=90)
        run = calibrate(toy.path, tmp_path / "run", client=client, progress=False)
        assert (run.path / "posterior.csv").read_bytes() == reference
        assert not psutil.Process(cluster.workers[-1].pid).children()
        wait_until(lambda: not any(client.has_what().values()))
        assert client.submit(abs, -3).result() == 3
    with pytest.raises(InputError, match="client is closed"):
        doubled(client=client)


def test_a_worker_with_other_versions_is_refused(cluster, monkeypatch):
    ours = worker.versions() | {"numpy": "0.9"}
    monkeypatch.setattr(worker, "versions", lambda: ours)
    with pytest.raises(CascadefitError, match=r"numpy \S+ there, 0\.9 here"):
        doubled(scheduler=cluster.address)


def test_a_scheduler_with_other_versions_is_refused(cluster, monkeypatch):
    ours = versions.get_package_info
    monkeypatch.setattr(versions, "get_package_info", lambda p: ours(p) | {"dask": "1999.1.0"})
    with pytest.raises(CascadefitError, match=r"scheduler has dask .* this program 1999"):
        doubled(scheduler=cluster.address)


@pytest.mark.parametrize("listening", [False, True])
def test_a_port_with_no_scheduler_gives_a_message(toy, tmp_path, cli, listening):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        options = ["--scheduler", address, "--set", "cluster.connect_seconds=0.5"]
        code, _, said = cli("calibrate", toy, "--out", tmp_path / "run", *options)
    assert code == 1
    assert f"Could not reach the Dask scheduler at {address}" in said


def test_no_workers_and_then_no_scheduler_each_give_a_message(tmp_path, monkeypatch):
    with Processes(tmp_path) as empty:
        with pytest.raises(CascadefitError, match="no workers for 1 s"):
            doubled(scheduler=empty.address, settings=ClusterSettings(worker_wait_seconds=1))
        monkeypatch.setattr(log, "info", lambda waiting_notice: empty.scheduler.kill())
        with pytest.raises(CascadefitError, match="scheduler was lost"):
            doubled(
                scheduler=empty.address,
                settings=ClusterSettings(connect_seconds=2),
            )


def test_an_adaptive_cluster_sees_the_backlog_and_grows_from_nothing():
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, protocol="tcp", **IN_PROCESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(maximum=3, interval="100ms", target_duration="1s")
        assert Cluster(ClusterSettings(), client=client).worker_wait_seconds == 3600
        with open_executor(1, client=client) as executor:
            outcomes = list(executor.simulate("a", lambda p, s: time.sleep(0.2) or {}, [{}] * 30))
            assert executor.usage()["workers"] == 3
    assert [outcome.error for outcome in outcomes] == [None] * 30
