"""The emulator's gradients against finite differences, and its errors against the truth."""

import numpy as np
import pytest

from cascadefit.calibration.emulator.emulator import Emulator
from cascadefit.calibration.emulator.network import Networks
from cascadefit.calibration.emulator.surface import fit_surface
from cascadefit.calibration.priors.space import Space
from cascadefit.calibration.problem import Dataset, Problem
from cascadefit.calibration.samplers.proposal import Proposal


def emulate(toy, simulate, priors, targets, count, noise_share):
    stage, rng = toy.stage(None, priors, targets), np.random.default_rng(1)
    problem = Problem(Space(stage.priors), stage.targets, noise_share)
    prior, z = Proposal.prior(0, len(priors)), rng.standard_normal((count, len(priors)))
    statistics = simulate(problem.space.values(z), rng)
    table = toy.table(problem.space, z, dict(zip(problem.names, statistics.T, strict=True)))
    return Emulator(problem, Dataset(problem, table), prior, rng)


@pytest.mark.parametrize("noise_share", [1, 0])
def test_the_gradient_is_that_of_the_density(toy, noise_share):
    def simulate(values, rng):
        a, b = values.T
        split = a + np.sin(3 * b) + rng.choice([-1, 1], len(a)) + rng.normal(0, 0.2, len(a))
        rows = np.column_stack([split, rng.gamma(3, a), rng.beta(9 * b, 4), rng.poisson(a + b)])
        rows[rng.random(len(a)) < 0.3 * b] = np.nan
        return rows

    priors = {"a": {"log_normal": [0, 0.4]}, "b": {"uniform": [0.2, 1]}}
    targets = {"split": (1, 0.05), "rate": (3, 0.1), "share": (0.5, 0.02), "count": (2, 0.05)}
    emulator = emulate(toy, simulate, priors, targets, 700, noise_share)
    parts = [emulator.networks, emulator.density_ratio, emulator.counts]
    parts = parts if noise_share else [emulator.variance_correction]
    assert all(parts) and emulator.feasibility
    z = np.random.default_rng(2).standard_normal((30, 2))
    density, gradient = emulator.with_gradient(z)
    slopes = [(emulator(z + s) - emulator(z - s)) / 0.01 for s in 0.005 * np.eye(2)]
    assert density == pytest.approx(emulator(z))
    assert pytest.approx(np.array(slopes), rel=0.02, abs=0.02) == gradient.T


def test_the_years_of_a_series_share_strength_and_the_stated_error_is_honest(toy):
    years = np.linspace(0, 1, 40)

    def course(x):
        level = x[:, 0] + 0.3 * x[:, 1] * x[:, 2]
        return level[:, None] + np.outer(x[:, 3] + 0.3 * x[:, 4] ** 2, years)

    priors = {f"x{i}": {"normal": [0, 1]} for i in range(6)}
    targets = {f"y{i}": (0, 0.1) for i in range(len(years))}
    emulator = emulate(toy, lambda x, rng: rng.normal(course(x)), priors, targets, 400, 0)
    z = 0.8 * np.random.default_rng(2).standard_normal((500, 6))
    error = ((emulator.mean(z) - course(z)) ** 2).mean()
    # Told its five true terms, a fit of each year alone would have this error.
    assert error < 5 / 400
    assert 0.5 < emulator.gaussian.error.diagonal().mean() / error < 4


def test_an_output_sees_no_input_of_a_higher_rank():
    rng, ranks = np.random.default_rng(1), np.arange(4)
    networks, inputs = Networks.fresh(ranks, ranks, rng), rng.standard_normal((1, 64, 4))

    def copying(outputs, rows, step):
        gaps = inputs[0, rows][..., ::-1] - outputs
        return -(gaps**2).sum(axis=2), gaps

    networks.train(inputs, np.arange(60).reshape(5, 12), copying, rng)
    moved = np.abs(networks(np.eye(4))[0] - networks(np.zeros((1, 4)))[0]).max(axis=0)
    assert np.array_equal(moved > 1e-5, np.triu(np.ones((4, 4), dtype=bool)))


@pytest.mark.parametrize("is_dense", [False, True])
def test_many_parameters_get_as_much_curvature_as_the_runs_show(is_dense):
    rng = np.random.default_rng(0)
    inputs, fresh = rng.standard_normal((2, 700, 24))
    slope, ways = rng.standard_normal(24), np.linalg.qr(rng.standard_normal((24, 24)))[0]
    sizes = rng.choice([-0.1, 0.1], 24) if is_dense else np.r_[0.6, -0.5, np.zeros(22)]

    def mean(x):
        return (x @ slope + (x @ ways) ** 2 @ sizes)[:, None]

    values = mean(inputs) + rng.normal(0, 0.05 if is_dense else 1, (700, 1))
    surface = fit_surface(inputs, values, np.ones(700), np.ones(1), rng)
    assert (surface.features.axes is None) == is_dense
    # A linear fit would be off by the sd of the squares: 0.7 if they are dense, and otherwise 1.1.
    assert (surface(fresh)[0] - mean(fresh)).std() < (0.1 if is_dense else 0.8)
