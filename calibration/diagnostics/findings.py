"""Reasons to doubt a calibration, in plain words, each with what to try."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...diagnostic import Diagnostic
from ...messages import listed
from ..execution.batches import BatchRunner
from ..methods.estimate import LOW_ESS
from ..methods.state import StageState
from ..samplers.particles import Particles
from ..weights import weighted_quantile
from .feedback import cut_feedback
from .fit_table import Simulated
from .grouping import MAX_NAMED
from .joint_fit import joint_misfit
from .method import of_method
from .predictive import died_out, drifting, missed_targets, moved
from .reach import targets_out_of_scale
from .series import residual_runs

STRONG_CORRELATION = 0.8
MAX_PAIRS = 5
PRIOR_DRAWS = 10_000


def of_stage(fit: StageState, simulated: Simulated | None, table: pd.DataFrame) -> list[Diagnostic]:
    """Return the findings on one stage, given its fit `table`. Most wait until it has ended."""
    estimate = fit.estimate
    found = targets_out_of_scale(fit)
    if estimate is None or not fit.ended:
        return found
    names, known = fit.problem.space.names, {each.subject for each in found}
    missed = list(missed_targets(table, known))
    if simulated is not None:
        missed[:0] = residual_runs(fit.stage.targets, simulated, known)
        if not known and all(each.code == "held_out_missed" for each in missed):
            missed += joint_misfit(fit.stage.targets, simulated, fit.stage.name, fit.rng("joint"))
    marginal = replace(estimate.particles, z=fit.problem.space.marginal_z(estimate.particles.z))
    return [
        *found,
        *of_method(fit, estimate),
        *missed,
        *cut_feedback(fit),
        *died_out(fit.stage.targets, fit.predictive),
        # A later stage continues the run in order to change it.
        *(() if fit.problem.given else drifting(fit.stage.targets, fit.predictive)),
        *_each_parameter(fit, marginal),
        *_trade_offs(names, fit.problem.given, marginal),
    ]


def between_stages(fits: Sequence[StageState]) -> Iterator[Diagnostic]:
    """Yield the earlier stages' targets that the last stage's parameters have moved."""
    last = fits[-1]
    for fit in fits[:-1] if last.finished else ():
        targets = [target for target in fit.stage.targets if target in last.stage.watched]
        yield from moved(targets, fit.predictive, last.predictive, last.stage.name)


def of_run(runner: BatchRunner, unfitted: list[str]) -> Iterator[Diagnostic]:
    """Yield the findings on the run as a whole; `unfitted` names the stages not reached."""
    if runner.out_of_time:
        yield Diagnostic(
            "time_ended",
            "warning",
            "run",
            f"The time limit ended the run after {runner.simulations:,} simulations. This is the "
            "best posterior so far, and it has not been fully checked by new simulations.",
            "Run the same command again to continue.",
        )
    for name in unfitted:
        yield Diagnostic(
            "stage_not_fitted",
            "warning",
            name,
            f"Stage '{name}' has not been fitted yet: its parameters are drawn from their priors.",
            "Let the run finish, or run the same command again to continue.",
        )
    if runner.failures:
        share = runner.failures / runner.simulations
        yield Diagnostic(
            "failed_simulations",
            "warning" if share > 0.01 else "note",
            "run",
            f"{runner.failures:,} of {runner.simulations:,} simulations failed, and count as not "
            f"matching the targets. The first error was: {runner.first_error}",
            "If those parameter sets are plausible, fix the simulator; if not, narrow the priors.",
        )


def _each_parameter(fit: StageState, particles: Particles) -> Iterator[Diagnostic]:
    space, levels = fit.problem.space, np.linspace(0.05, 0.95, 19)
    usual = np.tile(levels[:, None], len(space.names))  # The priors' ranks at those levels.
    if space.constraints:
        drawn = space.marginal_z(space.draw(PRIOR_DRAWS, fit.rng("prior")))
        usual = np.quantile(ndtr(drawn), levels, axis=0)
    edges, uninformed = {}, []
    for i in range(fit.problem.given, len(space.names)):
        name, prior = space.names[i], space.priors[i]
        if name in fit.problem.inert:
            continue
        ranks = ndtr(particles.z[:, i])
        for side, end, gap in zip(
            ("lower", "upper"), prior.support, (ranks, 1 - ranks), strict=True
        ):
            nearest, middle = weighted_quantile(gap, particles.weights, [0.025, 0.5])
            # Near an edge is not against it: the posterior must be cut off there.
            if np.isfinite(end) and not (prior.logarithmic and end == 0):
                pressed, place = middle < 0.15 and nearest < 0.15 * middle, f"bound of {end:g}"
                pressed = pressed or (middle < 0.01 and prior.pdf(end) == 0)
                # A bound far out in a prior's tail has the same ranks beside it, but cuts nothing.
                ends = np.array([nearest, middle])
                near, median = prior.ppf(ends if side == "lower" else 1 - ends)
                if pressed and abs(near - end) > abs(median - near):
                    pressed, place = middle < 0.01, "tail"
            else:
                pressed, place = middle < 0.01, "tail"
            if pressed:
                edges[name] = f"{name} ({side} {place})"
        # A posterior can be as wide as its prior and yet have another shape, as with two modes.
        change = np.abs(
            weighted_quantile(ranks, particles.weights, list(levels)) - usual[:, i]
        ).max()
        if change < 0.05 + 0.8 / np.sqrt(max(particles.ess, LOW_ESS)):
            uninformed.append(name)
    if edges:
        yield Diagnostic(
            "prior_edge",
            "warning",
            ", ".join(edges),
            "A posterior lies at the edge of what its prior allows: "
            f"{listed([*edges.values()], MAX_NAMED)}.",
            "Widen the prior on that side if such values are possible. If they are not, look for a "
            "target that the model can fit only with such values.",
        )
    if uninformed:
        yield Diagnostic(
            "uninformed_parameter",
            "note",
            ", ".join(uninformed),
            "The targets did not inform these parameters, whose posteriors are much like their "
            f"priors: {listed(uninformed, MAX_NAMED)}.",
            "Make sure that you believe these priors, or add targets that depend on them.",
        )


def _trade_offs(names: list[str], given: int, particles: Particles) -> Iterator[Diagnostic]:
    if particles.ess < 20:
        return
    scaled = (particles.z - particles.mean) / particles.sd
    correlation = scaled.T * particles.weights @ scaled
    pairs = [(i, j) for j in range(given, len(names)) for i in range(j)]
    for i, j in sorted(pairs, key=lambda pair: -abs(correlation[pair]))[:MAX_PAIRS]:
        if abs(correlation[i, j]) > STRONG_CORRELATION:
            way = "both" if correlation[i, j] > 0 else "one and lowering the other"
            yield Diagnostic(
                "trade_off",
                "note",
                f"{names[i]}, {names[j]}",
                f"{names[i]} and {names[j]} trade off (correlation {correlation[i, j]:.2f}): "
                f"raising {way} fits about as well.",
                "Use whole parameter sets, never each one's own median. To tell them apart, add "
                "a target that depends on only one, or narrow one prior.",
            )
