"""The emulator, fitted again to a run's simulations."""

from dataclasses import dataclass, replace

import numpy as np

from ..emulator.emulator import Emulator
from ..emulator.uncertainty import local_covariances
from ..methods.estimate import FINAL_DRAWS, WIDEST, by_emulation, region_of
from ..problem import Dataset
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal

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
    emulator = Emulator(problem, data, region.widened(WIDENING), rng)
    z = posterior.draw(min(len(posterior.z), FINAL_DRAWS), rng)
    if problem.noise_share < 1:  # Slopes show through the noise only in a wider region.
        errors, noise = emulator.gaussian.covariance, emulator.gaussian.noise
        wide, narrow = local_covariances(emulator, z, errors + noise, errors)
        emulator = Emulator(problem, data, region.widened(WIDENING, wide - narrow, WIDEST), rng)
    weights = np.full(len(z), 1 / len(z))
    return Refit(emulator, Particles(z, weights, np.zeros(len(z)), min(posterior.ess, len(z))))


def sought_from(data: Dataset, start: Particles, rng: np.random.Generator) -> Refit:
    """Fit the emulator and sample its posterior, until it is fitted about that posterior."""
    region = Proposal.fit(start.z, start.weights, data.problem.given, rng).widened(WIDENING)
    for look in range(MOST_LOOKS):
        estimate = by_emulation(data, region, rng, final=False)
        if (emulated := estimate.emulated) is None:
            raise np.linalg.LinAlgError
        region, found = region_of(data.problem, estimate, WIDENING, rng), emulated.particles
        is_near = (np.abs(found.mean - start.mean) < 1.5 * start.sd).all()
        if look and is_near and (np.abs(np.log(found.sd / start.sd)) < np.log(2)).all():
            break
        start = found
    return Refit(emulated.emulator, found, bool(estimate.failed_checks))
