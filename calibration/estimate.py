"""Turns a bank of simulations into the most trustworthy posterior that it supports."""

from dataclasses import dataclass, field, replace

import numpy as np

from . import tempering
from .adjustment import adjusted_posterior, spread
from .bank import Bank, Problem
from .emulator import Emulator
from .proposal import Proposal
from .space import Array, Particles

#: Weighted simulations are shown in place of the emulator when they reach this ESS ...
AMPLE_ESS = 700
#: ... at no more than this tolerance, in units of a statistic's noise. They are then as good as
#: exact, whatever the shape of the simulator or its noise.
EXACT_TOLERANCE = 0.25
#: Up to this tolerance adjusted ABC is preferred to an emulator that is in doubt.
USABLE_TOLERANCE = 1.0
LEAST_ESS = 30
#: From this ESS it can show the emulator's posterior to be right or wrong.
JUDGING_ESS = 150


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
        What is wrong with the emulator, by statistic or parameter.
    exact
        Whether the posterior rests on the simulations alone, with next to no tolerance.
    """

    particles: Particles
    method: str
    emulator: Emulator | None = None
    emulated: Particles | None = None
    objections: dict[str, str] = field(default_factory=dict)
    exact: bool = False


def by_adjustment(
    problem: Problem,
    bank: Bank,
    rng: np.random.Generator,
    *,
    wanted: float = 0,
    scale: Array | None = None,
) -> tuple[Estimate, float]:
    """Return the regression-adjusted posterior of all simulations, and its tolerance."""
    if scale is None:
        scale = spread(problem, bank.statistics[bank.succeeded][-500:])
    wanted = max(wanted, np.clip(len(bank) / 8, 40, 2000))
    particles, tolerance = adjusted_posterior(problem, bank, scale, rng, wanted=wanted)
    method = "adjusted" if tolerance or problem.given else "weighted"
    return Estimate(particles, method, exact=method == "weighted"), tolerance


def by_emulation(
    problem: Problem, bank: Bank, region: Proposal, rng: np.random.Generator, *, draws: int
) -> Estimate:
    """Fit the emulator in `region` and return its posterior, unless a better one can be had."""
    emulator = Emulator(problem, bank, region)
    emulated = _sample(emulator, region, rng, draws)
    doubts = emulator.odd_noise | emulator.misfits
    estimate = Estimate(emulated, "emulator", emulator, emulated, doubts)
    # Simulations stand for single runs, and cannot leave the earlier stages' posterior alone.
    comparable = problem.noise_share == 1 and not problem.given
    if not (comparable or emulator.misfits):
        return estimate

    scale = np.hypot(emulator.noise_sd, problem.sd)
    direct, tolerance = by_adjustment(problem, bank, rng, scale=scale)
    ess, exact = direct.particles.ess, comparable and tolerance <= EXACT_TOLERANCE
    if tolerance > USABLE_TOLERANCE or ess < LEAST_ESS:
        return estimate
    if ess >= JUDGING_ESS and not emulator.misfits:
        differences = _disagreements(problem, emulated, direct.particles)
        if not (differences or (exact and (doubts or ess >= AMPLE_ESS))):
            return replace(estimate, objections={})  # The simulations bear the emulator out.
        doubts = doubts or differences
    elif not (emulator.misfits or (doubts and exact)):
        return estimate
    return Estimate(direct.particles, direct.method, emulator, emulated, doubts, exact)


def _sample(
    emulator: Emulator, region: Proposal, rng: np.random.Generator, draws: int
) -> Particles:
    problem = emulator.problem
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
    return Particles(scores, weights, problem.miss(emulator.predict(scores)[0]), ess)


def _disagreements(problem: Problem, emulated: Particles, direct: Particles) -> dict[str, str]:
    """Return the parameters on which the two posteriors differ by more than chance."""
    first, second = (replace(p, scores=problem.space.values(p.scores)) for p in (emulated, direct))
    standard, squares = (second.scores - second.mean) / second.sd, direct.weights**2
    least = 1 / direct.ess
    mean_error = np.sqrt(np.maximum(squares @ standard**2, least))
    sd_error = np.sqrt(np.maximum(squares @ (standard**2 - 1) ** 2 / 4, 1.5 * least))
    moved = np.abs(first.mean - second.mean) / np.maximum(first.sd, second.sd)
    moved = moved > 0.1 + 3.5 * mean_error
    stretched = np.abs(np.log(first.sd / second.sd)) > 0.1 + 3 * sd_error
    why = "the simulations nearest the targets give it another posterior"
    return {problem.space.names[i]: why for i in np.flatnonzero(moved | stretched)}


def region_of(
    problem: Problem, estimate: Estimate, widening: float, rng: np.random.Generator
) -> Proposal:
    """Return where to simulate next: the posterior, with its variance times `widening`."""
    shown, emulated = estimate.particles, estimate.emulated
    if emulated is None or emulated is shown:
        return Proposal.fit(shown.scores, shown.weights, problem.given, rng).widened(widening)
    # The emulator may yet prove right, so it keeps a say.
    scores = np.vstack([shown.scores, emulated.scores])
    weights = np.concatenate([0.8 * shown.weights, 0.2 * emulated.weights])
    fitted = Proposal.fit(scores, weights, problem.given, rng)
    return fitted.halfway_to_prior().widened(widening / 2)
