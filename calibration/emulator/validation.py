"""Tests of the emulator against simulations. Each returns what failed, by subject."""

import numpy as np
from scipy import stats

from ..problem import Dataset
from ..samplers.particles import Particles
from ..weights import Array, effective_size, normalised
from .density_network import least_normal, negentropy
from .emulator import Emulator

#: Standard errors by which evidence against the emulator must stand out.
SIGNIFICANT = 4.0
#: Misfit widens the likelihood. Up to this share of its variance, by a quarter at most.
MAX_MISFIT = 0.35
#: Noise this far from normal, in nats a run, changes a posterior's shape.
MAX_NEGENTROPY = 0.1
#: From this ESS, simulations weighted by the targets' likelihood can judge the emulator.
JUDGING_ESS = 25
#: The emulator's posterior is cut at these quantiles, and the parts are compared.
CUTS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
#: A funnel is where a statistic's sd is over this multiple of that in the posterior's bulk. It
#: matters if it widens a parameter this much, and is believed if this share of its runs is seen.
FUNNEL, FUNNEL_WIDENS, FUNNEL_SEEN = 2.0, 1.15, 1 / 3


def from_repeats(emulator: Emulator) -> dict[str, str]:
    """Find statistics that miss their mean the same way whenever a set is run again."""
    shares = emulator.gaussian.misfit.diagonal() / emulator.gaussian.scatter
    why = "its predictions are biased, as repeated runs show"
    return {emulator.problem.names[i]: why for i in np.flatnonzero(shares > MAX_MISFIT)}


def from_residuals(emulator: Emulator) -> dict[str, str]:
    """Find noise that is far from normal, in directions that no density network covers."""
    residuals, why = emulator.residuals, "its noise from run to run is far from normal"
    if len(residuals) < 20:
        return {}
    most = MAX_NEGENTROPY + SIGNIFICANT**2 / len(residuals)
    failed = {
        emulator.problem.names[i]: why
        for i, column in emulator.censored_residuals.items()
        if negentropy(np.clip(column / column.std(), -4, 4)) > most
    }
    if not residuals.shape[1]:
        return failed
    directions = least_normal(residuals)
    if emulator.networks:
        taken = max((each.directions for each in emulator.networks), key=lambda ways: ways.shape[1])
        directions = np.linalg.qr(np.hstack([taken, directions]))[0][:, taken.shape[1] :]
    odd = negentropy(np.clip(residuals @ directions, -4, 4)) > most
    names = np.array(emulator.problem.names)[emulator.is_normal]
    return failed | {str(names[i]): why for i in np.abs(directions[:, odd]).argmax(axis=0)}


def from_funnels(emulator: Emulator, posterior: Particles, data: Dataset) -> dict[str, str]:
    """Find where the posterior rests on a tail of the noise that runs do not reach.

    Where noise grows with the mean, sets far from the target are only a few sd from it. Whether
    they belong in the posterior then turns on the far tail, which skewed noise does not have.
    """

    def moments_at(z: Array) -> tuple[Array, Array]:
        means = emulator.mean(z)
        variances = emulator.gaussian.variances(emulator.inputs(z), means)[0]
        return means, np.broadcast_to(np.sqrt(variances), means.shape)

    held = moments_at(posterior.z)[1]
    bulk = FUNNEL * np.median(held, axis=0)
    funnels = np.flatnonzero(emulator.is_normal & (held.max(axis=0) > bulk))
    if not len(funnels):
        return {}
    problem, feasible = emulator.problem, emulator.degenerate.feasible(data.raw)
    means, sds = moments_at(data.z[feasible])
    gaps = problem.observed - means
    due = stats.norm.sf(np.abs(gaps) / sds)
    seen = stats.norm.cdf(
        np.sign(gaps) * (data.statistics[feasible] - problem.observed) / problem.sd
    )
    found = {}
    for i in funnels:
        widens = posterior.sd / posterior.z[held[:, i] <= bulk[i]].std(axis=0)
        there = (sds[:, i] > bulk[i]) & (sds[:, i] <= held[:, i].max())
        is_reached = seen[there, i].sum() >= max(FUNNEL_SEEN * due[there, i].sum(), 1)
        if widens.max() > FUNNEL_WIDENS and not is_reached:
            found[problem.names[i]] = "where it is noisiest, runs seldom reach its target"
    return found


