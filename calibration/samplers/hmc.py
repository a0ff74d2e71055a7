"""Many Markov chains at once: Hamiltonian moves follow ridges, and jumps cross between modes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..weights import Array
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
    """A log density of the own coordinates, given those of earlier stages.

    If it `is_smoothed`, then `with_gradient` is of a stand-in without the density's sharp edges.
    That guides the moves, and the density itself accepts or rejects them.
    """

    is_smoothed: bool

    def __call__(self, z: Array) -> Array: ...

    def with_gradient(self, z: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Sample:
    """Draws of `z`, with the effective sample size and R-hat of each own parameter."""

    z: Array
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
        if 2 * chains.evaluations > patience * GRADIENTS_PER_DRAW * draws:
            break
        thinning *= 2
        path = np.concatenate([path[1::2], chains.run(kept - kept // 2, thinning)])
    return Sample(path.reshape(-1, path.shape[2]), *found)


def _gaps(path: Array, fixed: int) -> Array:
    return path[:, ::2, fixed:] - path[:, 1::2, fixed:]


class _Chains:
    """Chains that start at `z`, and tune their moves to the shape of the `cloud`."""

    def __init__(
        self, density: Density, cloud: Array, z: Array, fixed: int, rng: np.random.Generator
    ) -> None:
        self.density, self.z, self.fixed, self.rng = density, z.copy(), fixed, rng
        self.log_density, self.gradient = density.with_gradient(self.z)
        self.excess = self._excess(self.z, self.log_density)
        self.step, self.evaluations = 0.5, 0
        for length in WARM_UP[: 1 if fixed else None]:
            self._shape_to(cloud)
            seen = []
            for _ in range(length):
                self.step *= np.exp(1.5 * (self.hmc_step() - ACCEPTANCE))
                self.independence_step()
                seen.append(self.z.copy())
            cloud = np.vstack([rng.permutation(cloud)[: length * CHAINS], *seen])
        self.evaluations = 0

    def run(self, count: int, thinning: int = 1) -> Array:
        """Return `z` after every `thinning` moves, by step and chain."""
        path = np.empty((count, *self.z.shape))
        for move in range(count * thinning):
            self.hmc_step()
            self.independence_step()
            path[move // thinning] = self.z
        return path

    def _shape_to(self, cloud: Array) -> None:
        guide = Proposal.fit(cloud, np.ones(len(cloud)), self.fixed, self.rng)
        self.root = np.linalg.cholesky(np.tensordot(guide.shares, guide.covariances, 1))
        self.jumper = guide.widened(1 + 1 / len(self.root)).defended(wide=0.05, prior=0.02)

    def hmc_step(self) -> float:
        """Make a Hamiltonian move, and return its mean probability of acceptance."""
        rng, count = self.rng, len(self.z)
        leaps = int(np.ceil(rng.uniform(0.4, 1) * min(LONGEST / self.step, MOST_LEAPS)))
        # Steps of varied length get through both the wide and the narrow parts of a ridge.
        step = self.step * np.exp(rng.uniform(-0.8, 0.4, (count, 1)))
        momentum = rng.standard_normal((count, len(self.root)))
        energy = 0.5 * (momentum**2).sum(axis=1) - self.log_density
        z, gradient = self.z.copy(), self.gradient
        for _ in range(leaps):
            momentum += 0.5 * step * _held(gradient @ self.root)
            z[:, self.fixed :] += step * momentum @ self.root.T
            log_density, gradient = self.density.with_gradient(z)
            momentum += 0.5 * step * _held(gradient @ self.root)
        self.evaluations += leaps
        gain = energy - 0.5 * (momentum**2).sum(axis=1) + log_density
        self._accept(gain, z, log_density, gradient)
        return float(np.exp(np.minimum(gain, 0)).mean())

    def independence_step(self) -> None:
        z = self.jumper.draw(self.z[:, : self.fixed], self.rng)
        log_density, gradient = self.density.with_gradient(z)
        there, here = np.split(self.jumper.log_density(np.vstack([z, self.z])), 2)
        self.evaluations += 1
        self._accept(log_density - self.log_density + here - there, z, log_density, gradient)

    def _excess(self, z: Array, smoothed: Array) -> Array:
        """Return by how much the log density exceeds its smooth stand-in."""
        return self.density(z) - smoothed if self.density.is_smoothed else np.zeros(len(z))

    def _accept(self, gain: Array, z: Array, log_density: Array, gradient: Array) -> None:
        excess = self._excess(z, log_density)
        taken = np.log(self.rng.random(len(gain))) < gain + (excess - self.excess)
        self.z[taken], self.log_density[taken] = z[taken], log_density[taken]
        self.gradient[taken], self.excess[taken] = gradient[taken], excess[taken]


def _held(force: Array) -> Array:
    """Keep a trajectory that diverges finite. Any force that depends on place alone is valid."""
    return np.minimum(np.maximum(force, -1e3), 1e3)
