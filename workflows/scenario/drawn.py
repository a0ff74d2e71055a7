"""Amounts and inputs that have a distribution, and take one value in each posterior draw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...calibration.execution import derive_seed
from ...calibration.priors import Prior, parse_prior
from ...errors import InputError, suggestion
from ...messages import quoted
from .operations import Change, Operation, is_distribution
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


def check_range(prior: Prior, lower: float, upper: float, path: str) -> None:
    """Refuse a distribution that can leave a range."""
    low, high = prior.support
    if low < lower or high > upper:
        raise InputError(
            f"{path}: the distribution runs from {low:g} to {high:g}, outside {lower:g} to "
            f"{upper:g}. Narrow it, or add bounds = [{lower:g}, {upper:g}]."
        )
