"""The report's opening: whether to trust the run, in a few sentences of bounded length.

Nothing here quotes a label, an error or a list, so that the first picture is always near the top.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from ...diagnostic import Diagnostic, warning
from ..runs import Run
from ..runs.trust import trust_in
from ..wording import counted
from .concerns import STOPS, concerns
from .fit_summary import coverage, is_checked
from .results import Results

MAX_TITLE_WORDS = 20


@dataclass(frozen=True)
class Verdict:
    """The opening. `banners` qualify the whole run, and `pointer` leads to the warnings."""

    title: str
    grade: Literal["good", "caution", "bad"]
    headline: str
    grounds: str
    banners: list[Diagnostic]
    pointer: str


def verdict(results: Results) -> Verdict:
    """Judge a run."""
    run, found = results.run, concerns(results)
    words = run.study.title.split()
    title = " ".join(words[:MAX_TITLE_WORDS]) + "…" * (len(words) > MAX_TITLE_WORDS)
    pointer = f"See the {len(found)} warnings, and what to do about each." * (len(found) > 1)
    pointer += "See the warning, and what to do about it." * (len(found) == 1)
    banners = list(_banners(run))
    if not (fitted := [fit for fit in results.fits if not fit.held_out]):
        grounds = "No posterior has been compared with the targets."
        return Verdict(title, "bad", "There is no result yet.", grounds, banners, pointer)
    trust = trust_in(run, "RUN")
    grade: Literal["good", "caution", "bad"] = "good"
    if run.stored.trustworthy is False or any(x.outcome == "missed" and x.fresh for x in fitted):
        grade = "bad"
    elif found or run.stored.trustworthy is None or not all(map(is_checked, fitted)):
        grade = "caution"
    rely = " Do not rely on its numbers yet." * (grade == "bad" and not banners)
    grounds = f"{trust.message} {coverage(results.fits)}{rely}"
    return Verdict(title, grade, trust.subject, grounds, banners, pointer)


def _banners(run: Run) -> Iterator[Diagnostic]:
    info = run.stored
    if info.quick:
        yield warning("Do not quote its numbers.", "This is a coarse run (--quick).", "coarse")
    if info.status != "complete":
        result = f"The results are the best so far, from {counted(info.simulations, 'simulation')}."
        state = STOPS.get(info.status, "This run stopped")
        yield warning(result * run.has_posterior, f"{state}.", "unfinished")
