"""What fitting in stages leaves out: the later targets' word on the earlier parameters."""

from collections.abc import Iterator

import numpy as np

from ...diagnostic import Diagnostic
from ...messages import listed
from ..methods.state import StageState
from ..weights import Array

#: A cut is named if the later targets would move a mean by this many sd, or narrow it to this.
MOVED, NARROWED = 0.5, 0.75


def cut_feedback(fit: StageState) -> Iterator[Diagnostic]:
    """Yield a finding if this stage's targets would inform an earlier stage's parameter.

    Stages give the cut posterior (Plummer 2015). The joint one is estimated by a normal update, in
    which the statistics are linear in all parameters around the posterior.
    """
    problem, data = fit.problem, fit.data
    if problem.earlier is None or fit.estimate is None or fit.settings.method == "abc":
        return
    shown, given, seen = fit.estimate.particles, problem.given, ~problem.likelihood.censored
    distances = (((data.z - shown.mean) / shown.sd) ** 2).mean(axis=1)[data.succeeded]
    near = np.flatnonzero(data.succeeded)[distances <= max(4, np.median(distances))]
    design = np.column_stack([np.ones(len(near)), data.z[near] - shown.mean])
    spare = len(near) - design.shape[1]
    if spare < 10 or not seen.any():
        return
    residuals = ((data.statistics[near] - problem.observed) / problem.sd)[:, seen]
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ residuals
    left = residuals - design @ coefficients
    noise = left.T @ left / spare
    # A slope that is within three standard errors of 0 would only add noise.
    errors = np.sqrt(np.outer(inverse.diagonal(), noise.diagonal()))
    slopes = np.where(np.abs(coefficients) > 3 * errors, coefficients, 0)[1 : 1 + given]
    own = coefficients[1 + given :]
    scale = np.outer(problem.sd, problem.sd)
    covariance = (problem.likelihood.covariance / scale)[np.ix_(seen, seen)] + own.T @ own
    covariance += noise * max(problem.noise_share, 1 / len(near))
    before = _covariance(problem.earlier.z, problem.earlier.weights)
    gain = np.linalg.solve(covariance + slopes.T @ before @ slopes, slopes.T @ before)
    moved = np.abs((coefficients[0] - shown.mean[given:] @ own) @ gain) / problem.earlier.sd
    narrowed = np.sqrt(np.maximum(1 - (before @ slopes @ gain).diagonal() / before.diagonal(), 0))
    size = np.maximum(moved / MOVED, (1 - narrowed) / (1 - NARROWED))
    if found := [i for i in np.argsort(-size, kind="stable") if size[i] > 1]:
        names, first = [problem.space.names[i] for i in found], found[0]
        yield Diagnostic(
            "cut_feedback",
            "warning",
            ", ".join(names),
            f"The targets of stage '{fit.stage.name}' would inform {listed(names)}, but a later "
            f"stage never changes an earlier posterior. Fitted together, they would move "
            f"{names[0]} by about {moved[first]:.1f} sd, and make its interval about "
            f"{narrowed[first]:.0%} as wide.",
            "To fit them together, name those parameters and targets in one stage, or take out "
            "[[stages]]. Keep the stages if those targets are not meant to inform them.",
        )


def _covariance(z: Array, weights: Array) -> Array:
    centred = z - weights @ z
    return centred.T * weights @ centred + 1e-12 * np.eye(z.shape[1])
