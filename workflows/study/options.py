"""Lays what a caller gives, such as `--quick`, `--set` and priors, over a study's files."""

import math
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...calibration.execution import ClusterSettings
from ...calibration.settings import Settings
from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from .layers import OPTION, Entry, Merged
from .schema import StageTable
from .study import Study

STOP_WITHIN = 0.1  # posterior sd
CEILING = 10_000  # simulations
QUICK_SIMULATIONS = 600
#: How to give the settings that are no values of a model. `population` may be meant as either.
MISPLACED = {
    "seed": "--seed ",
    **{key: f"--set calibration.{key}=" for key in Settings.model_fields if key != "population"},
    **{key: f"--set cluster.{key}=" for key in ClusterSettings.model_fields},
}


def check_types(study: object, values: object) -> None:
    """Explain the objects that a user of Python may give in place of names and files."""
    if not isinstance(study, Study | str | os.PathLike) and not callable(study):
        raise InputError(
            f"`study` is a {type(study).__name__}. Give a bundled name, a folder, a study.toml, "
            "a function, or a Study such as run.study."
        )
    if not isinstance(values, Mapping | None):
        raise InputError(f'`set` is {quoted(values)}. Give a dict, as {{"population.size": 5000}}.')


def plain_priors(priors: object) -> dict[str, Any]:
    """Return a user's dict of priors as TOML would give it: with lists and Python's numbers."""
    example = '{"rate": {"uniform": [0, 1]}}'
    if not isinstance(priors, Mapping) or not priors:
        raise InputError(f"`priors` is {quoted(priors)}. Give a dict, such as priors={example}.")
    for name, prior in priors.items():
        if not isinstance(name, str) or not (isinstance(prior, Mapping) or prior is False):
            raise InputError(
                f"priors: {quoted(name)}: {quoted(prior)} is not a prior by its name. Write one "
                f"as {example}, or fix the value with `set`."
            )

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        return value.tolist() if hasattr(value, "tolist") else value

    return plain(priors)


def decide_stopping(merged: Merged, quick: bool) -> None:
    """Let a calibration go on until it has converged, unless a later budget says otherwise."""
    table = merged.table("calibration")
    budget, keys = table.get("max_simulations"), list(table)
    for key, default in (("stop_within", STOP_WITHIN), ("ceiling", CEILING)):
        if budget is None:
            table.setdefault(key, Entry(default, merged.file))
        elif key in keys[: keys.index("max_simulations")] and table[key].origin != budget.origin:
            del table[key]
    if quick and budget is None and "ceiling" not in keys:
        del table["ceiling"]
    planned = budget.value if budget else Settings().max_simulations
    match table.get("ceiling"), planned:
        case Entry(int(most)) as ceiling, int() if 1 < most < planned:
            table["max_simulations"] = ceiling


def apply_quick(merged: Merged, problems: Problems) -> None:
    merged.table("set").update(merged.table("quick.set"))
    settings, quick = merged.table("calibration"), merged.table("quick.calibration")
    if not any(table for name, table in merged.tables.items() if name.startswith("quick.")):
        budget = settings.get("max_simulations", settings.get("ceiling"))
        budget = budget or Entry(math.inf, merged.file)
        has_budgets = any(stage.max_simulations for stage in merged.get("stages", []))
        if isinstance(budget.value, int | float) and not has_budgets:
            fewer = min(budget.value, QUICK_SIMULATIONS * max(len(merged.get("stages", [])), 1))
            quick = {"max_simulations": replace(budget, value=fewer)}
    if "max_simulations" in quick:
        settings.pop("ceiling", None)
    settings.update(quick)
    stages = {stage.name: stage for stage in merged.get("stages", [])}
    for path, entry in merged.table("quick.stages").items():
        name, _, key = path.partition(".")
        if name not in stages:
            problems.add(
                f"{entry.origin}: quick.stages.{name}: no such stage. {suggestion(name, stages)}"
            )
        elif key in StageTable.model_fields:
            setattr(stages[name], key, entry.value)


def apply_options(merged: Merged, values: Mapping[str, object], declared: list[str]) -> list[str]:
    """Lay `--set` over the study, and return the model's paths among them."""
    paths = []
    for path, value in values.items():
        path = path.strip()
        if path in MISPLACED and path not in declared:
            raise InputError(f"--set {path}: write {MISPLACED[path]}{value}.")
        if isinstance(value, str):
            value = _as_toml(value)
        elif hasattr(value, "tolist"):
            value = value.tolist()
        table, _, key = path.partition(".")
        if table in ("calibration", "cluster") and key:
            merged.put(table, key, Entry(value, OPTION))
        else:
            merged.table("set")[path] = Entry(value, OPTION)
            paths.append(path)
    return paths


def _as_toml(text: str) -> object:
    """Read ``5000`` or ``true`` as TOML would, and leave ``45 days`` as text."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text
    return value if isinstance(value, int | float | str | list) else text
