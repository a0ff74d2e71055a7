"""A run's warnings as the report and the terminal give them: one item for each cause."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...calibration.diagnostics.grouping import (
    CAUSES,
    MISFIT,
    NOT_CONVERGED,
    UNFINISHED,
    Cause,
    distinct_sentences,
    grouped,
)
from ...calibration.influence.limits import LEVEL
from ...calibration.result import DOUBTS
from ...diagnostic import Diagnostic, note, warning
from ...shell import command_line
from ..influence_summary import stored_influence
from ..runs import Run
from ..runs.trust import trust_in
from ..wording import counted, labels_of, layer_label, listed, network_label, plain, with_labels
from . import answers
from .results import Results
from .summaries import NETWORK_TOLERANCE

STOPS = {
    "running": "This run is still going",
    "out_of_time": "This run stopped at its time limit",
    "interrupted": "This run was interrupted",
    "killed": "This run's process was killed",
    "failed": "This run failed",
}
COARSE = Cause("This is a coarse run (--quick)", ("coarse", *NOT_CONVERGED.codes, "few_draws"))
FEW_DRAWS = Cause("The scenarios rest on too few draws", ("few_draws",))
#: The causes that only a run folder shows, beside the calibration's own.
OTHER_CAUSES = (
    Cause("The study's files may not have been read as you meant", ("input",)),
    Cause("Some targets conflict with the others", ("conflict",)),
    Cause("Some data are missing, so the priors count for more", ("missing_series",)),
    Cause("Some years look like failures of reporting", ("outlier",)),
    Cause("Another run's simulations could not be reused", ("reused",)),
    Cause("Partnerships differ from what the study specifies", ("network_missed",)),
    Cause("The scenarios need checking", ("scenarios",)),
    FEW_DRAWS,
)
#: The remedies of the findings that come with no advice of their own.
REMEDIES = {
    "input": "Check each of these. If you correct a file, calibrate again into a new folder.",
    "missing_series": "Results on these subjects rest on the priors, and not on this place's own "
    "data. If you have such figures, add them to the targets.",
    "outlier": "Check those values against their source.",
    "reused": "The posterior does not depend on them. To save time, reuse a run of the same model.",
    "scenarios": "If a scenario does not do what you meant, correct the scenarios "
    "file, and give it to the scenarios command with --file.",
}
#: What was learned about the parameters tells of these.
TOLD_ELSEWHERE = ("uninformed_parameter", "trade_off")


@dataclass(frozen=True)
class Concern:
    """A cause, what was found, and what to do. A grave one rules out the use of the results."""

    title: str
    findings: list[str]
    remedy: str
    command: str
    is_grave: bool
    #: So many findings are shown at once. The report folds the rest away.
    shown: int = 2


def concerns(results: Results, folder: str = "RUN", *, labelled: bool = True) -> list[Concern]:
    """Return the run's warnings by cause, the gravest first.

    Commands name the run as `folder`. Unless `labelled`, names stay as the study's files have them.
    """
    run = results.run
    left = [each for each in _findings(results, labelled) if each.severity == "warning"]
    causes = [*CAUSES, *OTHER_CAUSES]
    if run.stored.quick:
        causes.insert(causes.index(MISFIT), COARSE)
    known = {code for cause in causes for code in cause.codes}
    for code in dict.fromkeys(each.code for each in left if each.code not in known):
        title = DOUBTS[code][0] if code in DOUBTS else code.replace("_", " ")
        causes.append(Cause(title[:1].upper() + title[1:], (code,)))
    found = []
    for cause in causes:
        alike = [each for code in cause.codes for each in left if each.code == code]
        left = [each for each in left if each.code not in cause.codes]
        if alike:
            found.append(_concern(cause, alike, results, folder))
    return sorted(found, key=lambda each: not each.is_grave)


def notes(results: Results) -> list[Diagnostic]:
    """Return what helps to read a run, and is no reason to doubt it."""
    found = _findings(results, labelled=True)
    return [each for each in found if each.severity == "note" and each.code not in TOLD_ELSEWHERE]


def _concern(cause: Cause, alike: list[Diagnostic], results: Results, folder: str) -> Concern:
    run, codes, command = results.run, {each.code for each in alike}, ""
    remedy = distinct_sentences(each.advice or REMEDIES.get(each.code, "") for each in alike)
    if cause is UNFINISHED:
        remedy = alike[0].advice
    elif cause is NOT_CONVERGED:
        command = trust_in(run, folder).advice
    elif cause is COARSE:
        command = trust_in(run, folder).advice
        remedy = alike[0].advice + " Or, to give this coarse run more simulations:" * bool(command)
    elif cause is FEW_DRAWS and results.projections:
        options = results.projections.info.more_draws.options
        command = command_line(["cascadefit", "scenarios", folder, *options]) * bool(options)
    elif cause is MISFIT and "unreachable_target" not in codes and trust_in(run, folder).advice:
        remedy = f"{remedy} Too few simulations can also cause a poor fit."
    is_grave = cause is COARSE or cause is UNFINISHED or not codes.isdisjoint(DOUBTS)
    findings = [each.message for each in alike if each.message]
    concern = Concern(cause.title, findings, remedy, command, is_grave)
    return replace(concern, shown=len(findings)) if "missing_series" in codes else concern


def _findings(results: Results, labelled: bool) -> list[Diagnostic]:
    """Return the calibration's diagnostics, and what the folder's other files add to them."""
    run = results.run
    labels = labels_of(run.study) if labelled else {}
    found = list(_of_state(run))
    for each in grouped(run.diagnostics):  # An earlier release stored each finding apart.
        subjects = each.subject.split(", ")
        names = {} if each.code == "failed_simulations" else labels  # It quotes an error.
        message, advice = (with_labels(x, names, subjects) for x in (each.message, each.advice))
        found.append(replace(each, subject="", message=message, advice=advice))
    for each in run.study.diagnostics:
        text = with_labels(": ".join(filter(None, (each.subject, each.message))), labels)
        first, space, rest = text.partition(" ")
        first = first.capitalize() if first.isalpha() and first.islower() else first
        found.append(replace(each, subject="", message=first + space + rest))
    codes = {each.code for each in found}
    found += [
        replace(each, message=with_labels(each.message, labels))
        for each in _of_tables(results)
        if each.code not in codes
    ]
    return found + list(answers.doubts(results.projections) if results.projections else ())


def _of_state(run: Run) -> Iterator[Diagnostic]:
    info = run.stored
    if info.quick:
        yield warning(
            "It uses small, fast settings to show that the study runs. Do not quote its numbers.",
            code="coarse",
            advice="For the real calibration, leave out --quick and choose another --out.",
        )
    if info.status != "complete":
        error = f" The error was: {plain(info.error)}" if info.error else ""
        advice = "Run the same calibrate command again to continue."
        if info.status == "running":
            advice = "Wait for it to end, and then write the report again."
        elif info.error:
            advice = f"Remove the cause of the error. {advice}"
        state = STOPS.get(info.status, "This run stopped")
        yield warning(f"{state}.{error}", code="time_ended", advice=advice)
    elif info.posterior != "final" and info.trustworthy is None:
        yield warning(
            "The budget ended before the posterior had converged.",
            code="budget_ended",
            advice="Calibrate the study into a new folder, with a larger --max-simulations.",
        )


def _of_tables(results: Results) -> Iterator[Diagnostic]:
    """Yield what the tables show. A calibration that ended has told of most of it already."""
    if held := [x for x in results.fits if x.held_out and x.fresh and x.outcome == "missed"]:
        yield warning(
            f"The posterior misses held-out data: {listed([x.name for x in held])}.",
            code="held_out_missed",
            advice="Treat forecasts of these statistics with caution.",
        )
    if failures := results.run.stored.failures:
        is_common = failures > 0.01 * results.run.stored.simulations or not results.fits
        yield (warning if is_common else note)(
            f"{counted(failures, 'simulation')} failed, and counted as not matching the targets.",
            code="failed_simulations",
            advice="See failures.csv for their parameters, seeds and errors.",
        )
    targets, _ = stored_influence(results.run.path)
    if len(targets) and len(names := targets["target"][targets["adjusted_p"] < LEVEL]):
        yield warning(
            "The influence analysis found that the priors and the other targets do not predict: "
            f"{listed(list(names))}.",
            code="conflict",
            advice="Check these against their sources, and check their errors and their units.",
        )
    network = results.network
    if len(network) and len(far := network[~(network["miss"].abs() <= NETWORK_TOLERANCE)]):
        worst = far.sort_values("miss", key=abs, ascending=False).iloc[0]
        size = (
            f", at {worst['miss']:+.0%}" if worst["target"] and math.isfinite(worst["miss"]) else ""
        )
        yield warning(
            f"The networks miss {len(far)} of their {counted(len(network), 'statistic')} by more "
            f"than {NETWORK_TOLERANCE:.0%}. {'The furthest' if len(far) > 1 else 'It'} is "
            f"“{network_label(str(worst['statistic']))}” "
            f"({layer_label(str(worst['layer'])).lower()}){size}.",
            code="network_missed",
            advice="Read results for the groups concerned with care: network.csv lists them. If "
            "you have changed the model's networks or ages, check that they are consistent with "
            "each other. A miss in a small group may be only noise, which the network command "
            "shows when it is given a larger population.size.",
        )
