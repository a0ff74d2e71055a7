"""A scenarios file, validated whole against a model."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...calibration.priors import parse_prior
from ...errors import InputError, suggestion
from ...messages import Problems, listed, quoted
from ...model.config import ModelConfig
from ...model.interventions.subgroup_values import refusal
from ...model.schema.model import SUBGROUP_VALUES
from ...model.simulation import check_changeable
from ...validation import validated
from . import cautions
from .changes import (
    SIGNS,
    Change,
    Operation,
    paths_matching,
    read_amounts,
    resolve,
    timeline,
    unknown_path,
)
from .drawn import TRIED_AT, Drawn, drawn_in, read_drawn, read_input, resolve_drawn, settled
from .economics import Economics, read_economics
from .extending import extended, watching
from .goals import Goal, read_goal
from .grids import MOST_SCENARIOS, expand, read_axis
from .interventions import Part, parts_of
from .outcomes import Outcomes, OutcomeSet, usual_statistics
from .own_model import OwnModel
from .own_outcomes import YEARLY, OwnOutcomes, own_window
from .place import Place
from .prices import Spending, read_spending
from .schema import BASE, OutcomeTable, ScenariosFile, ScenarioTable, SensitivityTable
from .window import Window, read_length

_NAME = re.compile(r"[A-Za-z0-9][\w.+-]{0,79}", re.ASCII)
_MOST_IN_HEADLINE = 6
#: What begins a message about a process that the user did not name.
_OF_MACHINERY = re.compile(rf"^({SUBGROUP_VALUES}|action \d+ of [^.]+)\.", re.MULTILINE)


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


@dataclass(frozen=True)
class Plan:
    """What to simulate and what to read. `scenarios` begins with base. `inputs` are by path."""

    model: ModelConfig | OwnModel
    window: Window
    read_at: int
    draws: int
    scenarios: dict[str, Scenario]
    outcomes: OutcomeSet
    headline: list[str]
    sensitivity: SensitivityTable
    place: Place | OwnOutcomes
    goals: dict[str, Goal]
    inputs: dict[str, Drawn]
    economics: Economics | None
    fitted: Collection[str]
    doubts: list[str]  # About the processes that its scenarios add.

    def changes(self, name: str) -> tuple[Change, ...]:
        """Return every change that holds in a scenario."""
        own = self.scenarios[name].changes
        return own if name == BASE else self.scenarios[BASE].changes + own

    def drawn(self, *names: str) -> list[Drawn]:
        """Return the distributions that bear on these scenarios: the inputs, and their amounts."""
        amounts = drawn_in(change for name in names for change in self.changes(name))
        return list(dict.fromkeys([*self.inputs.values(), *amounts]))

    def paths(self, pattern: str) -> list[str]:
        """Return the numbers that a path, a table or a pattern names, or raise an InputError."""
        if isinstance(self.model, OwnModel):
            return self.model.matching(pattern)
        if not (found := paths_matching(pattern, self.model)):
            raise unknown_path(pattern, self.model)
        return found

    def notes(self, names: Iterable[str]) -> Iterator[str]:
        """Yield where these scenarios, or their valuation, may not do what they seem to."""
        places: dict[str, list[str]] = defaultdict(list)
        for name in names:
            scenario, notes = self.scenarios[name], list(self.scenarios[name].notes)
            if isinstance(self.model, ModelConfig):
                free = {*self.fitted, *self.inputs}
                notes += cautions.of_changes(scenario.changes, self.changes(BASE), self.model, free)
            for note in notes:
                places[note].append(name)
        yield from (f"In {listed(names)}: {note}" for note, names in places.items())
        yield from self.doubts
        yield from self.model.notes() if isinstance(self.model, OwnModel) else ()
        yield from self.economics.notes() if self.economics else ()


def read_window(file: ScenariosFile, model: ModelConfig | OwnModel, years: float | None) -> Window:
    """Return the stretch that scenarios cover, after a calibration that runs for `years`."""
    if isinstance(model, OwnModel):
        return own_window(file.start, file.horizon, model)
    return Window.read(file.start, file.horizon, model, years or model.years)


def read_plan(
    written: Mapping[str, Any],
    model: ModelConfig | OwnModel,
    years: float | None,
    source: str,
    fitted: Collection[str] = (),
) -> Plan:
    """Validate a scenarios file for a model whose calibration runs for `years` and sets `fitted`.

    Raises
    ------
    InputError
        With every problem found, each with its place and fix.
    """
    file = validated(ScenariosFile, written, f"{source}: ")
    problems = Problems()
    with problems.at(source):
        window = read_window(file, model, years)
        read_at, read_over = _read_times(file, model, window)
    problems.refuse()

    place: Place | OwnOutcomes
    outcomes: OutcomeSet
    if isinstance(model, OwnModel):
        model = model.with_added(file)
    amounts, inputs = _read_distributions(file, model, fitted, source, problems)
    tables, doubts = _expand_scenarios(file, source, problems), list[str]()
    if isinstance(model, OwnModel):
        outcomes = place = OwnOutcomes(model, window)
        usual = _add_own_outcomes(file, place, source, problems)
    else:
        parts = {_place(name): parts_of(name, x, amounts, window) for name, x in tables.items()}
        model, known = extended(model, file, parts, window, source), model.warnings
        doubts = [each for each in model.warnings if each not in known]
        place, usual = _model_outcomes(file, model, window, read_at, read_over, source, problems)
        outcomes = place.outcomes
    goals = _read_goals(file, place, source, problems)
    scenarios = _read_scenarios(tables, model, window, amounts, source, problems)
    economics = _read_economics(file, place, outcomes, scenarios, amounts, source, problems)
    for name in file.headline if not problems.messages else ():
        with problems.at(f"{source}: headline"):
            outcomes[name]
    plan = Plan(
        model=model if isinstance(model, OwnModel) else watching(model, outcomes.readings, window),
        window=window,
        read_at=read_at,
        draws=file.draws,
        scenarios=scenarios,
        outcomes=outcomes,
        headline=file.headline or usual,
        sensitivity=file.sensitivity,
        place=place,
        goals=goals,
        inputs=inputs,
        economics=economics,
        fitted=fitted,
        doubts=doubts,
    )
    sound: set[str] = set()
    for name in plan.scenarios if BASE in plan.scenarios else ():
        known_problems = len(problems.messages)
        with problems.at_each_line(f"{source}: {_place(name)}"):
            check_changes(plan.changes(name), model, window, sound)
        if name == BASE and len(problems.messages) > known_problems:
            break  # Every scenario would repeat the fault.
    problems.refuse()
    _check_sensitivity(plan, f"{source}: sensitivity", problems)
    problems.refuse()
    return plan


def check_own_changes(
    written: Mapping[str, Any], model: OwnModel, source: str, fitted: Collection[str]
) -> None:
    """Validate as much of a scenarios file as can be before a user's simulator has been run."""
    file, problems = validated(ScenariosFile, written, f"{source}: "), Problems()
    model = model.with_added(file)
    amounts, _ = _read_distributions(file, model, fitted, source, problems)
    tables = _expand_scenarios(file, source, problems)
    _read_scenarios(tables, model, Window(0, 1, YEARLY, 0), amounts, source, problems)
    problems.refuse()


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


