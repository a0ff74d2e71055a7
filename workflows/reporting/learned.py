"""What the targets taught about the parameters, and what they could not."""

from collections.abc import Iterator

from ...diagnostic import Diagnostic, note
from ..wording import correlation, counted, listed
from .results import Results
from .summaries import Marginal, correlated_pairs

#: Up to so many parameters are all shown. Of more, only those that narrowed most are.
MAX_ALL, MAX_BEST = 9, 6
HALVED, STRONG_CORRELATION = 0.5, 0.8


def summary(results: Results) -> str:
    """Say how many parameters the targets have narrowed."""
    count = len(results.parameters)
    targets = counted(sum(not each.held_out for each in results.run.study.targets), "target")
    halved = sum(each.spread <= HALVED for each in results.parameters)
    which = f"{halved or 'none'} of the {count:,} parameters"
    if halved == count:
        which = {1: "the one parameter", 2: "both parameters"}.get(
            count, f"all {count:,} parameters"
        )
    elif count == 1:
        which = "no parameter"
    return (
        f"The model was fitted to {targets}. For {which}, the posterior's standard deviation is "
        "half of the prior's or less."
    )


def best_estimated(results: Results) -> list[Marginal]:
    """Return a few parameters in the study's order, or those of many that narrowed most."""
    if len(results.parameters) <= MAX_ALL:
        return results.parameters
    return sorted(results.parameters, key=lambda each: each.spread)[:MAX_BEST]


def limits(results: Results) -> Iterator[Diagnostic]:
    """Yield the parameters that the targets did not inform, or could not tell apart."""
    parameters = results.parameters
    if labels := [each.label for each in parameters if each.name in results.uninformed]:
        yield note(
            f"For these, the posterior is much like the prior: {listed(labels)}. Such a value is "
            "more an assumption than an estimate, so make sure that you believe its prior.",
            f"The targets did not inform {len(labels)} of {counted(len(parameters), 'parameter')}.",
            "uninformed_parameter",
        )
    pairs = [each for each in correlated_pairs(parameters) if abs(each[2]) > STRONG_CORRELATION]
    if said := [f"“{a.label}” and “{b.label}” ({correlation(value)})" for a, b, value in pairs]:
        yield note(
            f"These are strongly correlated in the posterior: {listed(said, 3)}. So use whole "
            "parameter sets in later work, and not each parameter's own median.",
            "Some parameters can be estimated only together.",
            "trade_off",
        )
