"""Fitted means of the statistics as they were simulated, seen on the likelihood's scale.

Where a target observes an expected value, the likelihood must be taken at the mean of the runs, and
not averaged over them. So the means are fitted first and `compared` afterwards. Their errors and a
run's noise are carried over to first order, by the delta method.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..observation.likelihood import Likelihood
from ..weights import Array
from .surface import Surface, finite_differences

#: A deviation is carried over by the secant across this share of it.
SECANT = 0.05
STEP = 1e-4


@dataclass(frozen=True)
class ComparedSurface:
    """A `Surface` followed by `Likelihood.compared`, with the interface of the former.

    Attributes
    ----------
    inputs
        Those of the simulations to which `raw` was fitted.
    error_columns, errors
        The inputs that are unknown errors, which `raw` does not see, and the map to their values.
    """

    raw: Surface
    likelihood: Likelihood
    inputs: Array
    error_columns: list[int]
    errors: Callable[[Array], Array | None]

    def raw_means(self, inputs: Array) -> Array:
        """Return the means in the simulator's own terms."""
        return self.raw(without(inputs, self.error_columns))[0]

    def __call__(self, inputs: Array) -> tuple[Array, Callable[[Array], Array]]:
        means, inner = self.raw(without(inputs, self.error_columns))
        compared, outer = self.likelihood.compare(means, self.errors(inputs))

        def backward(gradient: Array) -> Array:
            by_input = inner(outer(gradient))
            for column in self.error_columns:
                moved = self.errors(inputs + STEP * (np.arange(inputs.shape[1]) == column))
                change = self.likelihood.compared(means, moved) - compared
                by_input[:, column] = (gradient * change).sum(axis=1) / STEP
            return by_input

        return compared, backward

    def log_normaliser(self, inputs: Array) -> tuple[Array, Array]:
        """Return the term that depends on the unknown errors alone, and its gradient."""
        total = np.asarray(self.likelihood.log_normaliser(self.errors(inputs)))
        gradient = np.zeros_like(inputs)
        for column in self.error_columns:
            moved = self.errors(inputs + STEP * (np.arange(inputs.shape[1]) == column))
            gradient[:, column] = (self.likelihood.log_normaliser(moved) - total) / STEP
        return total, gradient

    @cached_property
    def left_out(self) -> Array:
        return self.likelihood.compared(self.raw.left_out, self.errors(self.inputs))

    def linearised(self, inputs: Array, means: Array, runs: Array) -> Array:
        """Return runs on the likelihood's scale, to first order about their raw `means`."""
        centres = self.likelihood.compared(means, self.errors(inputs))
        return centres + self._carried(inputs, means, runs - means)

    def error_draws(self, inputs: Array) -> Iterator[Array]:
        means, draws = (
            self.raw_means(inputs),
            self.raw.error_draws(without(inputs, self.error_columns)),
        )
        errors = self.errors(inputs)
        centres = self.likelihood.compared(means, errors)
        return (
            (self.likelihood.compared(means + SECANT * each, errors) - centres) / SECANT
            for each in draws
        )

    def error_effects(self, inputs: Array, by_mean: Array) -> Array:
        outer = self.likelihood.compare(self.raw_means(inputs), self.errors(inputs))[1]
        return self.raw.error_effects(without(inputs, self.error_columns), outer(by_mean))

    def slopes(self, inputs: Array) -> Array:
        return finite_differences(lambda at: self(at)[0], inputs)

    def _carried(self, inputs: Array, means: Array, deviations: Array) -> Array:
        errors, step = self.errors(inputs), SECANT * deviations
        above, below = (self.likelihood.compared(means + each, errors) for each in (step, -step))
        return (above - below) / (2 * SECANT)


def without(inputs: Array, columns: list[int]) -> Array:
    """Return the inputs with some columns set to 0."""
    return inputs * ~np.isin(np.arange(inputs.shape[1]), columns) if columns else inputs
