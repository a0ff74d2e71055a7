"""The report's opening: did it fit, what to distrust, and what the scenarios show."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from ...calibration.result import Diagnostic
from ..runs import Run
from .findings import Findings
from .projections import Outcome, Projections
from .summaries import NETWORK_TOLERANCE, UNIDENTIFIED, TargetFit
from .wording import counted, label_of, listed, network_label, plain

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
#: With fewer draws than this, less than one lies beyond each end of a 95% interval.
FEW_DRAWS = 40


@dataclass(frozen=True)
class Point:
    """One statement, with what the modeller can do about it."""

    text: str
    advice: str = ""
    lead: str = ""


@dataclass(frozen=True)
class Verdict:
    """The opening. `banners` qualify the whole run; `notes` help to read it, and can wait."""

    grade: Literal["good", "caution", "bad"]
    headline: str
    banners: list[Point]
    fit: list[str]
    doubts: list[Point]
    notes: list[Point]
    scenarios: list[Point]


def verdict(findings: Findings) -> Verdict:
    """Judge a run."""
    run = findings.run
    fitted = [fit for fit in findings.fits if not fit.held_out]
    missed = [fit for fit in fitted if fit.outcome == "missed"]
    banners = list(_banners(run))
    doubts = [*_diagnosed(run, "warning"), *_doubts(findings)]
    grade: Literal["good", "caution", "bad"] = "caution" if banners or doubts else "good"
    if not fitted:
        grade, headline = "bad", "There is no result yet."
    elif not all(fit.fresh and fit.outcome != "unchecked" for fit in fitted):
        grade, headline = "caution", "The fit has not been checked yet."
    elif missed:
        grade = "bad"
        headline = f"The model misses {len(missed)} of {counted(len(fitted), 'target')}."
    else:
        headline = "The model fits its " + (
            "target" if len(fitted) == 1 else f"{len(fitted)} targets"
        )
        headline += "." if grade == "good" else ", with cautions."
    return Verdict(
        grade,
        headline,
        banners,
        list(_fit(findings.fits)),
        doubts,
        list(_diagnosed(run, "note")),
        list(_scenarios(findings)),
    )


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
    elif info.get("posterior") != "final":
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
            f"In fresh simulations of the fitted model, the 95% interval holds {inside} of "
            f"{counted(len(checked), 'target')}."
        )
        if near := [fit.quantity.label for fit in checked if fit.outcome == "near"]:
            yield f"Outside it, but within observation error: {listed(near)}."
        if missed := [fit.quantity.label for fit in checked if fit.outcome == "missed"]:
            yield f"Missed: {listed(missed)}."
        worst = max(checked, key=lambda fit: abs(fit.median - fit.observed) / fit.sd)
        quantity = worst.quantity
        unit = f" {quantity.unit}" if quantity.unit not in ("", "%") else ""
        yield (
            f"The largest gap, for its observation error, is in “{quantity.label}”: the model "
            f"gives {quantity.show(worst.median)} against {quantity.show(worst.observed)}{unit}."
        )
    if waiting := len(fitted) - len(checked):
        yield (
            f"Fresh simulations have not yet checked {counted(waiting, 'target')}. Any interval "
            "shown for those comes from the search itself, and is no evidence of fit."
        )
    if held := [fit for fit in fits if fit.held_out and fit.outcome != "unchecked"]:
        met = sum(fit.outcome != "missed" for fit in held)
        yield f"The model predicts {met} of {counted(len(held), 'target')} held out of the fit."


def _diagnosed(run: Run, severity: str) -> Iterator[Point]:
    """Yield the calibration's own diagnostics, with those of one kind together."""
    chosen = [
        each
        for each in run.diagnostics
        if each.code not in RESTATED
        # A failed simulation is always worth a place in the opening.
        and ("warning" if each.code == "failed_simulations" else each.severity) == severity
    ]
    codes = [each.code for each in chosen]
    chosen.sort(key=lambda each: codes.index(each.code))
    for _, group in groupby(chosen, key=lambda each: each.code):
        alike = list(group)
        text = " ".join(_in_words(run, each) for each in alike[:MAX_ALIKE])
        if rest := [label_of(run.study, each.subject) for each in alike[MAX_ALIKE:]]:
            text += f" Likewise: {listed(rest, 30)}."
        advice = dict.fromkeys(plain(each.advice) for each in alike[:MAX_ALIKE])
        yield Point(text, " ".join(advice))


def _in_words(run: Run, diagnostic: Diagnostic) -> str:
    """Return a diagnostic's message with labels in place of the names that it is about."""
    names = [name for name in str(diagnostic.subject).split(", ") if name in run.study.labels]
    if not names or diagnostic.code in ("failed_simulations", "budget_ended", "low_ess"):
        return plain(diagnostic.message)
    pattern = rf"(?<![\w.])({'|'.join(map(re.escape, names))})(?![\w@]|\.\w)"
    message = plain(diagnostic.message)
    return re.sub(pattern, lambda m: f"“{label_of(run.study, m[1])}”", message, count=len(names))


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
            f"by more than {NETWORK_TOLERANCE:.0%}. The furthest is "
            f"“{network_label(str(worst['statistic']))}” ({plain(worst['layer'])}){size}."
        )
    if (projections := findings.projections) and projections.failed_draws:
        yield Point(f"{counted(projections.failed_draws, 'draw')} of the scenarios failed.")
    if projections and projections.draws < FEW_DRAWS:
        yield Point(
            f"The scenarios rest on only {counted(projections.draws, 'posterior draw')}, so their "
            "intervals are rough and tend to be too narrow.",
            "Run the scenarios command with a larger --draws.",
        )


def _scenarios(findings: Findings) -> Iterator[Point]:
    projections = findings.projections
    if projections is None:
        if findings.run.study.scenarios:
            yield Point("The study's scenarios have not been run.", "Run the scenarios command.")
        return
    yield Point(
        f"{counted(len(projections.alternatives), 'scenario')} and the base were projected for "
        f"{projections.horizon:g} year{'s' * (projections.horizon != 1)} from "
        f"{counted(projections.draws, 'posterior draw')}. Figures are medians with 95% intervals."
    )
    for outcome in projections.headline[:3]:
        if text := _effect(projections, outcome):
            yield Point(text, lead=f"{outcome.quantity.name}:")


def _effect(projections: Projections, outcome: Outcome) -> str:
    """Describe the range of one outcome over the scenarios."""
    pool = projections.scenarios if outcome.null is None else projections.alternatives
    known = [each for each in pool if math.isfinite(projections.estimate(each, outcome).median)]
    if not known:
        return ""
    known.sort(key=lambda each: projections.estimate(each, outcome).median)
    low, high = (f"{projections.shown(s, outcome)} with “{s.label}”" for s in (known[0], known[-1]))
    text = f"from {low} to {high}." if len(known) > 1 else f"{low}."
    if outcome.null is None:
        return text
    estimates = [projections.estimate(each, outcome) for each in known]
    clear = sum(each.lower > outcome.null or each.upper < outcome.null for each in estimates)
    if outcome.name.partition(".")[0].endswith("_averted") and estimates[0].median < 0:
        text += " A negative figure means more infections than in the base."
    among = counted(len(known), "scenario")
    return f"{text} The interval rules out “no effect” in {clear} of {among}."
