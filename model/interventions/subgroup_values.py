"""Values of the model that differ for a subgroup of men."""

import math
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from ..measures.selection import Search
from ..process import Process
from ..registry import is_own
from ..runtime.compiling import Array, Step
from ..schema.attributes import (
    MOST_ATTRIBUTES,
    MOST_TABLE_ATTRIBUTES,
    MOST_TABLE_CELLS,
    Attribute,
    Table,
)
from ..schema.model import Model
from ..schema.parameters import Probability, Section, walk
from ..schema.units import parse_quantity

Groups = tuple[str, ...]


class Group(Section):
    who: str
    share: list[Probability]  # Their product is the share of those men who are in the group.


class Changed(Section):
    """One number of the model, in its written unit, for each combination of some groups.

    A combination has a bit for each group. `values` begins with that of the first group alone.
    """

    path: str
    groups: list[str]
    values: list[float]


class SubgroupValues(Process):
    """Gives a changed table one more attribute: the combination of its groups that a man is in.

    His level of it is worked out just before the table's process acts. A table is left as it was
    until one of its groups has had a member, so a change for nobody leaves every draw alone.
    """

    class Parameters(Section):
        groups: dict[str, Group]
        changed: list[Changed] = []

    state = {"is_reached": bool}
    counts = ("reached",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params = config.sections[name]
        tables = _by_table(params.changed, config)
        for path, changes in tables.items():
            table, groups = _table_at(path, config)[0], _groups_of(changes)
            is_large = table.values.size << len(groups) > MOST_TABLE_CELLS or len(groups) > 8
            if is_large or len(table.attributes) == MOST_TABLE_ATTRIBUTES:
                yield f"{path} cannot differ by its attributes and by so many subgroups too."
            numbers = {each.path: each for each in walk(table, path)}
            for changed in changes:
                number = numbers[changed.path]
                if not number.lower <= min(changed.values) <= max(changed.values) <= number.upper:
                    span = f"from {number.lower:g} to {number.upper:g} {number.unit}".strip()
                    yield f"{changed.path}: for a subgroup too it must be {span}."
        if len({*map(_groups_of, tables.values())}) + len(config.attributes) > MOST_ATTRIBUTES:
            yield "who: too many values differ for different subgroups at once. Use fewer."

    def connect(self) -> None:
        super().connect()
        groups, tables = self.parameters.groups, self._tables()
        in_use = {key for changes in tables.values() for key in _groups_of(changes)}
        self._searches = {
            key: Search(self.sim, f"{self.name}.{key}", groups[key].who) for key in sorted(in_use)
        }
        self._axes = self._attributes()

    def adapted(self, name: str, section: Any) -> Any:
        """Return a process's parameters, with the attribute added to each table that needs it."""
        config, axes = self.sim.config, self._attributes()
        for path, changes in self._tables().items():
            owner, *keys = path.split(".")
            groups = _groups_of(changes)
            if owner == name and any(self._has_had_members(key)[0] for key in groups):
                section = _replaced(section, keys, _widened(path, changes, axes[groups], config))
        return section

    def action_of(self, process: Process) -> Step:
        """Return a process's step, which first places the men if any of its tables needs that."""
        own = (changes for path, changes in self._tables().items() if _owner(path) == process.name)
        combinations, action = {*map(_groups_of, own)}, process.action()
        if not combinations:
            return action

        def place_and_act() -> None:
            for groups in combinations:
                self._place(groups)
            action()

        return place_and_act

    def revise(self) -> None:
        self._admit_groups()
        self._revise_owners([*self.sim.previous.sections[self.name].changed])

    def step(self) -> None:
        if self._admit_groups():
            self._revise_owners([])

    def _tables(self) -> dict[str, list[Changed]]:
        return _by_table(self.sim.config.sections[self.name].changed, self.sim.config)

    def _attributes(self) -> dict[Groups, Attribute]:
        """Give each combination of groups a place among a man's levels that no attribute has."""
        combinations = dict.fromkeys(map(_groups_of, self._tables().values()))
        return {
            groups: Attribute("subgroups", index, tuple(map(str, range(1 << len(groups)))))
            for index, groups in enumerate(combinations, len(self.sim.config.attributes))
        }

    def _has_had_members(self, key: str) -> Array:
        return self.sim.store.array(f"{self.name}.{key}.has_had_members", bool, (1,))

    def _members(self, key: str) -> Array:
        group, men = self.parameters.groups[key], self._searches[key].men()
        if (share := math.prod(group.share)) < 1:
            men = men[self.lifetime_draw(men, group.who) < share]
        new = men[~self.columns["is_reached"][men]]
        self.columns["is_reached"][new] = True
        self.count("reached", new)
        return men

    def _admit_groups(self) -> bool:
        """Widen the tables of the groups that have their first members, and say if any has."""
        waiting = (key for key in self._searches if not self._has_had_members(key)[0])
        admitted = [key for key in waiting if len(self._members(key)) or self._was_met(key)]
        for key in admitted:
            self._has_had_members(key)[0] = True
        if admitted:
            self.sim.connect()
        return bool(admitted)

    def _was_met(self, key: str) -> bool:
        """Return whether the group had a member in the course of the last step."""
        index = [(groups, each.index) for groups, each in self._axes.items() if key in groups]
        levels = self.sim.world.men["level"]
        return any((levels[:, at] >> groups.index(key) & 1).any() for groups, at in index)

    def _revise_owners(self, former: list[Changed]) -> None:
        owners = {_owner(each.path) for each in [*former, *self.parameters.changed]}
        for process in self.sim.running():
            if process.name in owners:
                process.revise()

    def _place(self, groups: Groups) -> None:
        levels = np.zeros(self.sim.store.slots, np.uint8)
        for bit, key in enumerate(groups):
            levels[self._members(key)] |= 1 << bit
        self.sim.world.men["level"][:, self._axes[groups].index] = levels


def refusal(path: str, config: Model) -> str:
    """Return why a number cannot differ for a subgroup, or an empty string if it can."""
    allowed = list(_tables_read_by_man(config))
    if any(f"{path}.".startswith(f"{each}.") for each in allowed):
        return ""
    near = [each for each in allowed if _owner(each) == _owner(path)]
    return (
        f"{path} cannot differ for a subgroup, since the model does not read it man by man. "
        f"Remove `who` and `share`, or change one of these: {', '.join(near or allowed)}."
    )


def _tables_read_by_man(config: Model) -> Iterator[str]:
    def tables(value: Any, path: str) -> Iterator[str]:
        if isinstance(value, Table):
            yield path
        elif isinstance(value, Section | dict):
            for key, inner in dict(value).items():
                yield from tables(inner, f"{path}.{key}")

    for name, process in config.classes.items():
        patterns = ("*",) if is_own(process) else process.read_by_man
        for path in tables(config.sections[name], name) if patterns else ():
            if any(fnmatchcase(path, f"{name}.{each}") for each in patterns):
                yield path


def _owner(path: str) -> str:
    return path.partition(".")[0]


def _table_at(path: str, config: Model) -> tuple[Table, list[str]]:
    """Return the table that a path leads into, and the levels that follow it in the path."""
    name, *keys = path.split(".")
    value = config.sections[name]
    while not isinstance(value, Table):
        value = dict(value)[keys.pop(0)]
    return value, keys


def _by_table(changes: Iterable[Changed], config: Model) -> dict[str, list[Changed]]:
    tables: dict[str, list[Changed]] = {}
    for each in changes:
        levels = len(_table_at(each.path, config)[1])
        tables.setdefault(each.path.rsplit(".", levels)[0], []).append(each)
    return tables


def _groups_of(changes: list[Changed]) -> Groups:
    return tuple(sorted({key for each in changes for key in each.groups}))


def _widened(path: str, changes: list[Changed], axis: Attribute, config: Model) -> Table:
    table, groups = _table_at(path, config)[0], _groups_of(changes)
    units = {each.path: each.unit for each in walk(table, path)}
    values = np.repeat(table.values[..., None], len(axis.levels), axis=-1)
    for each in changes:
        levels = zip(table.attributes, _table_at(each.path, config)[1], strict=True)
        cell = tuple(attribute.levels.index(level) for attribute, level in levels)
        scale = _per_step(units[each.path], config)
        for level in range(len(axis.levels)):
            bits = ((level >> groups.index(key) & 1) << bit for bit, key in enumerate(each.groups))
            if own := sum(bits):
                values[(*cell, level)] = each.values[own - 1] * scale
    return Table((*table.attributes, axis), values, None)


def _per_step(unit: str, config: Model) -> float:
    """Return the factor that takes a number from its written unit to the model's steps."""
    if not unit:
        return 1.0
    quantity = parse_quantity(f"1 {unit}", is_rate=unit.startswith("/"))
    steps = config.time.step.steps_in(quantity.period)
    return 1 / steps if quantity.is_rate else steps


def _replaced(value: Any, keys: list[str], table: Table) -> Any:
    if not keys:
        return table
    inner = {keys[0]: _replaced(dict(value)[keys[0]], keys[1:], table)}
    return value | inner if isinstance(value, dict) else value.model_copy(update=inner)
