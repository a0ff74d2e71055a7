"""Turns a bank of simulations into the most trustworthy posterior that it supports."""

from dataclasses import dataclass, field, replace

import numpy as np

from . import tempering
from .adjustment import adjusted_posterior, spread
from .bank import Bank, Problem
from .emulator import Emulator
from .proposal import Proposal
from .space import Particles

#: Weighted simulations are shown in place of the emulator when they reach this ESS ...
AMPLE_ESS = 400
#: ... at no more than this tolerance, in units of a statistic's noise. They are then as good as
#: exact, whatever the shape of the simulator or its noise.
EXACT_TOLERANCE = 0.25
#: Up to this tolerance adjusted ABC is preferred to an emulator that is in doubt.
USABLE_TOLERANCE = 1.0


@dataclass(frozen=True)
class Estimate:
    """A posterior, and how it was had.

    Attributes
    ----------
    method
        A key of `result.METHODS`.
    emulator, emulated
        The emulator and its posterior, also when another posterior is shown.
    objections
        Why the emulator's posterior is not shown, by statistic, if it was found wanting.
    """

    particles: Particles
    method: str
    emulator: Emulator | None = None
    emulated: Particles | None = None
    objections: dict[str, str] = field(default_factory=dict)


def by_adjustment(problem: Problem, bank: Bank, rng: np.random.Generator) -> Estimate:
    """Return the regression-adjusted posterior, from all simulations."""
    scale = spread(problem, bank.statistics[bank.succeeded][-500:])
    wanted = np.clip(len(bank) / 8, 40, 1000)
    particles, tolerance = adjusted_posterior(problem, bank, scale, rng, wanted=wanted)
    return Estimate(particles, "adjusted" if tolerance or problem.given else "weighted")


def by_emulation(
    problem: Problem, bank: Bank, region: Proposal, rng: np.random.Generator, *, draws: int
) -> Estimate:
    """Fit the emulator in `region` and return its posterior, unless a better one can be had."""
    emulator = Emulator(problem, bank, region)
    groups, size = (draws // 2, 8) if problem.given else (1, draws)
    scores, ess = tempering.sample(
        emulator.log_posterior,
        region.defended(wide=0.2, prior=0.1),
        problem.draw_given(groups, rng),
        size,
        rng,
        final_moves=max(12, draws // 40),
    )
    if problem.earlier is not None:
        scores, ess = scores[::4], min(ess, groups, problem.earlier.ess)
    weights = np.full(len(scores), 1 / len(scores))
    emulated = Particles(scores, weights, problem.miss(emulator.predict(scores)[0]), ess)
    estimate = Estimate(emulated, "emulator", emulator, emulated)

    scale = np.hypot(emulator.noise_sd, problem.sd)
    if problem.noise_share == 1 and not problem.given:
        wanted = max(AMPLE_ESS, len(bank) / 8)
        particles, tolerance = adjusted_posterior(problem, bank, scale, rng, wanted=wanted)
        if tolerance <= EXACT_TOLERANCE and particles.ess >= AMPLE_ESS and not emulator.doubts:
            method = "adjusted" if tolerance else "weighted"
            return replace(estimate, particles=particles, method=method)
    if emulator.doubts:
        wanted = np.clip(len(bank) / 8, 40, 1000)
        particles, tolerance = adjusted_posterior(problem, bank, scale, rng, wanted=wanted)
        if tolerance <= USABLE_TOLERANCE and particles.ess >= wanted:
            method = "adjusted" if tolerance or problem.given else "weighted"
            return Estimate(particles, method, emulator, emulated, emulator.doubts)
    return estimate


def region_of(
    problem: Problem, estimate: Estimate, widening: float, rng: np.random.Generator
) -> Proposal:
    """Return where to simulate next: around the posterior, and around the emulator's if apart."""
    parts = [estimate.particles]
    if estimate.emulated is not None and estimate.emulated is not estimate.particles:
        parts.append(estimate.emulated)
    scores = np.vstack([part.scores for part in parts])
    weights = np.concatenate(
        [part.weights * share for part, share in zip(parts, (3, 1), strict=False)]
    )
    return Proposal.fit(scores, weights, problem.given, rng).widened(widening)
