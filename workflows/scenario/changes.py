"""Changes of a model's values over time: reading them, and the values that hold at each step."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from ...errors import InputError, suggestion
from ...messages import quoted
from ...model.config import ModelConfig, UnknownKey
from ...model.schema import paths as dotted
from ...model.schema.model import SUBGROUP_VALUES
from ...model.schema.parameters import Parameter
from ...model.schema.units import parse_quantity
from ...model.timeline import Timeline, trend_timeline
from .operations import Change, Operation, is_distribution
from .window import Window

_MOST_SUBGROUPS = 6


def timeline(
    changes: Sequence[Change],
    model: ModelConfig,
    window: Window,
    capped: set[Change] | None = None,
) -> Timeline:
    """Apply changes, in their order, on top of a draw's numbers and its trends.

    A product stops at the end of its range, and the change is then added to `capped`.
    """
    numbers = model.parameters()
    trended = trend_timeline(model, numbers, window.end)

    @cache
    def within(*subgroups: str) -> Timeline:
        """Return the timeline of a man who is in just these subgroups."""
        his = [change for change in changes if change.subgroup in ("", *subgroups)]
        return _timeline(his, numbers, trended, window, capped)

    selective = [change for change in changes if change.subgroup]
    if not selective:
        return within()
    events: Timeline = []
    steps = {step for change in changes for step, _ in change.stairs(window.step.per_year)}
    for step in sorted({step for step in steps if step < window.end} | dict(trended).keys()):
        values, subgroups, changed = _as_of(within(), step), defaultdict(set), []
        for change in selective:
            if change.begins <= step < (change.ends or window.end):
                _refuse_overlap(change.path, values, numbers)
                subgroups[change.path].add(change.subgroup)
        for path, keys in subgroups.items():
            found = [_as_of(within(*each), step) for each in _combinations(sorted(keys), path)]
            usual, *own = (each.get(path, numbers[path].value) for each in found)
            if any(each != usual for each in own):
                changed.append({"path": path, "groups": sorted(keys), "values": own})
        values |= {f"{SUBGROUP_VALUES}.changed": changed} if changed else {}
        if values != (events[-1][1] if events else {}):
            events.append((step, values))
    return events


def _combinations(keys: list[str], path: str) -> list[list[str]]:
    """Return each choice among some subgroups, in the order of a number with a bit for each."""
    if len(keys) > _MOST_SUBGROUPS:
        raise InputError(f"{path} can differ for {_MOST_SUBGROUPS} subgroups at once. Use fewer.")
    return [[key for bit, key in enumerate(keys) if n >> bit & 1] for n in range(1 << len(keys))]


def _as_of(events: Timeline, step: int) -> dict[str, Any]:
    return dict(next((each for at, each in reversed(events) if at <= step), {}))


def _timeline(
    changes: Sequence[Change],
    numbers: Mapping[str, Parameter],
    trended: Timeline,
    window: Window,
    capped: set[Change] | None,
) -> Timeline:
    stairs = [change.stairs(window.step.per_year) for change in changes]
    events: Timeline = []
    steps = {step for each in stairs for step, _ in each if step < window.end}
    for step in sorted(steps | {step for step, _ in trended}):
        values = _as_of(trended, step)
        for change, heights in zip(changes, stairs, strict=True):
            strength = next((height for at, height in reversed(heights) if at <= step), 0.0)
            if strength and not change.is_number:
                inner = f"{change.path}."
                values = {path: each for path, each in values.items() if not path.startswith(inner)}
                values[change.path] = change.amount
            elif strength:
                number = numbers[change.path]
                _refuse_overlap(change.path, values, numbers)
                value = values.get(change.path, number.value)
                aim = change.aim(value)
                if change.operation != "set" and not number.lower <= aim <= number.upper:
                    aim = min(max(aim, number.lower), number.upper)
                    if capped is not None:
                        capped.add(change)
                value = aim if strength == 1 else value + strength * (aim - value)
                rounds = number.whole and (change.operation != "set" or strength < 1)
                values[change.path] = float(round(value)) if rounds else value
        values = {
            path: value
            for path, value in values.items()
            if not (isinstance(value, float) and path in numbers and value == numbers[path].value)
        }
        if values != (events[-1][1] if events else {}):
            events.append((step, values))
    return events


def _refuse_overlap(path: str, values: Mapping[str, Any], numbers: Mapping[str, Parameter]) -> None:
    for other, value in values.items():
        is_replaced = other not in numbers or not isinstance(value, float)
        if is_replaced and f"{path}.".startswith(f"{other}."):
            raise InputError(
                f"{other} is replaced whole, so {path} cannot also change. Use one `set`."
            )


def paths_matching(pattern: str, model: ModelConfig) -> list[str]:
    """Return the numbers that a path, a table's path or a pattern with ``*`` names.

    A date is left out where other numbers are named with it: twice a rate is not twice as late.
    """
    named = dotted.paths_matching(pattern, model.without_trends.parameters())
    return [path for path in named if not is_date(path, model)] or named


def is_date(path: str, model: ModelConfig) -> bool:
    """Return whether a number is a time in the model's run."""
    number = model.parameters().get(path)
    return bool(number and number.is_date)


