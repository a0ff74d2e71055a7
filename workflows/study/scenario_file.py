"""Read and check the scenarios file that a study names."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from ...diagnostic import Diagnostic
from ...errors import InputError
from ...files import beside
from ...messages import Problems
from ...toml_files import read_toml
from .layers import Merged, nested

if TYPE_CHECKING:
    from ...model import ModelConfig


def read_scenarios(
    merged: Merged, quick: bool, problems: Problems, notes: list[Diagnostic]
) -> dict[str, Any]:
    """Return the content of the scenarios file, which is empty if the study names none."""
    if merged.get("scenarios"):
        entry = merged.top["scenarios"]
        with problems.at(f"{entry.origin}: scenarios"):
            from ..scenario.added_code import with_code

            file = beside(entry.origin, entry.value)
            scenarios = with_code(read_toml(file, notes), file)
            changes = merged.table("quick.scenarios") if quick and scenarios else {}
            return scenarios | nested(changes)
    return {}


def check_scenarios(
    scenarios: dict[str, Any],
    merged: Merged,
    model: ModelConfig | None,
    years: float | None,
    fitted: Collection[str],
    constants: Collection[str],
) -> None:
    """Refuse scenarios that the model or simulator could not run, before it is calibrated."""
    from ..scenario.declared import check_own_changes
    from ..scenario.own_model import OwnModel

    entry = merged.top["scenarios"]
    source = str(beside(entry.origin, entry.value))
    try:
        if model is None:
            check_own_changes(scenarios, OwnModel((*constants, *fitted)), source, fitted)
        else:
            # Only now, since these load the built-in model.
            from ..scenario.overtaken import after_the_data
            from ..scenario.plan import read_plan

            read_plan(after_the_data(scenarios, model, years)[0], model, years, source, fitted)
    except InputError as error:
        if entry.origin == merged.file and model is None:  # Often an example's, left by `init`.
            advice = f'To do without scenarios, write scenarios = "" in {merged.file}.'
            raise InputError(f"{error}\n{advice}") from None
        if entry.origin == merged.file:
            raise
        raise InputError(
            f"{error}\nThese scenarios are inherited. In {merged.file}, name a file of your own "
            'under `scenarios`, or drop them with scenarios = "".'
        ) from None
