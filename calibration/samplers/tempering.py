"""Finds a density's modes and their weights by tempered SMC (Del Moral et al. 2006)."""

from collections.abc import Callable

import numpy as np

from ..weights import Array, normalised
from .proposal import Proposal

MAX_TEMPERATURES = 40
#: Each temperature keeps this share of the effective sample size.
KEPT = 0.4
MOVES = 6


def temper(
    log_density: Callable[[Array], Array],
    start: Proposal,
    given: Array,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Return `size` rough draws from the density for each row of `given`, group after group.

    Particles travel from `start` to the density. They are resampled only among those with the same
    row of `given`, so a later stage does not change the posterior of an earlier one.
    """
    groups, fixed = given.shape
    z = start.draw(np.repeat(given, size, axis=0), rng)
    target, origin = log_density(z), start.log_density(z)
    power, step = 0.0, 2.4 / np.sqrt(z.shape[1] - fixed)
    for count in range(1, MAX_TEMPERATURES + 1):
        ratios = (target - origin).reshape(groups, size)
        rise = 1 - power if count == MAX_TEMPERATURES else _rise(ratios, 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        weights = normalised(rise * ratios)
        guide = Proposal.fit(z, weights.ravel(), fixed, rng)
        rows = _resample_groups(weights, rng)
        z, target, origin = z[rows], target[rows], origin[rows]

        before = z[:, fixed:].copy()
        jumper = guide.widened(1 + 1 / (z.shape[1] - fixed))
        for move in range(MOVES):
            jump = move % 2 == 0
            if jump:
                moved = jumper.draw(z[:, :fixed], rng)
                correction = jumper.log_density(z) - jumper.log_density(moved)
            else:
                moved, correction = _walk(z, guide, step, rng), np.zeros(len(z))
            new_target, new_origin = log_density(moved), start.log_density(moved)
            gain = power * (new_target - target) + (1 - power) * (new_origin - origin)
            taken = np.log(rng.random(len(z))) < gain + correction
            z[taken], target[taken] = moved[taken], new_target[taken]
            origin[taken] = new_origin[taken]
            if not jump:
                step *= np.exp(2 * (taken.mean() - 0.28))
            if _memory(before, z[:, fixed:]) < 0.2:
                break
        if power == 1:
            break
    return z


def _kept(weights: Array) -> float:
    return float((1 / (weights**2).sum(axis=1)).mean() / weights.shape[1])


def _rise(ratios: Array, most: float) -> float:
    """Return the largest rise in the density's power that keeps enough of the ESS."""
    if _kept(normalised(most * ratios)) >= KEPT:
        return most
    low, high = np.log(most) - 40, np.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        if _kept(normalised(np.exp(middle) * ratios)) >= KEPT:
            low = middle
        else:
            high = middle
    return float(np.exp(low))


def _resample_groups(weights: Array, rng: np.random.Generator) -> Array:
    groups, size = weights.shape
    offset = np.arange(groups)[:, None]
    points = offset + (rng.random((groups, 1)) + np.arange(size)) / size
    rows = np.searchsorted((offset + np.cumsum(weights, axis=1)).ravel(), points)
    return np.clip(rows, offset * size, (offset + 1) * size - 1).ravel()


def _walk(z: Array, guide: Proposal, step: float, rng: np.random.Generator) -> Array:
    """Return a symmetric random step, of one cluster's shape and of varied length."""
    given, own = guide.slope.shape
    root = guide.roots[rng.choice(len(guide.shares), p=guide.shares)]
    lengths = step * np.exp(rng.uniform(-1, 1, (len(z), 1)))
    moved = z.copy()
    moved[:, given:] += lengths * rng.standard_normal((len(z), own)) @ root.T
    return moved


def _memory(before: Array, after: Array) -> float:
    """Return the largest squared correlation between where particles were and where they are."""
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    scale = (before**2).sum(axis=0) * (after**2).sum(axis=0) + 1e-300
    return float(((before * after).sum(axis=0) ** 2 / scale).max())
