"""The keys by which a scenario selects men, acts on them, or adds a process.

Each stands for a process. One model holds all those of a file, none of them running, and a
scenario's changes start its own. So every branch has the same statistics, and is the base's until
then.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, suggestion
from ...messages import quoted
from ...model.config import ModelConfig
from ...model.interventions.scenario_programme import ACTIONS, ScenarioProgramme
from ...model.measures.selection import parse_selection
from ...model.schema.model import ADDED, PROGRAMME, PROGRAMME_TOTALS, SUBGROUP_VALUES
from ..study.identity import digest
from .changes import resolve
from .drawn import Drawn, check_range, read_drawn
from .drawn_values import resolve_drawn
from .operations import Change, is_distribution, read_times
from .schema import ChangeTable, ScenarioTable
from .window import Window, read_length

_OF_AN_ACTION = ("of", "men_a_year", "coverage", "within", "ongoing", "lasting", "product")
_NAME_AND_UNIT = re.compile(r"(\w+)\s*((?:/|per\s)?\s*(?:day|week|month|year)s?)")
_NEVER_ENDED = {"prep", "prep_indications"}  # Men would keep what such a process last gave them.


@dataclass(frozen=True)
class _DrawnInUnit:
    """A rate or a duration whose amount has a distribution."""

    drawn: Drawn
    unit: str


@dataclass(frozen=True)
class Part:
    """The keys of a scenario, or of one of its `changes`, with the scenario's as defaults."""

    scenario: str
    index: int
    table: ChangeTable
    amounts: Mapping[str, Drawn]
    window: Window

    @property
    def place(self) -> str:
        """What begins a message about it."""
        return f"changes.{self.index}: " if self.index else ""

    @property
    def timing(self) -> str:
        """Its times, in words."""
        table = self.table
        parts = {"from": table.begins, "for": table.lasts, "ramped over": table.ramp}
        return "".join(f", {key} {value}" for key, value in parts.items() if value is not None)

    @property
    def whom(self) -> str:
        """The men to whom it applies, in words, or nothing if that is everyone."""
        who, share = self.table.who, self.table.share
        men = f"men who are {who}" if who else "men"
        if share is not None:
            return f" for a share of {self._shown(share)} of {men}"
        return f" for {men}" if who else ""

    def subgroup(self) -> tuple[str, dict[str, Any]]:
        """Return the key and the table of the men for whom it changes values, if not for all."""
        table = self.table
        if not table.has_values or (table.who is None and table.share is None):
            return "", {}
        group = {"who": "everyone" if table.who is None else table.who, "share": self._shares()}
        return digest(repr(group))[:12], group

    def additions(self) -> dict[str, dict[str, Any]]:
        """Return the table of each process that it adds, by name."""
        tables = {}
        for name, table in self.table.add.items():
            if not name.isidentifier():
                raise InputError(f"add: name {quoted(name)} with one word, like injections.")
            tables[name] = {"kind": name} | self._read(table, name)
        return tables

    def programme(self) -> dict[str, dict[str, Any]]:
        """Return the table of its action's process by that process's name, if it has an action."""
        table = self.table
        if table.action is None:
            return {}
        if table.action not in ACTIONS:
            hint = f"Choose from {', '.join(ACTIONS)}."
            raise InputError(f"action: there is no action {quoted(table.action)}. {hint}")
        keys = {"action", "who", "of", "ongoing", "lasting", "product"}
        written = table.model_dump(include=keys, exclude_none=True)
        written["kind"] = PROGRAMME
        if table.share is not None:
            written["share"] = self._shares()
        if table.coverage is not None:
            written["coverage"] = self._number("coverage", table.coverage, 1)
        if table.men_a_year is not None:
            written["men_a_year"] = self._number("men_a_year", table.men_a_year, 1e12)
        begins, ends, within = self.times()
        if table.within is not None:
            within = read_length(table.within, self.window.step, "within", shortest=0)
        if within > min(ends or self.window.end, self.window.end) - begins:
            key = "ramp" if table.within is None else "within"
            raise InputError(f"{key}: it goes past the end of `for` or of the horizon. Shorten it.")
        return {
            f"action {self.index} of {self.scenario.replace('.', ' ')}": written
            | {"within": within}
        }

    def check(self, model: ModelConfig, has_parts: bool) -> None:
        """Refuse keys that would do nothing, and a selection that cannot be read."""
        table = self.table
        selects = table.who is not None or table.share is not None
        for key in _OF_AN_ACTION if table.action is None else ():
            if getattr(table, key) is not None:
                raise InputError(f"{key}: it needs an `action`, one of {', '.join(ACTIONS)}.")
        if selects and table.add.keys() - {table.product}:  # They may be the men who start on it.
            raise InputError(
                "add: `who` and `share` do not reach an added process, which has keys of its own. "
                "Remove them, or move them with what they belong to into `changes`."
            )
        if selects and not (table.action or table.has_values or has_parts):
            raise InputError("who: say what happens to these men, with action, set or multiply.")
        if table.action and table.has_values and table.share is not None:
            raise InputError(
                "share: it could be the action's, or that of the changed values. Move the values "
                'into `changes`. There, who = "reached" names the men whom an action has reached.'
            )
        try:
            parse_selection("everyone" if table.who is None else table.who, model)
        except ValueError as error:
            raise InputError(f"who: {error}") from None

    def changes(self, model: ModelConfig) -> Iterator[Change]:
        """Yield the changes that start its processes and give them this part's values."""
        begins, ends, _ = self.times()
        key, group = self.subgroup()
        for path, value in _leaves(group, f"{SUBGROUP_VALUES}.groups.{key}"):
            if isinstance(value, Drawn):
                yield Change(path, "set", value, True, begins, ends)
        programme = self.programme()
        for name in programme:
            for problem in ScenarioProgramme.check(name, model):
                raise InputError(problem)
        for name, table in (self.additions() | programme).items():
            if name not in programme:
                self._check_added(name, model)
            # The digest tells a run folder's branches from those of another table.
            yield Change(f"{ADDED}.{name}", "set", digest(repr(table)), False, begins, ends)
            known = dict(_leaves(model.raw[name], name))
            for path, value in _leaves(table, name):
                for each, amount, is_number in _as_changes(path, value, known[path], model):
                    yield Change(each, "set", amount, is_number, begins, ends)

    def words(self) -> Iterator[str]:
        """Yield its action and its added processes in words."""
        table = self.table
        for name, written in table.add.items():
            values = (f"{path[1:]} = {self._shown(x)}" for path, x in _leaves(written, ""))
            yield f"adds {name} ({', '.join(values)}){self.timing}"
        if table.action:
            extras = {
                "counted as a share of men who are": table.of,
                "men a year:": table.men_a_year,
                "to a coverage of": table.coverage,
                "on": table.product,
                "within": table.within,
            }
            said = [f", {key} {self._shown(x)}" for key, x in extras.items() if x is not None]
            said += [", and later men alike"] * bool(table.ongoing)
            said += [", with no return while it lasts"] * bool(table.lasting)
            yield f"{table.action}{self.whom}{''.join(said)}{self.timing}"

    def notes(self, model: ModelConfig) -> Iterator[str]:
        """Yield where it may not do what it seems to."""
        is_real = model.population.real_size is not None or model.raw.get(PROGRAMME_TOTALS)
        if self.table.men_a_year is not None and not is_real:
            yield (
                f"men_a_year counts simulated men, who are {model.population.size:,.0f} at first. "
                "To count real men, give real_population."
            )
        table = self.table
        is_once = table.action and table.share is not None and not (table.ongoing or table.lasting)
        if is_once and table.lasts is not None and table.within is None and table.ramp is None:
            yield (
                f"{table.action} is done once, to a share of the men, so `for` does not repeat or "
                "prolong it. To spread it over time give `within`, to repeat it give men_a_year, "
                "and to keep men from returning after a loss give lasting = true."
            )
        for name, added in table.add.items():
            risk = added.get("relative_risk")
            is_product = added.get("kind", name) == "prep_product" and not added.get(
                "against_pills"
            )
            if is_product and isinstance(risk, float) and 0.5 < risk < 1:
                yield (
                    f"{name} has a relative_risk of {risk:g}, so it prevents only {1 - risk:.0%} "
                    f"of infections. For an efficacy of {risk:.0%}, write {1 - risk:.3g}. For a "
                    "risk that is relative to pills, add against_pills = true."
                )

    def times(self) -> tuple[int, int | None, int]:
        """Return the steps after which it begins and ends, and those of its ramp."""
        return read_times(self.table.begins, self.table.lasts, self.table.ramp, self.window)

    def _check_added(self, name: str, model: ModelConfig) -> None:
        _, ends, ramp = self.times()
        if ramp:
            raise InputError(
                f"ramp: {name} begins in full. To ramp one of its numbers, add it with the first "
                f'value, and give `changes` a ramp with set = {{ "{name}.KEY" = ... }}.'
            )
        if ends is not None and _NEVER_ENDED & {*model.classes[name].provides}:
            raise InputError(f"for: {name} cannot end, as men would stay as it left them.")

    def _shares(self) -> list[float | Drawn]:
        """Return the factors of the share."""
        share = self.table.share
        factors = share if isinstance(share, list) else [] if share is None else [share]
        if share == []:
            raise InputError("share: give a fraction, like 0.5 for a half.")
        return [self._number("share", each, 1) for each in factors]

    def _number(self, key: str, written: Any, most: float) -> float | Drawn:
        if is_distribution(written) or (isinstance(written, str) and written in self.amounts):
            drawn = read_drawn("set", key, written, self.amounts)
            assert drawn is not None
            check_range(drawn.prior, 0, 1 if most == 1 else float("inf"), key)
            return drawn
        if type(written) not in (int, float) or not 0 <= written <= most:
            wanted = "a fraction, like 0.5 for a half" if most == 1 else "a number, like 5000"
            hint = ""
            if isinstance(written, str) and written.isidentifier() and self.amounts:
                hint = f" [amounts] has no such name. {suggestion(written, self.amounts)}"
            raise InputError(f"{key}: give {wanted}, not {quoted(written)}.{hint}")
        return float(written)

    def _read(self, written: Any, path: str) -> Any:
        """Return a process's table with its distributions read."""
        if isinstance(written, dict) and not is_distribution(written):
            return {key: self._read(each, f"{path}.{key}") for key, each in written.items()}
        timed = _NAME_AND_UNIT.fullmatch(written) if isinstance(written, str) else None
        if timed and timed[1] in self.amounts:
            return _DrawnInUnit(self.amounts[timed[1]], timed[2])
        return read_drawn("set", path, written, self.amounts) or written

    def _shown(self, written: Any) -> str:
        if isinstance(written, list) and written is self.table.share:
            return " x ".join(map(self._shown, written))
        value = self._read(written, "")
        if isinstance(value, _DrawnInUnit):
            return f"({value.drawn.prior.describe()}) {value.unit}"
        if isinstance(value, Drawn):
            return f"({value.prior.describe()})"
        return value if isinstance(value, str) else quoted(value)


