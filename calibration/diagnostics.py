"""Reasons to doubt a calibration, in plain words, each with what to try."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from .bank import Runner
from .estimate import Estimate, by_adjustment
from .predictive_checks import died_out, drifting, missed_targets
from .result import METHODS, Diagnostic
from .space import Particles, weighted_quantile
from .stage_fit import StageFit

LOW_ESS = 100
STRONG_CORRELATION = 0.8
MAX_PAIRS = 5


def of_stage(fit: StageFit) -> list[Diagnostic]:
    """Return the findings on one stage. Most wait until its posterior is final."""
    estimate = fit.estimate
    found = list(unreachable_targets(fit))
    if estimate is None or not (fit.finished or fit.runner.out_of_time):
        return found
    names = fit.problem.space.names
    return [
        *found,
        *_method(fit, estimate),
        *missed_targets(fit.stage.targets, fit.predictive, {each.subject for each in found}),
        *died_out(fit.stage.targets, fit.predictive),
        # A later stage continues the run in order to change it.
        *(() if fit.problem.given else drifting(fit.stage.targets, fit.predictive)),
        *(_unsettled(fit, estimate) if fit.finished else ()),
        *_low_ess(fit.stage.name, estimate.particles),
        *_each_parameter(fit, estimate.particles),
        *_trade_offs(names, fit.problem.given, estimate.particles),
    ]


def of_run(runner: Runner, unfitted: list[str]) -> Iterator[Diagnostic]:
    """Yield the findings on the run as a whole; `unfitted` names the stages not reached."""
    if runner.out_of_time:
        yield Diagnostic(
            "time_ended",
            "warning",
            "run",
            f"The time limit ended the run after {runner.simulations:,} simulations. This is the "
            "best posterior so far, and it has not been fully checked by fresh simulation.",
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
            "If those parameter sets are plausible, mend the simulator; if not, narrow the priors.",
        )


def unreachable_targets(fit: StageFit) -> Iterator[Diagnostic]:
    """Yield targets that lie well outside everything simulated so far."""
    if fit.estimate is None:
        return
    statistics = fit.bank.statistics[fit.bank.succeeded]
    lowest, highest = statistics.min(axis=0), statistics.max(axis=0)
    # A small sample of the prior stops short of its tails: allow for how long they seem.
    sample = statistics[: fit.particles]
    least, low, high, most = np.quantile(sample, [0, 0.1, 0.9, 1], axis=0)
    allowance = max(0.5, 50 / len(sample))
    lower = np.minimum(lowest, least - allowance * (low - least))
    upper = np.maximum(highest, most + allowance * (most - high))
    for i, target in enumerate(fit.problem.targets):
        if lower[i] - 3 * target.sd <= target.value <= upper[i] + 3 * target.sd:
            continue
        advice = "Check the target's value and unit"
        if lever := _lever(fit, i, target.value > highest[i]):
            advice += f", or {lever}"
        else:
            advice += ", or give a prior to a parameter that acts on it"
        yield Diagnostic(
            "unreachable_target",
            "warning",
            target.name,
            f"The priors do not seem able to reach {target.name} = {target.value:.4g}: "
            f"{len(statistics):,} simulations gave {lowest[i]:.4g} to {highest[i]:.4g}.",
            f"{advice}. Until then it distorts the fit to the other targets; it can be held out.",
        )


def _lever(fit: StageFit, column: int, upwards: bool) -> str:
    """Name the prior that moves a statistic most, and the way to widen it."""
    good, given = fit.bank.succeeded, fit.problem.given
    values = fit.bank.statistics[good, column][: fit.particles]
    scores = fit.bank.scores[good, given:][: len(values)]
    if np.ptp(values) == 0:
        return ""
    correlations = np.corrcoef(values, scores.T)[0, 1:]
    best = int(np.argmax(np.abs(correlations)))
    if abs(correlations[best]) < 3 / np.sqrt(len(values)):
        return ""
    side = "higher" if (correlations[best] > 0) == upwards else "lower"
    return f"widen the prior of {fit.problem.space.names[given + best]} to {side} values"


def _method(fit: StageFit, estimate: Estimate) -> Iterator[Diagnostic]:
    """Say when the posterior shown is not the one asked for, or rests on a doubtful emulator."""
    stage, emulator = fit.stage.name, estimate.emulator
    if estimate.objections and estimate.method != "emulator":
        reasons = "; ".join(f"{name}: {why}" for name, why in estimate.objections.items())
        # Weighted simulations assume nothing, so enough of them need no warning.
        exact = estimate.exact and fit.settings.match == "run"
        yield Diagnostic(
            "emulator_fallback",
            "note" if exact else "warning",
            stage,
            f"Simulations contradicted the emulator ({reasons}). The calibration fell back: the "
            f"posterior shown is {METHODS[estimate.method]}.",
            "Raise --max-simulations, narrow the priors, or use smoother statistics"
            + (" if you need a larger effective sample size." if exact else "."),
        )
    else:
        for name, why in estimate.objections.items():
            yield Diagnostic(
                "emulator_doubt",
                "warning",
                name,
                f"The emulator is only approximate for {name}: {why}. Too few simulations lie "
                "near the targets to do without it, so the posterior's width may be off.",
                "Raise --max-simulations or calibration.replicates, and run 'cascadefit verify'.",
            )
    if fit.settings.match == "expected" and estimate.method != "emulator":
        yield Diagnostic(
            "matched_runs",
            "note",
            stage,
            "Only the emulator can match the model's expected value. This posterior matches "
            "single runs, so it is wider where runs are noisy.",
            "Raise calibration.replicates to average several runs.",
        )
    elif fit.settings.match == "run" and emulator is not None and not emulator.misfits:
        noisy = np.array(fit.problem.names)[emulator.noise_sd > 3 * fit.problem.sd]
        if len(noisy):
            yield Diagnostic(
                "noisy_simulator",
                "note",
                stage,
                f"Chance moves {', '.join(noisy)} from run to run by over three times the "
                "observation error, so chance sets the width of the posterior.",
                "That is right if the data are one such run. If they describe a larger population "
                'than the one simulated, set calibration.match = "expected".',
            )


def _unsettled(fit: StageFit, estimate: Estimate) -> Iterator[Diagnostic]:
    """Yield a finding if more simulations would probably change the posterior."""
    total, mean, sd = fit.path[-1]
    names, given = fit.problem.space.names, fit.problem.given
    earlier = [step for step in fit.path if step[0] <= 0.8 * total]
    shift_allowed, ratio_allowed = 0.5 + 2 / np.sqrt(estimate.particles.ess), 1.5
    if estimate.method == "abc":  # It creeps, so compare it with where it is heading.
        goal = by_adjustment(fit.problem, fit.bank, fit.rng("goal"))[0].particles
        earlier, ratio_allowed = [(total, goal.mean[given:], goal.sd[given:])], 1.3

    errors = np.zeros(1)
    if estimate.method == "emulator" and estimate.emulator is not None:
        errors = estimate.emulator.error_sd / estimate.emulator.likelihood_sd
        shift_allowed += 0.75 * errors.max()  # The posterior's width already allows for these.

    reason = ""
    if not earlier:
        reason = "there were too few generations to tell"
    else:
        _, old_mean, old_sd = earlier[-1]
        change = np.maximum(
            np.abs(mean - old_mean) / np.maximum(sd, old_sd) / shift_allowed,
            np.abs(np.log(sd / old_sd)) / np.log(ratio_allowed),
        )
        if change.max() > 1:
            reason = f"the posterior of {names[given + int(np.argmax(change))]} was still changing"
    if not reason and errors.max() > 1:
        name = fit.problem.names[int(np.argmax(errors))]
        reason = f"the emulator's own error in {name} was still larger than the target's"
    if reason:
        used = fit.budget * fit.settings.replicates
        advice = "Run the same command with a larger --max-simulations, which reuses simulations."
        if fit.stage.max_simulations:
            advice += " Raise this stage's own max_simulations too."
        yield Diagnostic(
            "budget_ended",
            "warning",
            fit.stage.name,
            f"The budget of {used:,} simulations ended before stage '{fit.stage.name}' had "
            f"settled: {reason}. This is the best posterior so far.",
            advice,
        )


def _low_ess(stage: str, particles: Particles) -> Iterator[Diagnostic]:
    if particles.ess < LOW_ESS:
        yield Diagnostic(
            "low_ess",
            "warning",
            stage,
            f"The posterior is worth only {particles.ess:.0f} independent draws (its effective "
            "sample size), so its intervals are rough.",
            "Raise --max-simulations, or calibration.population for plain ABC.",
        )


def _each_parameter(fit: StageFit, particles: Particles) -> Iterator[Diagnostic]:
    space = fit.problem.space
    for i in range(fit.problem.given, len(space.names)):
        name, prior = space.names[i], space.priors[i]
        ranks = ndtr(particles.scores[:, i])
        for side, end, gap in zip(
            ("lower", "upper"), prior.support, (ranks, 1 - ranks), strict=True
        ):
            nearest, middle = weighted_quantile(gap, particles.weights, [0.025, 0.5])
            # Near an edge is not against it: the posterior must be cut off there.
            if np.isfinite(end) and not (prior.logarithmic and end == 0):
                pressed, place = middle < 0.15 and nearest < 0.15 * middle, f"edge ({end:g})"
                pressed = pressed or (middle < 0.01 and prior.pdf(end) == 0)
            else:
                pressed, place = middle < 0.01, "tail"
            if pressed:
                yield Diagnostic(
                    "prior_edge",
                    "warning",
                    name,
                    f"The posterior of {name} is pressed against the {side} {place} of its prior.",
                    "Widen the prior on that side if such values are possible. If not, look for "
                    "a target that the model can meet only this way.",
                )
        # A posterior can be as wide as its prior and yet have another shape, as with two modes.
        levels = np.linspace(0.05, 0.95, 19)
        change = np.abs(weighted_quantile(ranks, particles.weights, list(levels)) - levels).max()
        if change < 0.05 + 0.8 / np.sqrt(max(particles.ess, LOW_ESS)):
            yield Diagnostic(
                "uninformed_parameter",
                "note",
                name,
                f"The targets did not inform {name}: its posterior is much like its prior.",
                "Make sure that the prior is one you believe, or add a target that depends on it.",
            )


def _trade_offs(names: list[str], given: int, particles: Particles) -> Iterator[Diagnostic]:
    if particles.ess < 20:
        return
    scaled = (particles.scores - particles.mean) / particles.sd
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
