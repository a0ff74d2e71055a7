"""What passes between the driver and an inference method."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..samplers.proposal import Proposal
from ..simulations.table import Design
from ..weights import generator
from .estimate import Estimate

#: Successful simulations below which there is no posterior.
LEAST_SIMULATIONS = 10
#: One set in this many is run twice, which tells the emulator's misfit from the simulator's noise.
REPEAT_EVERY = 10


@dataclass(frozen=True)
class Request:
    """Parameter sets to simulate. The `label` names them in the journal and in their seeds."""

    label: str
    design: Design

    @classmethod
    def draw(
        cls,
        label: str,
        problem: Problem,
        proposal: Proposal,
        size: int,
        seed: int,
        *,
        repeats: bool = False,
    ) -> "Request":
        """Draw `size` sets from a proposal, by a random stream that the label decides."""
        rng = generator(seed, label)
        z = problem.space.allowed(lambda n: proposal.draw(problem.draw_given(n, rng), rng), size)
        if repeats:
            second = z[REPEAT_EVERY - 1 :: REPEAT_EVERY]
            second[:] = z[REPEAT_EVERY - 2 :: REPEAT_EVERY][: len(second)]
        return cls(label, Design(problem.space, proposal, z))


@dataclass(frozen=True)
class Step:
    """A finished generation or round: its posterior, and its figures in ``generations.csv``.

    A generation of ABC-SMC also has its accepted `population`. A first step may bring an `earlier`
    posterior to compare with, and its number of sets.
    """

    estimate: Estimate
    ess: float = np.nan
    epsilon: float = np.nan
    population: Particles | None = None
    earlier: tuple[int, Particles] | None = None


class Method(Protocol):
    """Proposes parameter sets and learns from their simulations, but never simulates.

    Attributes
    ----------
    phase, acceptance
        As in `Progress`.
    is_due
        Whether the next `tell` will fit an emulator, which takes a while.
    """

    phase: str
    acceptance: float | None

    @property
    def is_due(self) -> bool: ...

    def ask(self) -> Request | None:
        """Return what to simulate next, or None if there is nothing until the next `tell`.

        The driver asks until it gets None, so that workers need not wait during `tell`. It may
        simulate fewer sets than are asked for. A request must not depend on the budget, so that a
        larger budget repeats the same sets and the journal supplies them.
        """

    def tell(self, data: Dataset, remaining: int) -> Step | None:
        """Take all simulations so far, and return the step that they complete, if any.

        It is called once for each request, in their order. `remaining` more sets may follow. At 0,
        the posterior must be the final one.
        """
