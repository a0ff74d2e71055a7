"""Validation by pydantic that speaks of keys and values, not of Python."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from .errors import InputError, nearest, suggestion
from .messages import Problems, quoted

Schema = TypeVar("Schema", bound=BaseModel)

PLAIN_WORDS = {
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "list_type": "must be a list in square brackets",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "must be up to 40 letters, digits, - and _",
    "int_type": "must be a whole number, without quotes",
    "float_type": "must be a number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "bool_parsing": "must be true or false",
}


def validated(
    schema: type[Schema], table: Mapping[str, Any], place: str, top: Collection[str] = ()
) -> Schema:
    """Return `table` as `schema`, or refuse it with each problem. `place` precedes the keys.

    `top` has the keys that belong at the top of the file, and are easily typed under a table.
    """
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        problems = Problems()
        for detail in error.errors():
            keys = detail["loc"]
            path = ".".join(str(key + 1 if isinstance(key, int) else key) for key in keys)
            if detail["type"] == "extra_forbidden":
                cause = f"unknown key. {_nearest_key(schema, keys, top)}"
            elif detail["type"] == "missing":
                cause = "this key is required."
            elif detail["type"] == "too_long":
                cause = (
                    f"there are more {keys[-1]} than the limit of {detail['ctx']['max_length']}."
                )
            elif detail["type"] == "too_short":
                cause = f"give at least {detail['ctx']['min_length']}."
            elif detail["type"] == "value_error":
                cause = detail["msg"].removeprefix("Value error, ")
            else:
                words = detail["msg"].replace("Input should", "must")
                cause = f"{PLAIN_WORDS.get(detail['type'], words)}, not {quoted(detail['input'])}."
            problems.add(f"{(place + path).rstrip('.: ')}: {cause}")
        problems.refuse()
        raise InputError(str(error)) from None


def _nearest_key(schema: type[BaseModel], keys: tuple[int | str, ...], top: Collection[str]) -> str:
    for key in keys[:-1]:
        if key in schema.model_fields:
            annotation: Any = schema.model_fields[str(key)].annotation
            inner = [each for each in (annotation, *get_args(annotation)) if _is_schema(each)]
            schema = inner[0] if inner else schema
    key = str(keys[-1])
    known = [field.alias or name for name, field in schema.model_fields.items()]
    if key in top and not nearest(key.lower(), known):
        return "It belongs at the top of the file, above the first [table]."
    return suggestion(key.lower(), known)


def _is_schema(annotation: Any) -> bool:
    return not get_args(annotation) and hasattr(annotation, "model_fields")