def from_weights(emulator: Emulator, posterior: Particles, data: Dataset) -> dict[str, str]:
    """Find parameters to which the exactly weighted simulations give another posterior."""
    problem = emulator.problem
    z, statistics, log_weights = data.as_prior_sample()
    if not len(z):
        return {}
    weights = normalised(log_weights + problem.likelihood.log_prob(statistics, problem.errors(z)))
    size = effective_size(weights)
    if size < JUDGING_ESS:
        return {}
    due, mean, sd = np.diff([0, *CUTS, 1]), posterior.mean, posterior.sd
    noise = stats.chi2.isf(1e-3 / problem.own, len(CUTS)) / 2 * (1 / size + 1 / posterior.ess)
    found = {}
    for i, name in enumerate(problem.space.names):
        edges = np.quantile(posterior.z[:, i], CUTS)
        seen = np.bincount(np.searchsorted(edges, z[:, i]), weights, len(CUTS) + 1)
        # The G test, which knows how seldom a tail is empty.
        distance = stats.entropy(seen, due)
        moved = abs(weights @ z[:, i] - mean[i]) / sd[i]
        spread = weights**2 @ ((z[:, i] - weights @ z[:, i]) / sd[i]) ** 2
        if distance > noise or moved > 0.1 + 3 * np.sqrt(max(spread, 1 / size)):
            found[name] = "the simulations nearest the targets give it another posterior"
    return found


def from_fresh_runs(
    emulator: Emulator, posterior: Particles, z: Array, raw: Array
) -> dict[str, str]:
    """Find where fresh runs of the posterior are not as predicted, one by one or together."""
    problem, good = emulator.problem, emulator.degenerate.feasible(raw)
    if good.sum() < 5:
        return {}
    means, scale = emulator.mean(z[good]), np.sqrt(emulator.gaussian.scatter)
    residuals = emulator.on_its_scale(z[good], raw[good]) - means
    variances = emulator.gaussian.run_variances(emulator.inputs(z[good]), means)
    strays = np.abs(residuals) > 4 * np.sqrt(variances + problem.sd**2)
    bias = residuals.mean(axis=0)
    noise = np.maximum(residuals.var(axis=0), variances.mean(axis=0)) / len(residuals)
    allowed = np.maximum(SIGNIFICANT * np.sqrt(noise + emulator.gaussian.error.diagonal()), scale)
    found = {}
    for i, name in enumerate(problem.names):
        if abs(bias[i]) > allowed[i]:
            side = "above" if bias[i] > 0 else "below"
            found[name] = f"new simulations lay {abs(bias[i]):.3g} {side} its prediction"
        elif strays[:, i].sum() > 2 + 0.1 * len(residuals):
            found[name] = f"{strays[:, i].mean():.0%} of new simulations were outliers"
    if found:
        return found

    # Small residuals in many targets can add up: ask how far they would move each parameter.
    standard = ((posterior.z - posterior.mean) / posterior.sd)[:, problem.given :]
    moves = emulator.mean(posterior.z).T @ standard / len(standard) / scale[:, None]
    gain = (
        np.linalg.solve(emulator.gaussian.covariance / np.outer(scale, scale), moves)
        / scale[:, None]
    )
    shifts = residuals @ gain
    noise = shifts.var(axis=0) / len(shifts) + ((emulator.gaussian.error @ gain) * gain).sum(axis=0)
    shift = np.abs(shifts.mean(axis=0))
    return {
        problem.space.names[problem.given + i]: f"new simulations move it by {shift[i]:.1f} sd"
        for i in np.flatnonzero(shift > np.maximum(0.5, SIGNIFICANT * np.sqrt(noise)))
    }
