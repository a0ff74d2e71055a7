"""The two families of process that a model of partnerships may list several times."""

from collections.abc import Iterable
from typing import Any

from ....errors import suggestion
from ...process import CompiledProcess
from ...schema.attributes import Table
from ...schema.model import Model


class Source(CompiledProcess):
    """A process that forms partnerships. Their kind is its place among such processes."""


class Pathogen(CompiledProcess):
    """A bacterial STI. Its place among such processes decides its flags of `World.status`."""


def unknown_names(key: str, named: Iterable[str], known: Iterable[str]) -> Iterable[str]:
    """Return a problem for each name under `key` that is not known."""
    known = list(known)
    for name in named:
        if name not in known:
            choices = ", ".join(known) or "this model has none"
            yield f"{key}: '{name}' is not a choice ({choices}). {suggestion(name, known)}"


def not_by_race(tables: dict[str, Table], most_axes: int = 1) -> Iterable[str]:
    """Return a problem for each table that depends on anything but race."""
    for key, table in tables.items():
        names = [attribute.name for attribute in table.attributes]
        if len(names) > most_axes or set(names) - {"race"}:
            yield f"{key}: give one value, or values by race."


def must_precede_ageing(name: str, config: Model) -> Iterable[str]:
    """Return a problem unless the process sees men before they age out."""
    order: list[Any] = list(config.classes)
    if "ageing" in order[: order.index(name)]:
        yield "kind: put it before 'ageing' in `processes`, so that it sees who is about to leave."
