"""Small calibrations, run in this process."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.priors import Prior, parse_prior
from cascadefit.calibration.samplers.proposal import Proposal
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.simulations.table import Batch, Design, SimulationTable
from cascadefit.calibration.stages import Stage
from cascadefit.targets import Target


class Toy:
    """Builds stages from plain mappings, calibrates them and summarises the result."""

    @staticmethod
    def stage(simulator, priors, targets, name="main", **more):
        if isinstance(targets, dict):
            targets = [Target(key, *numbers) for key, numbers in targets.items()]
        priors = {k: x if isinstance(x, Prior) else parse_prior(x, k) for k, x in priors.items()}
        return Stage(name, priors, targets, simulator, **more)

    @staticmethod
    def fit(*stages, budget=300, seed=1, executor=None, calls=None, **settings):
        from cascadefit.calibration.fit import calibrate

        chosen = Settings(max_simulations=budget, **({"population": 40} | settings))
        return calibrate(
            stages, chosen, executor or InlineExecutor(seed), seed=seed, **(calls or {})
        )

    @staticmethod
    def table(space, z, statistics):
        """A table of draws from the prior, with statistics by name."""
        design = Design(space, Proposal.prior(0, z.shape[1]), z)
        parameters = pd.DataFrame(space.values(z), columns=space.names)
        seeds = np.arange(len(z))
        return SimulationTable(
            [Batch("a", "", parameters, seeds, pd.DataFrame(statistics), design)]
        )

    @staticmethod
    def moments(result, name):
        values, weights = result.posterior[name], result.posterior["weight"]
        mean = np.average(values, weights=weights)
        return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))

    @staticmethod
    def found(result, code):
        subjects = [each.subject for each in result.diagnostics if each.code == code]
        assert len(subjects) <= 1
        return [name for subject in subjects for name in subject.split(", ")]


@pytest.fixture(scope="session")
def toy():
    return Toy


@pytest.fixture(scope="session")
def exact_problems():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "exact_problems.py"))
