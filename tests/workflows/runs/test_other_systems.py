"""What Windows, macOS and some cluster file systems do, each simulated here."""

import errno
import fcntl
import io
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import cascadefit
from cascadefit import CascadefitError, InputError, shell
from cascadefit.calibration.execution import ClusterSettings, open_executor
from cascadefit.calibration.samplers.proposal import Proposal
from cascadefit.calibration.simulations.evaluation import Evaluation
from cascadefit.calibration.simulations.journal import Context, Journal, count_simulations
from cascadefit.workflows.cli import main
from cascadefit.workflows.runs import folder

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_elsewhere_is_tried_again(tmp_path, monkeypatch, refusals):
    attempts, replace = iter(range(100)), Path.replace

    def as_on_windows(source, target):
        if next(attempts) < refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    (file := tmp_path / "fit.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(folder, "REPLACE_PAUSES", (0, 0, 0))
    if refusals == 2:
        folder.write_text(file, "new")
    else:
        with pytest.raises(CascadefitError, match="Excel has it open"):
            folder.write_text(file, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


def test_printed_commands_are_quoted_for_windows(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shell, "os", SimpleNamespace(name="nt"))
    assert 'cascadefit check "my city"' in cli("init", "my city", "--from", "sir")[1]
    assert 'cascadefit calibrate "my city" --out' in cli("status", "my city")[2]
    assert shell.command_line(["x", r"C:\runs\a"]) == r"x C:\runs\a"


def test_output_survives_a_code_page_that_lacks_its_letters(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["init", str(tmp_path / "\u0141\u00f3d\u017a"), "--from", "sir"]) == 0
    sys.stdout.flush()
    assert b"\\u0141\xf3d" in sys.stdout.buffer.getvalue()


def test_a_simulators_children_end_without_process_groups(tmp_path, monkeypatch):
    def simulator(parameters, seed):
        import subprocess

        child = subprocess.Popen(["sleep", "600"])
        (tmp_path / "child").write_text(str(child.pid))
        child.wait()

    monkeypatch.delattr(os, "killpg")
    with open_executor(1, workers=1, settings=ClusterSettings(time_limit_seconds=0.7)) as executor:
        assert "time limit" in next(executor.simulate("a", simulator, [{}])).error
    pid, deadline = int((tmp_path / "child").read_text()), time.monotonic() + 10
    while psutil.pid_exists(pid) and Path(f"/proc/{pid}/cwd").exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def make(tmp_path, *words):
    command = ["make", "-C", ROOT, f"VENV={tmp_path}/venv", *words]
    return subprocess.run(command, capture_output=True, text=True, env={"PATH": os.environ["PATH"]})


def test_the_makefile_finds_windows_scripts_and_refuses_an_old_python(tmp_path):
    assert "venv/Scripts/cascadefit run" in make(tmp_path, "--dry-run", "OS=Windows_NT").stdout
    old = tmp_path / "python3.9"
    code = "import sys; sys.version_info = (3, 9, 6); exec(sys.argv[2])"
    old.write_text(f"#!/bin/sh\nexec {sys.executable} -c '{code}' \"$@\"\n")
    old.chmod(0o755)
    done = make(tmp_path, f"PYTHON={old}")
    assert done.returncode and "is 3.9. Install a newer one" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.parametrize("reason", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_still_keeps_a_rival_out(tmp_path, monkeypatch, reason):
    def unsupported(*arguments):
        raise OSError(reason, os.strerror(reason))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(folder, "LOCK_SECONDS", 0)
    with folder.locked(tmp_path), folder.calibrating(tmp_path):
        assert folder.is_calibrating(tmp_path)
        with pytest.raises(InputError, match=r"in use.*delete"), folder.locked(tmp_path):
            pass
    assert not folder.is_calibrating(tmp_path) and not list(tmp_path.iterdir())

    with subprocess.Popen(["true"]) as killed:
        (tmp_path / ".lock.holder").write_text(f"{socket.gethostname()} {killed.pid}\n")
    with folder.locked(tmp_path):
        pass
    (tmp_path / ".lock.holder").write_text(f"another-node {killed.pid}\n")
    with pytest.raises(InputError, match="in use"), folder.locked(tmp_path):
        pass


def test_a_run_that_moves_to_another_processor_uses_what_it_recorded(
    toy, tmp_path, monkeypatch, capsys
):
    options = {"workers": 1, "set": {"calibration.method": "emulator"}, "max_simulations": 300}
    first = cascadefit.calibrate(toy.path, tmp_path / "run", **options)
    before, calls = first.draws(2000), len(toy.calls())
    (first.path / "run.json").write_text(json.dumps(first.info | {"status": "interrupted"}))

    draw = Proposal.draw  # There, the same distribution gives quite other draws.
    monkeypatch.setattr(Proposal, "draw", lambda self, *rest: draw(self, *rest)[::-1].copy())
    monkeypatch.setattr("cascadefit.calibration.execution.executor.this_machine", lambda: "another")
    after = cascadefit.calibrate(toy.path, first.path, **options).draws(2000)
    assert "moved to another processor" in capsys.readouterr().err
    assert len(toy.calls()) == calls + 1  # One is run again, to see that nothing has changed.
    assert calls == count_simulations(folder.journal_path(first.path, "calibration"))
    assert np.allclose(after.mean(), before.mean(), atol=0.02)


def test_another_plans_simulation_stands_in_only_for_a_near_match(tmp_path):
    def asked(plan, machine, x):
        journal = Journal(tmp_path / "j", Context(plan, machine))
        found = journal.from_elsewhere("a", 0, {"x": x})
        journal.close()
        return found

    journal = Journal(tmp_path / "j", Context("small", "here"))
    journal.add("a", [Evaluation(0, {"x": 1.0}, 7, {"y": 2.0}, None, 0.1)])
    journal.close()
    assert asked("small", "there", 5) == asked("large", "there", 1 + 1e-12) == {"x": 1}
    assert asked("small", "here", 5) is asked("large", "there", 5) is None
