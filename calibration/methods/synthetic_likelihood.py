"""Sequential synthetic likelihood (Wood 2010), with an emulator for the statistics' distribution.

Each round fits the emulator to all simulations, samples its posterior, and simulates in a widened
copy of that posterior.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import generator
from .convergence import MAX_R_HAT, least_within
from .estimate import LOW_ESS, Estimate, by_adjustment, by_emulation, region_of
from .protocol import Request, Step

ROUND_GROWTH = 1.6
#: Reused simulations stand for the first rounds. An emulator is fitted to them up to so many times.
FIRST_REUSED_ROUND, MOST_REFITS = 2, 3


class SyntheticLikelihood:
    """The emulator's rounds in one stage.

    Parameters
    ----------
    start
        A rough posterior, around which the first emulator is fitted.
    size
        Round k simulates ``size * ROUND_GROWTH ** k`` sets.
    path
        The stage's posteriors so far, each with its number of sets. The driver adds to it.
    may_stop
        Given the sets that remain, returns the `stop_within` at which to end early, if any.

    Attributes
    ----------
    converged
        Whether the latest posterior is good enough to end before the budget does.
    """

    phase = "emulator"
    acceptance: float | None = None

    def __init__(
        self,
        name: str,
        problem: Problem,
        seed: int,
        start: Particles,
        size: int,
        path: Sequence[tuple[int, Particles]],
        may_stop: Callable[[int], float | None],
    ) -> None:
        self._name, self._problem, self._seed, self._size = name, problem, seed, size
        self._path, self._may_stop = path, may_stop
        self._rng = self._stream("round-0")
        self._region = Proposal.fit(start.z, start.weights, problem.given, self._rng)
        self._round = 0
        self._subsample: list[tuple[int, Particles]] = []
        self.converged = False

    def _stream(self, label: str) -> np.random.Generator:
        return generator(self._seed, f"{self._name}/{label}")

    def tell(self, data: Dataset, remaining: int) -> Step:
        self._round += 1
        if self._round == 1:  # A first look, to find where the emulator must be exact.
            first = by_emulation(data, self._region, self._rng, final=False)
            self._region = region_of(self._problem, first, 4.0, self._rng)
        self._latest = by_emulation(data, self._region, self._rng, final=remaining <= 0)
        within = self._may_stop(remaining) if self._round > 1 else None
        final = None if within is None else self._final(data, within)
        self.converged = final is not None
        estimate = final or self._latest
        return Step(estimate, estimate.particles.ess)

    def ask(self) -> Request | None:
        if self.converged:
            return None
        number = self._round
        self._region = region_of(self._problem, self._latest, max(2.0, 5.0 - number), self._rng)
        self._rng = self._stream(f"fit-{number}")
        proposal = self._region.defended(wide=0.1, prior=0.03)
        label, size = f"{self._name}/round-{number}", round(self._size * ROUND_GROWTH**number)
        return Request.draw(label, self._problem, proposal, size, self._seed, repeats=True)

    def _final(self, data: Dataset, within: float) -> Estimate | None:
        """Return the posterior sampled in full, if it has converged to `within` sd."""
        if least_within(self._latest, len(data), self._path) > within:
            return None
        final = by_emulation(data, self._region, self._stream(f"final-{len(data)}"), final=True)
        return final if self._is_final(final, len(data), within) else None

    def _is_final(self, estimate: Estimate, simulations: int, within: float) -> bool:
        is_mixed = estimate.emulated and estimate.emulated.sample.r_hat.max() <= MAX_R_HAT
        has_converged = (
            least_within(estimate, simulations, [*self._subsample, *self._path]) <= within
        )
        return bool(is_mixed) and estimate.particles.ess >= LOW_ESS and has_converged


class FromReused(SyntheticLikelihood):
    """Rounds that begin from other runs' simulations, and may find that none are needed.

    Those were drawn for another posterior. So this one has converged only if they surround it, and
    it agrees with the posterior from three fifths of them.
    """

    def tell(self, data: Dataset, remaining: int) -> Step:
        if self._round:
            return super().tell(data, remaining)
        part, self._round = data.thinned(), FIRST_REUSED_ROUND
        for _ in range(MOST_REFITS):
            look = by_emulation(part, self._region, self._rng, final=False)
            self._region = region_of(self._problem, look, 2.0, self._rng)
            if look.emulated is None or look.emulated.emulator.is_centred(look.particles):
                break
        self._subsample = [(len(part), look.particles)]
        self._latest = by_emulation(data, self._region, self._rng, final=True)
        within = self._may_stop(remaining)
        self.converged = within is not None and self._is_final(self._latest, len(data), within)
        return Step(self._latest, self._latest.particles.ess, earlier=self._subsample[0])

    def _is_final(self, estimate: Estimate, simulations: int, within: float) -> bool:
        emulator = estimate.emulated and estimate.emulated.emulator
        is_inside = emulator and emulator.is_filled and emulator.is_centred(estimate.particles)
        return bool(is_inside) and super()._is_final(estimate, simulations, within)


def nearest_sets(data: Dataset, count: int) -> Particles:
    """Return the `count` sets whose runs came nearest to the targets, as rejection ABC would."""
    distances = data.problem.distance(data.statistics[data.succeeded])
    rows = np.argsort(distances, kind="stable")[:count]
    weights = np.full(len(rows), 1 / len(rows))
    return Particles(data.z[data.succeeded][rows], weights, distances[rows], len(rows))


def posterior_from(data: Dataset, rng: np.random.Generator) -> Estimate:
    """Return a problem's posterior from the simulations at hand, with no new one.

    The emulator is fitted again until it is centred on its own posterior.
    """
    estimate = by_adjustment(data, rng)
    for _ in range(3):
        before = estimate.particles
        estimate = by_emulation(data, region_of(data.problem, estimate, 2.0, rng), rng, final=False)
        after = estimate.particles
        is_near = (np.abs(after.mean - before.mean) < 1.5 * before.sd).all()
        if is_near and (after.sd > before.sd / 2).all():
            break
    return estimate
