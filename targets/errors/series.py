"""The errors of a series: how large they are, how they are correlated, and whose men it counts.

Each default depends on its own row, and on the fitted rows of its series. So to hold a year out
is the same, for the fit, as to delete it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from statistics import fmean
from typing import Any

from ...diagnostic import Diagnostic, note, warning
from ...messages import listed, quoted
from ..cells.people import is_mostly_msm, whose
from ..limits import FIRST_YEAR, LAST_YEAR
from ..table import TargetTable
from ..target import Target, matches
from .count_doubts import count_doubts
from .defaults import (
    FittedError,
    assumed_errors,
    seen_values,
    series_error,
    with_default_error,
    with_source_error,
)
from .discrepancy import described_discrepancy, with_discrepancy, with_outliers_widened

#: The code of the notes that describe errors, and how many of them are shown before a long run.
DESCRIBED, FEW_DESCRIPTIONS = "series_errors", 3
CORRELATION = 0.5
#: The bias of a source that counts MSM and a few others, and of one that counts other people: as a
#: factor, and as the shift of a share.
NEAR, FAR = (0.1, 0.02), (0.5, 0.05)
#: The bias of a share under this is a factor.
SMALL_SHARE = 0.1
#: A rule that gives one key of a pair replaces what was given for the other.
RIVALS = {"sd": "relative_sd", "relative_sd": "sd", "bias": "relative_bias"}
RIVALS |= {"relative_bias": "bias"}
RIVALS |= {"discrepancy": "relative_discrepancy", "relative_discrepancy": "discrepancy"}


@dataclass(frozen=True)
class ErrorRule:
    """One `[[errors]]` table: patterns that choose targets, and the `values` that it sets."""

    measure: Sequence[str]
    describes: Sequence[str]
    source: Sequence[str]
    values: dict[str, Any]
    place: str = ""

    def covers(self, target: Target) -> bool:
        """Say whether the target fits one pattern of each kind that is given."""
        describes = [target.describes, *(["MSM", ""] if not whose(target) else [])]
        named = not self.measure or any(matches(target.name, each) for each in self.measure)
        return named and _fits(describes, self.describes) and _fits([target.source], self.source)


def ruled_errors(
    rules: Sequence[ErrorRule], target: Target, defaults: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Return the keys that the rules give to a target, each rule laid over those before it."""
    values = dict(defaults or {})
    for rule in rules:
        if not rule.covers(target):
            continue
        for key in rule.values.keys() & RIVALS:
            values.pop(RIVALS[key], None)
        if rule.values.keys() & {"bias", "relative_bias"}:
            values.pop("trend_only", None)
        if "correlation" in rule.values:  # A discrepancy would replace it.
            values = {key: each for key, each in values.items() if "discrepancy" not in key}
        values |= rule.values
    return values


def _fits(texts: list[str], patterns: Sequence[str]) -> bool:
    pairs = ((text.casefold(), pattern.casefold()) for text in texts for pattern in patterns)
    return not patterns or any(text == each or fnmatchcase(text, each) for text, each in pairs)


def with_series_errors(table: TargetTable, rules: Sequence[ErrorRule] = ()) -> TargetTable:
    """Return the table with the errors of its series: the defaults, and then the rules in turn."""
    years: dict[str, int] = defaultdict(int)
    levels: dict[tuple[str, str], list[float]] = defaultdict(list)
    for target in table.targets:
        if not target.held_out:
            years[target.series] += FIRST_YEAR <= (target.year or 0) <= LAST_YEAR
        if not target.held_out and not target.censored:
            levels[target.series, whose(target)].append(abs(target.value))
    level = {key: fmean(values) for key, values in levels.items()}
    seen = seen_values(table.targets)
    targets = [
        _settled(
            each,
            rules,
            years[each.series] > 1,
            seen[each.series],
            level.get((each.series, whose(each))),
        )
        for each in table.targets
    ]
    limits = [
        each.discrepancy and ruled_errors(rules, each).get("outlier_sd", 0) for each in targets
    ]
    targets = with_outliers_widened(targets, limits)
    notes = table.diagnostics
    if any(each.error_from == "series" for each in targets):
        notes = [
            *(each for each in notes if each.code != "assumed_error"),
            *assumed_errors(targets),
        ]
    return TargetTable(targets, [*notes, *_notes(targets), *count_doubts(targets)])


