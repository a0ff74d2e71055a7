"""The emulator, fitted again to a run's simulations."""

from dataclasses import dataclass, replace

import numpy as np

from ..emulator.emulator import Emulator
from ..methods.estimate import FINAL_DRAWS, WIDEST, by_emulation, region_of
from ..problem import Dataset
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import Array

MOST_LOOKS = 3
#: The emulator is most exact where the posterior would lie with this many times its variance.
WIDENING = 2.0


@dataclass(frozen=True)
class Refit:
    """An emulator, and equally weighted draws of its posterior."""

    emulator: Emulator
    particles: Particles
    is_contradicted: bool = False


def about(data: Dataset, posterior: Particles, rng: np.random.Generator) -> Refit:
    """Fit the emulator about a posterior that is its own already, and so need not be sampled."""
    problem = replace(data.problem, noise_share=1.0) if data.is_deterministic else data.problem
    region = Proposal.fit(posterior.z, posterior.weights, problem.given, rng)
    if problem.noise_share:
        region = region.widened(WIDENING)
    else:
        region = region.widened(WIDENING, _added_by_noise(data, region), WIDEST)
    emulator = Emulator(problem, data, region, rng)
    z = posterior.draw(min(len(posterior.z), FINAL_DRAWS), rng)
    weights = np.full(len(z), 1 / len(z))
    return Refit(emulator, Particles(z, weights, np.zeros(len(z)), min(posterior.ess, len(z))))


def sought_from(data: Dataset, start: Particles, rng: np.random.Generator) -> Refit:
    """Fit the emulator and sample its posterior, until it is fitted about that posterior."""
    region = Proposal.fit(start.z, start.weights, data.problem.given, rng).widened(WIDENING)
    for look in range(MOST_LOOKS):
        estimate = by_emulation(data, region, rng, final=False)
        if estimate.emulated is None:
            raise np.linalg.LinAlgError
        emulator, found = estimate.emulated.emulator, estimate.emulated.particles
        region = region_of(data.problem, estimate, WIDENING, rng)
        is_near = (np.abs(found.mean - start.mean) < 1.5 * start.sd).all()
        if look and is_near and (np.abs(np.log(found.sd / start.sd)) < np.log(2)).all():
            break
        start = found
    return Refit(emulator, found, bool(estimate.failed_checks))


def _added_by_noise(data: Dataset, region: Proposal) -> Array | float:
    """Return what the posterior's covariance would gain if the targets observed one noisy run.

    Slopes show through the noise only in a region that is so much wider. A linear regression on
    the nearer half of the simulations, and the sets that were run twice, are enough to tell.
    """
    problem, distances = data.problem, region.squared_distances(data.z).min(axis=0)
    rows = data.succeeded & (distances <= np.median(distances[data.succeeded]))
    runs, pairs = data.statistics[rows] / problem.sd, data.pairs(rows)
    if not len(pairs):
        return 0.0
    design = np.column_stack([data.z[rows], np.ones(len(runs))])
    slopes = np.linalg.lstsq(design, runs, rcond=None)[0][problem.given : -1]
    gaps = runs[pairs[:, 0]] - runs[pairs[:, 1]]
    noise = gaps.T @ gaps / (2 * len(gaps))
    errors = problem.likelihood.covariance / np.outer(problem.sd, problem.sd)
    # Few pairs leave most directions without noise, so their covariance is shrunk to its diagonal.
    wide, narrow = (
        np.linalg.inv(np.eye(problem.own) + slopes @ np.linalg.solve(each, slopes.T))
        for each in (errors + (noise + np.diag(noise.diagonal())) / 2, errors)
    )
    return wide - narrow
