"""Amounts and inputs that have a distribution, and take one value in each posterior draw."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...calibration.execution import derive_seed
from ...calibration.priors import Prior, parse_prior
from ...errors import InputError, suggestion
from ...messages import quoted
from ...model.config import ModelConfig
from ...model.schema.parameters import Parameter
from ...model.schema.trends import paths_matching
from .changes import Change, Operation, is_date, is_distribution, resolve, unknown_path
from .summaries import Values

#: A distribution is tried at these quantiles before anything runs.
TRIED_AT = (0.5, 0.001, 0.999)
#: What marks an amount among the values that a simulation is given.
AMOUNT = "amount: "


@dataclass(frozen=True)
class Drawn:
    """A distribution. Wherever its name stands, it has the same value in the same draw."""

    name: str
    prior: Prior

    def values(self, seed: int, draws: Iterable[int]) -> Values:
        """Return its value in each of these draws."""
        whole = np.array([derive_seed(seed, f"drawn {self.name}", draw) for draw in draws])
        return self.prior.ppf((whole + 0.5) / 2**31)


def drawn_in(changes: Iterable[Change]) -> list[Drawn]:
    """Return the distributions that changes use, in the order of their names."""
    found = {change.amount for change in changes if isinstance(change.amount, Drawn)}
    return sorted(found, key=lambda each: each.name)


def settled(changes: Sequence[Change], values: Mapping[str, float]) -> tuple[Change, ...]:
    """Return changes with each distribution replaced by its value, which is given by name."""
    return tuple(
        replace(change, amount=values[change.amount.name])
        if isinstance(change.amount, Drawn)
        else change
        for change in changes
    )


def split_amounts(parameters: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
    """Return what a simulation is given as two tables: values by path, and amounts by name."""
    values = {key: each for key, each in parameters.items() if not key.startswith(AMOUNT)}
    amounts = {key.removeprefix(AMOUNT): parameters[key] for key in parameters.keys() - values}
    return values, amounts


def read_drawn(
    operation: Operation, path: str, amount: Any, named: Mapping[str, Drawn]
) -> Drawn | None:
    """Return the distribution that an amount gives or names, if it is no plain value."""
    if is_distribution(amount):
        prior = parse_prior(amount, path)
        return Drawn(f"{path} ~ {prior.describe()}", prior)
    if not isinstance(amount, str):
        return None
    if named and amount not in named and operation != "set":
        raise InputError(f"{path}: [amounts] has no {quoted(amount)}. {suggestion(amount, named)}")
    return named.get(amount)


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


def check_range(prior: Prior, lower: float, upper: float, path: str) -> None:
    """Refuse a distribution that can leave a range."""
    low, high = prior.support
    if low < lower or high > upper:
        raise InputError(
            f"{path}: the distribution runs from {low:g} to {high:g}, outside {lower:g} to "
            f"{upper:g}. Narrow it, or add bounds = [{lower:g}, {upper:g}]."
        )
