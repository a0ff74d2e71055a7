"""Small calibrations, run in this process."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.priors import parse_prior
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.stages import Stage
from cascadefit.targets import Target


class Toy:
    """Builds stages from plain mappings, calibrates them and summarises the result."""

    @staticmethod
    def stage(simulator, priors, targets, name="main", **more):
        if isinstance(targets, dict):
            targets = [Target(key, *numbers) for key, numbers in targets.items()]
        priors = {key: parse_prior(prior, key) for key, prior in priors.items()}
        return Stage(name, priors, targets, simulator, **more)

    @staticmethod
    def fit(*stages, budget=300, seed=1, executor=None, calls=None, **settings):
        from cascadefit.calibration.fit import calibrate

        chosen = Settings(max_simulations=budget, **({"population": 40} | settings))
        return calibrate(
            stages, chosen, executor or InlineExecutor(seed), seed=seed, **(calls or {})
        )

    @staticmethod
    def moments(result, name):
        values, weights = result.posterior[name], result.posterior["weight"]
        mean = np.average(values, weights=weights)
        return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))

    @staticmethod
    def found(result, code):
        return [each.subject for each in result.diagnostics if each.code == code]


@pytest.fixture(scope="session")
def toy():
    return Toy


@pytest.fixture(scope="session")
def exact_problems():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "exact_problems.py"))