def _place(name: str) -> str:
    return BASE if name == BASE else f"scenarios.{name}"


def _read_times(
    file: ScenariosFile, model: ModelConfig | OwnModel, window: Window
) -> tuple[int, int]:
    """Return the step at which outcomes are read, and over how many steps."""
    if isinstance(model, OwnModel):
        for key in sorted(
            file.model_fields_set & {"read_at", "read_over", "real_population", "groups"}
        ):
            raise InputError(f"{key}: this needs the built-in model. Remove it.")
        return window.end, 1
    read_at = window.end if file.read_at is None else window.date(file.read_at, "read_at")
    return read_at, read_length(file.read_over, window.step, "read_over")


def _model_outcomes(
    file: ScenariosFile,
    model: ModelConfig,
    window: Window,
    read_at: int,
    read_over: int,
    source: str,
    problems: Problems,
) -> tuple[Place, list[str]]:
    """Return the built-in model's place with its outcomes, and the usual headline."""
    outcomes, sizes = Outcomes(model, window), {}
    with problems.at(source):
        sizes = _real_populations(file.real_population, outcomes)
        outcomes.add_effects(sizes)
    for entry in usual_statistics(model) if file.outcomes is None else file.outcomes:
        with problems.at(f"{source}: outcomes"):
            _add_outcome(entry, outcomes, read_at, read_over)
    usual = [f"{stem}_averted" for stem, part in outcomes.infections() if not part]
    usual = usual or list(outcomes.by_name)
    place = Place(outcomes, sizes.get("hiv"))
    with problems.at(f"{source}: outcomes"):
        place.add_counts()
    return place, usual