def _settled(
    target: Target, rules: Sequence[ErrorRule], yearly: bool, seen: list[float], level: float | None
) -> Target:
    """Give a target its errors. `level` is the mean of the fitted values that share its bias."""
    stated = target.error_from in ("sd", "interval", "likelihood")
    surveillance = bool(target.describes) or (yearly and not stated)
    if not surveillance and not any(rule.covers(target) for rule in rules):
        return with_default_error(target, seen)
    values = ruled_errors(rules, target, series_error(target) | _default_bias(target, level))
    if not stated:
        target = with_source_error(replace(target, error_from="series"), values, seen)
    is_fitted = any(isinstance(each, FittedError) for each in values.values())
    is_correlated = (surveillance or not stated) and target.error_from != "likelihood"
    usual = CORRELATION if is_correlated and (stated or not is_fitted) else 0.0
    is_own = bool(target.correlation)  # As in a printed table, whose error has any discrepancy.
    multiplies = "bias" not in values and _multiplies(target, level)
    target = replace(
        target,
        correlation=target.correlation or values.get("correlation", usual),
        half_life=values.get("half_life"),
        bias=values.get("bias") or values.get("relative_bias") or 0.0,
        factor="relative_bias" in values or multiplies,
        trend_only=values.get("trend_only", False),
    )
    target = replace(target, factor=target.factor and target.biased)
    return target if is_own else with_discrepancy(target, values, level)


def _multiplies(target: Target, level: float | None) -> bool:
    if target.kind == "share":
        return level is not None and level < SMALL_SHARE
    return target.kind == "rate" or target.counted or level is None


def _default_bias(target: Target, level: float | None) -> dict[str, Any]:
    if not (people := whose(target)):
        return {}
    factor, shift = NEAR if is_mostly_msm(people) else FAR
    if _multiplies(target, level):
        return {"relative_bias": factor}
    if target.kind == "share":
        return {"bias": shift}
    return {"bias": factor * (level or 0) or target.sd}


def described_limits(target: Target) -> str:
    """Return what is known of a censored value or a range, such as ``<5``; else nothing."""
    if target.censoring:
        return f"{target.censoring}{target.value:g}"
    return f"{target.lower:g} to {target.upper:g}" if target.censored else ""


def described_errors(target: Target) -> str:
    """Say in a few words what a target's series adds to independent errors."""
    parts = []
    if target.fitted_error:
        parts.append(f"a fitted {target.fitted_error}")
    elif target.outlier:
        parts.append("an outlier's wide error")
    elif target.discrepancy:
        parts.append(described_discrepancy(target))
    elif target.error_from == "series":
        sizes = []
        if source := target.errors_at(target.value or 1)[1]:
            fixed = source == target.source_sd
            sizes.append(f"{source:g}" if fixed else f"{100 * (target.relative_sd or 0):g}%")
        sizes += ["sampling"] if target.n or target.counted else []
        parts.append(f"error {' and '.join(sizes)}")
    if target.correlation and target.year is not None and not target.discrepancy:
        fading = f" halving in {target.half_life:g} years" if target.half_life else ""
        parts.append(f"correlation {target.correlation:g}{fading}")
    if target.trend_only:
        parts.append(f"trend only, up to {'a factor' if target.factor else 'a shift'}")
    elif target.bias:
        parts.append(f"bias {100 * target.bias:g}%" if target.factor else f"bias {target.bias:.2g}")
    return ", ".join(parts)


def in_brief(notes: Sequence[Diagnostic]) -> list[Diagnostic]:
    """Return the notes, with one in place of many that describe the errors of series."""
    others = [each for each in notes if each.code != DESCRIBED]
    if len(notes) - len(others) <= FEW_DESCRIPTIONS:
        return list(notes)
    return [note("the check command and the report list the errors of each series."), *others]


def _notes(targets: Sequence[Target]) -> Iterator[Diagnostic]:
    alike: dict[str, list[str]] = defaultdict(list)
    trends: dict[str, int] = defaultdict(int)
    sizes = Counter(target.series for target in targets)
    for target in targets:
        if sizes[target.series] == 1 and not target.discrepancy:
            target = replace(target, correlation=0)
        name = target.series + (f" ({quoted(target.describes)})" if whose(target) else "")
        if not target.outlier and (said := described_errors(target)):
            alike[said].append(name)
        if target.trend_only:
            trends[name] += not (target.held_out or target.censored)
    for said, names in alike.items():
        yield note(f"the errors of the series {listed(names, 8)}: {said}.", code=DESCRIBED)
    if outliers := [each.name for each in targets if each.outlier]:
        yield warning(
            "these lie far from the other years of their series, as when reporting fails, so each "
            "has an error as large as that distance and hardly moves the fit: "
            f"{listed(outliers, 8)}. If a jump is real, give its series outlier_sd = 0 under "
            "[[errors]].",
            code="outlier",
        )
    shifted = [x.series for x in targets if x.trend_only and not x.factor and x.kind == "real"]
    if shifted:
        yield warning(
            f"these may differ from the model by any shift, so their changes must match "
            f"in size: {listed(shifted)}. To match their growth instead, give the unit `count` or "
            "the kind `rate`."
        )
    if idle := [name for name, count in trends.items() if count < 2]:
        yield warning(
            f"a series that informs the trend alone needs two fitted years, so these "
            f"inform nothing: {listed(idle)}."
        )
