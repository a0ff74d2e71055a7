"""The report's opening: the verdict, the fit, what to distrust, and what the scenarios show."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from ...diagnostic import Diagnostic, Severity, note, warning
from ..runs import Run
from ..runs.trust import trust_in
from ..wording import (
    counted,
    label_of,
    labels_of,
    layer_label,
    listed,
    network_label,
    plain,
    with_labels,
)
from . import answers
from .results import Results
from .series_tables import forecast_in_words
from .summaries import NETWORK_TOLERANCE, TargetFit

STOPS = {
    "running": "This run is still going",
    "out_of_time": "This run stopped at its time limit",
    "interrupted": "This run was interrupted",
    "killed": "This run's process was killed",
    "failed": "This run failed",
}
#: Diagnostics that the verdict states in words of its own.
RESTATED = ("time_ended", "uninformed_parameter")
MAX_ALIKE = 3


@dataclass(frozen=True)
class Verdict:
    """The opening. `banners` qualify the whole run; `notes` help to read it, and can wait.

    A diagnostic's subject is shown first, in bold.
    """

    grade: Literal["good", "caution", "bad"]
    headline: str
    grounds: Diagnostic | None
    banners: list[Diagnostic]
    fit: list[str]
    doubts: list[Diagnostic]
    notes: list[Diagnostic]
    scenarios: list[Diagnostic]
    warning: Diagnostic | None
    answers: list[Diagnostic]


def verdict(results: Results) -> Verdict:
    """Judge a run."""
    run = results.run
    fitted = [fit for fit in results.fits if not fit.held_out]
    banners = list(_banners(run))
    found = [*_diagnosed(run), *_input_notes(run), *_doubts(results)]
    doubts = [each for each in found if each.severity == "warning"]
    grade: Literal["good", "caution", "bad"] = "caution" if banners or doubts else "good"
    grounds = None
    if not fitted:
        grade, headline = "bad", "There is no result yet."
    else:
        trust = trust_in(run, "RUN")
        more = f"More simulations should help: {trust.advice}" if trust.advice else ""
        grounds = replace(trust, subject="", advice=more)
        headline = f"{trust.subject} {_fit_headline(fitted, cautions=grade != 'good')}"
        if run.stored.trustworthy is False or any(fit.outcome == "missed" for fit in fitted):
            grade = "bad"
        elif run.stored.trustworthy is None or not _is_checked(fitted):
            grade = "caution"
    return Verdict(
        grade,
        headline,
        grounds,
        banners,
        [*_fit(results.fits), *_held_out(results)],
        doubts,
        [each for each in found if each.severity == "note"],
        list(_scenarios(results)),
        answers.UNTRUSTED if results.projections and not run.stored.trustworthy else None,
        list(answers.answers(results.projections)) if results.projections else [],
    )


def _is_checked(fitted: list[TargetFit]) -> bool:
    return all(fit.fresh and fit.outcome != "unchecked" for fit in fitted)


def _fit_headline(fitted: list[TargetFit], *, cautions: bool) -> str:
    if not _is_checked(fitted):
        return "The fit has not been checked yet."
    if missed := sum(fit.outcome == "missed" for fit in fitted):
        return f"The model misses {missed} of {counted(len(fitted), 'target')}."
    targets = "target" if len(fitted) == 1 else f"{len(fitted)} targets"
    return f"The model fits its {targets}{', with cautions' * cautions}."


def _banners(run: Run) -> Iterator[Diagnostic]:
    info = run.stored
    if info.quick:
        yield warning(
            "It was made with --quick, to show that the pipeline works. Do not quote its numbers.",
            "This is a coarse run.",
            "coarse",
        )
    used = counted(info.simulations, "simulation")
    if info.status != "complete":
        state = STOPS.get(info.status, "This run stopped")
        result = f"the best so far, from {used}" if run.has_posterior else ""
        error = f" The error was: {plain(info.error)}" if info.error else ""
        yield warning(
            f"The results are {result}.{error}" if result else f"It has no posterior.{error}",
            f"{state}.",
            "unfinished",
            "" if info.status == "running" else "Run the calibrate command again to continue.",
        )
    elif info.posterior != "final" and info.trustworthy is None:
        yield warning(
            f"The results are the best so far, from {used}.",
            "The budget ended before the posterior had settled.",
            "budget_ended",
            "Run the calibrate command with a larger --max-simulations.",
        )


def _fit(fits: list[TargetFit]) -> Iterator[str]:
    fitted = [fit for fit in fits if not fit.held_out]
    checked = [fit for fit in fitted if fit.fresh and fit.outcome != "unchecked"]
    if not fits:
        yield "No posterior has been compared with the targets."
    if checked:
        inside = sum(fit.outcome == "inside" for fit in checked)
        yield (
            f"In fresh simulations of the fitted model, the 95% interval of what would be observed "
            f"holds {inside} of {counted(len(checked), 'target')}."
        )
        if near := [fit.quantity.label for fit in checked if fit.outcome == "near"]:
            yield f"Outside it, as a few will be by chance: {listed(near)}."
        if missed := [fit.quantity.label for fit in checked if fit.outcome == "missed"]:
            yield f"Missed: {listed(missed)}."
        worst = max(checked, key=lambda fit: abs(fit.gap(fit.median)))
        quantity = worst.quantity
        unit = f" {quantity.unit}" if quantity.unit not in ("", "%") else ""
        yield (
            f"The largest gap, relative to observation error, is in “{quantity.label}”: the model "
            f"gives {quantity.show(worst.median)} against {worst.shown}{unit}."
        )
    if waiting := len(fitted) - len(checked):
        yield (
            f"Fresh simulations have not yet checked {counted(waiting, 'target')}. Any interval "
            "shown for those comes from the emulator or the search, and is no evidence of fit."
        )


def _held_out(results: Results) -> Iterator[str]:
    held = [fit for fit in results.fits if fit.held_out and fit.outcome != "unchecked"]
    if len(results.forecast_errors):
        yield forecast_in_words(results.forecast_errors)
        forecast = set(results.run.forecast.get("target", ()))
        held = [fit for fit in held if fit.name not in forecast]
    if held:
        met = sum(fit.outcome != "missed" for fit in held)
        noun = "other " * bool(len(results.forecast_errors)) + "target"
        yield f"The model predicts {met} of {counted(len(held), noun)} held out of the fit."


def _diagnosed(run: Run) -> Iterator[Diagnostic]:
    """Yield the calibration's own diagnostics, with those of one kind together."""
    labels, kinds = labels_of(run.study), defaultdict(list)
    for each in run.diagnostics:
        # A failed simulation is always worth a place in the opening.
        severity: Severity = "warning" if each.code == "failed_simulations" else each.severity
        if each.code not in RESTATED:
            kinds[each.code, severity].append(each)
    for (code, severity), alike in kinds.items():
        text = _joined(
            [
                plain(each.message)
                if each.code == "failed_simulations"  # It quotes an error.
                else with_labels(each.message, labels, str(each.subject).split(", "))
                for each in alike[:MAX_ALIKE]
            ]
        )
        if rest := [label_of(run.study, each.subject) for each in alike[MAX_ALIKE:]]:
            text += f" Likewise: {listed(rest, 30)}."
        advice = dict.fromkeys(plain(each.advice) for each in alike[:MAX_ALIKE])
        yield Diagnostic(code, severity, "", text, " ".join(advice))


