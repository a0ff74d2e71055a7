"""Samples a cheap density by tempered sequential Monte Carlo (Del Moral et al. 2006)."""

from collections.abc import Callable

import numpy as np

from .proposal import Proposal
from .space import Array, normalised

MAX_TEMPERATURES = 40
#: Each temperature keeps this share of the effective sample size.
KEPT = 0.4


def sample(
    log_density: Callable[[Array], Array],
    start: Proposal,
    given: Array,
    size: int,
    rng: np.random.Generator,
    *,
    final_moves: int,
) -> tuple[Array, float]:
    """Draw `size` rows from the density conditional on each row of `given`.

    Particles travel from `start` to the density. They are resampled only among those with the same
    row of `given`, so a later stage does not change the posterior of an earlier one.

    Returns
    -------
    The rows, group after group, and an estimate of how many independent draws they are worth.
    """
    groups, fixed = given.shape
    scores = start.draw(np.repeat(given, size, axis=0), rng)
    target, origin = log_density(scores), start.log_density(scores)
    heat, crowding, step = 0.0, 1.0, 2.4 / np.sqrt(scores.shape[1] - fixed)
    for count in range(1, MAX_TEMPERATURES + 1):
        ratios = (target - origin).reshape(groups, size)
        rise = 1 - heat if count == MAX_TEMPERATURES else _rise(ratios, 1 - heat)
        heat = 1.0 if rise == 1 - heat else heat + rise
        weights = normalised(rise * ratios)
        crowding /= _kept(weights)
        guide = Proposal.fit(scores, weights.ravel(), fixed, rng)
        rows = _resample_groups(weights, rng)
        scores, target, origin = scores[rows], target[rows], origin[rows]

        before = scores[:, fixed:].copy()
        jumper = guide.widened(1 + 1 / (scores.shape[1] - fixed))
        for move in range(final_moves if heat == 1 else 8):
            jump = move % 2 == 0
            if jump:
                moved = jumper.draw(scores[:, :fixed], rng)
                correction = jumper.log_density(scores) - jumper.log_density(moved)
            else:
                moved, correction = _walk(scores, guide, step, rng), np.zeros(len(scores))
            new_target, new_origin = log_density(moved), start.log_density(moved)
            gain = heat * (new_target - target) + (1 - heat) * (new_origin - origin)
            taken = np.log(rng.random(len(scores))) < gain + correction
            scores[taken], target[taken] = moved[taken], new_target[taken]
            origin[taken] = new_origin[taken]
            if not jump:
                step *= np.exp(2 * (taken.mean() - 0.28))
            memory = _memory(before, scores[:, fixed:])
            if memory < (0.01 if heat == 1 else 0.2):
                break
        # Copies of one particle stay alike as far as the moves did not separate them.
        crowding = 1 + (crowding - 1) * memory
        if heat == 1:
            break
    return scores, max(1.0, len(scores) / crowding)


def _kept(weights: Array) -> float:
    return float((1 / (weights**2).sum(axis=1)).mean() / weights.shape[1])


def _rise(ratios: Array, most: float) -> float:
    """Return the largest rise in heat that keeps enough of the effective sample size."""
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


def _walk(scores: Array, guide: Proposal, step: float, rng: np.random.Generator) -> Array:
    """Return a symmetric random step, of one cluster's shape and of varied length."""
    given, own = guide.slope.shape
    root = guide.roots[rng.choice(len(guide.shares), p=guide.shares)]
    lengths = step * np.exp(rng.uniform(-1, 1, (len(scores), 1)))
    moved = scores.copy()
    moved[:, given:] += lengths * rng.standard_normal((len(scores), own)) @ root.T
    return moved


def _memory(before: Array, after: Array) -> float:
    """Return the mean squared correlation between where particles were and where they are."""
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    scale = (before**2).sum(axis=0) * (after**2).sum(axis=0) + 1e-300
    return float(((before * after).sum(axis=0) ** 2 / scale).mean())
