"""A study's model, and what it lets the study's targets name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

from ...diagnostic import Diagnostic, note, warning
from ...errors import InputError, suggestion
from ...files import beside
from ...messages import Problems
from ...targets import Measures, TargetTable
from ...targets.errors.series import ruled_errors
from ...targets.target import Kind
from .error_rules import error_rules
from .layers import OPTION, Merged, nested
from .model_layers import read_model_file
from .place import MOST_YEARS_ADDED, amounts_from_targets, is_on_real_scale
from .user_code import read_source

if TYPE_CHECKING:
    from ...model import ModelConfig

INCIDENCE_UNIT = "per 100 person-years"


def read_model(merged: Merged, problems: Problems, notes: list[Diagnostic]) -> ModelConfig:
    """Read the study's model.toml and its user's processes, and apply `[set]`."""
    from ...model import ModelConfig, user_files
    from ...model.simulation import rehearse_trends

    entry = merged.top["model"]
    file = beside(entry.origin, entry.value)
    raw = read_model_file(file, notes)
    code = {name: read_source(beside(file, name)) for name in user_files(raw)}
    changes = merged.table("set")
    for path, entry in changes.items():
        for name in user_files(nested({path: entry})):
            code[name] = read_source(beside(entry.origin, name))
    model = written = ModelConfig.from_mapping(raw, str(file), code)
    try:
        model = model.with_values({path: entry.value for path, entry in changes.items()})
    except InputError as error:
        # Values may be valid only together, so each is tried alone just to place the fault.
        lines, placed = str(error), False
        for path, entry in changes.items():
            try:
                model.with_values({path: entry.value})
            except InputError as alone:
                if str(alone).splitlines()[-1] in lines:
                    table = "" if entry.origin == OPTION else ": set"
                    problems.add(f"{entry.origin}{table} {path}: {alone}")
                    placed = True
        if not placed:
            problems.add(f"{merged.file}: with the values that are set: {error}")
    notes += map(note, _other_units(written, model))
    doubts = [*model.warnings, *rehearse_trends(model)]
    notes += [warning(f"{file.name}: {doubt}") for doubt in doubts]
    return model


def _other_units(written: ModelConfig, model: ModelConfig) -> Iterator[str]:
    before = written.parameters()
    for path, now in model.parameters().items():
        if path in before and before[path].unit != now.unit and not path.startswith("time."):
            yield (
                f"{path} is set in '{now.unit}'. So a bare number for it, in a prior, a scenario "
                f"or a parameter set, is in that unit too, and not in '{before[path].unit}'."
            )


def measures_of(model: ModelConfig | None, merged: Merged) -> Measures:
    """Return what a study's targets may name."""
    errors = partial(ruled_errors, error_rules(merged))
    if model is None:
        return Measures(any_name=True, errors=errors)
    stages = merged.get("stages", [])
    years = max(stage.years or model.years for stage in stages) if stages else model.years
    years += MOST_YEARS_ADDED if model.trends else 0
    inputs = set(amounts_from_targets(merged).values())
    if (rest := merged.get("other_races", "")) and rest not in model.races:
        raise InputError(
            f"{merged.top['other_races'].origin}: other_races: the model has no race '{rest}'. "
            f"{suggestion(rest, model.races)}"
        )

    def kind_of(name: str) -> Kind:
        if name.partition("@")[0] in inputs:
            return "share"
        statistic = model.statistic(name, years)
        # The model also calls means and counts rates. Only an incidence has its unit converted.
        if statistic.kind == "rate" and statistic.unit != INCIDENCE_UNIT:
            return "real"
        return cast(Kind, statistic.kind)

    def counts(name: str) -> bool:
        is_input = name.partition("@")[0] in inputs
        return not is_input and model.statistic(name, years).measure.is_count

    men = int(model.parameter("population.size").value)
    is_real = is_on_real_scale(model, merged)
    return Measures(
        kind_of,
        for_fitting=True,
        counts=counts,
        men=men,
        is_real=is_real,
        errors=errors,
        other_races=rest,
    )


def with_model_kinds(table: TargetTable, model: ModelConfig | None) -> TargetTable:
    """Give each target the range that the model declares for its statistic."""
    if model is None:
        return table
    targets = []
    for target in table.targets:
        kind = cast(Kind, model.statistic(replace(target, year=None).name).kind)
        if kind != "real" and target.value < 0:
            raise InputError(
                f"The target {target.name} is {target.value:g}, and cannot be negative."
            )
        targets.append(replace(target, kind=kind))
    return replace(table, targets=targets)
