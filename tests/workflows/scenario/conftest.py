"""A town of 800 men with Atlanta's model, a four-year burn-in and PrEP from its third year."""

import shutil
import tomllib
from contextlib import closing, contextmanager

import pytest

from cascadefit.calibration.execution import Executor
from cascadefit.calibration.execution.pool import InlinePool
from cascadefit.calibration.simulations.journal import Journal
from cascadefit.workflows.runs import calibrate, calibrating, later_work
from cascadefit.workflows.scenario.branching import BranchingSimulator
from cascadefit.workflows.scenario.plan import read_plan
from cascadefit.workflows.study import init_study, load_study

STUDY = """
model = "model.toml"
scenarios = "scenarios.toml"
targets = [{ measure = "hiv_prevalence", value = 0.25, sd = 0.05 }]
[set]
"population.size" = 800
"time.years" = 4
"prep_indications.begins" = "2 years"
"prep_uptake.begins" = "2 years"
[priors]
"hiv_transmission.scale.black" = { log_uniform = [0.5, 8] }
"prep_uptake.at_test" = { uniform = [0.2, 1] }
[calibration]
method = "abc"
max_simulations = 40
population = 20
generations = 1
predictive_draws = 10
"""
SCENARIOS = """
draws = 3
horizon = "2 years"
real_population = 50000
outcomes = ["hiv_incidence", "suppressed.black", "prep_use"]
[scenarios.no_art]
from = "1 year"
multiply = { "art.stop_rate" = 40 }
[scenarios.more_prep]
set = { "prep_uptake.unlinked" = "0.2 / week" }
[sensitivity]
parameters = ["art.stop_rate", "sti_screening.active_interval"]
outcome = "suppressed.black"
change = 0.9
"""


@contextmanager
def inline_executor(seed, *, settings, journal, **where):
    with closing(Journal(journal)) as record:
        yield Executor(seed, InlinePool(), settings=settings, journal=record)


@pytest.fixture(scope="session")
def in_process():
    """Return a context in which calibration and scenarios simulate in this process."""

    @contextmanager
    def patched():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(calibrating, "open_executor", inline_executor)
            patch.setattr(later_work, "open_executor", inline_executor)
            yield

    return patched


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    folder = init_study(tmp_path_factory.mktemp("scenario") / "town", "atlanta")
    (folder / "study.toml").write_text(STUDY)
    (folder / "scenarios.toml").write_text(SCENARIOS)
    return folder


@pytest.fixture(scope="session")
def town_model(town):
    return load_study(town).model


@pytest.fixture(scope="session")
def plan_for(town_model):
    return lambda text: read_plan(tomllib.loads(text), town_model, 4, "s.toml")


@pytest.fixture(scope="session")
def calibrated_town(town, in_process):
    with in_process():
        return calibrate(town, town.parent / "run", progress=False).path


@pytest.fixture
def town_run(calibrated_town, tmp_path):
    return shutil.copytree(calibrated_town, tmp_path / "run")


@pytest.fixture
def simulated_branches(monkeypatch):
    """Simulate in this process, and list the branches of each call."""
    calls, original = [], BranchingSimulator.__call__

    def logged(self, parameters, seed):
        calls.append(list(self.branches))
        return original(self, parameters, seed)

    monkeypatch.setattr(later_work, "open_executor", inline_executor)
    monkeypatch.setattr(BranchingSimulator, "__call__", logged)
    return calls
