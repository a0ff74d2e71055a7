"""Every simulation that a folder holds, for a run of any release or a prior predictive check."""

import zipfile
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ...calibration.priors import Space
from ...calibration.samplers.proposal import Proposal
from ...calibration.simulations.storage import journalled_batches, read_batches
from ...calibration.simulations.table import PAIRED, Batch, Design, SimulationTable
from ...errors import InputError
from ..study import Study
from ..study.identity import Identity
from . import folder
from .info import RunInfo, read_info
from .reading import Run

#: The label of a stage's first draws, which are from its prior in every release.
FROM_PRIOR = "generation-1."


@dataclass(frozen=True)
class Stored:
    """A folder with simulations, as it describes itself. Nothing in it is changed."""

    path: Path
    info: RunInfo
    study: Study

    @classmethod
    def open(cls, run: Run | str | Path) -> "Stored":
        """Raise an InputError if the folder is neither a run nor a prior predictive check."""
        path = run.path if isinstance(run, Run) else Path(run).expanduser()
        path = path.parent if path.name in (folder.INFO, folder.PRIOR_PREDICTIVE) else path
        name = folder.PRIOR_PREDICTIVE if (path / folder.PRIOR_PREDICTIVE).exists() else folder.INFO
        info = read_info(path, name)
        try:
            return cls(path, info, Study.from_dict(info.study))
        except InputError as error:
            raise InputError(f"{path / name}: {error}") from None

    def identity(self, stage: int) -> Identity:
        """Return the identity of a stage's simulator, with the code that it had at the time."""
        return replace(self.study._identity(stage), installed=self.info.code_digest)

    def batches(self, wanted: Collection[str] = ()) -> dict[str, list[Batch]]:
        """Return each stage's batches: those that the run reused, and then its own.

        They keep the `wanted` statistics and those of the run's own targets, within their bound.
        """
        journal = folder.journal_path(self.path, "calibration")
        wanted = [*wanted, *(target.name for target in self.study.targets)]
        try:
            own = journalled_batches(journal, self.study.settings.replicates, wanted)
        except (OSError, ValueError, TypeError, IndexError) as error:
            reason = error.strerror if isinstance(error, OSError) else "it is damaged"
            raise InputError(
                f"The simulations in {journal} cannot be read: {reason}. Restore it from a copy."
            ) from None
        tables = read_archive(self.path / folder.REUSED) if self.info.reused else {}
        designs = self.path / folder.DESIGNS
        drawn = read_archive(designs) if designs.exists() else {}
        known = {each.label: each for batches in drawn.values() for each in batches}
        names: list[str] = []
        for position, plan in enumerate(self.study._plans):
            names, digest = [*names, *plan.parameters], self.identity(position).digest
            space = Space({x: self.study.priors[x] for x in names}, self.study._space.constraints)
            for batch in own:
                stage, _, step = batch.label.partition("/")
                if stage != plan.name or set(batch.parameters) != set(names):
                    continue
                if step.startswith(PAIRED):
                    continue
                design, recorded = None, known.get(batch.label)
                if recorded is not None and recorded.parameters.equals(batch.parameters):
                    design = recorded.design
                elif step.startswith(FROM_PRIOR):
                    prior = Proposal.prior(len(names) - len(plan.parameters), len(plan.parameters))
                    design = Design(space, prior, batch.z(space))
                tables.setdefault(plan.name, []).append(
                    replace(batch, simulator=digest, design=design)
                )
        return tables


def read_archive(path: Path) -> dict[str, list[Batch]]:
    """Read a file of batches, or raise an InputError."""
    try:
        return read_batches(path)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. Restore it from a copy.") from None


def without_statistics(table: SimulationTable) -> list[Batch]:
    """Return what a table adds to its journal: how each batch's sets were drawn."""
    return [
        replace(each, statistics=pd.DataFrame(index=each.statistics.index))
        for each in table.batches
    ]


def stored_tables(run: Run | str | Path) -> dict[str, SimulationTable]:
    """Return each stage's simulations, or raise an InputError if a folder has none."""
    stored = Stored.open(run)
    if not (tables := stored.batches()):
        raise InputError(f"{stored.path} holds no simulations. Calibrate into it first.")
    return {name: SimulationTable(batches) for name, batches in tables.items()}
