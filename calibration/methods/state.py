"""What is known of one stage, at any point of its calibration."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..problem import Dataset, Problem
from ..samplers.particles import Particles
from ..settings import Settings
from ..simulations.table import SimulationTable
from ..stages import Stage
from ..weights import generator
from .estimate import Estimate


@dataclass
class StageState:
    """The driver writes this, and the diagnostics read it.

    Attributes
    ----------
    budget
        Parameter sets that the stage may simulate, with the fresh ones that check it.
    new
        The simulations that this run has made, as against those that it reuses.
    abc
        The last population of plain ABC-SMC.
    generations
        The stage's rows of ``generations.csv``.
    path
        Each posterior so far, with the number of sets simulated for it.
    predictive
        All statistics of each fresh simulation of the posterior.
    stalled
        Whether it gave up its ceiling because more simulations were not helping.
    ended, finished
        Whether the stage has stopped, and whether it did so before the time limit.
    """

    stage: Stage
    settings: Settings
    seed: int
    budget: int
    data: Dataset
    new: SimulationTable = field(default_factory=SimulationTable)
    estimate: Estimate | None = None
    abc: Particles | None = None
    generations: list[dict[str, Any]] = field(default_factory=list)
    path: list[tuple[int, Particles]] = field(default_factory=list)
    predictive: pd.DataFrame = field(default_factory=pd.DataFrame)
    stalled: bool = False
    ended: bool = False
    finished: bool = False

    @property
    def problem(self) -> Problem:
        return self.data.problem

    def rng(self, label: str) -> np.random.Generator:
        return generator(self.seed, f"{self.stage.name}/{label}")
