"""Every key of model.toml and every public name has a description."""

import inspect
import re
import runpy
from functools import cached_property
from pathlib import Path
from typing import Annotated

import pytest
from pydantic import Field, PlainValidator

import cascadefit
from cascadefit.extend import Duration, ProbabilityTable, RateTable, Section

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(DOCS / "make_reference.py"))


def undescribed(page):
    rows = re.findall(r"^\| `([^`]+)` \|([^|]*)\|[^|]*\|(.*)\|$", page, re.MULTILINE)
    assert rows
    return [key for key, unit, meaning in rows if not (unit.strip() and meaning.strip())]


def test_every_key_has_a_unit_and_a_meaning(script):
    assert undescribed(script["reference"]()) == [], "Put a docstring under each of these fields."


class Example(Section):
    wait: Duration
    share: dict[str, ProbabilityTable]
    """A share."""
    rate: RateTable | None = Field(None, alias="for")
    """A rate."""
    odd: Annotated[str, PlainValidator(str.lower)] = "a"
    """Read in its own way."""


def test_units_come_from_the_schema_and_a_gap_is_found(script):
    rows = list(script["rows"](Example))
    assert undescribed("\n".join(rows)) == ["wait"]
    assert [row.split(" | ")[:2] for row in rows] == [
        ["| `wait`", "time"],
        ["| `share.*`", "number from 0 to 1, by attributes"],
        ["| `for`", "per time, by attributes"],
        ["| `odd`", "see meaning"],
    ]


def test_the_model_reference_is_current(script):
    current = script["PAGE"].read_text(encoding="utf-8") == script["reference"]()
    assert current, "Run: python docs/make_reference.py"


@pytest.mark.parametrize("module", [cascadefit, cascadefit.plots, cascadefit.extend])
def test_every_public_name_has_a_description(module):
    for name in module.__all__:
        member = getattr(module, name)
        if not (inspect.isfunction(member) or inspect.isclass(member) or inspect.ismodule(member)):
            assert re.search(rf"^{name}\n    \S", module.__doc__, re.MULTILINE), name
            continue
        # A dataclass or a named tuple with no docstring is given its signature as one.
        assert member.__doc__ and not member.__doc__.startswith(f"{name}("), name
        if inspect.isfunction(member):
            assert "return" in member.__annotations__, name
        for key, part in vars(member).items() if inspect.isclass(member) else ():
            is_code = isinstance(part, property | cached_property | classmethod | staticmethod)
            if (is_code or inspect.isfunction(part)) and not key.startswith("_"):
                assert inspect.getdoc(getattr(member, key)), f"{name}.{key}"
