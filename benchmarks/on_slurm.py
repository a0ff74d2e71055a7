"""Calibrate on a real one-node SLURM that can reach only loopback, and compare with a local run.

Usage, as root on Debian: python benchmarks/on_slurm.py [STUDY]

It needs `apt-get install slurmctld slurmd slurm-client munge iproute2`. It runs itself again in a
network namespace of its own, starts the daemons there, and ends them. STUDY is `atlanta` by
default, and is run with --quick and no security settings, on two jobs of two processes each.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

import cascadefit


def output(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout


def wait_until(condition, seconds=900):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "Waited too long."
        time.sleep(0.3)


def start_slurm(folder, stack):
    socket, key = folder / "munge.socket", folder / "munge.key"
    key.touch(mode=0o600)
    key.write_bytes(os.urandom(128))
    settings = {
        "ClusterName": "loopback",
        "SlurmctldHost": "localhost",
        "SlurmUser": "root",
        "AuthInfo": f"socket={socket}",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "MailProg": "/bin/true",
        "NodeName": "localhost CPUs=4 RealMemory=8000",
        "PartitionName": "main Nodes=ALL Default=YES",
    }
    os.environ["SLURM_CONF"] = str(file := folder / "slurm.conf")
    file.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    log = stack.enter_context((folder / "daemons.log").open("w"))

    def daemon(*words):
        process = stack.enter_context(subprocess.Popen(words, stdout=log, stderr=log))
        stack.callback(process.terminate)

    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    daemon("munged", "--foreground", "--force", f"--socket={socket}", *files)
    wait_until(socket.exists, 30)
    daemon("slurmctld", "-D")
    daemon("slurmd", "-D", "-N", "localhost")
    wait_until(lambda: "idle" in output("sinfo", "--noheader", "--format=%t"), 60)


def jobs():
    return output("squeue", "--noheader", "--format=%A").split()


def calibrate(folder, name, *options, midway=None):
    """Run the command line, do something to it after 50 simulations, and return its exit code."""
    words = ["calibrate", folder / "study", "--quick", "--out", folder / name, *options]
    with subprocess.Popen(
        [sys.executable, "-m", "cascadefit", *words], stdout=subprocess.DEVNULL
    ) as driver:
        if midway:
            wait_until((folder / name / "run.json").exists)
            goal = cascadefit.status(folder / name).journalled + 50
            wait_until(lambda: cascadefit.status(folder / name).journalled >= goal)
            assert driver.poll() is None, "The run ended too soon."
            midway(driver)
    wait_until(lambda: not jobs(), 60)
    assert not list((folder / "home").iterdir()), "Keys or logs were left behind."
    return driver.returncode


def cancel_a_job(driver):
    before = jobs()
    subprocess.run(["scancel", before[0]], check=True)
    wait_until(lambda: set(jobs()) - set(before) or driver.poll() is not None)
    assert driver.poll() is None, "The run ended before the job was replaced."


def prologue(line):
    return "--set", f'cluster.slurm.options.job_script_prologue=["{line}"]'


def main(study):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With only 127.0.0.1, the resolver believes that there is no IPv4.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name in ("study", "home"):
            (folder / name).mkdir()
        (folder / "study" / "study.toml").write_text(
            f'extends = "{study}"\n[cluster.slurm]\njobs = 2\ncores = 2\nmemory = "3 GB"\n'
            '[cluster.slurm.options]\nprocesses = 2\ninterface = "lo"\n'
            f'shared_temp_directory = "{folder}/home"\n'
        )
        start_slurm(folder, stack)
        assert calibrate(folder, "broken", *prologue("echo no such module; exit 1")) == 1
        assert "no such module" in cascadefit.status(folder / "broken").error
        assert calibrate(folder, "local", "--workers", "2") == 0
        first_fails = prologue(f"if mkdir {folder}/failed; then echo bad node; exit 1; fi")
        assert calibrate(folder, "one job failed", *first_fails) == 0
        assert (folder / "failed").is_dir()
        assert calibrate(folder, "cancelled", midway=cancel_a_job) == 0
        for ending in (signal.SIGINT, signal.SIGHUP, signal.SIGKILL):
            code = calibrate(folder, "resumed", midway=lambda d, by=ending: d.send_signal(by))
            print(f"{ending.name}: exit code {code}, and no job or key is left")
            assert code == (-ending if ending == signal.SIGKILL else 1)
        assert calibrate(folder, "resumed") == 0
        local = (folder / "local" / "posterior.csv").read_bytes()
        for name in ("one job failed", "cancelled", "resumed"):
            assert (folder / name / "posterior.csv").read_bytes() == local, name
            print(f"{name}: the same bytes as the local posterior")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--inside"]:
        assert set(psutil.net_if_stats()) == {"lo"} or not any(
            each.isup for each in psutil.net_if_stats().values()
        ), "This is not a namespace of our own."
        main(sys.argv[2] if sys.argv[2:] else "atlanta")
    else:
        os.execvp(
            "unshare", ["unshare", "--net", sys.executable, __file__, "--inside", *sys.argv[1:]]
        )
