"""Whether the posterior shown is the exact one, as far as the simulations can tell."""

from collections.abc import Iterator

import numpy as np

from ...diagnostic import Diagnostic
from ...messages import listed
from ..methods.convergence import MAX_R_HAT, most_changed, why_not_converged
from ..methods.estimate import LOW_ESS, Estimate, by_adjustment
from ..methods.state import StageState
from ..result import METHODS
from ..weights import Array

MORE = "Raise --max-simulations, which reuses the simulations so far."
#: The emulator's error is mentioned from this many posterior sd.
NOTABLE_ERROR = 0.25


def of_method(fit: StageState, estimate: Estimate) -> Iterator[Diagnostic]:
    """Yield the findings on how a stage's posterior was computed."""
    yield from _failed_checks(fit.stage.name, estimate)
    yield from _failing(fit.stage.name, estimate)
    yield from _matching(fit, estimate)
    yield from _sampling(fit, estimate)
    reason = _not_converged(fit, estimate) if fit.finished else ""
    if fit.finished and not reason:
        yield from _simulation_error(fit, estimate)
    if reason:
        used, settings = fit.budget * fit.settings.replicates, fit.settings
        own = " Raise this stage's own max_simulations too." if fit.stage.max_simulations else ""
        has_ceiling = settings.most_simulations > settings.max_simulations and not own
        ended = f"The {'ceiling' if has_ceiling else 'budget'} of {used:,} simulations was reached"
        advice = MORE + own
        if fit.stalled:
            ended = f"More simulations were not helping, so the calibration ended after {used:,},"
            advice = (
                "Make runs less noisy, with a larger population or calibration.replicates, or "
                "narrow the priors. To go on all the same, give a larger --max-simulations."
            )
        yield Diagnostic(
            "budget_ended",
            "warning",
            fit.stage.name,
            f"{ended} before stage '{fit.stage.name}' had converged: {reason}. This is the best "
            "posterior so far.",
            advice,
        )


def _simulation_error(fit: StageState, estimate: Estimate) -> Iterator[Diagnostic]:
    if (emulated := estimate.shown_emulated) is None:
        return
    errors, inflation = emulated.uncertainty.mean_error, emulated.uncertainty.inflation
    if errors.max() > NOTABLE_ERROR:
        i = int(errors.argmax())
        wider = f", and makes its interval {inflation[i] - 1:.0%} wider" * bool(inflation[i] > 1.05)
        yield Diagnostic(
            "simulation_error",
            "note",
            fit.problem.own_names[i],
            f"The simulator's noise leaves the posterior mean of {fit.problem.own_names[i]} with a "
            f"standard error of {errors[i]:.1f} posterior sd{wider}. Another seed would move it by "
            "about that much.",
            "Four times as many simulations would halve that error. " + MORE,
        )


def _failed_checks(stage: str, estimate: Estimate) -> Iterator[Diagnostic]:
    if not estimate.failed_checks:
        return
    reasons = [f"{name}: {why}" for name, why in estimate.failed_checks.items()]
    shown = "; ".join(reasons[:3]) + (f"; and {len(reasons) - 3} more" if reasons[3:] else "")
    if estimate.method == "emulator":
        yield Diagnostic(
            "emulator_doubt",
            "warning",
            ", ".join(estimate.failed_checks),
            f"The emulator failed its validation against simulations ({shown}), so the "
            "posterior's centre and width may be wrong.",
            f"{MORE} If the emulator still fails, raise calibration.replicates, narrow the priors, "
            "or use smoother statistics.",
        )
    else:  # Weighted simulations assume nothing, so enough of them need no warning.
        yield Diagnostic(
            "emulator_fallback",
            "note",
            stage,
            f"The emulator failed its validation against simulations ({shown}). So the "
            f"posterior shown is {METHODS[estimate.method]}.",
            "Raise --max-simulations if you need a larger effective sample size.",
        )


