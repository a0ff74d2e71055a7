"""What the emulator's own uncertainty does to its posterior."""

from dataclasses import dataclass

import numpy as np

from ..weights import Array, normalised
from .emulator import Emulator

LOCAL_DRAWS = 40
BLIND_SHARE = 0.04


@dataclass(frozen=True)
class Uncertainty:
    """How far another fit to as many simulations might move each own parameter, and the whole.

    Attributes
    ----------
    mean_error
        The standard error of the posterior's mean, in posterior sd.
    sd_error
        The standard error of the log of its sd.
    inflation
        How many times wider it is than it would be with a perfect emulator.
    nonlinear_error
        The sd across the posterior, in nats, of that part of the log likelihood's error which is
        not linear in the parameters.
    disagreement
        By how much the density networks differ on the log likelihood, in nats.
    """

    mean_error: Array
    sd_error: Array
    inflation: Array
    nonlinear_error: float
    disagreement: float


def uncertainty_of(emulator: Emulator, z: Array) -> Uncertainty:
    """Return the uncertainty of a posterior, from equally weighted draws of it."""
    problem, inputs = emulator.problem, emulator.inputs(z)
    own = inputs[:, problem.given :]
    standard = (own - own.mean(axis=0)) / (own.std(axis=0) + 1e-9)
    # To first order, a change in the log likelihood moves any mean by their covariance.
    means = emulator.mean(z)
    by_mean = emulator.log_likelihood(inputs, means)[2]
    changes = emulator.surface.error_effects(inputs, by_mean)
    if emulator.density_ratio is not None:
        changes += emulator.density_ratio.error_effects(inputs)
    changes -= changes.mean(axis=1, keepdims=True)
    mean_error = ((changes @ standard / len(own)) ** 2).mean(axis=0)
    sd_error = ((changes @ standard**2 / len(own) / 2) ** 2).mean(axis=0)
    straight = standard @ np.linalg.lstsq(standard, changes.T, rcond=None)[0]
    nonlinear_error = float((changes.T - straight).std())
    disagreement = 0.0
    if emulator.networks:
        members = emulator.by_member(inputs, means)
        disagreement, weights = float(np.sqrt(members.var(axis=1).mean())), normalised(members)
        # They also share blind spots, which grow with how much they had to learn.
        disagreement += BLIND_SHARE * max(each.gains.mean() for each in emulator.networks)
        centres = weights @ standard
        mean_error += centres.var(axis=0, ddof=1)
        sd_error += np.log(weights @ standard**2 - centres**2 + 1e-9).var(axis=0, ddof=1) / 4
    exact = problem.likelihood.covariance + problem.noise_share * emulator.gaussian.noise
    used, least = local_covariances(emulator, z, emulator.gaussian.covariance, exact)
    return Uncertainty(
        np.sqrt(mean_error),
        np.sqrt(sd_error),
        np.sqrt(used.diagonal() / least.diagonal()),
        nonlinear_error,
        disagreement,
    )


def local_covariances(emulator: Emulator, z: Array, *errors: Array) -> list[Array]:
    """Return the posterior's covariance if the targets had each of these covariances of error.

    The statistics are taken as linear in `z` around each of a few draws.
    """
    slopes = emulator.slopes(z[:: max(1, len(z) // LOCAL_DRAWS)])
    sd, found = emulator.problem.sd, []
    for error in errors:
        whitener = np.linalg.inv(np.linalg.cholesky(error / np.outer(sd, sd))) / sd
        white = whitener @ slopes
        precisions = np.eye(slopes.shape[2]) + white.swapaxes(1, 2) @ white
        found.append(np.linalg.inv(precisions).mean(axis=0))
    return found
