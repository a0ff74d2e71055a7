"""A whole model.toml, validated."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ..errors import InputError, suggestion
from .checker import check_model, missing_process
from .measures.catalog import Catalog, Statistic
from .registry import find_process, is_own, section_name
from .schema.attributes import Attribute
from .schema.model import ADDED, Model
from .schema.needs import ERROR, WARNING
from .schema.packing import Same
from .schema.parameters import Context, Parameter, Section, walk
from .schema.settings import Population, Time, read_attributes
from .schema.trends import Trends
from .schema.units import TimeStep
from .timeline import check_trends

_COMMON_KEYS = ("processes", "time", "population", "attributes")
_MOST_PROCESSES = 100
SectionType = TypeVar("SectionType", bound=Section)


class UnknownKey(InputError):
    """A path or a key that the model does not have, as opposed to a bad value for one."""


class ModelConfig(Model):
    """The processes of a model in order, with their parameters. It is never changed in place.

    `code` holds the text of each user's file that `processes` names. `warnings` says what runs,
    but cannot work as it is written.
    """

    def __init__(
        self,
        raw: Mapping[str, Any],
        source: str,
        code: Mapping[str, str],
        fits: dict[str, Any],
        basis: dict[str, Any] | None = None,
        like: "ModelConfig | None" = None,
        only_numbers: bool = False,
    ) -> None:
        self.raw, self.source, self.code, self.fits = dict(raw), source, dict(code), fits
        self.basis = basis or self.raw
        self.sections, self.classes = {}, {}
        self._problems: list[str] = []
        self._refusal = InputError
        if like and all(self.raw.get(k) is like.raw.get(k) for k in (*_COMMON_KEYS, "trends")):
            self.time, self.population, self.trends = like.time, like.population, like.trends
            self.attributes, self.shares = like.attributes, like.shares
        else:
            self._read_common()
        self._refuse()
        # Tables that `with_values` left alone are not read again.
        is_alike = like and (self.time.step, self.attributes) == (like.time.step, like.attributes)
        sections = like.sections if like and is_alike else {}
        same = [name for name in sections if like and self.raw.get(name) is like.raw.get(name)]
        is_listed_alike = like and self.raw.get("processes") is like.raw.get("processes")
        self._known = {x: (like.classes[x], sections[x]) for x in same if like and is_listed_alike}
        checks = (self._check_changed,) if only_numbers else (self._check_all, self._check_trends)
        for read in (self._read_processes, *checks):
            read()
            self._refuse()

    @classmethod
    def from_mapping(
        cls,
        raw: Mapping[str, Any],
        source: str = "model.toml",
        code: Mapping[str, str] | None = None,
    ) -> "ModelConfig":
        """Validate a model, or raise one InputError that lists its problems."""
        return cls(copy.deepcopy(raw), source, code or {}, {})

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelConfig, (self.raw, self.source, self.code, self.fits, self._own_basis)

    def parameters(self) -> dict[str, Parameter]:
        """Return every number of the model by its path, defaults included."""
        return self._parameters

    def parameter(self, path: str) -> Parameter:
        """Return one number of the model, or raise an InputError that names the nearest path."""
        if path not in self._parameters:
            within = [known for known in self._parameters if known.startswith(f"{path}.")]
            hint = f"Name one of its values, such as '{within[0]}'." if within else None
            hint = hint or suggestion(path, self._parameters)
            raise UnknownKey(f"{self.source} has no number '{path}'. {hint}")
        return self._parameters[path]

    def with_values(self, values: Mapping[str, Any], only_numbers: bool = False) -> "ModelConfig":
        """Return a copy with other values. A bare number is in the unit of the one it replaces.

        `only_numbers` is quicker: they are `as_written`, and the processes fit together as before.
        """
        raw = self.raw
        for path, value in values.items():
            if not (only_numbers or isinstance(value, bool | str | list | dict)):
                value = self.as_written(path, float(value))
            raw = self._replaced(raw, path.split("."), value, path)
        return ModelConfig(
            raw, self.source, self.code, self.fits, self._own_basis, self, only_numbers
        )

    @cached_property
    def without_trends(self) -> "ModelConfig":
        """The model on which a timeline's values are laid, to give that of one time."""
        if not self.trends:
            return self
        raw = {key: table for key, table in self.raw.items() if key != "trends"}
        return ModelConfig(raw, self.source, self.code, self.fits, self.raw, like=self)

    @cached_property
    def catalog(self) -> Catalog:
        """The measures that this model's processes offer. A user's own replace bundled ones."""
        return Catalog(self, sorted(self.classes, key=lambda name: is_own(self.classes[name])))

    def statistic(self, name: str, years: float | None = None) -> Statistic:
        """Describe a statistic of a run of `years`, or raise an InputError if it has none such."""
        try:
            return self.catalog.statistic(name, self.years if years is None else years)
        except InputError:
            measure = name.partition("@")[0].partition(".")[0]
            if measure not in self.catalog.measures and (cause := missing_process(measure, self)):
                raise InputError(cause) from None
            raise

    def statistics(self) -> list[str]:
        """Return the usual statistics: each measure, overall and by race."""
        return self.catalog.usual()

    @property
    def _own_basis(self) -> dict[str, Any] | None:
        return None if self.basis is self.raw else self.basis

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        parts = {"time": self.time, "population": self.population, "attributes": self.shares}
        parts |= {"trends": self.trends} | self.sections
        return {each.path: each for name in parts for each in _numbers(Same(parts[name]), name)}

    def as_written(self, path: str, value: float) -> str | float:
        """Return a number as model.toml would have it at a path: with its unit, if it has one."""
        if path not in self._parameters:
            try:  # An optional key that the file leaves out.
                ModelConfig.from_mapping(
                    self._replaced(self.raw, path.split("."), value, path), code=self.code
                )
            except InputError:
                self.parameter(path)
            return value
        unit = self._parameters[path].unit
        return f"{value!r} {unit}" if unit else int(value) if value.is_integer() else value

    def _replaced(self, tree: Any, keys: list[str], value: Any, path: str) -> Any:
        if not keys:
            return value
        key, rest = keys[0], keys[1:]
        if isinstance(tree, dict):
            return {**tree, key: self._replaced(tree.get(key, {}), rest, value, path)}
        if isinstance(tree, list) and key.isdecimal() and int(key) < len(tree):
            changed = self._replaced(tree[int(key)], rest, value, path)
            return [*tree[: int(key)], changed, *tree[int(key) + 1 :]]
        raise UnknownKey(f"{self.source} has no '{path}'. {suggestion(path, self._parameters)}")

    def _read_common(self) -> None:
        time = self._validate(Time, "time", self.raw.get("time", {}), None)
        population = self._validate(Population, "population", self.raw.get("population", {}), None)
        if time is None or population is None:
            return
        self.time, self.population = time, population
        try:
            self.attributes, self.shares = read_attributes(
                self.raw.get("attributes", {}), population
            )
        except ValueError as error:
            self._problems.append(f"{error}.")
        # A user's own process may have this name.
        entries = self.raw.get("processes")
        is_taken = isinstance(entries, list) and "trends" in (section_name(str(e)) for e in entries)
        written = {} if is_taken else self.raw.get("trends", {})
        trends = self._validate(Trends, "trends", written, Context(time.step))
        self.trends = trends.__pydantic_extra__ if trends else {}

    def _read_processes(self) -> None:
        entries = self.raw.get("processes")
        if not isinstance(entries, list) or not all(isinstance(each, str) for each in entries):
            self._problems.append('processes: list them in order, like ["ageing", "arrivals"].')
            return
        names = [section_name(entry) for entry in entries]
        if len({*names, *_COMMON_KEYS}) != len(names) + len(_COMMON_KEYS):
            self._problems.append("processes: give each process a name of its own, once.")
        if len(names) > _MOST_PROCESSES:
            self._problems.append(f"processes: a model may have {_MOST_PROCESSES} at most.")
            return
        known = [*_COMMON_KEYS, "trends", *names]
        for key in self.raw:
            if key not in known and key != ADDED:
                self._refusal = UnknownKey
                own = f"{key}.py:{key.title().replace('_', '')}"
                self._problems.append(
                    f"{key}: this is not listed in `processes`. {suggestion(key, known)} "
                    f'A process of your own is listed by its file and class, as "{own}".'
                )
        context = Context(self.time.step, self.attributes)
        for entry, name in zip(entries, names, strict=True):
            if name in self._known:
                self.classes[name], self.sections[name] = self._known[name]
                continue
            table = self.raw.get(name, {})
            if not isinstance(table, dict):
                self._problems.append(f"{name}: this must be a table, headed [{name}].")
                continue
            try:
                self.classes[name] = find_process(str(table.get("kind", entry)), self.code)
            except ValueError as error:
                self._problems.append(f"processes: {str(error).rstrip('.')}.".replace("?.", "?"))
                continue
            table = {key: value for key, value in table.items() if key != "kind"}
            self.sections[name] = self._validate(
                self.classes[name].Parameters, name, table, context
            )
        added = self.raw.get(ADDED, {})
        self.running = {name: each for name, each in self.classes.items() if added.get(name, True)}

    def _check_changed(self) -> None:
        self.warnings: list[str] = []
        for name in self.sections.keys() - self._known.keys():
            self._problems += [f"{name}.{text}" for text in self.classes[name].check(name, self)]

    def _check_all(self) -> None:
        found = check_model(self)
        self._problems += [text for gravity, text in found if gravity == ERROR]
        self.warnings = [text for gravity, text in found if gravity == WARNING]

    def _check_trends(self) -> None:
        for gravity, text in check_trends(self, self._parameters) if self.trends else ():
            (self._problems if gravity == ERROR else self.warnings).append(text)

    def _refuse(self) -> None:
        if self._problems:
            raise self._refusal(
                "\n".join(f"{self.source}: {problem}" for problem in self._problems)
            )

    def _validate(
        self, section: type[SectionType], name: str, table: Any, context: Context | None
    ) -> SectionType | None:
        try:
            if context is None:
                return section.model_validate(table)
            attributes = tuple(context.attributes.values())
            return _read(section, _Written(repr(table), table), context.step, attributes)
        except ValidationError as error:
            if any(each["type"] == "extra_forbidden" for each in error.errors()):
                self._refusal = UnknownKey
            self._problems.extend(_explain(section, name, each) for each in error.errors())
            return None


