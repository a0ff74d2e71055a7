"""Puts runs side by side in a folder of their own. The runs are only read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ...diagnostic import Diagnostic
from ...errors import InputError
from ..runs import Run, folder, open_run
from .comparison_page import comparison_page
from .side_by_side import SideBySide
from .summaries import comparison_findings

PAGE, TABLE = "comparison.html", "comparison.csv"


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    table
        A row for each thing and run. Its `section` is "run", "study", "posterior", "fit",
        "forecast" or "scenario". A posterior's `shift` is the move of its mean from the first run,
        in that run's posterior sd.
    findings
        What differs, in a few sentences.
    diagnostics
        The reasons why a difference may not be what it seems, such as an unfinished run.
    path
        The folder that holds ``comparison.html`` and ``comparison.csv``.
    """

    table: pd.DataFrame
    findings: list[str]
    diagnostics: list[Diagnostic]
    path: Path


def compare(runs: Sequence[Run | str | Path], out: str | Path) -> Comparison:
    """Compare the studies, posteriors, fit, forecasts and scenarios of runs, with no simulation.

    No run is changed, and no code from its folder is run.

    Parameters
    ----------
    runs
        Two or more runs, or their folders. The others are measured against the first.
    out
        The folder for the page and the table. It cannot be a run, or lie within one of these.

    Raises
    ------
    InputError
        If a run is missing or damaged, has no posterior yet, or is unrelated to the first.
    """
    opened, out = _opened(runs), Path(out).expanduser()
    is_inside = any(out.resolve().is_relative_to(run.path.resolve()) for run in opened)
    if is_inside or (out / folder.INFO).exists():
        raise InputError(
            f"--out {out} is a run or a part of one, and compare never changes a run. Choose "
            "another folder."
        )
    both = SideBySide(dict(zip(_names([run.path for run in opened]), opened, strict=True)))
    result = Comparison(both.table(), comparison_findings(both), list(both.cautions()), out)
    page = comparison_page(both, result.findings, result.diagnostics)
    folder.make_folder(out)
    folder.write_table(out / TABLE, result.table)
    folder.write_text(out / PAGE, page)
    return result


def _opened(runs: Sequence[Run | str | Path]) -> list[Run]:
    given = [runs] if isinstance(runs, Run | str | os.PathLike) else list(runs)
    if len(given) < 2 or not all(isinstance(each, Run | str | os.PathLike) for each in given):
        raise InputError("compare needs two or more run folders.")
    first, *others = opened = [open_run(each) for each in given]
    places = [run.path.resolve() for run in opened]
    for run, place in zip(opened, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{run.path} is given twice. Name each run once.")
    for run in others:
        targets = [{target.series for target in each.study.targets} for each in (first, run)]
        if not (first.study.priors.keys() & run.study.priors.keys() or targets[0] & targets[1]):
            raise InputError(
                f"{run.path} is of the study '{run.study.name}', which has no parameter and no "
                f"target in common with {first.path}, of '{first.study.name}'. There is nothing "
                "to compare."
            )
    return opened


def _names(paths: Sequence[Path]) -> list[str]:
    """Name each folder by as few of its last parts as tell it from the others."""
    every = [Path(os.path.abspath(path)).parts for path in paths]
    names = []
    for parts in every:
        lengths = range(1, len(parts) + 1)
        unique = (n for n in lengths if sum(x[-n:] == parts[-n:] for x in every) == 1)
        names.append(Path(*parts[-next(unique, len(parts)) :]).as_posix())
    return names
