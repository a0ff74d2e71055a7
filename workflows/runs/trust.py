"""The verdict on a run's posterior, in the words that open the summary and the report."""

from ...calibration.result import DOUBTS
from ...diagnostic import Diagnostic, note, warning
from ...shell import command_line
from ..study.layers import bundled_names
from .reading import Run

#: The advice is this many times the budget, which adds about two rounds.
GROWTH = 2.5
#: The verdict gives only its gravest reasons. The warnings give them all.
MAX_REASONS = 2


def trust_in(run: Run, folder: str) -> Diagnostic:
    """Return the verdict on a run's posterior as the subject, with its grounds as the message.

    If more simulations should help, the advice is the command that extends the run in `folder`.
    """
    info = run.stored
    if info.trustworthy is None:
        grounds = (
            "An earlier release made it, with checks that can miss a posterior that is too narrow. "
            "Calibrate the study into a new folder for a verdict."
        )
        return note(grounds, "The posterior has no verdict.", "no_verdict")
    if info.trustworthy:
        grounds = "It passed the checks of convergence, of sampling and of fit to the targets."
        return note(grounds, "The posterior is trustworthy.", "trustworthy")
    found = [DOUBTS[code] for code in DOUBTS if any(each.code == code for each in run.diagnostics)]
    grounds = (
        ", and ".join(why for why, _ in found[:MAX_REASONS]) or "the calibration has not finished"
    )
    # A larger budget does nothing for a stage that has one of its own.
    capped = {plan.name for plan in run.study._plans if plan.max_simulations}
    helped = (
        DOUBTS[each.code][1] and not capped.issuperset(each.subject.split(", "))
        for each in run.diagnostics
        if each.code in DOUBTS
    )
    planned = min(info.budget or 0, run.study.settings.max_simulations)  # Not the ceiling.
    budget = round(GROWTH * max(info.simulations, planned))
    # A bare name such as "sir" would mean the bundled study, and not the one saved in the run.
    saved = f"./{folder}" if folder.lower() in bundled_names() else folder
    words = ["cascadefit", "calibrate", saved, "--out", folder, "--max-simulations", budget]
    more = command_line(words) if info.status == "complete" and any(helped) else ""
    grounds = f"{grounds[0].upper()}{grounds[1:]}."
    return warning(grounds, "The posterior is not trustworthy.", "untrustworthy", more)