def unknown_path(path: str, model: ModelConfig) -> InputError:
    """Return the refusal of a path that names no number, with the nearest number or table."""
    if model.trends and path.startswith("trends."):
        return InputError(f"{path}: scenarios act on top of trends. Name the value that it moves.")
    numbers = model.without_trends.parameters()
    tables = dict.fromkeys(each.rpartition(".")[0] for each in numbers)
    return InputError(f"the model has no number '{path}'. {suggestion(path, [*numbers, *tables])}")


def read_amounts(
    operation: Operation, table: Mapping[str, Any], model: ModelConfig
) -> Iterator[tuple[str, Any]]:
    """Yield each path of a `set`, `multiply` or `divide` table with its amount, un-nested."""
    for path, amount in table.items():
        if not isinstance(amount, dict) or not amount or is_distribution(amount):
            yield path, amount
            continue
        leaves = list(read_amounts(operation, {f"{path}.{k}": v for k, v in amount.items()}, model))
        # Shares of an attribute must sum to 1, so a table that touches its "rest" goes in whole.
        is_shares = path.startswith("attributes.") and any(
            value == "rest" or not paths_matching(leaf, model) for leaf, value in leaves
        )
        if operation == "set" and (is_shares or path in model.parameters()):
            yield path, amount
        else:
            yield from leaves


def resolve(
    operation: Operation, path: str, amount: Any, model: ModelConfig
) -> list[tuple[str, Any, bool]]:
    """Return each value that a path names, its amount, and whether that is a plain number."""
    paths = paths_matching(path, model)
    is_number = isinstance(amount, int | float) and not isinstance(amount, bool)
    if is_number and not abs(amount) < 1e300:
        raise InputError(f"{path}: {quoted(amount)} is not a finite number.")
    if operation != "set":
        if not paths:
            raise unknown_path(path, model)
        if not is_number or amount < 0 or (operation == "divide" and amount == 0):
            least = "above zero" if operation == "divide" else "zero or more"
            raise InputError(f"{path}: give a number, {least}, not {quoted(amount)}.")
        return [(each, float(amount), True) for each in paths]
    if not paths:
        if model.trends and path.startswith("trends."):
            raise unknown_path(path, model)
        try:
            model.with_values({path: amount})
        except UnknownKey:
            raise unknown_path(path, model) from None
        except InputError as error:
            raise InputError(str(error).replace(f"{model.source}: ", "")) from None
    if not paths or isinstance(amount, bool | dict | list):
        return [(path, amount, False)]
    if is_number:
        return [(each, float(amount), True) for each in paths]
    return [(each, _in_unit(amount, model.parameter(each), model), True) for each in paths]


def _in_unit(written: str, number: Parameter, model: ModelConfig) -> float:
    """Convert a rate or a duration to the unit in which the model's number is written."""
    if not number.unit:
        raise InputError(f"{number.path}: give a number without quotes, not {quoted(written)}.")
    is_rate = number.unit.startswith("/")
    try:
        given = parse_quantity(written, is_rate=is_rate)
    except ValueError as error:
        raise InputError(f"{number.path}: {error}.") from None
    own = parse_quantity(f"1 {number.unit}", is_rate=is_rate)
    ratio = model.time.step.steps_in(given.period) / model.time.step.steps_in(own.period)
    return float(given.amount / ratio if is_rate else given.amount * ratio)
