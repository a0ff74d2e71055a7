"""The verdict on a run's posterior, in the words that open the summary and the report."""

from dataclasses import dataclass

from ...calibration.result import DOUBTS
from ...shell import command_line
from .reading import Run

#: The advice is this many times the budget, which adds about two rounds.
GROWTH = 2.5


@dataclass(frozen=True)
class Trust:
    """A verdict with its grounds, and the larger budget to try if that should help."""

    trustworthy: bool | None
    headline: str
    grounds: str
    budget: int | None = None

    def command(self, folder: str) -> str:
        """Return the command that extends the run in `folder`."""
        words = ["cascadefit", "calibrate", folder, "--out", folder]
        return command_line([*words, "--max-simulations", self.budget])


def trust_in(run: Run) -> Trust:
    """Return the verdict on a run that has a posterior."""
    trustworthy = run.stored.trustworthy
    if trustworthy is None:
        grounds = (
            "An earlier release made it, with checks that can miss a posterior that is too narrow. "
            "Calibrate the study into a new folder for a verdict."
        )
        return Trust(None, "The posterior has no verdict.", grounds)
    if trustworthy is True:
        grounds = "It passed the checks of its sampling, its method and its fit to the targets."
        return Trust(True, "The posterior is trustworthy.", grounds)
    found = [DOUBTS[code] for code in DOUBTS if any(each.code == code for each in run.diagnostics)]
    grounds = "; ".join(why for why, _ in found) or "the calibration has not finished"
    # A larger budget does nothing for a stage that has one of its own.
    capped = {plan.name for plan in run.study._plans if plan.max_simulations}
    helped = (
        DOUBTS[d.code][1] for d in run.diagnostics if d.code in DOUBTS and d.subject not in capped
    )
    budget = None
    if run.stored.status == "complete" and any(helped):
        budget = round(GROWTH * max(run.stored.simulations, run.stored.budget or 0))
    grounds = f"{grounds[0].upper()}{grounds[1:]}."
    return Trust(False, "The posterior is not trustworthy.", grounds, budget)
