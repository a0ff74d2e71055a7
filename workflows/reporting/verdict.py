"""The report's opening: the verdict, the fit, what to distrust, and what the scenarios show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from ..console import read_note
from ..runs import Run
from ..runs.trust import trust_in
from . import answers
from .findings import Findings
from .series_tables import forecast_in_words
from .summaries import NETWORK_TOLERANCE, UNIDENTIFIED, TargetFit
from .wording import (
    Point,
    counted,
    label_of,
    labels_of,
    layer_label,
    listed,
    network_label,
    plain,
    with_labels,
)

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
    """The opening. `banners` qualify the whole run; `notes` help to read it, and can wait."""

    grade: Literal["good", "caution", "bad"]
    headline: str
    grounds: Point | None
    banners: list[Point]
    fit: list[str]
    doubts: list[Point]
    notes: list[Point]
    scenarios: list[Point]
    warning: Point | None
    answers: list[Point]


def verdict(findings: Findings) -> Verdict:
    """Judge a run."""
    run = findings.run
    fitted = [fit for fit in findings.fits if not fit.held_out]
    banners = list(_banners(run))
    doubts = [*_diagnosed(run, "warning"), *_input_notes(run, warnings=True), *_doubts(findings)]
    grade: Literal["good", "caution", "bad"] = "caution" if banners or doubts else "good"
    grounds = None
    if not fitted:
        grade, headline = "bad", "There is no result yet."
    else:
        trust = trust_in(run)
        more = f"More simulations should help: {trust.command('RUN')}" if trust.budget else ""
        grounds = Point(trust.grounds, more)
        headline = f"{trust.headline} {_fit_headline(fitted, cautions=grade != 'good')}"
        if trust.trustworthy is False or any(fit.outcome == "missed" for fit in fitted):
            grade = "bad"
        elif trust.trustworthy is None or not _is_checked(fitted):
            grade = "caution"
    return Verdict(
        grade,
        headline,
        grounds,
        banners,
        [*_fit(findings.fits), *_held_out(findings)],
        doubts,
        [*_diagnosed(run, "note"), *_input_notes(run, warnings=False)],
        list(_scenarios(findings)),
        answers.warning(run, findings.projections),
        list(answers.answers(findings.projections)) if findings.projections else [],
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


def _banners(run: Run) -> Iterator[Point]:
    info = run.info
    if info.get("quick"):
        yield Point(
            "It was made with --quick, to show that the pipeline works. Do not quote its numbers.",
            lead="This is a coarse run.",
        )
    used = counted(info["simulations"], "simulation")
    if info["status"] != "complete":
        state = STOPS.get(info["status"], "This run stopped")
        result = f"the best so far, from {used}" if run.has_posterior else ""
        error = f" The error was: {plain(info['error'])}" if info.get("error") else ""
        yield Point(
            f"The results are {result}.{error}" if result else f"It has no posterior.{error}",
            "" if info["status"] == "running" else "Run the calibrate command again to continue.",
            f"{state}.",
        )
    elif info.get("posterior") != "final" and info.get("trustworthy") is None:
        yield Point(
            f"The results are the best so far, from {used}.",
            "Run the calibrate command with a larger --max-simulations.",
            "The budget ended before the posterior had settled.",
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
        worst = max(checked, key=lambda fit: abs(fit.median - fit.observed) / fit.sd)
        quantity = worst.quantity
        unit = f" {quantity.unit}" if quantity.unit not in ("", "%") else ""
        yield (
            f"The largest gap, relative to observation error, is in “{quantity.label}”: the model "
            f"gives {quantity.show(worst.median)} against {quantity.show(worst.observed)}{unit}."
        )
    if waiting := len(fitted) - len(checked):
        yield (
            f"Fresh simulations have not yet checked {counted(waiting, 'target')}. Any interval "
            "shown for those comes from the emulator or the search, and is no evidence of fit."
        )


def _held_out(findings: Findings) -> Iterator[str]:
    held = [fit for fit in findings.fits if fit.held_out and fit.outcome != "unchecked"]
    if len(findings.forecast_errors):
        yield forecast_in_words(findings.forecast_errors)
        forecast = set(findings.run.forecast.get("target", ()))
        held = [fit for fit in held if fit.name not in forecast]
    if held:
        met = sum(fit.outcome != "missed" for fit in held)
        noun = "other " * bool(len(findings.forecast_errors)) + "target"
        yield f"The model predicts {met} of {counted(len(held), noun)} held out of the fit."


def _diagnosed(run: Run, severity: str) -> Iterator[Point]:
    """Yield the calibration's own diagnostics, with those of one kind together."""
    chosen = [
        each
        for each in run.diagnostics
        if each.code not in RESTATED
        # A failed simulation is always worth a place in the opening.
        and ("warning" if each.code == "failed_simulations" else each.severity) == severity
    ]
    labels, codes = labels_of(run.study), [each.code for each in chosen]
    chosen.sort(key=lambda each: codes.index(each.code))
    for _, group in groupby(chosen, key=lambda each: each.code):
        alike = list(group)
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
        yield Point(text, " ".join(advice))


