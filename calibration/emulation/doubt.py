"""What the emulator's own uncertainty does to its posterior."""

from dataclasses import dataclass

import numpy as np

from ..space import Array, normalised
from .emulator import Emulator

LOCAL_DRAWS = 40
BLIND_SHARE = 0.04


@dataclass(frozen=True)
class Doubt:
    """How far another fit to as many simulations might move each own parameter, and the whole.

    Attributes
    ----------
    shift
        The standard error of the posterior's mean, in posterior sd.
    stretch
        The standard error of the log of its sd.
    widening
        How many times wider it is than it would be with a perfect emulator.
    bending
        By how much its error bends the log likelihood across the posterior, in nats.
    discord
        How unsure a learned law is of the likelihood's shape, in nats: mainly by how much its
        networks differ.
    """

    shift: Array
    stretch: Array
    widening: Array
    bending: float
    discord: float


def doubt_of(emulator: Emulator, scores: Array) -> Doubt:
    """Return the doubt in a posterior, from equally weighted draws of it."""
    problem, inputs = emulator.problem, emulator.inputs(scores)
    own = inputs[:, problem.given :]
    standard = (own - own.mean(axis=0)) / (own.std(axis=0) + 1e-9)
    # To first order, a change in the log likelihood moves any mean by their covariance.
    means = emulator.mean(scores)
    by_mean = emulator.log_likelihood(inputs, means)[2]
    changes = np.array([(e * by_mean).sum(axis=1) for e in emulator.surface.error_draws(inputs)])
    if emulator.tilt is not None:
        changes += emulator.tilt.error_effects(inputs)
    changes -= changes.mean(axis=1, keepdims=True)
    shift = ((changes @ standard / len(own)) ** 2).mean(axis=0)
    stretch = ((changes @ standard**2 / len(own) / 2) ** 2).mean(axis=0)
    straight = standard @ np.linalg.lstsq(standard, changes.T, rcond=None)[0]
    bending = float((changes.T - straight).std())
    discord = 0.0
    if emulator.learned:
        members = emulator.by_member(inputs, means)
        discord, weights = float(np.sqrt(members.var(axis=1).mean())), normalised(members)
        # They also share blind spots, which grow with how much they had to learn.
        discord += BLIND_SHARE * max(law.gains.mean() for law in emulator.learned)
        centres = weights @ standard
        shift += centres.var(axis=0, ddof=1)
        stretch += np.log(weights @ standard**2 - centres**2 + 1e-9).var(axis=0, ddof=1) / 4
    exact = problem.errors.covariance + problem.noise_share * emulator.law.noise
    used, least = local_covariances(emulator, scores, emulator.law.covariance, exact)
    return Doubt(
        np.sqrt(shift),
        np.sqrt(stretch),
        np.sqrt(used.diagonal() / least.diagonal()),
        bending,
        discord,
    )


def local_covariances(emulator: Emulator, scores: Array, *errors: Array) -> list[Array]:
    """Return the posterior's covariance if the targets had each of these covariances of error.

    The statistics are taken as linear in the scores around each of a few draws.
    """
    slopes = emulator.slopes(scores[:: max(1, len(scores) // LOCAL_DRAWS)])
    sd, found = emulator.problem.sd, []
    for error in errors:
        whitener = np.linalg.inv(np.linalg.cholesky(error / np.outer(sd, sd))) / sd
        white = whitener @ slopes
        precisions = np.eye(slopes.shape[2]) + white.swapaxes(1, 2) @ white
        found.append(np.linalg.inv(precisions).mean(axis=0))
    return found
