"""What a calibration reports while it runs, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..diagnostic import Diagnostic

if TYPE_CHECKING:
    import pandas as pd

    from .simulations.table import SimulationTable

#: Each value of `Result.method`, in words that can follow "The posterior shown is".
METHODS = {
    "emulator": "sampled from an emulator of the simulator's statistics",
    "weighted": "the simulations themselves, weighted by the targets' likelihood",
    "adjusted": "ABC with regression adjustment",
    "abc": "the last population of plain ABC-SMC",
}
#: A posterior is trustworthy unless one of these was found. Each says in a few words what is
#: wrong, and whether more simulations should mend it.
DOUBTS = {
    "time_ended": ("the time limit ended the run", False),
    "stage_not_fitted": ("a stage has not been fitted", False),
    "mistaken_unit": ("a target and the simulator seem to differ in unit", False),
    "unreachable_target": ("a target is out of the priors' reach", False),
    "poor_fit": ("the model misses at least one target", False),
    "poor_joint_fit": ("the model misses the targets, taken together", False),
    "moved_by_later_stage": ("a later stage moves what an earlier one fitted or predicted", False),
    "residual_run": ("the model does not follow a series", False),
    "matched_runs": ("the method matches single runs, not the expected value", False),
    "not_mixed": ("the sampler did not mix", False),
    "emulator_doubt": ("the emulator failed its validation", True),
    "budget_ended": ("the calibration had not converged when the budget ended", True),
    "low_ess": ("the effective sample size is too small", True),
}


@dataclass(frozen=True)
class Progress:
    """The state of a running calibration, sent after every parameter set.

    Attributes
    ----------
    phase
        "abc" in ABC-SMC, "emulator" in the emulator's rounds, "check" in the fresh simulations.
    generation
        The generation or round within the stage, from 1.
    simulations, budget
        Used and allowed, over all stages.
    acceptance
        The share accepted so far in this ABC-SMC generation; None in other phases.
    ess
        The effective sample size of the latest posterior, if there is one.
    expected
        About how many simulations there will be in the end.
    diagnostics
        Findings that should not wait for the end. Each is repeated while it holds.
    fitting
        Whether the emulator is about to be fitted, which takes a while without simulations.
    """

    stage: str
    phase: str
    generation: int
    simulations: int
    budget: int
    acceptance: float | None
    ess: float | None
    expected: int
    diagnostics: tuple[Diagnostic, ...] = ()
    fitting: bool = False


@dataclass(frozen=True)
class Result:
    """A posterior with the evidence for and against it.

    Attributes
    ----------
    posterior
        A column per parameter, and `weight`, which sums to 1.
    distance
        For each row of `posterior`, the root mean square miss of the targets in units of their
        error, with what is shared between them counted once.
    abc_posterior
        The last plain ABC-SMC population, in the same form as `posterior`.
    fit
        The columns of ``fit.csv``. Its basis is "fresh" simulations of the posterior or, in an
        unfinished run, the "emulator" or "none".
    forecast
        The columns of ``forecast.csv``: the held-out years, beside two plain forecasts.
    sampling
        Each parameter's `ess` and `r_hat`. The latter is None for a posterior without chains.
    predictive
        A row per fresh simulation and a column per statistic. Stages stand side by side, so a
        column ends in NaN if its stage had fewer. Empty until the first stage has been checked.
    generations
        `stage, phase, generation, simulations, total_simulations, acceptance, epsilon, ess,
        distance, shift`: a row per generation or round. `distance` is the median miss of its
        simulations; `shift` is the largest move of a posterior mean, in posterior sd.
    method
        A key of `METHODS`: which posterior is shown for the first stage. A diagnostic says so if
        any stage fell back.
    complete
        False in a checkpoint, and when the time limit ended the run.
    converged
        False if the run is not complete, or the budget ended before the posterior had settled.
    settled_within
        The least `stop_within` that the stages which share the budget meet, if they meet any.
    tables
        Each stage's new simulations, without the fresh ones that checked its posterior.
    """

    posterior: pd.DataFrame
    distance: pd.Series
    abc_posterior: pd.DataFrame
    fit: pd.DataFrame
    forecast: pd.DataFrame
    sampling: dict[str, dict[str, float | None]]
    predictive: pd.DataFrame
    generations: pd.DataFrame
    diagnostics: list[Diagnostic]
    method: str
    simulations: int
    failures: int
    ess: float
    complete: bool
    converged: bool = True
    settled_within: float | None = None
    tables: dict[str, SimulationTable] = field(default_factory=dict)

    @property
    def trustworthy(self) -> bool:
        """Whether the posterior is complete and has passed all its checks."""
        return self.complete and not any(each.code in DOUBTS for each in self.diagnostics)
