"""A study's `[[errors]]`: the rules that they make, and the parameters that their priors add."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...diagnostic import Diagnostic, warning
from ...errors import InputError
from ...messages import listed
from ...targets import Target
from ...targets.errors.defaults import FittedError
from ...targets.errors.series import ErrorRule
from .layers import Merged

if TYPE_CHECKING:
    from .parameters import FreeParameters
    from .schema import StageTable

PATTERNS = ("measure", "describes", "source")
LABELS = {"sd": "Error (sd)", "relative_sd": "Relative error", "dispersion": "Dispersion"}


def error_rules(merged: Merged) -> list[ErrorRule]:
    """Return the rules in order. A prior is named after its rule's first measure, or its number."""
    rules, names = [], set(merged.table("priors"))
    for number, (position, entry) in enumerate(merged.table("errors").items(), 1):
        place = f"{entry.origin}: errors.{position.rpartition('/')[2]}"
        values = {key: value for key, value in entry.value if value is not None}
        measure, describes, source = (values.pop(key) for key in PATTERNS)
        for key in [key for key in LABELS if isinstance(values.get(key), dict)]:
            choices = [f"errors.{each}.{key}" for each in (*measure[:1], number)]
            name = next((each for each in choices if each not in names), None)
            if name is None:
                raise InputError(f"{place}.{key}: another prior is named {choices[-1]}. Rename it.")
            names.add(name)
            label = f"{LABELS[key]} of {listed(measure, 3) or 'the targets'}"
            values[key] = _fitted(name, {"label": label} | values[key], f"{place}.{key}")
        rules.append(ErrorRule(measure, describes, source, values, place))
    return rules


def _fitted(name: str, written: dict[str, Any], place: str) -> FittedError:
    from ...calibration.priors import parse_prior  # Slow to import, and seldom needed.

    label = str(written.pop("label"))
    prior = parse_prior(written, place)
    if prior.support[0] < 0 or (prior.integer and prior.support[0] == 0):
        raise InputError(
            f"{place}: an error is above 0, and this prior reaches {prior.support[0]:g}. Use one "
            "such as { log_uniform = [0.01, 1] }, or give it `bounds`."
        )
    return FittedError(name, float(prior.ppf(0.5)), prior, label)


def add_error_parameters(
    plans: list[StageTable],
    free: FreeParameters,
    targets: list[Target],
    merged: Merged,
    notes: list[Diagnostic],
) -> None:
    """Add each fitted error to `free`, where it sets nothing, and to the stage of its targets."""
    for rule in error_rules(merged):
        for error in [each for each in rule.values.values() if isinstance(each, FittedError)]:
            name = error.parameter
            rows = {each.name for each in targets if each.error_parameter == name}
            stages = [plan for plan in plans if rows.intersection(plan.targets)]
            if len(stages) > 1:
                raise InputError(
                    f"{rule.place}: {name} would be fitted in both {stages[0].name} and "
                    f"{stages[1].name}. Give the targets of each an [[errors]] table of their own."
                )
            if stages:
                stages[0].parameters.append(name)
                free.priors[name], free.ties[name], free.labels[name] = error.prior, (), error.label
            elif any(map(rule.covers, targets)):
                said = "its prior is not fitted, since every row that it covers has another error."
                notes.append(warning(said, rule.place))
