"""A scenarios file, validated whole against a model."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...errors import suggestion
from ...messages import Problems, listed
from ...model.config import ModelConfig
from ...validation import validated
from . import cautions
from .changes import paths_matching, read_amounts, unknown_path
from .chosen_outcomes import add_own_outcomes, model_outcomes, reading_times
from .declared import (
    Scenario,
    check_name,
    expand_scenarios,
    named_amounts,
    place_in_file,
    read_scenarios,
)
from .drawn import Drawn, drawn_in
from .drawn_values import read_input
from .economics import Economics, read_economics
from .extending import extended, started_by, watching
from .goals import Goal, read_goal
from .interventions import parts_of
from .model_changes import check_changes, read_changes
from .operations import Change
from .outcomes import OutcomeSet
from .own_model import OwnModel
from .own_outcomes import OwnOutcomes, own_window
from .place import Place
from .schema import BASE, ScenariosFile, SensitivityTable
from .window import Window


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
                notes += cautions.of_spending(scenario.changes, scenario.spending, self.window)
                if self.economics and name != BASE:
                    notes += self.economics.unpriced(
                        started_by(scenario.changes), scenario.spending
                    )
            for note in dict.fromkeys(notes):
                places[note].append(name)
        yield from (f"In {listed(names)}: {note}" for note, names in places.items())
        yield from self.doubts
        yield from (
            self.model.notes()
            if isinstance(self.model, OwnModel)
            else cautions.of_groups(self.model)
        )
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
        read_at, read_over = reading_times(file, model, window)
    problems.refuse()

    place: Place | OwnOutcomes
    outcomes: OutcomeSet
    if isinstance(model, OwnModel):
        model = model.with_added(file)
    amounts = named_amounts(file, source, problems)
    inputs = _read_inputs(file, model, amounts, fitted, f"{source}: inputs", problems)
    tables, doubts = expand_scenarios(file, source, problems), list[str]()
    if isinstance(model, OwnModel):
        outcomes = place = OwnOutcomes(model, window)
        usual = add_own_outcomes(file, place, source, problems)
        read = partial(model.read_changes, named=amounts)
    else:
        parts = {
            place_in_file(name): parts_of(name, x, amounts, window) for name, x in tables.items()
        }
        model, known = extended(model, file, parts, window, source), model.warnings
        doubts = [each for each in model.warnings if each not in known]
        place, usual = model_outcomes(file, model, window, read_at, read_over, source, problems)
        outcomes = place.outcomes
        read = partial(read_changes, model=model, window=window, amounts=amounts)
    goals = _read_goals(file, place, source, problems)
    scenarios = read_scenarios(tables, read, window, amounts, source, problems)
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
        with problems.at_each_line(f"{source}: {place_in_file(name)}"):
            check_changes(plan.changes(name), model, window, sound)
        if name == BASE and len(problems.messages) > known_problems:
            break  # Every scenario would repeat the fault.
    problems.refuse()
    _check_sensitivity(plan, f"{source}: sensitivity", problems)
    problems.refuse()
    return plan


def _read_inputs(
    file: ScenariosFile,
    model: ModelConfig | OwnModel,
    amounts: Mapping[str, Drawn],
    fitted: Collection[str],
    place: str,
    problems: Problems,
) -> dict[str, Drawn]:
    """Return `[inputs]` by path."""
    inputs: dict[str, Drawn] = {}
    if isinstance(model, OwnModel):
        with problems.at(place):
            inputs = model.read_inputs(file.inputs, amounts, fitted)
        return inputs
    for path, written in read_amounts("multiply", file.inputs, model):
        with problems.at(place):
            inputs |= read_input(path, written, amounts, model, fitted)
    return inputs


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
            check_name(name, [])
            goals[name] = read_goal(table, place)
    return goals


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
