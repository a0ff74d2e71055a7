"""Turns a table of simulations into a posterior, and says where to simulate next.

One rule chooses the posterior. It is the emulator's, unless simulations contradict the emulator
and enough of them match the targets to be weighted exactly.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..emulator import validation
from ..emulator.emulator import Emulator
from ..emulator.feasibility import inside_failures
from ..emulator.uncertainty import Uncertainty, local_covariances, uncertainty_of
from ..problem import Dataset, Problem
from ..samplers.hmc import Sample, sample
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import Array
from .adjustment import adjusted_posterior

#: A posterior that is worth fewer draws than this is too rough to trust, or to fall back on.
LOW_ESS = 100
FINAL_DRAWS, ROUGH_DRAWS = 2000, 600
#: Where noise hides slopes, the region's variance may reach this multiple of the prior's.
WIDEST = 1.8
#: The region's variance grows by this multiple of the noisy targets for each run, beyond a few.
SLOPE_WIDENING, FEW_TARGETS = 200, 20
#: For expected values it grows no further than this, since the region is wider already.
MAX_SLOPE_WIDENING = 3.0


@dataclass(frozen=True)
class Emulated:
    """An emulator with its posterior, how well that was sampled, and how sure it is.

    If it `may_fail`, a few draws may lie just beyond an edge at which the simulator fails.
    """

    emulator: Emulator
    particles: Particles
    sample: Sample
    uncertainty: Uncertainty
    may_fail: bool = False

    @cached_property
    def beyond_simulations(self) -> Array:
        """For each parameter, the share of draws outside the range that was simulated."""
        return self.emulator.beyond_simulations(self.particles.z)


@dataclass(frozen=True)
class Estimate:
    """A posterior, and how it was had.

    Attributes
    ----------
    method
        A key of `result.METHODS`.
    emulated
        The emulator's work, also when another posterior is shown.
    failed_checks
        What is wrong with the emulator, by statistic or parameter.
    exact
        Whether the posterior rests on the simulations alone, with no tolerance.
    """

    particles: Particles
    method: str
    emulated: Emulated | None = None
    failed_checks: dict[str, str] = field(default_factory=dict)
    exact: bool = False

    @property
    def is_contradicted(self) -> bool:
        """Whether the emulator has failed a check, and no exact posterior has replaced its own."""
        return bool(self.failed_checks) and not self.exact

    @property
    def shown_emulated(self) -> Emulated | None:
        """The emulator's work, if its posterior is the one shown."""
        return self.emulated if self.method == "emulator" else None


def by_adjustment(data: Dataset, rng: np.random.Generator) -> Estimate:
    """Return the posterior of all simulations: weighted, and adjusted if that was not enough."""
    particles, tolerance = adjusted_posterior(data, rng)
    method = "adjusted" if tolerance or data.problem.given else "weighted"
    return Estimate(particles, method, exact=not tolerance)


def by_emulation(
    data: Dataset, region: Proposal, rng: np.random.Generator, *, final: bool
) -> Estimate:
    """Fit the emulator in `region`, sample its posterior, and test it against the simulations.

    A `final` posterior is sampled in full, and kept to where there are simulations. An earlier one
    may lie anywhere, as it says where to simulate next.
    """
    problem = data.problem
    if data.is_deterministic:  # Without noise, a run is its own expected value.
        problem = replace(problem, noise_share=1.0)
    try:
        emulator = Emulator(problem, data, region, rng, confined=final)
    except np.linalg.LinAlgError:
        failed = {"the statistics": "their range is too wide for it to be fitted"}
        return replace(by_adjustment(data, rng), failed_checks=failed)
    # The probability of each integer takes more draws to pin down than a mean does.
    draws = FINAL_DRAWS * (3 if problem.space.integers else 1) if final else ROUGH_DRAWS
    given = problem.draw_given(draws // 2 if problem.given else 1, rng)
    start = region.defended(wide=0.2, prior=0.1)
    drawn = sample(emulator, start, given, draws, rng, persist=final)
    z, ess = drawn.z[problem.space.allows(drawn.z)], float(drawn.ess.min())
    kept, may_fail = inside_failures(data, z, emulator.feasible_probability)
    if kept.mean() > 0.5:  # Otherwise the posterior is not yet near the successful runs.
        z, ess = z[kept], ess * kept.mean()
    if problem.earlier is not None:
        ess = min(ess, problem.earlier.ess)
    weights = np.full(len(z), 1 / len(z))
    particles = Particles(z, weights, problem.distance(emulator.mean(z)), ess)
    emulated = Emulated(emulator, particles, drawn, uncertainty_of(emulator, z), may_fail)
    failed = validation.from_residuals(emulator) | validation.from_repeats(emulator)
    failed = validation.from_funnels(emulator, particles, data) | failed
    if _can_weigh(problem):
        failed = failed or validation.from_weights(emulator, particles, data)
    return choose_posterior(emulated, failed, data, rng)


def choose_posterior(
    emulated: Emulated, failed: dict[str, str], data: Dataset, rng: np.random.Generator
) -> Estimate:
    """Return the posterior to show, given the checks that the emulator has failed."""
    if failed and _can_weigh(emulated.emulator.problem):
        direct = by_adjustment(data, rng)
        if direct.exact and direct.particles.ess >= LOW_ESS:
            return replace(direct, emulated=emulated, failed_checks=failed)
    return Estimate(emulated.particles, "emulator", emulated, failed)


def _can_weigh(problem: Problem) -> bool:
    """Simulations stand for single runs, and cannot leave the earlier stages' posterior alone."""
    return problem.noise_share == 1 and not problem.given


def region_of(
    problem: Problem, estimate: Estimate, widening: float, rng: np.random.Generator
) -> Proposal:
    """Return where to simulate next: the posterior, with its variance times `widening`.

    Where runs are noisier than the targets, the region is wider still: as wide as the posterior
    would be if the targets were one run. Within less, noise would hide how the statistics change,
    and a posterior that is too narrow would never be contradicted.

    With many noisy targets the errors of their slopes add up. In a region of w times the
    posterior's variance, n targets and N runs move its mean by ``sqrt(n / (N w))`` sd.
    """
    shown, emulated = estimate.particles, estimate.emulated
    z, weights = shown.z, shown.weights
    if emulated is not None and estimate.shown_emulated is None:
        # The emulator may yet prove right, so it keeps a say.
        z = np.vstack([z, emulated.particles.z])
        weights = np.concatenate([0.8 * weights, 0.2 * emulated.particles.weights])
    fitted = Proposal.fit(z, weights, problem.given, rng)
    if emulated is None:
        return fitted.widened(widening)
    gaussian, runs = emulated.emulator.gaussian, len(emulated.emulator.mahalanobis)
    noisy = (gaussian.noise.diagonal() / gaussian.covariance.diagonal()).sum()
    for_slopes = SLOPE_WIDENING * (noisy - FEW_TARGETS) / runs
    if emulated.emulator.problem.noise_share == 1:
        return fitted.widened(max(widening, for_slopes))
    widening = max(widening, min(for_slopes, MAX_SLOPE_WIDENING))
    one_run = gaussian.covariance + (1 - problem.noise_share) * gaussian.noise
    wide, narrow = local_covariances(emulated.emulator, z, one_run, gaussian.covariance)
    return fitted.widened(widening, wide - narrow, WIDEST)
