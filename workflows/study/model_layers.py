"""A model.toml that `extends` the model of a bundled study, and so gives only what differs."""

from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from ...diagnostic import Diagnostic
from ...errors import InputError, suggestion
from ...files import decode, read_bytes
from ...messages import quoted
from ...toml_files import MAX_TOML_BYTES, read_toml
from .layers import BUNDLED

EXTENDS = "extends"
MODEL_FILE = "model.toml"


def read_model_file(file: Path, notes: list[Diagnostic]) -> dict[str, Any]:
    """Return a model's tables, laid over those of the model that it extends."""
    own = read_toml(file, notes)
    if EXTENDS not in own:
        return own
    whole = read_model_file(_bundled_model(own.pop(EXTENDS), file), notes)
    _lay_over(whole, own)
    return whole


def whole_model_text(file: Path) -> str:
    """Return a model as one file that extends nothing, with the comments of both."""
    return _whole_document(file).as_string()


def _whole_document(file: Path) -> tomlkit.TOMLDocument:
    own = tomlkit.parse(decode(read_bytes(file, MAX_TOML_BYTES), str(file), []))
    if EXTENDS not in own:
        return own
    whole = _whole_document(_bundled_model(own.pop(EXTENDS), file))
    _lay_over(whole, own)
    return whole


def _bundled_model(name: object, file: Path) -> Path:
    names = sorted(each.parent.name for each in BUNDLED.glob(f"*/{MODEL_FILE}"))
    if name not in names:
        raise InputError(
            f"{file}: {EXTENDS}: {quoted(name)} is not a bundled study with a model of its own. "
            f"{suggestion(str(name), names)}"
        )
    return BUNDLED / str(name) / MODEL_FILE


def _lay_over(whole: MutableMapping[str, Any], own: MutableMapping[str, Any]) -> None:
    """Replace keys within each table. `false` in place of an inner table removes it."""
    for name, table in own.items():
        if not (isinstance(table, dict) and isinstance(whole.get(name), dict)):
            whole[name] = table
            continue
        for key, value in table.items():
            if value is False and isinstance(whole[name].get(key), dict):
                del whole[name][key]
            else:
                whole[name][key] = value