def parts_of(
    name: str, table: ScenarioTable, amounts: Mapping[str, Drawn], window: Window
) -> list[Part]:
    """Return a scenario's own keys, and then each of its `changes`."""
    parts = []
    for index, part in enumerate([table, *table.changes]):
        keys = ["begins", "lasts", "ramp", "cap", "who"]
        if table.action is None and part.coverage is None and part.men_a_year is None:
            keys.append("share")
        defaults = {key: getattr(table, key) for key in keys if getattr(part, key) is None}
        parts.append(Part(name, index, part.model_copy(update=defaults), amounts, window))
    return parts


def at_medians(table: Any) -> Any:
    """Return a table as model.toml would have it, with the median of each distribution."""
    if isinstance(table, dict):
        return {key: at_medians(each) for key, each in table.items()}
    if isinstance(table, list):
        return [at_medians(each) for each in table]
    if isinstance(table, _DrawnInUnit):
        return f"{at_medians(table.drawn)!r} {table.unit}"
    return float(table.prior.ppf(0.5)) if isinstance(table, Drawn) else table


def keys_of(table: Mapping[str, Any]) -> set[str]:
    """Return the path of every value in a table."""
    return {path for path, _ in _leaves(table, "")}


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and not is_distribution(value):
        for key, each in value.items():
            yield from _leaves(each, f"{path}.{key}")
    elif isinstance(value, list) and not any(isinstance(each, str) for each in value):
        for index, each in enumerate(value):
            yield from _leaves(each, f"{path}.{index}")
    else:
        yield path, value


def _as_changes(
    path: str, value: Any, known: Any, model: ModelConfig
) -> list[tuple[str, Any, bool]]:
    """Return what gives a key of an added process its value. The model has the `known` one."""
    if path not in model.parameters():
        if isinstance(value, Drawn | _DrawnInUnit):
            raise InputError(f"{path}: this key cannot have a distribution. Give it one value.")
        return [] if value == known else [(path, value, False)]
    if isinstance(value, _DrawnInUnit):
        if resolve("set", path, f"1 {value.unit}", model)[0][1] != 1:
            raise InputError(f"{path}: use the unit that it has in the scenario above, too.")
        value = value.drawn
    return (resolve_drawn if isinstance(value, Drawn) else resolve)("set", path, value, model)
