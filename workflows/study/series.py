"""What a study does to its targets once they are read: later years held out, and series errors."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

from ...diagnostic import warning
from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...targets import TargetTable
from ...targets.errors.series import with_series_errors
from ...targets.target import matches
from .error_rules import error_rules
from .layers import Merged

if TYPE_CHECKING:
    from ...model import ModelConfig


def last_fitted_year(given: object) -> int | float | None:
    """Return `--fit-through` as a number, which is whole if it can be."""
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not math.isfinite(given):
        raise InputError(f"--fit-through must be a year such as 2019, not {quoted(given)}.")
    return int(float(given)) if float(given).is_integer() else float(given)


def held_out_after(
    table: TargetTable, year: float | None, model: ModelConfig | None
) -> TargetTable:
    """Hold out every target dated after `year`. An undated one is of the model's final year."""
    if year is None or not table.targets:
        return table
    final = model.time.final_year if model else None
    dates = [final if target.year is None else target.year for target in table.targets]
    known = [date for date in dates if date is not None]
    if not known:
        raise InputError(
            f"--fit-through {year}: no target has a year, so none can be held out by it. Give the "
            "targets a column `year`, or mark some under `held_out`."
        )
    targets = [
        replace(target, held_out=True) if date is not None and date > year else target
        for target, date in zip(table.targets, dates, strict=True)
    ]
    if year < min(known) or all(target.held_out for target in targets):
        raise InputError(
            f"--fit-through {year} leaves no year to fit: the targets run from {min(known):g} to "
            f"{max(known):g}. Give a year between those."
        )
    idle = warning(f"--fit-through {year} holds out nothing: the last target is of {max(known):g}.")
    return TargetTable(targets, table.diagnostics + [idle] * (year >= max(known)))


def with_study_errors(
    table: TargetTable, merged: Merged, model: ModelConfig | None, replaced: bool
) -> TargetTable:
    """Give the targets their series errors, by the defaults and the study's `[[errors]]`.

    A rule may match nothing, since other targets may lack a series. It is a slip if it names what
    the model does not measure, and suspect if it misses the targets that it came with.
    """
    problems, notes, rules = Problems(), [], error_rules(merged)
    own = None if replaced or "targets" not in merged.top else merged.top["targets"].origin
    statistics = list(model.statistics()) if model else []
    ages = model.attributes["age"].levels if model else ()
    by_age = [f"{name}.{age}" for name in statistics for age in ages]
    for rule, entry in zip(rules, merged.table("errors").values(), strict=True):
        if any(map(rule.covers, table.targets)):
            continue
        stems = [pattern.partition("@")[0] for pattern in rule.measure] if model else []
        for stem in stems:
            if not any(matches(name, stem) for name in (*statistics, *by_age)):
                problems.add(
                    f"{rule.place}.measure: {quoted(stem)} matches nothing that the model "
                    f"measures. {suggestion(stem, statistics)}"
                )
        if entry.origin == own and not merged.get("series"):  # Those name what is missing.
            notes.append(warning("it matches no target, so it changes nothing.", rule.place))
    problems.refuse()
    return with_series_errors(replace(table, diagnostics=table.diagnostics + notes), rules)
