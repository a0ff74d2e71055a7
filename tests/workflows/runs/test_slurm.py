"""dask-jobqueue with stand-ins for SLURM's commands, which run a job's script on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import dask
import distributed  # noqa: F401  Its defaults must be in place before any is changed.
import psutil
import pytest

from cascadefit.calibration.execution import ClusterSettings, open_executor, slurm
from cascadefit.calibration.execution.security import security_for_cluster
from cascadefit.errors import CascadefitError

# A file `refuse` turns away that many jobs, `die` ends that many early, and `hold` queues all.
# A Dask worker can outlive SIGTERM, so scancel sends the SIGKILL with which SLURM follows it.
COMMANDS = {
    "sbatch": r"""
        first() { for n in $(seq $(cat $1 2>/dev/null || echo 0)); do
            mkdir $1.$n 2>/dev/null && return; done; false; }
        first refuse && echo "over the limit of jobs" >&2 && exit 1
        sed 's|^/|exec /|' "$1" > job.$$
        first die && echo 'echo "module: not found"' > job.$$
        [ -e hold ] && echo 'exec sleep 600' > job.$$
        logs=$(sed -n 's|^#SBATCH -o "\(.*\)/%j.log"|\1|p' "$1")
        bash -c 'exec bash "$0" > "$1/$$.log" 2>&1' job.$$ "$logs" > /dev/null 2>&1 &
        echo $! >> submitted
        echo "Submitted batch job $!" """,
    "scancel": """grep -qx "$1" submitted && echo $1 >> cancelled && kill -KILL $1; true""",
    "squeue": """for n in $(cat submitted); do [ -e /proc/$n/cwd ] && echo $n; done; true""",
}


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class StandIn:
    def __init__(self, folder):
        self.folder, self.shared = folder, folder / "shared disk"
        self.shared.mkdir()
        for name, text in COMMANDS.items():
            (folder / name).write_text(f"#!/bin/bash\ncd {folder}\n{text}\n")
            (folder / name).chmod(0o755)
        (folder / "submitted").touch()

    def settings(self, jobs=1, **more):
        options = {"interface": "lo", "nanny": False, "shared_temp_directory": str(self.shared)}
        table = {
            "jobs": jobs,
            "cores": 2,
            "memory": "2 GB",
            "queue": "short",
            "options": options | more,
        }
        return ClusterSettings.model_validate({"slurm": table, "worker_wait_seconds": 90})

    def submitted(self):
        return [int(number) for number in (self.folder / "submitted").read_text().split()]

    def live_jobs(self):
        for number in self.submitted():
            with suppress(psutil.Error):
                job = psutil.Process(number)
                if job.status() != psutil.STATUS_ZOMBIE and job.cwd() == str(self.folder):
                    yield job

    def is_clean(self):
        return not list(self.live_jobs()) and not list(self.shared.iterdir())


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}):
        yield (site := StandIn(tmp_path))
    for job in site.live_jobs():
        with suppress(psutil.NoSuchProcess):
            job.kill()


def job_that_ran(executor):
    (outcome,) = executor.simulate("a", lambda p, s: {"job": os.getppid()}, [{}])
    return int(outcome.statistics["job"])


def ports_of(process):
    return [each for each in process.net_connections() if each.status == "LISTEN"]


def test_jobs_are_submitted_with_private_keys_replaced_and_cancelled(site):
    before = len(ports_of(psutil.Process()))
    with open_executor(1, settings=site.settings()) as executor:
        assert job_that_ran(executor) == site.submitted()[0]
        psutil.Process(site.submitted()[0]).kill()  # As at the end of its wall time.
        assert job_that_ran(executor) == site.submitted()[1]
        wait_until(lambda: executor.usage()["workers"] == 2)
        assert len(ports_of(psutil.Process(site.submitted()[1]))) == 1  # No HTTP port.
        assert len(ports_of(psutil.Process())) == before + 1
        (private,) = site.shared.iterdir()
        modes = {file.stat().st_mode & 0o777 for file in private.glob("*.pem")}
        assert (private.stat().st_mode & 0o777, modes) == (0o700, {0o600})
    wait_until(site.is_clean)
    script = next(site.folder.glob("job.*")).read_text()
    assert "#SBATCH -p short" in script and " tls://127.0.0.1:" in script
    assert "PRIVATE KEY" not in script


def test_a_job_of_two_processes_is_replaced_when_it_ends(site):
    with open_executor(1, settings=site.settings(processes=2, nanny=True)) as executor:
        job_that_ran(executor)
        wait_until(lambda: executor.usage()["workers"] == 2)
        assert len(site.submitted()) == 1
        (site.folder / "hold").touch()
        job = psutil.Process(site.submitted()[0])
        for process in [job, *job.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        wait_until(lambda: len(site.submitted()) == 2)
    wait_until(site.is_clean)


def test_one_job_is_enough_and_the_users_own_keys_reach_it(site, monkeypatch, caplog):
    monkeypatch.chdir(site.shared.parent)
    made, own = security_for_cluster(True), Path("keys")
    own.mkdir()
    (own / "both.pem").write_text(made.tls_client_key + made.tls_ca_file)
    monkeypatch.chdir(own)  # Jobs start elsewhere, so a relative path would not hold in one.
    keys = ("ca-file", "client.cert", "scheduler.cert", "worker.cert")
    (site.folder / "refuse").write_text("1")
    (site.folder / "die").write_text("1")
    with (
        dask.config.set({f"distributed.comm.tls.{key}": "both.pem" for key in keys}),
        open_executor(1, settings=site.settings(3)) as executor,
    ):
        assert job_that_ran(executor) in site.submitted()
        wait_until(lambda: caplog.text.count("Going on") == 2)
        assert not list(site.shared.rglob("*.pem"))
        monkeypatch.setattr(slurm, "RETRY_SECONDS", 0)
        (site.folder / "hold").touch()
        wait_until(lambda: len(site.submitted()) == 4)
    assert "over the limit of jobs" in caplog.text and "module: not found" in caplog.text


@pytest.mark.parametrize(
    ("switch", "cause"),
    [("refuse", "did not take a job:\n +over the limit"), ("die", "log:\n +module: not found")],
)
def test_the_run_stops_if_every_job_fails(site, switch, cause):
    (site.folder / switch).write_text("2")
    with (
        pytest.raises(CascadefitError, match=cause),
        open_executor(1, settings=site.settings(2)) as executor,
    ):
        job_that_ran(executor)
    assert site.is_clean()


def test_workers_here_go_before_slurm(site):
    with open_executor(1, settings=site.settings(), workers=1) as executor:
        assert job_that_ran(executor) == os.getpid()
    assert not site.submitted()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_however_the_driver_ends_no_job_or_key_is_left(site, ending):
    (site.folder / "hold").touch()
    script = f"""if True:
        from cascadefit.calibration.execution import ClusterSettings, open_executor
        from cascadefit.workflows.console_exit import exit_code_of
        def command():
            settings = ClusterSettings.model_validate({site.settings().model_dump()!r})
            with open_executor(1, settings=settings) as executor:
                list(executor.simulate("a", max, [{{}}]))
        raise SystemExit(exit_code_of(command, []))
        """
    with subprocess.Popen([sys.executable, "-c", script]) as driver:
        wait_until(lambda: site.submitted() or driver.poll() is not None)
        time.sleep(0.3)  # For the driver to learn the job's id.
        driver.send_signal(ending)
    assert driver.returncode == (-ending if ending == signal.SIGKILL else 1)
    wait_until(site.is_clean)
