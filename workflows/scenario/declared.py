"""The scenarios and distributions that a file declares, whichever simulator they are for.

It does not import the built-in model, which a study of a user's own simulator never loads.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...calibration.priors import parse_prior
from ...errors import InputError, suggestion
from ...messages import Problems, quoted
from ...validation import validated
from .drawn import Drawn
from .grids import MOST_SCENARIOS, expand, read_axis
from .operations import Change, ChangesRead
from .own_model import OwnModel
from .own_outcomes import YEARLY
from .prices import Spending, read_spending
from .schema import BASE, ScenariosFile, ScenarioTable
from .window import Window

_NAME = re.compile(r"[A-Za-z0-9][\w.+-]{0,79}", re.ASCII)


@dataclass(frozen=True)
class Scenario:
    """A scenario's own changes, which follow those of base, and the same in words.

    `spending` is what its programmes cost. `notes` say where it may not do what it seems to.
    """

    label: str
    group: str
    changes: tuple[Change, ...]
    words: tuple[str, ...]
    spending: tuple[Spending, ...] = ()
    notes: tuple[str, ...] = ()


def check_own_changes(
    written: Mapping[str, Any], model: OwnModel, source: str, fitted: Collection[str]
) -> None:
    """Validate as much of a scenarios file as can be before a user's simulator has been run."""
    file, problems = validated(ScenariosFile, written, f"{source}: "), Problems()
    model = model.with_added(file)
    amounts = named_amounts(file, source, problems)
    with problems.at(f"{source}: inputs"):
        model.read_inputs(file.inputs, amounts, fitted)
    tables = expand_scenarios(file, source, problems)
    read = partial(model.read_changes, named=amounts)
    read_scenarios(tables, read, Window(0, 1, YEARLY, 0), amounts, source, problems)
    problems.refuse()


def place_in_file(name: str) -> str:
    """Return the heading of a scenario's table."""
    return BASE if name == BASE else f"scenarios.{name}"


def check_name(name: str, declared: list[str]) -> None:
    """Refuse a name that is malformed, that is taken, or that is one too many."""
    if not _NAME.fullmatch(name):
        raise InputError(f"the name {quoted(name)} must be up to 80 letters, digits and _ . + -")
    if declared.count(name) > 1:
        advice = "Head its table [base]." if name == BASE else "Rename one."
        raise InputError(f"there is already a scenario named '{name}'. {advice}")
    if len(declared) > MOST_SCENARIOS + 1:
        raise InputError(f"a file may have {MOST_SCENARIOS:,} scenarios at most. Split it.")


def named_amounts(file: ScenariosFile, source: str, problems: Problems) -> dict[str, Drawn]:
    """Return `[amounts]` by name."""
    amounts: dict[str, Drawn] = {}
    for name, written in file.amounts.items():
        with problems.at(source):
            if not name.isidentifier() or name == "draw":
                raise InputError(f"amounts: name {quoted(name)} with a word of your own, like cut.")
            amounts[name] = Drawn(name, parse_prior(written, f"amounts.{name}"))
    if len(amounts) < len(file.amounts):
        problems.refuse()
    return amounts


def expand_scenarios(
    file: ScenariosFile, source: str, problems: Problems
) -> dict[str, ScenarioTable]:
    """Return each scenario's table, with base first and the grids filled in."""
    axes = {}
    for axis, levels in file.grid.items():
        with problems.at(f"{source}: grid.{axis}"):
            axes[axis] = read_axis(levels)
    if len(axes) < len(file.grid):
        problems.refuse()
    tables: dict[str, ScenarioTable] = {}
    declared: list[str] = []
    for position, (pattern, template) in enumerate([(BASE, file.base), *file.scenarios.items()]):
        with problems.at(f"{source}: {'scenarios.' if position else ''}{pattern}"):
            expanded = expand(pattern, template, axes)
            earlier = list(declared)
            declared += [name for name, _ in expanded]
            for name, table in expanded:
                check_name(name, declared)
                for other in table.include:
                    if other not in earlier[1:]:
                        hint = suggestion(other, earlier[1:])
                        raise InputError(f"include: no scenario above is named '{other}'. {hint}")
                tables[name] = table
    return tables


def read_scenarios(
    tables: Mapping[str, ScenarioTable],
    read_changes: Callable[[str, ScenarioTable], ChangesRead],
    window: Window,
    amounts: Mapping[str, Drawn],
    source: str,
    problems: Problems,
) -> dict[str, Scenario]:
    """Return the scenarios that are sound, and record what is wrong with the others."""
    scenarios: dict[str, Scenario] = {}
    for name, table in tables.items():
        included = [scenarios[other] for other in table.include if other in scenarios]
        with problems.at_each_line(f"{source}: {place_in_file(name)}"):
            own = read_changes(name, table)
            scenarios[name] = _read_scenario(name, table, own, included, window, amounts)
    return scenarios


def _read_scenario(
    name: str,
    table: ScenarioTable,
    read: ChangesRead,
    included: list[Scenario],
    window: Window,
    amounts: Mapping[str, Drawn],
) -> Scenario:
    changes, words, notes = read
    spending = read_spending(table, window, amounts)
    words += [each.describe(window) for each in spending]

    def with_included(field: str, own: list[Any]) -> tuple[Any, ...]:
        # What is included by two routes is the same object, and applies once.
        earlier = {id(each): each for other in included for each in getattr(other, field)}
        return (*earlier.values(), *own)

    return Scenario(
        label=table.label or ("Base" if name == BASE else name),
        group=table.group,
        changes=with_included("changes", changes),
        words=with_included("words", words),
        spending=with_included("spending", spending),
        notes=with_included("notes", notes),
    )