def _add_own_outcomes(
    file: ScenariosFile, outcomes: OwnOutcomes, source: str, problems: Problems
) -> list[str]:
    """Add the statistics of a user's simulator, and return the usual headline."""
    for entry in file.outcomes or outcomes.usual():
        with problems.at(f"{source}: outcomes"):
            outcomes.add_entry(_outcome_table(entry))
    return outcomes.differences[:_MOST_IN_HEADLINE]


def _outcome_table(entry: Any) -> OutcomeTable:
    return validated(OutcomeTable, entry if isinstance(entry, dict) else {"statistic": entry}, "")


def _real_populations(written: Any, outcomes: Outcomes) -> dict[str, float]:
    stems = list(dict.fromkeys(stem for stem, _ in outcomes.infections()))
    if written is None:
        return {}
    sizes = written if isinstance(written, dict) else dict.fromkeys(stems, written)
    for stem, size in sizes.items():
        if stem not in stems:
            raise InputError(f"real_population.{stem}: unknown key. {suggestion(stem, stems)}")
        if isinstance(size, bool) or not isinstance(size, int | float) or not 0 < size < 1e11:
            raise InputError(f"real_population: give a number of men, not {quoted(size)}.")
    return sizes


def _add_outcome(entry: Any, outcomes: Outcomes, last: int, length: int) -> None:
    table = _outcome_table(entry)
    if table.unit:
        raise InputError(f"{table.statistic}: unit is for a simulator of your own. Remove it.")
    if table.statistic in outcomes.by_name and isinstance(entry, str):
        return  # Such as hiv_averted, which is always given.
    if table.at is not None:
        last = outcomes.window.date(table.at, f"{table.statistic}: at")
    if table.over is not None:
        length = read_length(table.over, outcomes.window.step, f"{table.statistic}: over")
    outcomes.add_statistic(
        table.name or table.statistic, table.statistic, last, length, table.label
    )


def _read_economics(
    file: ScenariosFile,
    place: Place | OwnOutcomes,
    outcomes: OutcomeSet,
    scenarios: Mapping[str, Scenario],
    amounts: Mapping[str, Drawn],
    source: str,
    problems: Problems,
) -> Economics | None:
    """Return how scenarios are valued, if they are, and add that to the outcomes."""
    of_base = scenarios[BASE].spending if BASE in scenarios else ()
    spending = {name: (*of_base, *each.spending) for name, each in scenarios.items()}
    with problems.at_each_line(source):
        valued = read_economics(file.costs, file.qalys, place, spending | {BASE: of_base}, amounts)
        for name, outcome in valued.outcomes() if valued else ():
            outcomes.add(name, outcome)
        return valued
    return None


def _read_goals(
    file: ScenariosFile, place: Place | OwnOutcomes, source: str, problems: Problems
) -> dict[str, Goal]:
    """Return the goals that are sound."""
    goals = {}
    for name, table in file.goals.items():
        with problems.at(f"{source}: goals.{name}"):
            _check_name(name, [])
            goals[name] = read_goal(table, place)
    return goals


