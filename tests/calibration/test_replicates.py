"""What is exported for each posterior draw, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from cascadefit.calibration.diagnostics.replicates import Replicator
from cascadefit.calibration.priors import Space, parse_prior
from cascadefit.calibration.problem import Dataset, Problem
from cascadefit.calibration.samplers.particles import Particles
from cascadefit.targets import Target

SPACE = Space({"m": parse_prior({"uniform": [1, 7]}, "m")})


def exported(toy, targets, noise_share, simulate):
    """Return draws of m, with their log likelihoods and their replicates."""
    rng = np.random.default_rng(1)
    design, z = rng.standard_normal((1500, 1)), rng.normal(0, 0.4, (2000, 1))
    runs = simulate(SPACE.values(design), rng)
    table = toy.table(SPACE, design, dict(zip((x.name for x in targets), runs.T, strict=True)))
    problem = Problem(SPACE, [x for x in targets if not x.held_out], noise_share)
    posterior = Particles(z, np.full(len(z), 1 / len(z)), z[:, 0], len(z))
    replicator = Replicator(Dataset(problem, table), posterior, rng)
    return SPACE.values(z), replicator.log_likelihood(z), replicator.replicates(z, targets)


def test_expected_values_leave_out_the_noise_of_a_run(toy):
    counts = {"sd": 1.0, "likelihood": "poisson"}
    targets = [Target("a", 3, **counts), Target("b", 5, upper=4, **counts)]
    targets += [Target("c", 0, held_out=True, **counts)]
    m, terms, reports = exported(toy, targets, 0, lambda m, rng: m * rng.gamma(9, 1 / 9, (1500, 3)))
    exact = np.hstack([stats.poisson.logpmf(3, m), stats.poisson.logcdf(4, m)])
    assert np.abs(terms - exact).mean() < 0.04
    assert (reports - m)[:, [0, 2]].var(axis=0) == pytest.approx(m.mean(), rel=0.12)
    assert (reports[:, 1] == 5).mean() == pytest.approx(stats.poisson.cdf(5, m).mean(), abs=0.04)


def test_the_noise_of_a_run_and_a_series_errors_are_shared_between_years(toy):
    seen, errors = np.array([3.0, 5.0, 4.5]), {"source_sd": 1.0, "correlation": 0.5}
    targets = [Target("y", y, 1.0, year=year, **errors) for year, y in enumerate(seen)]

    def simulate(m, rng):
        return m + rng.normal(0, 1, (len(m), 1)) + rng.normal(0, 0.5, (len(m), 3))

    m, terms, reports = exported(toy, targets, 1, simulate)
    covariance = 1.5 + 0.75 * np.eye(3)
    precision = np.linalg.inv(covariance)
    sd = precision.diagonal() ** -0.5
    assert np.abs(terms - stats.norm.logpdf((seen - m) @ precision * sd**2, 0, sd)).mean() < 0.06
    assert np.cov((reports - m).T) == pytest.approx(covariance, rel=0.15)


def test_a_simulators_small_counts_keep_their_distribution(toy):
    m, terms, reports = exported(toy, [Target("y", 2, 0.1)], 1, lambda m, rng: rng.poisson(m) * 1.0)
    assert np.abs(terms - stats.poisson.logpmf(2, m) - stats.norm.logpdf(0, 0, 0.1)).mean() < 0.1
    assert (reports < 0.5).mean() == pytest.approx(np.exp(-m).mean(), abs=0.02)
