"""The source's error of a row that states none."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from ...diagnostic import Diagnostic, note
from ...errors import InputError
from ...messages import listed
from ..target import COUNT_FAMILIES, Target

#: A lone share has the smaller of these two errors. Any other lone value has the second.
LONE_SHARE_SD, RELATIVE_SD = 0.01, 0.1
SHARE_SD, COUNT_SD = 0.02, 0.05
RELATIVE_SDS = {"living_diagnosed": 0.08}
ERROR_SOURCES = {
    "default": "no error is given, so the default sd is used (0.01 or a tenth of the value if "
    "that is less for a share, sampling error and 5% for a count, a tenth of the value otherwise)",
    "n": "the sd comes from the denominator",
}


@dataclass(frozen=True)
class FittedError:
    """An error that has a prior: its name among the study's priors, its median, and the prior."""

    parameter: str
    median: float
    prior: Any
    label: str


def with_numbers(target: Target, numbers: Mapping[str, Any]) -> Target:
    """Set fields of a target's error. One of them may be a `FittedError`, and 0 stands for none."""
    fields: dict[str, Any] = {"fitted_error": "", "error_parameter": ""}
    for key, number in numbers.items():
        if isinstance(number, FittedError):
            if other := fields["error_parameter"]:
                raise InputError(
                    f"{target.name} would have two fitted errors, {other} and {number.parameter}, "
                    "which its values cannot tell apart. Give one of them as a number."
                )
            fields["fitted_error"] = key.removeprefix("source_")
            fields["error_parameter"], number = number.parameter, number.median
        fields[key] = number or None
    return replace(target, **fields)


def seen_values(targets: Sequence[Target]) -> dict[str, list[float]]:
    """Return the values of each series that are fitted, and are not censored."""
    seen = defaultdict(list)
    for target in targets:
        if not target.held_out and not target.censored:
            seen[target.series].append(target.value)
    return seen


def series_error(target: Target) -> dict[str, Any]:
    """Return the default error of the source of a series, as keys of `[[errors]]`."""
    if target.kind == "share":
        return {"sd": SHARE_SD, "relative_sd": RELATIVE_SD}
    sampled = COUNT_SD if target.counted or target.n else RELATIVE_SD
    return {"relative_sd": RELATIVE_SDS.get(target.measure, sampled)}


def with_default_error(
    target: Target, seen: list[float], ruled: Mapping[str, Any] | None = None
) -> Target:
    """Give a row with no error the one that it has outside a series, or the `ruled` sd."""
    if target.error_from != "default":
        return target
    if ruled and ruled.get("sd"):
        return with_source_error(target, ruled, seen)
    lone = {"relative_sd": COUNT_SD if target.counted else RELATIVE_SD}
    return with_source_error(target, lone | {"sd": LONE_SHARE_SD * (target.kind == "share")}, seen)


def with_source_error(target: Target, error: Mapping[str, Any], seen: list[float]) -> Target:
    """Give a target the `sd` or `relative_sd` in `error`, and the likelihood that goes with it.

    A count keeps its own likelihood. For any other value a relative error is log-normal. Where
    there are both errors, the mean of the series' `seen` values decides which is the smaller.
    """
    fixed, relative = error.get("sd"), error.get("relative_sd")
    if target.likelihood not in COUNT_FAMILIES:
        level = fmean(map(abs, seen or [target.value]))
        if fixed and relative and not 0 < relative * level < fixed:
            relative = None
        elif relative and target.value == 0:
            least = min((value for value in seen if value > 0), default=0)
            size = relative.median if isinstance(relative, FittedError) else relative
            fixed, relative = size * least or fixed, None
        elif relative:
            fixed = None
        is_log_normal = relative and target.value > 0
        target = replace(target, likelihood="log_normal" if is_log_normal else "normal")
    target = with_numbers(replace(target, sd=0), {"source_sd": fixed, "relative_sd": relative})
    if not (sd := target.sd_at(target.value)):
        raise InputError(
            f"the error of {target.name} comes to 0, as a value of 0 has no default error. Give "
            "the row an sd, or the unit `count` if it is one, or give its series an `sd` above 0 "
            "under [[errors]] in the study."
        )
    return replace(target, sd=float(f"{sd:.15g}"))


def with_present_likelihoods(targets: Sequence[Target]) -> list[Target]:
    """Return targets that release 0.2 stored, all as normal, with the likelihoods of today."""
    seen, found = seen_values(targets), []
    for target in targets:
        if target.error_from not in ("sd", "interval") and (target.n or target.counted):
            is_share = target.kind == "share" and target.n
            target = replace(target, likelihood="binomial" if is_share else "poisson")
        if target.error_from == "series":
            error = {"sd": target.source_sd, "relative_sd": target.relative_sd}
            target = with_source_error(target, error, seen[target.series])
        found.append(with_default_error(target, seen[target.series]))
    return found


def assumed_errors(targets: Sequence[Target], subject: str = "") -> Iterator[Diagnostic]:
    """Name the targets whose error is not stated, with the denominator or default that gave it."""
    for source, said in ERROR_SOURCES.items():
        if names := [_with_detail(each) for each in targets if each.error_from == source]:
            yield note(f"{said}: {listed(names, 8)}.", subject, "assumed_error")


def _with_detail(target: Target) -> str:
    if target.n and target.kind == "rate":
        return f"{target.name} (a count of {target.value * target.n / 100:,.0f})"
    return f"{target.name} ({f'n = {target.n:,.0f}' if target.n else f'sd {target.sd:.3g}'})"
