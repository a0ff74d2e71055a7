"""The ``[calibration]`` table of a study."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Settings(BaseModel):
    """How a study is calibrated.

    Attributes
    ----------
    method
        "emulator" runs ABC-SMC and then rounds that train an emulator of the statistics.
        "adjusted" runs ABC-SMC to the end and corrects it by regression. "abc" is plain ABC-SMC.
    match
        What a target is an observation of: one "run" of the simulator with all its chance, or the
        simulator's "expected" value. Only the emulator can match the expected value.
    reduce_noise
        Whether, with ``match = "expected"``, the built-in model's runs are kept near their expected
        values by balanced draws, in the calibration and in its scenarios.
    max_simulations
        The budget over all stages, with the fresh simulations that check the posterior.
    stop_within
        If given, a stage ends before its budget does once it passes its checks, and the emulator's
        error could move no mean by more than this many posterior sd.
    ceiling
        If the posterior has not converged when the budget ends, the emulator's rounds go on until
        it has, more simulations are not helping, or there are this many in all.
    population
        Particles in an ABC-SMC generation: by default 100 before an emulator, and 200 otherwise.
    generations
        ABC-SMC generations, the first of which samples the prior: by default 2 before an
        emulator, and otherwise as many as the budget allows.
    predictive_draws
        Posterior draws simulated afresh in each stage, up to a fifth of the stage's budget.
    replicates
        Runs averaged for each parameter set. Each counts against the budget.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Literal["emulator", "adjusted", "abc"] = "emulator"
    match: Literal["run", "expected"] = "run"
    reduce_noise: bool = Field(default=True, strict=True)
    max_simulations: int = Field(default=2400, ge=1, strict=True)
    stop_within: float | None = Field(default=None, gt=0, le=0.5, strict=True)
    ceiling: int | None = Field(default=None, ge=1, strict=True)
    population: int | None = Field(default=None, ge=20, strict=True)
    generations: int | None = Field(default=None, ge=1, strict=True)
    predictive_draws: int = Field(default=200, ge=10, strict=True)
    replicates: int = Field(default=1, ge=1, strict=True)

    @property
    def may_end_early(self) -> bool:
        """Whether a stage may end before its budget does."""
        return self.stop_within is not None and self.method == "emulator"

    @property
    def most_simulations(self) -> int:
        """The budget, or the ceiling if one applies."""
        return max(self.max_simulations, (self.method == "emulator" and self.ceiling) or 0)

    @property
    def particles(self) -> int:
        """The size of a generation, with the default filled in."""
        return self.population or (100 if self.method == "emulator" else 200)
