"""Notes on changes that are valid, but that will not do what they seem to say."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from ...messages import listed
from ...model.config import ModelConfig
from ...model.measures.selection import parse_selection
from ...model.schema import paths as dotted
from ...model.schema.units import DAYS_PER_YEAR, parse_quantity
from ...model.timeline import trended_paths
from .changes import is_date, paths_matching
from .interventions import Part
from .operations import Change
from .prices import Spending
from .schema import ScenarioTable
from .window import Window

#: The words of a selection that care, testing or a programme can change, besides ``on_...``.
_MOVED = (
    *("in_care", "out_of_care", "suppressed", "diagnosed", "undiagnosed_hiv", "hiv_positive"),
    *("acute_hiv", "aids", "recent_sti", "months_since_sti", "reached"),
)


def of_pattern(pattern: str, model: ModelConfig) -> Iterator[str]:
    """Say so if a table or a pattern names unlike numbers, or holds dates, which it leaves."""
    numbers, changed = model.without_trends.parameters(), paths_matching(pattern, model)
    if dates := [each for each in dotted.paths_matching(pattern, numbers) if each not in changed]:
        yield f"'{pattern}' leaves {listed(dates)} alone, as a date changes only by its own name."
    keys = list(dict.fromkeys(_key(each, model) for each in changed))
    pairs = {tuple(key.split(".")[:2]) for key in keys}
    units = {(bool(numbers[each].unit), "/" in numbers[each].unit) for each in changed}
    if len(pairs) > len({process for process, *_ in pairs}) or len(units) > 1:
        yield (
            f"'{pattern}' changes all of {listed(keys, 12)}. If that is not meant, name only the "
            "ones that should change."
        )


def of_parts(table: ScenarioTable, parts: Sequence[Part]) -> Iterator[str]:
    """Say where a scenario's times or men do not reach its `include` or its `changes`."""
    acts = any(x.table.has_values or x.table.action or x.table.add for x in parts)
    keys = {"who": table.who, "share": None if table.action else table.share}
    keys |= {} if acts else {"from": table.begins, "for": table.lasts, "ramp": table.ramp}
    if table.include and (idle := [f"`{key}`" for key, x in keys.items() if x is not None]):
        yield (
            f"{' and '.join(idle)} will not apply to {listed(table.include)}. An included scenario "
            "keeps its own times and its own men. To give it others, write its changes here."
        )
    for part in parts[1:] if table.who is not None else ():
        own = str(part.table.who)
        if not (_narrows(own, "reached") or _narrows(own, str(table.who))):
            yield (
                f'{part.place}who = "{part.table.who}" replaces the scenario\'s "{table.who}". '
                "For the men who meet both, write both there, joined by `and`."
            )


def _narrows(own: str, usual: str) -> bool:
    """Return whether a selection repeats another, as ``black and on_art`` does ``black``."""
    return re.search(rf"(?<!\w){re.escape(usual)}(?!\w)", own, re.IGNORECASE) is not None


def of_bare_number(path: str, amount: Any, unit: str) -> Iterator[str]:
    """Say in which unit a number without one is read, unless that is the year."""
    if isinstance(amount, int | float) and amount and unit and "year" not in unit:
        yield (
            f"{path} = {amount:g} is read as {amount:g} {unit}, the unit that it has in the model. "
            f'To be sure, write the unit too, like "{amount:g} {unit}".'
        )


def of_spending(
    changes: Sequence[Change], spending: Sequence[Spending], window: Window
) -> Iterator[str]:
    """Say so if a scenario's yearly cost is paid before its changes begin, or after they end."""
    if not changes:
        return
    begins = min(each.begins for each in changes)
    ends = max(min(each.ends or window.end, window.end) for each in changes)
    for each in spending:
        if each.ends is not None and (each.begins < begins or each.ends > ends):
            paid, lasts = (
                " to ".join(f"{round(window.calendar(step), 1):g}" for step in span)
                for span in ((each.begins, each.ends), (begins, ends))
            )
            yield (
                f"yearly_cost is paid from {paid}, but the changes hold from {lasts}. The cost "
                "follows the `from` and `for` of the scenario in which it is written."
            )