def _joined(messages: list[str]) -> str:
    """Join messages, saying only once an opening such as "The burn-in is still drifting: "."""
    opening = "".join(messages[0].partition(": ")[:2])
    return " ".join([messages[0], *(each.removeprefix(opening) for each in messages[1:])])


def _input_notes(run: Run) -> Iterator[Diagnostic]:
    """Yield what was found in the study's files, as sentences with labels."""
    for each in run.study.diagnostics:
        text = ": ".join(filter(None, (each.subject, each.message)))
        first, space, rest = with_labels(text, labels_of(run.study)).partition(" ")
        first = first.capitalize() if first.isalpha() and first.islower() else first
        yield replace(each, subject="", message=first + space + rest)


def _doubts(results: Results) -> Iterator[Diagnostic]:
    run, parameters = results.run, results.parameters
    codes = {each.code for each in run.diagnostics}
    held = [fit for fit in results.fits if fit.held_out and fit.outcome == "missed"]
    if held and "held_out_missed" not in codes:
        labels = listed([fit.quantity.label for fit in held])
        yield warning(
            f"The model does not predict what was held out of the fit: {labels}.",
            code="held_out_missed",
        )
    if run.stored.failures and "failed_simulations" not in codes:
        yield warning(
            f"{counted(run.stored.failures, 'simulation')} failed, and counted as not matching.",
            code="failed_simulations",
            advice="failures.csv has their parameters, seeds and errors.",
        )
    if unknown := [each.label for each in parameters if each.name in results.unidentified]:
        targets = sum(not fit.held_out for fit in results.fits)
        share = f"{len(unknown)} of {counted(len(parameters), 'parameter')}"
        is_final = run.stored.posterior == "final"
        verb = "The data could not identify" if is_final else "So far, the data have not identified"
        if len(parameters) / 2 < len(unknown) < len(parameters):
            share = f"most parameters ({len(unknown)} of {len(parameters)})"
        yield warning(
            f"{verb} {share}"
            + (f" from only {counted(targets, 'target')}" if targets < len(unknown) else "")
            + f": {listed(unknown)}. Such a parameter's posterior is much like its prior, so its "
            "value is more an assumption than an estimate.",
            code="uninformed_parameter",
            advice="Make sure that these priors are ones you believe, or add targets that depend "
            "on them.",
        )
    network = results.network
    if len(network) and len(far := network[~(network["miss"].abs() <= NETWORK_TOLERANCE)]):
        worst = far.sort_values("miss", key=abs, ascending=False).iloc[0]
        size = (
            f", at {worst['miss']:+.0%}" if worst["target"] and math.isfinite(worst["miss"]) else ""
        )
        yield warning(
            f"The simulated networks miss {len(far)} of their {counted(len(network), 'statistic')} "
            f"by more than {NETWORK_TOLERANCE:.0%}. {'The furthest' if len(far) > 1 else 'It'} is "
            f"“{network_label(str(worst['statistic']))}” "
            f"({layer_label(str(worst['layer'])).lower()}){size}.",
            code="network_missed",
        )
    if results.projections:
        yield from answers.doubts(results.projections)


def _scenarios(results: Results) -> Iterator[Diagnostic]:
    if results.projections is not None:
        yield from answers.context(results.projections, len(results.run.study.priors))
    elif results.run.study.scenarios:
        yield note(
            "The study's scenarios have not been run.", "", "not_run", "Run the scenarios command."
        )