def _failing(stage: str, estimate: Estimate) -> Iterator[Diagnostic]:
    if estimate.shown_emulated and estimate.shown_emulated.may_fail:
        yield Diagnostic(
            "posterior_crosses_failures",
            "warning",
            stage,
            "The posterior reaches a boundary beyond which the simulator fails, and a few of its "
            "draws may lie on the wrong side.",
            'State the rule in study.toml, as in constraints = ["a + b <= 1"].',
        )


def _matching(fit: StageState, estimate: Estimate) -> Iterator[Diagnostic]:
    if estimate.emulated is None:
        if fit.settings.match == "expected":
            yield Diagnostic(
                "matched_runs",
                "warning",
                fit.stage.name,
                "Only the emulator can match the model's expected value. This posterior matches "
                "single runs, so it is wider where runs are noisy.",
                'Set calibration.method = "emulator", or set calibration.match = "run" and raise '
                "calibration.replicates to average several runs.",
            )
    elif fit.settings.match == "run":
        noise = np.sqrt(estimate.emulated.emulator.gaussian.noise.diagonal())
        if noisy := np.array(fit.problem.names)[noise > 3 * fit.problem.sd].tolist():
            names = ", ".join(noisy[:8]) + (f" and {len(noisy) - 8} more" if noisy[8:] else "")
            yield Diagnostic(
                "noisy_simulator",
                "note",
                fit.stage.name,
                f"The simulation noise in {names} is over three times the observation error, so "
                "that noise sets the width of the posterior.",
                "That is right if the data are one such run. If they describe a larger population "
                'than the one simulated, set calibration.match = "expected".',
            )

        yield from _sampled_twice(fit, noise)


def _sampled_twice(fit: StageState, noise: Array) -> Iterator[Diagnostic]:
    """Point out counts that the simulator draws at random, and that the likelihood draws again."""
    raw = fit.data.raw[fit.data.succeeded]
    is_drawn = (raw % 1 == 0).all(axis=0) & (noise > fit.problem.sd / 2)
    is_count = [each.likelihood == "poisson" for each in fit.problem.targets]
    if names := np.array(fit.problem.names)[is_drawn & is_count].tolist():
        yield Diagnostic(
            "sampled_twice",
            "note",
            fit.stage.name,
            f"The simulator returns random counts for {listed(names, 4)}, and their Poisson "
            "likelihood adds sampling error to those a second time. If the simulated counts "
            "already stand for the reported ones, the posterior is too wide.",
            'Have the simulator return expected counts, or set calibration.match = "expected".',
        )


def _sampling(fit: StageState, estimate: Estimate) -> Iterator[Diagnostic]:
    if emulated := estimate.shown_emulated:
        r_hat = emulated.sample.r_hat
        if fit.finished and r_hat.max() > MAX_R_HAT:
            name = fit.problem.own_names[int(r_hat.argmax())]
            yield Diagnostic(
                "not_mixed",
                "warning",
                name,
                f"The chains that sampled the posterior disagree on {name} (R-hat "
                f"{r_hat.max():.2f}), so a mode or the end of a ridge may have the wrong weight.",
                "Narrow the priors of parameters that trade off, or check that no target's sd is "
                "far smaller than you mean.",
            )
    if (ess := estimate.particles.ess) < LOW_ESS:
        yield Diagnostic(
            "low_ess",
            "warning",
            fit.stage.name,
            f"The posterior's effective sample size is only {ess:.0f}, so its intervals are rough.",
            MORE + " Raise calibration.population too." * (fit.settings.method == "abc"),
        )


def _not_converged(fit: StageState, estimate: Estimate) -> str:
    """Say why more simulations would probably change the posterior, if they would."""
    names, particles = fit.problem.own_names, estimate.particles
    if estimate.exact:
        return ""
    if estimate.emulated is None:
        exact = by_adjustment(fit.data, fit.rng("goal"))
        if not exact.exact or exact.particles.ess < LOW_ESS:
            return "it rests on a tolerance, and too few simulations match the targets to check it"
        name = most_changed(names, particles, exact.particles, 0.3, 1.3)
        return name and f"the simulations that match the targets give {name} another posterior"
    return why_not_converged(estimate, len(fit.data), fit.path)
