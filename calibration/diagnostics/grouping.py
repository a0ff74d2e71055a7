"""Joins the findings of one kind into one diagnostic, and ranks the kinds by their cause."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...diagnostic import Diagnostic
from ..result import DOUBTS

#: So many findings of a kind keep their figures. The rest are only named.
MAX_DETAILED = 3
MAX_NAMED = 30


@dataclass(frozen=True)
class Cause:
    """One thing to mend, and the codes of the diagnostics that it can raise."""

    title: str
    codes: tuple[str, ...]


UNFINISHED = Cause("The calibration has not finished", ("time_ended", "stage_not_fitted"))
MISFIT = Cause(
    "The model does not fit its targets",
    ("unreachable_target", "poor_fit", "poor_joint_fit", "residual_run"),
)
NOT_CONVERGED = Cause(
    "The calibration has not converged", ("budget_ended", "emulator_doubt", "low_ess")
)
#: The gravest first.
CAUSES = (
    UNFINISHED,
    Cause("A target and the simulator seem to use different units", ("mistaken_unit",)),
    MISFIT,
    Cause("The stages depend on each other", ("moved_by_later_stage", "cut_feedback")),
    Cause("The method cannot fit the model's expected value", ("matched_runs",)),
    Cause("The sampler's chains did not mix", ("not_mixed",)),
    NOT_CONVERGED,
    Cause("The model does not predict the held-out data", ("held_out_missed",)),
    Cause("The epidemic dies out in some simulations", ("died_out",)),
    Cause("The burn-in is too short", ("burn_in_drift",)),
    Cause("A posterior lies at the edge of its prior", ("prior_edge",)),
    Cause("Some simulations fail", ("failed_simulations", "posterior_crosses_failures")),
)
_RANKS = {code: rank for rank, code in enumerate(x for cause in CAUSES for x in cause.codes)}


def grouped(found: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return one diagnostic for each code and severity, the gravest first."""
    kinds: dict[tuple[str, str], list[Diagnostic]] = {}
    for each in found:
        kinds.setdefault((each.code, each.severity), []).append(each)
    return sorted(map(_joined, kinds.values()), key=gravity)


def gravity(found: Diagnostic) -> tuple[bool, bool, int]:
    """Return a key that sorts warnings before notes, and those that decide the verdict first."""
    rank = _RANKS.get(found.code, len(_RANKS))
    return found.severity != "warning", found.code not in DOUBTS, rank


def is_about(found: Diagnostic, name: str) -> bool:
    """Whether a parameter, target or stage is among a diagnostic's subjects."""
    return f", {name}, " in f", {found.subject}, "


def distinct_sentences(texts: Iterable[str]) -> str:
    """Join texts, leaving out any sentence that has been said."""
    sentences = (x for text in texts for x in re.split(r"(?<=\.) (?=[A-Z])", text) if x)
    return " ".join(dict.fromkeys(sentences))


def _joined(alike: Sequence[Diagnostic]) -> Diagnostic:
    first, *others = detailed = alike[:MAX_DETAILED]
    if not others:
        return first
    # An opening that they share, such as "The burn-in is still drifting: ", is said once.
    opening = "".join(first.message.partition(": ")[:2])
    later = (each.message.removeprefix(opening) for each in others)
    message = distinct_sentences([first.message, *later])
    if rest := [each.subject for each in alike[MAX_DETAILED:]]:
        message += f" The same was found for {_named(rest)}."
    return replace(
        first,
        subject=", ".join(dict.fromkeys(each.subject for each in alike)),
        message=message,
        advice=distinct_sentences(each.advice for each in detailed),
    )


def _named(subjects: Sequence[str]) -> str:
    """List subjects, with the years of a series together: ``cases (2019, 2020); deaths@2020``."""
    series: dict[str, list[str]] = {}
    for each in dict.fromkeys(subjects):
        series.setdefault(each.partition("@")[0] if "@" in each else f"{each}@", []).append(each)
    names = [
        f"{stem} ({', '.join(sorted(x.partition('@')[2] for x in each))})" if each[1:] else each[0]
        for stem, each in series.items()
    ]
    rest = f"; and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return "; ".join(names[:MAX_NAMED]) + rest
