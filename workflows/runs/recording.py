"""Writes a calibration's state and results into a run folder that the caller has locked."""

import math
import platform
import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from ...calibration.diagnostics.forecast import forecast_errors
from ...calibration.execution import Evaluation, Executor
from ...calibration.result import Result
from ...calibration.settings import Settings
from ...calibration.simulations.journal import count_simulations
from ...calibration.simulations.storage import as_bytes
from ...errors import InputError
from ...shell import command_line
from ..study import Study
from ..study.identity import installed_code
from . import folder
from .changes import differences
from .info import RunInfo, read_info
from .parameter_table import parameter_table
from .reusing import account_of
from .stored import without_statistics

PACKAGES = ("cascadefit", "numpy", "numba", "scipy", "pandas", "pyabc", "dask", "distributed")
MAX_DIFFERENCES = 12


def now() -> str:
    """Return the time in UTC, as ISO 8601."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def new_info(study: Study) -> RunInfo:
    """Return the record of work on a study that has just begun."""
    versions = {"python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in PACKAGES}
    return RunInfo(
        status="running",
        simulations=0,
        budget=study.settings.most_simulations,
        failures=0,
        quick=study.quick,
        fit_through=study.fit_through,
        seed=study.seed,
        diagnostics=[],
        created=now(),
        usage={},
        versions=versions,
        code_digest=installed_code(study._simulator),
        study=study.to_dict(),
    )


def refuse_foreign_folder(path: Path) -> None:
    """Refuse a folder that is no run, if a run would overwrite something in it."""
    if (path / folder.INFO).exists():
        read_info(path)
    elif (path / folder.PRIOR_PREDICTIVE).exists():
        raise InputError(
            f"{path} holds a prior predictive check. To start from its simulations, choose another "
            f"--out and add {command_line(['--reuse', path])}."
        )
    elif taken := folder.own_files(path):
        raise InputError(
            f"{path} is not a run folder, and a run would overwrite its {taken[0].name}. "
            "Choose another --out."
        )


class Record:
    """The ``run.json`` and result files of a new run, or of one that `study` may continue.

    Nothing is written until `begin` or `save`.

    Attributes
    ----------
    changed_versions
        Packages that have another version than when the run began.
    """

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self._study = path, study
        self.info = new_info(study)
        described, versions = self.info.study, self.info.versions
        saved = read_info(path) if (path / folder.INFO).exists() else None
        journal = folder.journal_path(path, "calibration")
        self.resumed = bool(
            saved and (saved.posterior or saved.reused or count_simulations(journal))
        )
        self.changed_versions: list[str] = []
        self.is_finished = False
        if saved and self.resumed:
            self._refuse_changes(saved, self.info)
            self.changed_versions = [k for k, v in versions.items() if saved.versions.get(k) != v]
            self.info = saved.model_copy(update={"study": described})
            self.is_finished = (
                saved.status == "complete"
                and self._went_as_far(saved.study["calibration"], study.settings)
                and saved.study["stages"] == described["stages"]
                and all((path / name).is_file() for name in folder.RESULTS)
            )
            if self.is_finished:  # Its notes include those of its dry run.
                described |= {key: saved.study[key] for key in ("calibration", "notes")}

    def _went_as_far(self, saved: dict[str, Any], wanted: Settings) -> bool:
        """Return whether a complete run with these saved settings did all that is wanted now."""
        reached = self.info.settled_within
        if reached and reached <= (wanted.stop_within or 0):
            return True
        if not self.info.converged and (saved.get("ceiling") or 0) < (wanted.ceiling or 0):
            # A budget may have taken it past the point at which a run without one gives up.
            enough = wanted.most_simulations if saved.get("ceiling") else wanted.max_simulations + 1
            return self.info.simulations >= enough
        ends_sooner = saved.get("ceiling") and not wanted.ceiling
        ends_sooner = ends_sooner or (saved.get("stop_within") or 0) > (wanted.stop_within or 0)
        allowed = self.info.simulations if ends_sooner else self.info.budget or 0
        return allowed >= wanted.max_simulations

    def _refuse_changes(self, saved: RunInfo, fresh: RunInfo) -> None:
        try:
            found = differences(saved.study, fresh.study)
        except (AttributeError, KeyError, TypeError):
            raise InputError(
                f"{self.path / folder.INFO}: 'study' is damaged. Restore it from a copy."
            ) from None
        before, current = (each.versions.get("cascadefit") for each in (saved, fresh))
        if before != current:
            found.append(f"cascadefit: was {before}, is now {current}")
        elif not found and saved.code_digest != fresh.code_digest:
            found.append("simulator: its installed code has changed")
        if found:
            if len(found) > MAX_DIFFERENCES:
                found[MAX_DIFFERENCES:] = [f"and {len(found) - MAX_DIFFERENCES} more"]
            listed = "".join(f"  {line}\n" for line in found)
            if before != current or saved.code_digest != fresh.code_digest:
                listed += (
                    "To finish it, run the same command with the cascadefit that began it "
                    f"({before}, as installed on {str(saved.created)[:10]}).\n"
                )
            raise InputError(
                f"{self.path} holds a run that differs from this one:\n{listed}"
                "Nothing was changed. To start from its simulations, choose another --out and add "
                f"{command_line(['--reuse', self.path])}. Or undo the change to continue."
            )

    def save(self, **changes: Any) -> None:
        """Write ``run.json`` with these keys changed."""
        self.info = self.info.model_copy(update=changes | {"updated": now()})
        folder.write_json(self.path / folder.INFO, self.info.model_dump())

    def begin(self) -> None:
        """Mark the run as running. Unless it is resumed, its journal starts afresh."""
        if not self.resumed:
            for stale in (
                folder.journal_path(self.path, "calibration"),
                *(self.path / name for name in (folder.NETWORK, folder.DESIGNS, folder.REUSED)),
            ):
                stale.unlink(missing_ok=True)
        budget = Settings(**self.info.study["calibration"]).most_simulations
        self.save(status="running", trustworthy=False, error=None, budget=budget)

    def clear(self) -> None:
        """Remove what the calibration will make again."""
        for name in (folder.FIRST_FAILURE, folder.PROGRESS):
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.path / folder.HISTORY, ignore_errors=True)
        (self.path / folder.HISTORY).mkdir(exist_ok=True)

    def save_result(self, result: Result) -> None:
        """Write a posterior, unless it is a replay of one that the folder has already passed."""
        if not result.complete and result.simulations < self.info.simulations:
            return
        posterior = folder.as_csv(result.posterior)
        current = self.path / folder.POSTERIOR
        replaced = current.is_file() and current.read_bytes() != posterior.encode()
        # The fresh simulations at the end change the fit and the verdict, but not the posterior.
        if replaced or result.simulations != self.info.simulations:
            self._set_aside_derived_files()
        particles = result.posterior.copy()
        particles.insert(
            particles.shape[1], "distance", result.distance.to_numpy(), allow_duplicates=True
        )
        for name, table in {
            folder.PARAMETERS: parameter_table(self._study, result.posterior),
            folder.PARTICLES: particles,
            folder.ABC_POSTERIOR: result.abc_posterior,
            folder.PREDICTIVE: result.predictive,
            folder.GENERATIONS: result.generations,
            folder.FIT: result.fit,
        }.items():
            folder.write_table(self.path / name, table)
        errors = forecast_errors(result.forecast)
        for name, table in {
            folder.FORECAST: result.forecast,
            folder.FORECAST_ERRORS: errors,
        }.items():
            if table.empty:
                (self.path / name).unlink(missing_ok=True)
            else:
                folder.write_table(self.path / name, table)
        designs = {name: without_statistics(table) for name, table in result.tables.items()}
        folder.write_bytes(self.path / folder.DESIGNS, as_bytes(designs))
        folder.write_text(current, posterior)
        self.save(
            posterior="final" if result.complete and result.converged else "best so far",
            simulations=int(result.simulations),
            failures=int(result.failures),
            ess=float(result.ess) if math.isfinite(result.ess) else None,
            method=result.method,
            converged=bool(result.converged),
            settled_within=result.settled_within,
            trustworthy=result.trustworthy,
            sampling=result.sampling,
            diagnostics=[*result.diagnostics, *map(account_of, self.info.reused)],
        )

    def _set_aside_derived_files(self) -> None:
        """A report or scenarios of an earlier result must not pass for those of the new one."""
        derived = [path for pattern in folder.DERIVED for path in self.path.glob(pattern)]
        if derived:
            aside = self.path / folder.SUPERSEDED / f"{self.info.simulations}-simulations"
            shutil.rmtree(aside, ignore_errors=True)
            aside.mkdir(parents=True)
            if (posterior := self.path / folder.POSTERIOR).is_file():
                shutil.copy(posterior, aside)
            for path in derived:
                path.rename(aside / path.name)

    def save_executor(self, executor: Executor) -> None:
        """Write the failed simulations, and note the workers' figures for the next `save`."""
        if executor.failures:
            folder.write_table(self.path / folder.FAILURES, failure_table(executor.failures))
            self.info.failures = max(self.info.failures, len(executor.failures))
        elif not self.info.failures:
            (self.path / folder.FAILURES).unlink(missing_ok=True)
        if (usage := executor.usage())["simulations_run"]:
            self.info.usage["calibration"] = usage


def failure_table(failures: Sequence[tuple[str, Evaluation]]) -> pd.DataFrame:
    """Return a row for each failed simulation: its parameters, `seed`, `label` and `error`."""
    parameters = pd.DataFrame([outcome.parameters for _, outcome in failures])
    facts = pd.DataFrame(
        [(outcome.seed, label, outcome.error) for label, outcome in failures],
        columns=["seed", "label", "error"],
    )
    return pd.concat([parameters, facts], axis="columns")
