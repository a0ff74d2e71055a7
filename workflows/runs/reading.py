"""Reads a run folder, live or stopped. Only CSV and JSON are read, and no code is run."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...calibration.diagnostics.forecast import ERROR_COLUMNS
from ...calibration.simulations.journal import count_simulations
from ...diagnostic import Diagnostic
from ...errors import InputError
from ..arguments import as_integer
from . import folder
from .info import read_info
from .parameter_table import parameter_table

if TYPE_CHECKING:
    from ..study import Study

MAX_DRAWS = 1_000_000
GOLDEN_RATIO = (1 + 5**0.5) / 2


class Run:
    """A run folder. Get one from `calibrate`, `run` or `open_run`.

    Each table is read when it is asked for. Those other than the posterior are empty if the run
    has not got that far.

    Attributes
    ----------
    path
        The folder.
    info
        The contents of ``run.json`` when the run was opened.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        if self.path.name == folder.INFO:
            self.path = self.path.parent
        self.stored = read_info(self.path)
        if self.stored.status == "running" and not folder.is_calibrating(self.path):
            self.stored = read_info(self.path)  # It may have ended this very moment.
            if self.stored.status == "running":
                self.stored.status = "killed"
        self.info: dict[str, Any] = self.stored.model_dump(exclude_unset=True)

    def __repr__(self) -> str:
        state, count = self.stored.status, self.stored.simulations
        return f"<Run {str(self.path)!r}: {state}, {count} simulations>"

    @cached_property
    def study(self) -> Study:
        """The study as it was calibrated. Simulating with it runs the code saved in the folder."""
        from ..study import Study

        try:
            return Study.from_dict(self.stored.study)
        except InputError as error:
            raise InputError(f"{self.path / folder.INFO}: {error}") from None

    @property
    def has_posterior(self) -> bool:
        """Whether the run has got as far as a first posterior."""
        return self.stored.posterior is not None

    @property
    def posterior(self) -> pd.DataFrame:
        """A column per parameter, and `weight`."""
        return self._weighted(folder.POSTERIOR)

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per parameter: its label, unit and prior, and its median and 95% interval."""
        names = list(self.study.priors)
        posterior = folder.required(self.posterior, self.path / folder.POSTERIOR, names)
        return parameter_table(self.study, posterior)

    @property
    def abc_posterior(self) -> pd.DataFrame:
        """The last plain ABC-SMC population, in the same form as `posterior`."""
        return folder.read_table(self.path / folder.ABC_POSTERIOR)

    @property
    def fit(self) -> pd.DataFrame:
        """Each target beside the posterior's simulations, and the interval predicted for it."""
        columns = ["observed", "sd", "median", "lower", "upper"]
        fit = folder.read_table(self.path / folder.FIT, columns, ["target"])
        predicted = [name for name in fit if name.startswith("predicted_")]
        return folder.required(fit, self.path / folder.FIT, predicted)

    @property
    def forecast(self) -> pd.DataFrame:
        """Each held-out year's prediction, beside the last fitted value and a straight line."""
        return folder.read_table(self.path / folder.FORECAST, texts=["target"])

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """The errors of those three, with coverage and width: overall, by series and by year."""
        return folder.read_table(
            self.path / folder.FORECAST_ERRORS, ERROR_COLUMNS[2:], ["by", "group"]
        )

    @property
    def predictive(self) -> pd.DataFrame:
        """A row per fresh simulation of the posterior, and a column per statistic."""
        return folder.read_table(self.path / folder.PREDICTIVE)

    @property
    def generations(self) -> pd.DataFrame:
        """A row per generation or round."""
        numbers = ["total_simulations", "acceptance", "distance", "ess", "shift"]
        return folder.read_table(self.path / folder.GENERATIONS, numbers, ["stage", "phase"])

    @property
    def network(self) -> pd.DataFrame:
        """Network statistics, target against simulated. Empty for a user's own simulator."""
        return folder.read_table(self.path / folder.NETWORK, *folder.NETWORK_COLUMNS)

    @property
    def failures(self) -> pd.DataFrame:
        """The parameters, `seed` and `error` of each failed simulation of the calibration."""
        return folder.read_table(self.path / folder.FAILURES)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the user should know about this posterior."""
        return list(self.stored.diagnostics)

    def draws(self, n: int, seed: int | None = None) -> pd.DataFrame:
        """Return `n` equally weighted parameter sets. More draws begin with the same rows.

        Parameters
        ----------
        n
            The number of rows. Particles with large weights appear more than once.
        seed
            Fixes the choice. The default is the run's seed.
        """
        n = as_integer(n, "The number of draws", most=MAX_DRAWS)
        seed = self.stored.seed if seed is None else as_integer(seed, "The seed", least=0)
        generator = np.random.default_rng(seed)
        posterior = self.posterior
        posterior = posterior.iloc[generator.permutation(len(posterior))]
        cumulative = posterior["weight"].to_numpy().cumsum()
        # Steps of the golden ratio cover the weights evenly wherever the sequence is cut off.
        positions = (generator.random() + GOLDEN_RATIO * np.arange(n)) % 1
        rows = np.searchsorted(cumulative / cumulative[-1], positions, side="right")
        return posterior.iloc[rows].drop(columns="weight").reset_index(drop=True)

    def best(self, n: int) -> pd.DataFrame:
        """Return the `n` parameter sets that are nearest to the targets, the best first."""
        particles = self._weighted(folder.PARTICLES)
        distance, parameters = particles.iloc[:, -1], particles.iloc[:, :-1].drop(columns="weight")
        ranked = parameters.iloc[np.argsort(distance.to_numpy(), kind="stable")].drop_duplicates()
        n = as_integer(n, "--best, which the posterior's size limits,", most=len(ranked))
        return ranked.head(n).reset_index(drop=True)

    def _weighted(self, name: str) -> pd.DataFrame:
        if not self.has_posterior:
            advice = (
                "Wait for its first generation to end."
                if self.stored.status == "running"
                else "Run the calibrate command again to continue it."
            )
            raise InputError(f"{self.path} has no posterior yet. {advice}")
        table = folder.read_table(self.path / name)
        folder.required(table, self.path / name, list(table))
        if table.empty or "weight" not in table:
            raise folder.damaged(self.path / name, "it is missing, or has no weighted rows")
        weights = table["weight"].to_numpy()
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0):
            raise folder.damaged(self.path / name, "a weight is missing or negative")
        return table


def open_run(run: Run | str | Path) -> Run:
    """Open a run folder, without running any code from it.

    Raises
    ------
    InputError
        If the folder is no run, is damaged, or has a newer format.
    """
    return Run(run.path if isinstance(run, Run) else run)


@dataclass(frozen=True)
class Status:
    """How far a run has come.

    Attributes
    ----------
    status
        "running", "complete", "out_of_time", "interrupted", "killed" or "failed".
    posterior
        "final", "best so far", or None if there is none yet.
    simulations, budget
        Used so far, and allowed.
    journalled
        Successful simulations that are safe on the disk.
    progress
        The latest line of progress of an unfinished run.
    error
        Why a failed run stopped.
    trustworthy
        Whether the posterior passed its checks; None if its release gave no verdict.
    """

    study: str
    status: str
    posterior: str | None
    simulations: int
    budget: int | None
    journalled: int
    failures: int
    ess: float | None
    progress: str | None
    error: str | None
    updated: str | None
    trustworthy: bool | None = None


def status(run: Run | str | Path) -> Status:
    """Return the state of a live or stopped run."""
    run = open_run(run)
    info = run.stored
    live = {} if info.status == "complete" else _read_progress(run.path)
    return Status(
        study=str(info.study.get("name")),
        simulations=max(info.simulations, live.get("simulations", 0)),
        journalled=count_simulations(folder.journal_path(run.path, "calibration")),
        progress=live.get("text"),
        updated=max(info.updated or "", str(live.get("updated", ""))) or None,
        **info.model_dump(
            include={"status", "posterior", "budget", "failures", "ess", "error", "trustworthy"}
        ),
    )


def _read_progress(path: Path) -> dict[str, Any]:
    try:
        live = json.loads((path / folder.PROGRESS).read_bytes())
        return live if isinstance(live["simulations"], int) else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
