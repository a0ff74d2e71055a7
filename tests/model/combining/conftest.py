"""Models put together from the processes of the bundled studies, by config alone."""

import copy
from functools import cache

import pytest

from cascadefit import load_study
from cascadefit.model import ModelConfig

COMMON = ("time", "population", "attributes")


@cache
def _model(study):
    return load_study(study).model


def _portable(value, levels):
    """Reduce each table by an attribute to its first value, which suits any study."""
    if not isinstance(value, dict):
        return value
    if set(value) in levels:
        return _portable(next(iter(value.values())), levels)
    return {key: _portable(each, levels) for key, each in value.items()}


def _borrow(study, name):
    model = _model(study)
    return _portable(model.raw.get(name, {}), [set(a.levels) for a in model.attributes.values()])


def _mix(study, order=None, values=None, code=None, **tables):
    """Return a study's model with other processes. "atlanta:prep" is another study's table."""
    own = _model(study).raw
    raw = {key: own[key] for key in COMMON} | {"processes": []}
    for entry in own["processes"] if order is None else order:
        source, _, name = entry.rpartition(":")
        if source.endswith(".py"):
            raw["processes"].append(entry)
            continue
        raw["processes"].append(name)
        raw[name] = _borrow(source, name) if source else own.get(name, {})
    config = ModelConfig.from_mapping(copy.deepcopy(raw) | tables, code=code)
    return config.with_values(values or {})


def _edited(study, drop=(), **before):
    """Return a study's processes, less some, and with others put before the ones named."""
    order = []
    for name in [*_model(study).raw["processes"], "end"]:
        order += [*before.get(name, ()), *([] if name in (*drop, "end") else [name])]
    return order


@pytest.fixture(scope="session")
def mix():
    return _mix


@pytest.fixture(scope="session")
def edited():
    return _edited
