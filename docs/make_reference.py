"""Write docs/model-reference.md from the parameters that the processes declare.

Usage: python docs/make_reference.py
"""

import ast
import inspect
import textwrap
from itertools import groupby
from pathlib import Path
from typing import get_args

from cascadefit.model.registry import BUNDLED, find_process
from cascadefit.model.schema.parameters import Section
from cascadefit.model.schema.settings import Population, Time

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

A kind that ends in `Table` is one value, or one for each level of up to three attributes. A `Rate`
or `Frequency` is written like `"0.1 / year"`, and a `Duration` like `"45 days"`. An `Interval` is a
duration of at least a step, a `Level` is in log10 copies per mL, and a `LoadFactor` from 1 to 100.
A key with no default is required. `*` stands for a name of your own.
"""


def declarations(section):
    """Return the annotation and the docstring of each field, as they stand in the source."""
    found = {}
    for ancestor in reversed(section.__mro__[: section.__mro__.index(Section)]):
        body = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body[0].body
        for statement, following in zip(body, [*body[1:], None], strict=True):
            if isinstance(statement, ast.AnnAssign):
                text = following.value.value if isinstance(following, ast.Expr) else ""
                found[statement.target.id] = kind_of(statement.annotation), " ".join(text.split())
    return found


def kind_of(annotation):
    text = ast.unparse(annotation).removesuffix(" | None")
    if text.startswith("Annotated"):
        timed = "Rate" if "is_rate=True" in text else "Duration"
        plain = "whole number" if "whole=True" in text else "number"
        kind = timed if any(word in text for word in ("timed", "length", "step")) else plain
        return f"{kind}Table" if text.startswith("Annotated[Table") else kind
    return text.replace("Literal", "one of ").replace("|", "or")


def inner_section(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(inner_section, get_args(annotation))), None)


def rows(section, prefix=""):
    declared = declarations(section)
    for key, field in section.model_fields.items():
        kind, meaning = declared[key]
        path = prefix + key + ".*" * kind.count("dict[")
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
        kind = kind.replace("dict[str, ", "").rstrip("]") if "dict[" in kind else kind
        yield f"| `{path}` | {kind} | {default} | {meaning} |"
    if extra := section.__annotations__.get("__pydantic_extra__"):
        yield from rows(inner_section(extra), f"{prefix}*.")


def entry(name, about, section):
    table = list(rows(section)) if section is not Section else []
    header = ["| key | kind | default | meaning |", "|---|---|---|---|"] if table else []
    lines = [f"\n### {name}\n", inspect.getdoc(about), "", *header, *table]
    return "\n".join(lines).rstrip() + "\n"


def reference():
    parts = [HEAD, "\n## Every model\n", entry("time", Time, Time)]
    parts.append(entry("population", Population, Population))
    for subject, kinds in groupby(BUNDLED, lambda kind: BUNDLED[kind].partition(".")[0]):
        parts.append(f"\n## {SUBJECTS[subject]}\n")
        for kind in kinds:
            process = find_process(kind, {})
            parts.append(entry(kind, process, process.Parameters))
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