def of_groups(model: ModelConfig) -> Iterator[str]:
    """Say where a group's infections averted are not the effect that a reader would expect."""
    for group, text in model.subgroups.items():
        words = parse_selection(text, model).words
        if moved := sorted(x for x in words if x in _MOVED or x.startswith("on_")):
            yield (
                f"The group {group} is defined by {listed(moved)}, so a scenario can change who is "
                f"in it. An outcome such as hiv_averted.{group} counts the infections that men "
                "acquire while they are in the group, and not those that they pass on. To see the "
                "effect on a community, define a group by race or age alone."
            )


def of_changes(
    changes: Sequence[Change], earlier: Sequence[Change], model: ModelConfig, free: Collection[str]
) -> Iterator[str]:
    """Yield notes on a scenario's `changes`, which follow `earlier` ones.

    The values at the paths in `free` differ from draw to draw.
    """
    everything = [*earlier, *changes]
    for change in changes:
        if change.is_number and is_date(change.path, model):
            yield _moved_date(change, model)
        if change.begins and (note := _entrants_only(change.path, everything, model)):
            yield note
    numbers = model.without_trends.parameters()
    setting = (trend for trend in model.trends.values() if trend.set)
    given = {*free, *(path for trend in setting for path in trended_paths(trend, numbers))}
    given |= {change.path for change in everything if change.operation == "set"}
    alike = defaultdict(list)  # Scaling several numbers of a process alike does what it says.
    for change in changes:
        if change.operation != "set" and change.amount not in (0, 1):
            alike[change.path.partition(".")[0], change.amount].append(change.path)
    for paths in alike.values():
        if not any(path in given or path not in numbers or numbers[path].value for path in paths):
            for key in dict.fromkeys(_key(path, model) for path in paths):
                yield f"{key} is 0, so a factor leaves it as it is. To raise it, use `set`."


def _moved_date(change: Change, model: ModelConfig) -> str:
    number = model.parameter(change.path)
    note = (
        f"{change.path} is a date, counted from the model's first step and not from the start of "
        "the scenario."
    )
    if not isinstance(change.amount, float):
        return note
    years = parse_quantity(f"1 {number.unit}", is_rate=False).days / DAYS_PER_YEAR
    old, new = (model.first_year + x * years for x in (number.value, change.aim(number.value)))
    now = model.first_year + change.begins / model.steps_per_year
    pause = " What had already begun stops until then." * (old < now < new)
    return f"{note} It moves from the year {round(old, 1):g} to {round(new, 1):g}.{pause}"


def _entrants_only(path: str, changes: Sequence[Change], model: ModelConfig) -> str:
    """Say so if a value acts only when a man enters, and no change has men draw it again."""
    table, _, rest = path.partition(".")
    note = (
        "acts when a man enters the population, so the change reaches only the men who enter "
        "afterwards, and not those who are already there."
    )
    if table != "attributes":
        patterns = model.classes[table].at_entry if table in model.classes else ()
        is_drawn = any(fnmatchcase(rest, each) for each in patterns)
        return f"{_key(path, model)} {note}" if is_drawn else ""
    attribute = rest.partition(".")[0]
    switched_on = {change.path for change in changes if change.amount is True}
    for name, section in model.sections.items():
        is_on = getattr(section, "everyone", False) or f"{name}.everyone" in switched_on
        if is_on and attribute in getattr(section, "attributes", ()):
            return ""
    levels = set(model.attributes[attribute].levels) if attribute in model.attributes else set()
    tables = [
        _key(each, model)
        for each in model.without_trends.parameters()
        if not each.startswith("attributes.") and levels & set(each.split("."))
    ]
    advice = f" To reach everyone, change what depends on it: {listed(tables)}." if tables else ""
    return f"attributes.{attribute} {note}{advice}"


def _key(path: str, model: ModelConfig) -> str:
    """Return a number's path without the levels of attributes, which name cells of one table."""
    levels = {level for each in model.attributes.values() for level in each.levels}
    process, *parts = path.split(".")
    while len(parts) > 1 and parts[-1] in levels:
        parts.pop()
    return ".".join([process, *parts])
