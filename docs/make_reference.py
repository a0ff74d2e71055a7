"""Write docs/model-reference.md from the parameters that the processes declare.

Usage: python docs/make_reference.py
"""

import ast
import inspect
import math
import re
import textwrap
from itertools import groupby
from pathlib import Path
from types import NoneType
from typing import Annotated, Literal, get_args, get_origin

from pydantic import PlainValidator

from cascadefit.model.registry import BUNDLED, find_process
from cascadefit.model.schema.parameters import Section
from cascadefit.model.schema.settings import Population, Time
from cascadefit.model.schema.trends import Trends

PAGE = Path(__file__).with_name("model-reference.md")
SUBJECTS = {
    "demography": "Demography",
    "partnerships": "Partnerships and sex",
    "hiv": "HIV",
    "care": "HIV care",
    "sti": "STIs",
    "prep": "PrEP",
}
HEAD = """\
# Reference: model.toml

Every table and key of `model.toml`. [The model](model.md) explains units, attributes and tables of
values. `python docs/make_reference.py` writes this page from the code, and a test keeps it current.

A `time` is written like `"45 days"`, and an amount `per time` like `"0.1 / year"`. A value *by
attributes* is one number, or one for each level of up to three attributes. A key with no default is
required. `*` stands for a name of your own.

## Every model

| key | unit | default | meaning |
|---|---|---|---|
| `processes` | list of names | | The model's processes, in the order in which they act. |
| `attributes.*` | shares, or ages in years | | An [attribute](model.md#attributes) of men. |
| `*.kind` | text | the table's name | The process that a table configures. |
"""
NAMED_UNITS = {"Age": "years", "Level": "log10 copies per mL"}
PLAIN_UNITS = {bool: "true or false", str: "text", int: "whole number"}


def declarations(section):
    """Return the annotation and the docstring of each field, as they stand in the source."""
    found = {}
    for ancestor in reversed(section.__mro__[: section.__mro__.index(Section)]):
        body = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body[0].body
        for statement, following in zip(body, [*body[1:], None], strict=True):
            if isinstance(statement, ast.AnnAssign):
                text = following.value.value if isinstance(following, ast.Expr) else ""
                written = ast.unparse(statement.annotation)
                found[statement.target.id] = written, " ".join(text.split())
    return found


def unit_of(annotation, written, metadata=()):
    """Return a key's unit and range, from the function that validates it."""
    origin, inner = get_origin(annotation), get_args(annotation)
    for each in metadata:
        if isinstance(each, PlainValidator):
            return unit_read_by(each.func, written)
    if origin is Annotated:
        return unit_of(inner[0], written, inner[1:])
    if origin is Literal:
        return " or ".join(f'`"{choice}"`' for choice in inner)
    if origin in (list, dict):
        return "list: " * (origin is list) + unit_of(inner[-1], written)
    if inner:
        return " or ".join(unit_of(each, written) for each in inner if each is not NoneType)
    return PLAIN_UNITS.get(annotation, "number")


def unit_read_by(reader, written):
    limits = inspect.getclosurevars(reader).nonlocals if inspect.isfunction(reader) else {}
    if "read_cell" in limits:
        return f"{unit_read_by(limits['read_cell'], written)}, by attributes"
    if limits.get("is_rate"):
        return "per time"
    if "whole" not in limits:
        return "time" if limits or "TimeStep" in written else "see meaning"
    for name, unit in NAMED_UNITS.items():
        if re.search(rf"\b{name}(Table)?\b", written):
            return unit
    lower, upper, unit = limits["lower"], limits["upper"], "whole " * limits["whole"] + "number"
    if upper < math.inf:
        return f"{unit} from {lower:,.10g} to {upper:,.10g}"
    return f"{unit} from {lower:g}" if lower > -math.inf else unit


def free_names(annotation):
    """Return how many names of the user's own follow a key."""
    inner = max(map(free_names, get_args(annotation)), default=0)
    return inner + (get_origin(annotation) is dict)


def inner_section(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(inner_section, get_args(annotation))), None)


def rows(section, prefix=""):
    declared = declarations(section)
    for key, field in section.model_fields.items():
        written, meaning = declared[key]
        path = prefix + (field.alias or key) + ".*" * free_names(field.annotation)
        if inner := inner_section(field.annotation):
            about = " ".join(f"{meaning} {inner.__dict__.get('__doc__') or ''}".split())
            optional = "" if field.is_required() else "optional"
            yield f"| `{path}` | table | {optional} | {about} |"
            yield from rows(inner, f"{path}.")
            continue
        default = "" if field.is_required() else "optional"
        if isinstance(field.default, str | int | float):
            default = f"`{field.default!r}`".replace("'", '"')
            default = default.lower() if isinstance(field.default, bool) else default
        unit = unit_of(field.annotation, written, field.metadata)
        yield f"| `{path}` | {unit} | {default} | {meaning} |"
    if extra := section.__annotations__.get("__pydantic_extra__"):
        yield from rows(inner_section(extra), f"{prefix}*.")


def entry(name, about, section):
    table = list(rows(section)) if section is not Section else []
    header = ["| key | unit | default | meaning |", "|---|---|---|---|"] if table else []
    lines = [f"\n### {name}\n", inspect.getdoc(about), "", *header, *table]
    return "\n".join(lines).rstrip() + "\n"


def reference():
    parts = [HEAD, entry("time", Time, Time)]
    parts.append(entry("population", Population, Population))
    parts.append(entry("trends", Trends, Trends))
    for subject, kinds in groupby(BUNDLED, lambda kind: BUNDLED[kind].partition(".")[0]):
        parts.append(f"\n## {SUBJECTS[subject]}\n")
        for kind in kinds:
            process = find_process(kind, {})
            parts.append(entry(kind, process, process.Parameters))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
