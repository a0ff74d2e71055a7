"""Reading a scenario's changes to the built-in model, and checking that it can run under them."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ...errors import InputError
from ...messages import Problems
from ...model.config import ModelConfig
from ...model.interventions.subgroup_values import refusal
from ...model.schema.model import SUBGROUP_VALUES
from ...model.simulation import check_changeable
from . import cautions
from .changes import paths_matching, read_amounts, resolve, timeline
from .drawn import TRIED_AT, Drawn, drawn_in, read_drawn, settled
from .drawn_values import resolve_drawn
from .interventions import Part, parts_of
from .operations import SIGNS, Change, ChangesRead, Operation
from .own_model import OwnModel
from .schema import ScenarioTable
from .window import Window

#: What begins a message about a process that the user did not name.
_OF_MACHINERY = re.compile(rf"^({SUBGROUP_VALUES}|action \d+ of [^.]+)\.", re.MULTILINE)


def read_changes(
    name: str,
    table: ScenarioTable,
    model: ModelConfig,
    window: Window,
    amounts: Mapping[str, Drawn],
) -> ChangesRead:
    """Return a scenario's own changes to the built-in model."""
    changes, words, notes = read = ChangesRead([], [], [])
    parts, problems = parts_of(name, table, amounts, window), Problems()
    parts[0].times()
    for part in parts:
        with problems.at(part.place.removesuffix(": ")):
            part.check(model, has_parts=part is parts[0] and len(parts) > 1)
            changes += part.changes(model)
            words += part.words()
            notes += part.notes(model)
        for operation, sign in SIGNS.items():
            for path, amount in read_amounts(operation, getattr(part.table, operation), model):
                with problems.at(part.place + operation):
                    drawn = read_drawn(operation, path, amount, part.amounts)
                    changes += _read_change(operation, path, drawn or amount, part, model)
                    shown = f"({drawn.prior.describe()})" if drawn else amount
                    unit = (
                        _unit_left_out(path, drawn or amount, model) if operation == "set" else ""
                    )
                    words.append(f"{path} {sign} {shown}{unit}{part.whom}{part.timing}")
                    notes += cautions.of_pattern(path, model)
                    notes += cautions.of_bare_number(path, amount, unit.strip())
    problems.refuse()
    notes += cautions.of_parts(table, parts)
    return read


def _read_change(
    operation: Operation, path: str, amount: Any, part: Part, model: ModelConfig
) -> list[Change]:
    (begins, ends, ramp), subgroup = part.times(), part.subgroup()[0]
    read = resolve_drawn if isinstance(amount, Drawn) else resolve
    resolved = read(operation, path, amount, model)
    if (ramp or subgroup) and not all(is_number for _, _, is_number in resolved):
        can = "follow a ramp" if ramp else "differ for a subgroup"
        raise InputError(f"{path}: only a number that the model already has can {can}.")
    for each, _, _ in resolved if subgroup else ():
        if reason := refusal(each, model):
            raise InputError(reason)
    return [
        Change(
            each, operation, value, is_number, begins, ends, ramp, bool(part.table.cap), subgroup
        )
        for each, value, is_number in resolved
    ]


def _unit_left_out(path: str, amount: Any, model: ModelConfig) -> str:
    units = {model.parameter(each).unit for each in paths_matching(path, model)}
    is_bare = isinstance(amount, int | float | Drawn)
    return f" {units.pop()}".rstrip() if is_bare and len(units) == 1 else ""


def check_changes(
    changes: tuple[Change, ...], model: ModelConfig | OwnModel, window: Window, sound: set[str]
) -> None:
    """Refuse changes under which the model cannot continue. `sound` remembers good values."""
    if isinstance(model, OwnModel):
        return  # Only the simulator knows its valid ranges.
    drawn = drawn_in(changes)
    for level in TRIED_AT if drawn else TRIED_AT[:1]:
        amounts = {each.name: float(each.prior.ppf(level)) for each in drawn}
        _check_settled(settled(changes, amounts), model, window, sound, level == TRIED_AT[0])


def _check_settled(
    changes: tuple[Change, ...],
    model: ModelConfig,
    window: Window,
    sound: set[str],
    in_every_year: bool,
) -> None:
    """Check the model at each step of the changes, and `in_every_year` at those of trends too."""
    capped: set[Change] = set()
    own = {0, *(step for change in changes for step, _ in change.stairs(window.step.per_year))}
    events = [x for x in timeline(changes, model, window, capped) if in_every_year or x[0] in own]
    model = model.without_trends
    for change in changes:
        if change in capped and not change.cap:
            number = model.parameter(change.path)
            raise InputError(
                f"{change.operation}: {change.amount:g} takes {change.path} outside its range, "
                f"{number.lower:g} to {number.upper:g}. Change the amount, or add cap = true."
            )
    try:
        initial = events.pop(0)[1] if events and events[0][0] == 0 else {}
        first = _as_started(model, initial) if initial else model
        for _, values in reversed(events):  # The top of a ramp first, since the user wrote that.
            if (key := json.dumps([initial, values])) not in sound:
                check_changeable(first, model.with_values(values) if values else model)
                sound.add(key)
    except InputError as error:
        cause = str(error).replace(f"{model.source}: ", "")
        raise InputError(_OF_MACHINERY.sub("", cause)) from None


def _as_started(model: ModelConfig, values: Mapping[str, Any]) -> ModelConfig:
    """Return a model changed from its first step, when initial conditions may change too."""
    changed = model.with_values(values)
    frame = ("time", "population", "attributes", "classes")
    if any(getattr(changed, part) != getattr(model, part) for part in frame):
        raise InputError(
            "time, population, the processes and the levels of attributes are the same in every "
            "scenario. Change them in the study."
        )
    return changed
