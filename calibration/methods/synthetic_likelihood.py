"""Sequential synthetic likelihood (Wood 2010), with an emulator for the statistics' distribution.

Each round fits the emulator to all simulations, samples its posterior, and simulates in a widened
copy of that posterior. The next fit begins when half of a round is in, so the workers run the other
half meanwhile. Which simulations a fit sees is fixed in advance, so workers change no answer.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..weights import generator
from .convergence import MAX_R_HAT, least_within, precision_of
from .estimate import LOW_ESS, Estimate, by_adjustment, by_emulation, region_of
from .protocol import Request, Step

ROUND_GROWTH = 1.6
#: Reused simulations stand for the first rounds. An emulator is fitted to them up to so many times.
FIRST_REUSED_ROUND, MOST_REFITS = 2, 3


class _Half(NamedTuple):
    """Half of a round, with the region that it was drawn from."""

    request: Request
    region: Proposal
    is_first: bool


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
        Returns the `stop_within`, if any, at which to end after so many more sets.

    Attributes
    ----------
    converged
        Whether the latest posterior is good enough to end before the budget does.
    has_ended
        Whether it has converged, or the budget has ended.
    """

    phase = "emulator"
    acceptance: float | None = None
    _least_halves = 2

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
        self._drawn: deque[_Half] = deque()
        self._running: deque[_Half] = deque()
        self._needs_round, self._may_end, self._halves = True, False, 0
        # The latest fit's precision, times the root of its number of sets.
        self._error, self._told = np.inf, 0
        self.converged = self.has_ended = False

    def _stream(self, label: str) -> np.random.Generator:
        return generator(self._seed, f"{self._name}/{label}")

    @property
    def is_due(self) -> bool:
        is_last = len(self._running) <= 1 and (self._may_end or not self._drawn)
        return is_last or self._needs_round or (bool(self._running) and self._running[0].is_first)

    def ask(self) -> Request | None:
        if self.has_ended or self._may_end or not self._drawn:
            return None
        self._running.append(half := self._drawn.popleft())
        self._halves += 1
        self._look_ahead()
        return half.request

    def tell(self, data: Dataset, remaining: int) -> Step | None:
        if self._running:
            half = self._running.popleft()
            self._region, self._needs_round = half.region, half.is_first
        self._told = len(data)
        if not self._round:  # A first look, to find where the emulator must be exact.
            first = by_emulation(data, self._region, self._rng, final=False)
            self._region = region_of(self._problem, first, 4.0, self._rng)
        is_last, self.converged = remaining <= 0, False
        if is_last or (self._may_end and not self._running):
            rng, within = self._stream(f"final-{len(data)}"), self._may_stop(0)
            final, self._may_end = self._fitted(data, rng, final=True), False
            if not is_last and within is not None:
                self.converged = self._is_final(final, len(data), within)
            self.has_ended = is_last or self.converged
            if self.has_ended:
                return Step(final, final.particles.ess)
        if not self._needs_round:
            return None
        latest = self._fitted(data, self._rng, final=False)
        self._draw_round(latest)
        return Step(latest, latest.particles.ess)

    def go_on(self) -> None:
        """Take back an early end. The method must then be told again."""
        self.converged = self.has_ended = False

    def _fitted(self, data: Dataset, rng: np.random.Generator, *, final: bool) -> Estimate:
        estimate = by_emulation(data, self._region, rng, final=final)
        precision = np.inf if estimate.is_contradicted else precision_of(estimate)
        self._error = precision * np.sqrt(len(data))
        return estimate

    def _draw_round(self, latest: Estimate) -> None:
        self._round, self._needs_round = (number := self._round + 1), False
        region = region_of(self._problem, latest, max(2.0, 5.0 - number), self._rng)
        self._rng = self._stream(f"fit-{number}")
        proposal = region.defended(wide=0.1, prior=0.03)
        size = round(self._size * ROUND_GROWTH**number / 2)
        for half in (1, 2):
            label = f"{self._name}/round-{number}.{half}"
            request = Request.draw(label, self._problem, proposal, size, self._seed, repeats=True)
            self._drawn.append(_Half(request, region, half == 1))
        self._look_ahead()

    def _look_ahead(self) -> None:
        """Ask for no more if the sets that are running should bring convergence."""
        more = sum(len(half.request.design.z) for half in self._running)
        within = self._may_stop(more) if more and self._halves >= self._least_halves else None
        self._may_end = within is not None and self._error <= within * np.sqrt(self._told + more)

    def _is_final(self, estimate: Estimate, simulations: int, within: float) -> bool:
        shown = estimate.shown_emulated
        is_mixed = shown is None or shown.sample.r_hat.max() <= MAX_R_HAT
        has_converged = (
            least_within(estimate, simulations, [*self._subsample, *self._path]) <= within
        )
        return is_mixed and estimate.particles.ess >= LOW_ESS and has_converged


class FromReused(SyntheticLikelihood):
    """Rounds that begin from other runs' simulations, and may find that none are needed.

    Those were drawn for another posterior. So this one has converged only if they surround it, and
    it agrees with the posterior from three fifths of them.
    """

    _least_halves = 1

    def tell(self, data: Dataset, remaining: int) -> Step | None:
        if self._round:
            return super().tell(data, remaining)
        part, self._round, self._told = data.thinned(), FIRST_REUSED_ROUND - 1, len(data)
        for _ in range(MOST_REFITS):
            look = by_emulation(part, self._region, self._rng, final=False)
            self._region = region_of(self._problem, look, 2.0, self._rng)
            if look.emulated is None or look.emulated.emulator.is_centred(look.particles):
                break
        self._subsample = [(len(part), look.particles)]
        latest, within = self._fitted(data, self._rng, final=True), self._may_stop(0)
        self.converged = within is not None and self._is_final(latest, len(data), within)
        self.has_ended = self.converged or remaining <= 0
        self._draw_round(latest)
        return Step(latest, latest.particles.ess, earlier=self._subsample[0])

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
