"""Many Markov chains at once: Hamiltonian moves follow ridges, and jumps cross between modes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..space import Array
from .mixing import mixing
from .proposal import Proposal
from .tempering import temper

CHAINS = 40
WARM_UP = (8, 12, 20)
ACCEPTANCE = 0.9
#: A trajectory lasts up to this long, in units of the density's sd.
LONGEST, MOST_LEAPS = 2.6, 80
#: Chains run on until the draws are worth this share of their number, or the work is spent.
WORTH = 0.6
GRADIENTS_PER_DRAW = 8
#: Chains that `persist` get this many times the work to bring R-hat down to this.
PERSISTENCE, WANTED_R_HAT = 8, 1.035


class Density(Protocol):
    """A log density of the own scores, given those of earlier stages."""

    def __call__(self, scores: Array) -> Array: ...

    def with_gradient(self, scores: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Sample:
    """Rows of scores, with the effective sample size and R-hat of each own parameter."""

    scores: Array
    ess: Array
    r_hat: Array


def sample(
    density: Density,
    start: Proposal,
    given: Array,
    draws: int,
    rng: np.random.Generator,
    *,
    persist: bool = True,
) -> Sample:
    """Draw from the density, conditional on each row of `given` alike.

    Tempering from `start` finds the modes and their weights, and chains go on from there. With
    earlier stages, each row of `given` has two chains, and mixing is judged on their difference.
    """
    groups, fixed = given.shape
    if fixed:
        particles = temper(density, start, given, 6, rng)
        chains = _Chains(density, particles, particles[::3], fixed, rng)
        path, thinning = chains.run(20), 1
        while (found := mixing(_gaps(path, fixed)))[1].max() > 1.03 and thinning < 4:
            thinning *= 2
            path = chains.run(20, thinning)
        return Sample(path[-1], np.minimum(found[0], groups), found[1])

    particles = temper(density, start, given, max(400, draws // 2), rng)
    chains = _Chains(density, particles, rng.permutation(particles)[:CHAINS], 0, rng)
    kept = draws // CHAINS
    path = chains.run(kept)
    thinning = 1
    while (found := mixing(path))[0].min() < WORTH * draws:
        patience = PERSISTENCE if persist and found[1].max() > WANTED_R_HAT else 1
        if 2 * chains.gradients > patience * GRADIENTS_PER_DRAW * draws:
            break
        thinning *= 2
        path = np.concatenate([path[1::2], chains.run(kept - kept // 2, thinning)])
    return Sample(path.reshape(-1, path.shape[2]), *found)


def _gaps(path: Array, fixed: int) -> Array:
    return path[:, ::2, fixed:] - path[:, 1::2, fixed:]


class _Chains:
    """Chains that start at `scores`, and tune their moves to the shape of the `cloud`."""

    def __init__(
        self, density: Density, cloud: Array, scores: Array, fixed: int, rng: np.random.Generator
    ) -> None:
        self.density, self.scores, self.fixed, self.rng = density, scores.copy(), fixed, rng
        self.height, self.slope = density.with_gradient(self.scores)
        self.step, self.gradients = 0.5, 0
        for length in WARM_UP[: 1 if fixed else None]:
            self._shape_to(cloud)
            seen = []
            for _ in range(length):
                self.step *= np.exp(1.5 * (self._glide() - ACCEPTANCE))
                self._jump()
                seen.append(self.scores.copy())
            cloud = np.vstack([rng.permutation(cloud)[: length * CHAINS], *seen])
        self.gradients = 0

    def run(self, count: int, thinning: int = 1) -> Array:
        """Return the scores after every `thinning` moves, by step and chain."""
        path = np.empty((count, *self.scores.shape))
        for move in range(count * thinning):
            self._glide()
            self._jump()
            path[move // thinning] = self.scores
        return path

    def _shape_to(self, cloud: Array) -> None:
        guide = Proposal.fit(cloud, np.ones(len(cloud)), self.fixed, self.rng)
        self.root = np.linalg.cholesky(np.tensordot(guide.shares, guide.covariances, 1))
        self.jumper = guide.widened(1 + 1 / len(self.root)).defended(wide=0.05, prior=0.02)

    def _glide(self) -> float:
        """Make a Hamiltonian move, and return its mean chance of acceptance."""
        rng, count = self.rng, len(self.scores)
        leaps = int(np.ceil(rng.uniform(0.4, 1) * min(LONGEST / self.step, MOST_LEAPS)))
        # Steps of varied length get through both the wide and the narrow parts of a ridge.
        step = self.step * np.exp(rng.uniform(-0.8, 0.4, (count, 1)))
        momentum = rng.standard_normal((count, len(self.root)))
        energy = 0.5 * (momentum**2).sum(axis=1) - self.height
        scores, slope = self.scores.copy(), self.slope
        for _ in range(leaps):
            momentum += 0.5 * step * _held(slope @ self.root)
            scores[:, self.fixed :] += step * momentum @ self.root.T
            height, slope = self.density.with_gradient(scores)
            momentum += 0.5 * step * _held(slope @ self.root)
        self.gradients += leaps
        gain = energy - 0.5 * (momentum**2).sum(axis=1) + height
        self._accept(gain, scores, height, slope)
        return float(np.exp(np.minimum(gain, 0)).mean())

    def _jump(self) -> None:
        scores = self.jumper.draw(self.scores[:, : self.fixed], self.rng)
        height, slope = self.density.with_gradient(scores)
        there, here = np.split(self.jumper.log_density(np.vstack([scores, self.scores])), 2)
        self.gradients += 1
        self._accept(height - self.height + here - there, scores, height, slope)

    def _accept(self, gain: Array, scores: Array, height: Array, slope: Array) -> None:
        taken = np.log(self.rng.random(len(gain))) < gain
        self.scores[taken], self.height[taken] = scores[taken], height[taken]
        self.slope[taken] = slope[taken]


def _held(force: Array) -> Array:
    """Keep a trajectory that diverges finite. Any force that depends on place alone is valid."""
    return np.minimum(np.maximum(force, -1e3), 1e3)
