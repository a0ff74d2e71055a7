"""Real `dask scheduler` and `dask worker` processes, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, versions

from cascadefit.calibration.farm import ClusterSettings, open_farm, worker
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
    with open_farm(1, **where) as farm:
        outcomes = farm.simulate("a", lambda p, s: {"y": 2 * p["x"]}, [{"x": 1}, {"x": 2}])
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


def test_no_workers_and_then_no_scheduler_each_give_a_message(tmp_path):
    with Processes(tmp_path) as empty:
        with pytest.raises(CascadefitError, match="no workers for 1 s"):
            doubled(scheduler=empty.address, settings=ClusterSettings(worker_wait_seconds=1))
        with pytest.raises(CascadefitError, match="scheduler was lost"):
            doubled(
                scheduler=empty.address,
                settings=ClusterSettings(connect_seconds=2),
                notify=lambda waiting_notice: empty.scheduler.kill(),
            )


def test_an_adaptive_cluster_sees_the_backlog_and_grows_from_nothing():
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, protocol="tcp", **IN_PROCESS) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(maximum=3, interval="100ms", target_duration="1s")
        with open_farm(1, client=client) as farm:
            outcomes = list(farm.simulate("a", lambda p, s: time.sleep(0.2) or {}, [{}] * 30))
            assert farm.usage()["workers"] == 3
    assert [outcome.error for outcome in outcomes] == [None] * 30


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_comes_from_dasks_own_settings(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=localhost"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    settings = {"require-encryption": True, "tls.ca-file": certificate}
    for role in ("client", "scheduler", "worker"):
        settings |= {f"tls.{role}.key": key, f"tls.{role}.cert": certificate}
    with ExitStack() as stack:
        with dask.config.set({f"distributed.comm.{k}": v for k, v in settings.items()}):
            assert doubled(workers=1) == [2, 4]
            cluster = stack.enter_context(LocalCluster(n_workers=1, protocol="tls", **IN_PROCESS))
            assert cluster.scheduler_address.startswith("tls://127.0.0.1")
            assert doubled(scheduler=cluster.scheduler_address) == [2, 4]
        with pytest.raises(CascadefitError, match="Could not reach"):
            doubled(scheduler=cluster.scheduler_address)


def live_jobs(folder):
    """Yield the processes that the stand-in for sbatch started in `folder` and that still run."""
    submitted = folder / "submitted"
    for number in submitted.read_text().split() if submitted.exists() else ():
        with suppress(psutil.Error):
            job = psutil.Process(int(number))
            if job.status() != psutil.STATUS_ZOMBIE and job.cwd() == str(folder):
                yield job


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for sbatch and scancel, which run a job's script on this machine.

    A Dask worker can outlive SIGTERM, so scancel sends the SIGKILL with which SLURM follows it.
    """
    pytest.importorskip("dask_jobqueue")
    scripts = {
        "sbatch": f"""cd {tmp_path}
            [ -e refuse ] && echo "invalid partition" >&2 && exit 1
            sed 's|^/|exec /|' "$1" > job.$$
            bash job.$$ > /dev/null 2>&1 &
            echo $! >> submitted
            echo "Submitted batch job $!" """,
        "scancel": f"""cd {tmp_path}
            grep -qx "$1" submitted && echo $1 >> cancelled && kill -KILL $1; true""",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = {
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": LOOPBACK,
        "nanny": False,
    }
    table = {"jobs": 1, "cores": 2, "memory": "2 GB", "queue": "short", "options": options}
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        yield ClusterSettings.model_validate({"slurm": table, "worker_wait_seconds": 90})
    for job in live_jobs(tmp_path):
        with suppress(psutil.NoSuchProcess):
            job.kill()


def test_slurm_jobs_are_submitted_replaced_and_cancelled(slurm, tmp_path):
    def jobs():
        return (tmp_path / "submitted").read_text().split()

    with open_farm(1, settings=slurm) as farm:
        for attempt in range(2):
            (outcome,) = farm.simulate("a", lambda p, s: {"job": os.getppid()}, [{}])
            assert outcome.statistics["job"] == int(jobs()[attempt])
            if not attempt:
                psutil.Process(int(jobs()[0])).kill()  # As at the end of its wall time.
        assert farm.usage()["workers"] == 2
    assert jobs()[-1] in (tmp_path / "cancelled").read_text().split()
    wait_until(lambda: not list(live_jobs(tmp_path)))
    assert "#SBATCH -p short" in next(tmp_path.glob("job.*")).read_text()


def test_slurms_refusal_is_passed_on(slurm, tmp_path):
    (tmp_path / "refuse").touch()
    with pytest.raises(CascadefitError, match="invalid partition"):
        doubled(settings=slurm)
    assert doubled(settings=slurm, workers=1) == [2, 4]
