"""Turns a bank of simulations into a posterior, and says where to simulate next.

One rule chooses the posterior. It is the emulator's, unless simulations contradict the emulator
and enough of them match the targets to be weighted exactly.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .abc.adjustment import adjusted_posterior
from .bank import Bank, Problem
from .checks import objections
from .emulation.doubt import Doubt, doubt_of, local_covariances
from .emulation.emulator import Emulator
from .sampling.chains import Sample, sample
from .sampling.proposal import Proposal
from .space import Particles

#: A posterior that is worth fewer draws than this is too rough to trust, or to fall back on.
LOW_ESS = 100
FINAL_DRAWS, ROUGH_DRAWS = 2000, 600
#: Where noise hides slopes, the region's variance may reach this multiple of the prior's.
WIDEST = 1.8


@dataclass(frozen=True)
class Emulated:
    """An emulator with its posterior, how well that was sampled, and how sure it is."""

    emulator: Emulator
    particles: Particles
    sample: Sample
    doubt: Doubt


@dataclass(frozen=True)
class Estimate:
    """A posterior, and how it was had.

    Attributes
    ----------
    method
        A key of `result.METHODS`.
    emulated
        The emulator's work, also when another posterior is shown.
    objections
        What is wrong with the emulator, by statistic or parameter.
    exact
        Whether the posterior rests on the simulations alone, with no tolerance.
    """

    particles: Particles
    method: str
    emulated: Emulated | None = None
    objections: dict[str, str] = field(default_factory=dict)
    exact: bool = False

    @property
    def shown_emulated(self) -> Emulated | None:
        """The emulator's work, if its posterior is the one shown."""
        return self.emulated if self.method == "emulator" else None


def by_adjustment(problem: Problem, bank: Bank, rng: np.random.Generator) -> Estimate:
    """Return the posterior of all simulations: weighted, and adjusted if that was not enough."""
    particles, tolerance = adjusted_posterior(problem, bank, rng)
    method = "adjusted" if tolerance or problem.given else "weighted"
    return Estimate(particles, method, exact=not tolerance)


def by_emulation(
    problem: Problem, bank: Bank, region: Proposal, rng: np.random.Generator, *, final: bool
) -> Estimate:
    """Fit the emulator in `region`, sample its posterior, and test it against the bank."""
    if bank.is_steady(problem.sd):  # Without chance, a run is its own expected value.
        problem = replace(problem, noise_share=1.0)
    try:
        emulator = Emulator(problem, bank, region, rng)
    except np.linalg.LinAlgError:
        found = {"the statistics": "their range is too wide for it to be fitted"}
        return replace(by_adjustment(problem, bank, rng), objections=found)
    # The chance of each whole number takes more draws to pin down than a mean does.
    draws = FINAL_DRAWS * (3 if problem.space.whole else 1) if final else ROUGH_DRAWS
    given = problem.draw_given(draws // 2 if problem.given else 1, rng)
    start = region.defended(wide=0.2, prior=0.1)
    drawn = sample(emulator, start, given, draws, rng, persist=final)
    scores, ess = drawn.scores, float(drawn.ess.min())
    if problem.earlier is not None:
        ess = min(ess, problem.earlier.ess)
    weights = np.full(len(scores), 1 / len(scores))
    particles = Particles(scores, weights, problem.miss(emulator.mean(scores)), ess)
    emulated = Emulated(emulator, particles, drawn, doubt_of(emulator, scores))
    found = objections.from_residuals(emulator) | objections.from_repeats(emulator)
    found = objections.from_funnels(emulator, particles, bank) | found
    if _can_weigh(problem):
        found = found or objections.from_weights(emulator, particles, bank)
    return judged(emulated, found, bank, rng)


def judged(
    emulated: Emulated, found: dict[str, str], bank: Bank, rng: np.random.Generator
) -> Estimate:
    """Return the posterior to show, given the objections `found` to the emulator."""
    if found and _can_weigh(problem := emulated.emulator.problem):
        direct = by_adjustment(problem, bank, rng)
        if direct.exact and direct.particles.ess >= LOW_ESS:
            return replace(direct, emulated=emulated, objections=found)
    return Estimate(emulated.particles, "emulator", emulated, found)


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
    """
    shown, emulated = estimate.particles, estimate.emulated
    scores, weights = shown.scores, shown.weights
    if emulated is not None and estimate.shown_emulated is None:
        # The emulator may yet prove right, so it keeps a say.
        scores = np.vstack([scores, emulated.particles.scores])
        weights = np.concatenate([0.8 * weights, 0.2 * emulated.particles.weights])
    fitted = Proposal.fit(scores, weights, problem.given, rng)
    if emulated is None or emulated.emulator.problem.noise_share == 1:
        return fitted.widened(widening)
    law = emulated.emulator.law
    one_run = law.covariance + (1 - problem.noise_share) * law.noise
    wide, narrow = local_covariances(emulated.emulator, scores, one_run, law.covariance)
    return fitted.widened(widening, wide - narrow, WIDEST)