def _joined(messages: list[str]) -> str:
    """Join messages, saying only once an opening such as "The burn-in is still drifting: "."""
    opening = "".join(messages[0].partition(": ")[:2])
    return " ".join([messages[0], *(each.removeprefix(opening) for each in messages[1:])])


def _input_notes(run: Run, *, warnings: bool) -> Iterator[Point]:
    """Yield the warnings about the study's files, or else the other notes on them."""
    for is_warning, note in map(read_note, run.study.notes):
        if is_warning == warnings:
            text = with_labels(note, labels_of(run.study))
            first, space, rest = text.partition(" ")
            yield Point(
                (first.capitalize() if first.isalpha() and first.islower() else first)
                + space
                + rest
            )


def _doubts(findings: Findings) -> Iterator[Point]:
    run, parameters = findings.run, findings.parameters
    codes = {each.code for each in run.diagnostics}
    held = [fit for fit in findings.fits if fit.held_out and fit.outcome == "missed"]
    if held and "held_out_missed" not in codes:
        labels = listed([fit.quantity.label for fit in held])
        yield Point(f"The model does not predict what was held out of the fit: {labels}.")
    if run.info["failures"] and "failed_simulations" not in codes:
        yield Point(
            f"{counted(run.info['failures'], 'simulation')} failed, and counted as not matching.",
            "failures.csv has their parameters, seeds and errors.",
        )
    if unknown := [each.label for each in parameters if each.identified == "no"]:
        targets = sum(not fit.held_out for fit in findings.fits)
        share = f"{len(unknown)} of {counted(len(parameters), 'parameter')}"
        is_final = run.info.get("posterior") == "final"
        verb = "The data could not identify" if is_final else "So far, the data have not identified"
        if len(parameters) / 2 < len(unknown) < len(parameters):
            share = f"most parameters ({len(unknown)} of {len(parameters)})"
        yield Point(
            f"{verb} {share}"
            + (f" from only {counted(targets, 'target')}" if targets < len(unknown) else "")
            + f": {listed(unknown)}. Such a parameter keeps at least {UNIDENTIFIED:.0%} of its "
            "prior's spread, so its value is more an assumption than an estimate.",
            "Make sure that these priors are ones you believe, or add targets that depend on them.",
        )
    network = findings.network
    if len(network) and len(far := network[~(network["miss"].abs() <= NETWORK_TOLERANCE)]):
        worst = far.sort_values("miss", key=abs, ascending=False).iloc[0]
        size = (
            f", at {worst['miss']:+.0%}" if worst["target"] and math.isfinite(worst["miss"]) else ""
        )
        yield Point(
            f"The simulated networks miss {len(far)} of their {counted(len(network), 'statistic')} "
            f"by more than {NETWORK_TOLERANCE:.0%}. {'The furthest' if len(far) > 1 else 'It'} is "
            f"“{network_label(str(worst['statistic']))}” "
            f"({layer_label(str(worst['layer'])).lower()}){size}."
        )
    if findings.projections:
        yield from answers.doubts(findings.projections)


def _scenarios(findings: Findings) -> Iterator[Point]:
    if findings.projections is not None:
        yield from answers.context(findings.projections, len(findings.run.study.priors))
    elif findings.run.study.scenarios:
        yield Point("The study's scenarios have not been run.", "Run the scenarios command.")
