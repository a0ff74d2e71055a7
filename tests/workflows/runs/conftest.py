"""A study whose simulator is trivial, logs its calls, and can be slowed or broken from outside."""

import os
import shutil
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from cascadefit.calibration.execution import Executor
from cascadefit.calibration.execution.pool import InlinePool
from cascadefit.calibration.simulations.journal import Journal
from cascadefit.workflows.refit import prior_checking
from cascadefit.workflows.runs import calibrate, calibrating

SIMULATOR = """
import random, time
from pathlib import Path

def simulate(parameters, seed):
    control = Path({control!r})
    with open(control / "calls", "a") as log:
        log.write(f"{{seed}}\\n")
    if (control / "pause").exists():
        time.sleep(float((control / "pause").read_text()))
    if (control / "fail").exists() and seed % 100 < int((control / "fail").read_text()):
        raise ValueError(f"bad luck with {{seed}} at {{parameters['rate']!r}}")
    noise = random.Random(seed)
    return {{
        "total": parameters["rate"] + parameters["shift"] + noise.gauss(0, 0.02),
        "gap": parameters["rate"] - parameters["shift"] + noise.gauss(0, 0.02),
    }}
"""
STUDY = """
simulator = "model.py:simulate"
targets = "targets.csv"
[priors]
rate = { uniform = [0, 1] }
shift = { normal = [0, 1] }
[calibration]
method = "adjusted"
max_simulations = 240
population = 30
predictive_draws = 20
"""


class ToyStudy(os.PathLike):
    """The study's folder, and the switches of its simulator."""

    def __init__(self, root):
        self.path, self.control = root / "toy", root / "control"
        self.path.mkdir()
        self.control.mkdir()
        (self.control / "calls").touch()
        (self.path / "model.py").write_text(SIMULATOR.format(control=str(self.control)))
        (self.path / "study.toml").write_text(STUDY)
        (self.path / "targets.csv").write_text("measure,value,sd\ntotal,0.8,0.1\ngap,0.4,0.1\n")

    def __fspath__(self):
        return str(self.path)

    def calls(self):
        return [int(line) for line in (self.control / "calls").read_text().split()]

    def switch(self, name, value):
        """Set "pause" to seconds or "fail" to a percentage. None switches it off."""
        if value is None:
            (self.control / name).unlink()
        else:
            (self.control / "next").write_text(str(value))
            (self.control / "next").replace(self.control / name)

    def edit(self, name, old, new):
        text = (self.path / name).read_text()
        assert old in text
        (self.path / name).write_text(text.replace(old, new))

    def wait_for_calls(self, count, alive=lambda: True):
        deadline = time.monotonic() + 120
        while len(self.calls()) < count:
            assert alive(), "The driver ended too soon."
            assert time.monotonic() < deadline
            time.sleep(0.005)


@pytest.fixture(scope="module")
def in_this_process():
    """For tests to which Dask adds nothing but the second that it takes to start."""

    @contextmanager
    def opened(seed, *, journal, settings, **others):
        with closing(Journal(journal)) as record:
            yield Executor(seed, InlinePool(), settings=settings, journal=record)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calibrating, "open_executor", opened)
        patch.setattr(prior_checking, "open_executor", opened)
        yield


@pytest.fixture
def toy(tmp_path):
    return ToyStudy(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """A study and its run on one worker. Tests must not change either."""
    root = tmp_path_factory.mktemp("undisturbed")
    study = ToyStudy(root)
    return study, calibrate(study.path, root / "run", workers=1, progress=False)


@pytest.fixture
def reference(undisturbed):
    """The bytes of the undisturbed run's posterior."""
    return (undisturbed[1].path / "posterior.csv").read_bytes()


@pytest.fixture
def finished(undisturbed, tmp_path):
    """A copy of the undisturbed run."""
    return Path(shutil.copytree(undisturbed[1].path, tmp_path / "finished"))


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and return its exit code, stdout and stderr."""
    from cascadefit.workflows.cli import main

    def call(*words):
        code = main([os.fspath(w) if isinstance(w, os.PathLike) else str(w) for w in words])
        return code, *capsys.readouterr()

    return call
