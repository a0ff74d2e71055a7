"""One table of simulations serves other targets and other priors."""

import numpy as np
import pytest

from cascadefit.calibration.driver import Driver
from cascadefit.calibration.execution import InlineExecutor
from cascadefit.calibration.methods.estimate import by_adjustment
from cascadefit.calibration.methods.synthetic_likelihood import posterior_from
from cascadefit.calibration.priors import Space
from cascadefit.calibration.problem import Dataset, Problem
from cascadefit.calibration.settings import Settings
from cascadefit.calibration.simulations.table import MAX_OTHER_STATISTICS

NOISE = 0.1
DESIGN = {"a": [1, 0], "sum": [1, 1], "gap": [1, -1]}


def simulate(values, seed):
    noise = np.random.default_rng(seed).normal(0, NOISE, 3)
    means = np.array(list(DESIGN.values())) @ [values["a"], values["b"]]
    return dict(zip(DESIGN, means + noise, strict=True))


def fitted(toy, simulator, priors, targets, budget):
    stage, executor = toy.stage(simulator, priors, targets), InlineExecutor(1)
    driver = Driver(executor, Settings(population=100, predictive_draws=10), seed=1)
    return driver.fit(stage, Problem(Space(stage.priors), stage.targets), budget), executor


@pytest.fixture(scope="module")
def first(toy):
    priors = {"a": {"normal": [0, 1]}, "b": {"normal": [0, 1]}}
    return fitted(toy, simulate, priors, {"a": (0.3, 0.5)}, 1500)


@pytest.mark.parametrize("posterior", [posterior_from, by_adjustment])
@pytest.mark.parametrize(
    ("priors", "targets"),
    [
        ({"a": [0.5, 0.4], "b": [0, 1.5]}, {"sum": (1.0, 0.3)}),
        ({"b": [-0.5, 0.5], "a": [0, 2]}, {"gap": (0.8, 0.3), "a": (0.1, 0.4)}),
    ],
)
def test_one_table_gives_the_exact_posteriors_of_other_problems(
    toy, first, posterior, priors, targets
):
    state, executor = first
    simulated = executor.consumed
    stage = toy.stage(None, {name: {"normal": each} for name, each in priors.items()}, targets)
    problem = Problem(Space(stage.priors), stage.targets)
    particles = posterior(Dataset(problem, state.data.table), np.random.default_rng(1)).particles
    values = problem.space.values(particles.z)[:, np.argsort(list(priors))]
    assert executor.consumed == simulated

    centre, spread = np.array([priors["a"], priors["b"]]).T
    design, (seen, sd) = np.array([DESIGN[x] for x in targets]), np.array([*targets.values()]).T
    weighted = design.T / (sd**2 + NOISE**2)
    covariance = np.linalg.inv(np.diag(spread**-2) + weighted @ design)
    exact, exact_sd = (
        covariance @ (centre / spread**2 + weighted @ seen),
        covariance.diagonal() ** 0.5,
    )
    mean = particles.weights @ values
    assert (np.abs(mean - exact) < 0.2 * exact_sd).all()
    assert np.sqrt(particles.weights @ (values - mean) ** 2) == pytest.approx(exact_sd, rel=0.12)


def test_the_table_of_a_simulator_with_very_many_statistics_is_bounded(toy):
    def verbose(values, seed):
        others = dict.fromkeys((f"other{seed % 2}@{i}" for i in range(3000)), 1.0)
        return others | {"y@2020": values["a"], "y": values["a"]}

    state, _ = fitted(toy, verbose, {"a": {"normal": [0, 1]}}, {"y": (0, 1)}, 25)
    (batch,) = state.data.table.batches
    assert batch.statistics.shape == (20, MAX_OTHER_STATISTICS + 1)
    assert batch.statistics["y@2020"].tolist() == batch.parameters["a"].tolist()
