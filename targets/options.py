"""How to read one file of targets."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from ..errors import suggestion
from ..messages import quoted
from ..validation import validated
from .cells.headings import HEADINGS

DECIMAL_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


def _texts(value: Any) -> list[str]:
    values = list(value) if isinstance(value, list | tuple | set | range) else [value]
    if not values or any(isinstance(each, bool | dict | list) for each in values):
        raise ValueError(
            f"it takes text, a number or a list of them, not {quoted(value)}. "
            "Put quotes around a key that holds a dot."
        )
    return [str(each) for each in values]


def _pairs(value: Any) -> dict[str, Any]:
    """Accept the command line's NAME=VALUE in place of a table."""
    if isinstance(value, Mapping):
        return {str(name): each for name, each in value.items()}
    pairs: dict[str, list[str]] = {}
    for text in _texts(value) if value not in ([], ()) else ():
        name, equals, wanted = text.partition("=")
        if not equals or not name.strip():
            raise ValueError(f"{quoted(text)} must have the form NAME=VALUE.")
        pairs.setdefault(name.strip(), []).append(wanted.strip())
    return pairs


def _one_text(value: Any) -> str:
    if len(texts := _texts(value)) > 1:
        raise ValueError("it is given more than one meaning.")
    return texts[0]


Texts = Annotated[list[str], BeforeValidator(_texts)]
Meanings = Annotated[dict[str, Annotated[str, BeforeValidator(_one_text)]], BeforeValidator(_pairs)]


class Options(BaseModel):
    """The keys that may stand beside `file` in a study's `targets`."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    where: Annotated[dict[str, Texts], BeforeValidator(_pairs)] = {}
    indicators: Meanings = {}
    strata: Meanings = {}
    columns: Meanings = {}
    hold_out: Texts = []
    sd: float | None = Field(default=None, gt=0, lt=1e100)
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Validate options from a study, the command line or a function call."""
        return validated(cls, {key: each for key, each in given.items() if each is not None}, "")

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        for role in columns.keys() - HEADINGS:
            raise ValueError(f"unknown key {quoted(role)}. {suggestion(role, HEADINGS)}")
        return columns

    @field_validator("decimal")
    @classmethod
    def _mark(cls, mark: str) -> str:
        if mark.lower() not in DECIMAL_MARKS:
            raise ValueError(f"it must be '.' or ',', not {quoted(mark)}.")
        return DECIMAL_MARKS[mark.lower()]
