"""Scenarios for a user's own simulator: which values they change, and how each branch is run.

Such a simulator cannot be stopped and copied. So each scenario is a whole run with changed values,
and all the scenarios of a draw share its seed.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ...messages import Problems, listed, quoted
from ...model.schema.paths import paths_matching
from ...targets import Target
from ..study.layers import flatten
from ..study.simulators import TiedSimulator
from ..study.study import Study
from .drawn import Drawn, check_range, read_drawn, settled, split_amounts
from .operations import SIGNS, Change, ChangesRead, Operation, is_distribution
from .outcomes import Reading
from .schema import ChangeTable, ScenariosFile, ScenarioTable

_PLAIN_KEYS = {*SIGNS, "label", "group", "include", "changes", "cost", "yearly_cost"}


@dataclass(frozen=True)
class OwnModel:
    """What scenarios know of a user's simulator.

    Attributes
    ----------
    values
        The names of the values that it receives.
    returned
        The names of the statistics that it returns, or None before it has been run.
    added
        The values that only scenarios give it, in `[base]` or `[inputs]`.
    """

    values: tuple[str, ...]
    targets: Sequence[Target] = ()
    returned: tuple[str, ...] | None = None
    added: tuple[str, ...] = ()

    @classmethod
    def of(cls, study: Study, returned: Iterable[str]) -> OwnModel:
        """Describe a study's simulator. It returns its targets at least."""
        names = tuple(returned) or tuple(target.name for target in study.targets)
        return cls(tuple(study.own_simulator().fixed), study.targets, names)

    def with_added(self, file: ScenariosFile) -> OwnModel:
        """Return the model with the new values that a scenarios file gives to every branch."""
        tables = [file.inputs, *(each.set for each in (file.base, *file.base.changes))]
        names = [name for table in tables for name in _flat(table)]
        new = tuple(name for name in names if not paths_matching(name, self.values))
        return replace(self, values=(*self.values, *new), added=new)

    def notes(self) -> Iterator[str]:
        """Yield what the user should confirm."""
        if self.added:
            yield (
                f"The simulator gets {listed(list(self.added))} in scenarios, but did not in the "
                "calibration. The base must still be the model that was fitted."
            )

    def matching(self, pattern: str) -> list[str]:
        """Return the values that a name, a table's name or a pattern with ``*`` stands for."""
        found = [pattern] if pattern in self.values else paths_matching(pattern, self.values)
        if not found:
            raise InputError(
                f"the simulator gets no value '{pattern}'. {suggestion(pattern, self.values)} "
                "To give it a new one, `set` that in [base] first."
            )
        return found

    def read_inputs(
        self, written: Mapping[str, Any], named: Mapping[str, Drawn], fitted: Collection[str]
    ) -> dict[str, Drawn]:
        """Return the distribution of each value that `[inputs]` names."""
        inputs: dict[str, Drawn] = {}
        for pattern, amount in _flat(written).items():
            if (drawn := read_drawn("set", pattern, amount, named)) is None:
                raise InputError(f"{pattern}: give a distribution, like {{ uniform = [0, 1] }}.")
            inputs |= dict.fromkeys(self.matching(pattern), drawn)
        for name in inputs.keys() & fitted:
            raise InputError(f"{name} is fitted, so the posterior gives its doubt. Remove it.")
        return inputs

    def read_changes(
        self, name: str, table: ScenarioTable, named: Mapping[str, Drawn]
    ) -> ChangesRead:
        """Return a scenario's own changes."""
        changes, words, problems = [], [], Problems()
        for index, part in enumerate([table, *table.changes]):
            place = f"changes.{index}: " if index else ""
            for key in _keys_for_the_built_in_model(part):
                problems.add(
                    f"{place}{key}: this needs the built-in model. Your own simulator gets changed "
                    "values for its whole run, so let it take a date or a group as a value too."
                )
            for operation, sign in SIGNS.items():
                for pattern, written in _flat(getattr(part, operation)).items():
                    with problems.at(place + operation):
                        amount = _read_amount(operation, pattern, written, named)
                        paths = self.matching(pattern)
                        changes += [Change(each, operation, amount, True, 0) for each in paths]
                        is_drawn = isinstance(amount, Drawn)
                        shown = f"({amount.prior.describe()})" if is_drawn else written
                        words.append(f"{listed(paths)} {sign} {shown}")
        problems.refuse()
        return ChangesRead(changes, words, [])


def _flat(table: Mapping[str, Any]) -> dict[str, Any]:
    return flatten(table, "values", is_distribution)


def _keys_for_the_built_in_model(table: ChangeTable) -> list[str]:
    given = table.model_dump(by_alias=True, exclude_defaults=True)
    return [key for key in given if key not in _PLAIN_KEYS]


def _read_amount(operation: Operation, name: str, written: Any, named: Mapping[str, Drawn]) -> Any:
    if (drawn := read_drawn(operation, name, written, named)) is not None:
        check_range(drawn.prior, -math.inf if operation == "set" else 0, math.inf, name)
        return drawn
    if not isinstance(written, int | float) or not abs(written) < 1e300:
        raise InputError(f"{name}: a simulator takes plain numbers, not {quoted(written)}.")
    if (operation != "set" and written < 0) or (operation == "divide" and written == 0):
        least = "above zero" if operation == "divide" else "zero or more"
        raise InputError(f"{name}: give a number, {least}, not {quoted(written)}.")
    return float(written)


@dataclass(frozen=True)
class RerunningSimulator:
    """A simulator that returns every reading of every branch, as ``BRANCH/POSITION``."""

    simulator: TiedSimulator
    branches: Mapping[str, Sequence[Change]]
    readings: Sequence[Reading]

    def load(self) -> None:
        """Do the simulator's own loading, before its time limit runs."""
        self.simulator.load()

    def __call__(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        """Run one draw, given as values by their names and as drawn amounts."""
        drawn, amounts = split_amounts(parameters)
        found = {}
        for branch, changes in self.branches.items():
            values = self.simulator.fixed | drawn
            for change in settled(changes, amounts):
                values[change.path] = _changed(values.get(change.path, 0), change)
            try:
                statistics = replace(self.simulator, fixed=values)({}, seed)
            except Exception as error:
                error.add_note(f"In the scenario {branch}.")
                raise
            for position, reading in enumerate(self.readings):
                found[f"{branch}/{position}"] = _read(statistics, reading)
        return found


def _changed(value: float, change: Change) -> float:
    """Return a changed value. One that was given as an integer stays one, if it is still whole."""
    aim = change.aim(value)
    is_whole = isinstance(value, int) and math.isclose(aim, round(aim), rel_tol=1e-12)
    return round(aim) if is_whole else aim


def _read(statistics: Mapping[str, float], reading: Reading) -> float:
    """Return a statistic or, if the reading has steps, a series' mean over those years.

    One that is absent or infinite is undefined in that run.
    """
    name, steps = reading
    names = [f"{name}@{year}" for year in range(steps[0], steps[-1])] if steps else [name]
    value = float(np.mean([statistics.get(each, math.nan) for each in names]))
    return value if math.isfinite(value) else math.nan
