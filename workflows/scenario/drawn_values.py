"""Distributions for the built-in model's values, checked against their valid ranges."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...calibration.priors import Prior
from ...errors import InputError, suggestion
from ...model.config import ModelConfig
from ...model.schema.parameters import Parameter
from ...model.schema.paths import paths_matching
from .changes import is_date, resolve, unknown_path
from .drawn import TRIED_AT, Drawn, check_range, read_drawn
from .operations import Operation


def resolve_drawn(
    operation: Operation, path: str, drawn: Drawn, model: ModelConfig
) -> list[tuple[str, Any, bool]]:
    """As `resolve`, for a distribution, which must stay within what the operation allows."""
    if operation != "set":
        check_range(drawn.prior, 0, np.inf, path)
    resolved = resolve(operation, path, float(drawn.prior.ppf(0.5)), model)
    for each, _, is_number in resolved if operation == "set" else ():
        if is_number:
            _check_number(drawn.prior, model.parameter(each))
    return [(each, drawn, is_number) for each, _, is_number in resolved]


def read_input(
    path: str, written: Any, named: Mapping[str, Drawn], model: ModelConfig, fitted: Collection[str]
) -> dict[str, Drawn]:
    """Return the distribution of each number that an entry of `[inputs]` names."""
    is_trend = path.startswith("trends.")
    numbers = (model if is_trend else model.without_trends).parameters()
    paths = paths_matching(path, numbers)
    if not (paths := [each for each in paths if not is_date(each, model)] or paths):
        if is_trend:
            raise InputError(f"the trends have no number '{path}'. {suggestion(path, numbers)}")
        raise unknown_path(path, model)
    if (drawn := read_drawn("set", path, written, named)) is None:
        raise InputError(f"{path}: give a distribution, like {{ uniform = [0.6, 0.9] }}.")
    for each in paths:
        if each in fitted:
            raise InputError(f"{each} is fitted, so the posterior gives its doubt. Remove it.")
        if each.startswith("time.") or each == "population.size":
            raise InputError(f"{each} is the same in every run. Change it in the study.")
        _check_number(drawn.prior, numbers[each])
    for value in drawn.prior.ppf(TRIED_AT):
        try:
            model.with_values(dict.fromkeys(paths, value))
        except InputError as error:
            cause = str(error).replace(f"{model.source}: ", "")
            raise InputError(f"{path}: a draw of {value:.4g} would be refused: {cause}") from None
    return dict.fromkeys(paths, drawn)


def _check_number(prior: Prior, number: Parameter) -> None:
    check_range(prior, number.lower, number.upper, number.path)
    if number.whole and not prior.integer:
        raise InputError(f"{number.path} is a whole number. Use {{ integer = [lower, upper] }}.")