@dataclass(frozen=True)
class _Written:
    """A table of model.toml, as the key of a cache."""

    text: str
    table: Any = field(compare=False)


@lru_cache(maxsize=256)
def _read(
    section: type[Section], written: _Written, step: TimeStep, attributes: tuple[Attribute, ...]
) -> Any:
    """Validate a table. Equal tables give one object, so they share all that is derived from it."""
    context = Context(step, {each.name: each for each in attributes})
    return section.model_validate(written.table, context=context)


@lru_cache(maxsize=256)
def _numbers(part: Same, name: str) -> list[Parameter]:
    return list(walk(part.value, name))


def _explain(section: type[BaseModel], name: str, error: Any) -> str:
    place = ".".join([name, *map(str, error["loc"])])
    if error["type"] == "extra_forbidden":
        keys = _keys_at(section, error["loc"][:-1])
        return f"{place}: unknown key. {suggestion(str(error['loc'][-1]), keys)}"
    if error["type"] == "missing":
        return f"{place}: this key is missing. Add it."
    if error["type"] in ("model_type", "dict_type"):
        return f"{place}: this must be a table of keys and values."
    message = error["msg"].removeprefix("Value error, ")
    return f"{place}: {message}{'' if message.endswith(('.', '?')) else '.'}"


def _keys_at(section: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    for key in location:
        if key in section.model_fields:
            section = _section_within(section.model_fields[key].annotation) or section
        elif section.model_config.get("extra") == "allow":
            section = _section_within(section.__annotations__["__pydantic_extra__"]) or section
    return [each.alias or key for key, each in section.model_fields.items()]


def _section_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_within, get_args(annotation))), None)