def _read_distributions(
    file: ScenariosFile,
    model: ModelConfig | OwnModel,
    fitted: Collection[str],
    source: str,
    problems: Problems,
) -> tuple[dict[str, Drawn], dict[str, Drawn]]:
    """Return `[amounts]` by name and `[inputs]` by path."""
    amounts: dict[str, Drawn] = {}
    for name, written in file.amounts.items():
        with problems.at(source):
            if not name.isidentifier() or name == "draw":
                raise InputError(f"amounts: name {quoted(name)} with a word of your own, like cut.")
            amounts[name] = Drawn(name, parse_prior(written, f"amounts.{name}"))
    if len(amounts) < len(file.amounts):
        problems.refuse()
    inputs: dict[str, Drawn] = {}
    if isinstance(model, OwnModel):
        with problems.at(f"{source}: inputs"):
            inputs = model.read_inputs(file.inputs, amounts, fitted)
        return amounts, inputs
    for path, written in read_amounts("multiply", file.inputs, model):
        with problems.at(f"{source}: inputs"):
            inputs |= read_input(path, written, amounts, model, fitted)
    return amounts, inputs


def _expand_scenarios(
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
                _check_name(name, declared)
                for other in table.include:
                    if other not in earlier[1:]:
                        hint = suggestion(other, earlier[1:])
                        raise InputError(f"include: no scenario above is named '{other}'. {hint}")
                tables[name] = table
    return tables


def _read_scenarios(
    tables: Mapping[str, ScenarioTable],
    model: ModelConfig | OwnModel,
    window: Window,
    amounts: Mapping[str, Drawn],
    source: str,
    problems: Problems,
) -> dict[str, Scenario]:
    """Return the scenarios that are sound, and record what is wrong with the others."""
    scenarios: dict[str, Scenario] = {}
    for name, table in tables.items():
        included = [scenarios[other] for other in table.include if other in scenarios]
        with problems.at_each_line(f"{source}: {_place(name)}"):
            scenarios[name] = _read_scenario(name, table, included, model, window, amounts)
    return scenarios


def _check_name(name: str, declared: list[str]) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"the name {quoted(name)} must be up to 80 letters, digits and _ . + -")
    if declared.count(name) > 1:
        advice = "Head its table [base]." if name == BASE else "Rename one."
        raise InputError(f"there is already a scenario named '{name}'. {advice}")
    if len(declared) > MOST_SCENARIOS + 1:
        raise InputError(f"a file may have {MOST_SCENARIOS:,} scenarios at most. Split it.")


def _read_scenario(
    name: str,
    table: ScenarioTable,
    included: list[Scenario],
    model: ModelConfig | OwnModel,
    window: Window,
    amounts: Mapping[str, Drawn],
) -> Scenario:
    notes: list[str] = []
    if isinstance(model, OwnModel):
        changes, words = model.read_changes(table, amounts)
    else:
        changes, words = _read_changes(parts_of(name, table, amounts, window), model, notes)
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


def _read_changes(
    parts: list[Part], model: ModelConfig, notes: list[str]
) -> tuple[list[Change], list[str]]:
    """Return a scenario's own changes to the built-in model, and the same in words."""
    changes: list[Change] = []
    words: list[str] = []
    problems = Problems()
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
    problems.refuse()
    return changes, words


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


def _check_sensitivity(plan: Plan, place: str, problems: Problems) -> None:
    settings = plan.sensitivity
    if settings.scenario not in plan.scenarios:
        hint = suggestion(settings.scenario, plan.scenarios)
        problems.add(f"{place}.scenario: there is no scenario '{settings.scenario}'. {hint}")
    if settings.outcome is not None:
        with problems.at(f"{place}.outcome"):
            plan.outcomes[settings.outcome]
    for pattern in settings.parameters:
        with problems.at(f"{place}.parameters"):
            plan.paths(pattern)
