"""Tests whether a study's intervals cover known truths as often as they claim."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..calibration.execution import open_executor
from ..calibration.stages import ceiling_of, share_budget
from ..diagnostic import log, note, tell
from .arguments import as_integer, where_to_run
from .console import console, with_console
from .runs import folder
from .study import Study, load_study
from .study.identity import digest
from .study.study import with_budget

if TYPE_CHECKING:
    from distributed import Client

    from ..targets.read import Sources

LEAST_TRUTHS, MOST_TRUTHS = 10, 100_000


@dataclass(frozen=True)
class Verification:
    """The result of `verify`.

    Attributes
    ----------
    coverage
        A row per parameter and one "overall": `truths`, the share of truths inside the central
        interval as `coverage_50`, `coverage_90` and `coverage_95`, `uniform_p` (small if the ranks
        are not uniform) and `sd_ratio` (posterior sd over prior sd).
    ranks
        A row per truth and parameter: the true `value`, its `rank` in the posterior from 0 to 1,
        and the posterior's `median` and 90% interval.
    verdict
        What the coverage means, in words.
    path
        The folder that holds ``coverage.csv``, ``ranks.csv`` and ``ranks.png``.
    """

    coverage: pd.DataFrame
    ranks: pd.DataFrame
    verdict: str
    path: Path


@with_console
def verify(
    study: Study | str | Path,
    out: str | Path,
    *,
    truths: int = 100,
    reuse: bool = True,
    quick: bool = False,
    targets: Sources | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    max_simulations: int | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> Verification:
    """Test whether posterior intervals cover known parameters (simulation-based calibration).

    True parameter sets are drawn from the priors, and the observations that each one simulates are
    fitted.

    Only the targets' names and sds are used, not their values. The same call again reads finished
    simulations from the journal in `out`.

    Parameters
    ----------
    study
        A bundled name, a folder, a study.toml or a loaded study.
    out
        The folder for the tables and the plot.
    truths
        How many parameter sets to draw and recover.
    reuse
        Whether the emulator fits all true sets from one shared sample of the prior. If false, or if
        the study's method is not the emulator, each true set gets a whole calibration.
    quick, targets, set, seed
        As for `load_study`.
    max_simulations
        The size of the shared sample, or else the budget for each true set. The default is the
        study's budget. The simulations of the true sets themselves are not counted.
    workers, scheduler, client, progress
        As for `calibrate`.
    """
    from ..calibration.verification import coverage, rank_truths

    truths = as_integer(truths, "--truths", LEAST_TRUTHS, MOST_TRUTHS)
    study = load_study(study, quick=quick, targets=targets, set=set, seed=seed)
    study = with_budget(study, max_simulations)
    settings = study.settings
    where = where_to_run(study.cluster, workers, scheduler, client)
    tell(*study.diagnostics)
    stages = study.stages()
    share_budget(stages, settings)
    if not (reuse and settings.method == "emulator"):
        total = truths * (ceiling_of(stages, settings) or settings.max_simulations)
        log.info(f"Each truth gets a whole calibration: at most {total:,} simulations in all.")

    # The journal knows a simulation by its parameters and seed, so other simulators need another.
    simulators = [(stage.identity, [target.name for target in stage.targets]) for stage in stages]
    shown = Path(out).expanduser()
    path = shown.absolute()
    folder.make_folder(shown)
    with (
        folder.locked(shown),
        open_executor(
            study.seed,
            settings=study.cluster,
            journal=folder.journal_path(path, f"verify-{digest(simulators)[:12]}"),
            **where,
        ) as executor,
    ):
        ranks = rank_truths(
            stages,
            settings,
            executor,
            seed=study.seed,
            truths=truths,
            reuse=reuse,
            progress=console.update,
        )
        table = coverage(ranks)
        folder.write_table(path / "coverage.csv", table)
        folder.write_table(path / "ranks.csv", ranks)
        _plot_ranks(ranks, path / "ranks.png")
    if left_out := truths - ranks["truth"].nunique():
        tell(note(f"{left_out} truths were left out, because their simulations failed."))
    return Verification(table, ranks, _verdict(ranks, table), shown)


def _verdict(ranks: pd.DataFrame, table: pd.DataFrame) -> str:
    inside = ((ranks["rank"] - 0.5).abs() <= 0.45).groupby(ranks["truth"]).mean()
    # One truth's parameters tend to be covered or missed together.
    error = max(inside.std() / np.sqrt(len(inside)), 0.3 / np.sqrt(len(ranks)))
    share, allowed = inside.mean(), max(0.05, 2.5 * error)
    text = f"90% intervals covered {share:.0%} of the true values (standard error {error:.1%})"
    if share < 0.9 - allowed:
        return (
            f"{text}: they are too narrow or off centre. Raise --max-simulations, or narrow priors "
            "that are much wider than you believe."
        )
    if share > 0.9 + allowed:
        return f"{text}: they are wider than they need be. More simulations should narrow them."
    rows = table.iloc[:-1]
    if uneven := rows["parameter"][rows["uniform_p"] < 0.01 / len(rows)].tolist():
        return f"{text}, but the ranks of {', '.join(uneven)} are not uniform: see ranks.png."
    return f"{text}, as they should."


def _plot_ranks(ranks: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure
    from scipy import stats

    parts = list(ranks.groupby("parameter", sort=False))
    columns = min(4, len(parts))
    rows = -(-len(parts) // columns)
    figure = Figure(figsize=(max(6.5, 3 * columns), 2.1 * rows + 1), layout="constrained")
    for position, (name, part) in enumerate(parts):
        axes = figure.add_subplot(rows, columns, position + 1)
        bins = int(np.clip(len(part) // 10, 4, 20))
        axes.axhspan(*stats.binom.interval(0.99, len(part), 1 / bins), color="0.88")
        axes.hist(part["rank"], bins=bins, range=(0, 1), color="#3b6ea5", alpha=0.8, rwidth=0.92)
        axes.set_title(str(name), fontsize=9, parse_math=False)
        axes.set_xlim(0, 1)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(
        "Bars should end in the grey 99% band.\n"
        "A U means too narrow, a hump too wide, a slope bias.",
        fontsize=10,
    )
    figure.supxlabel("Rank of the true value in its posterior", fontsize=10)
    figure.supylabel("Truths", fontsize=10)
    with folder.replacing(path) as partial:
        figure.savefig(partial, format="png", dpi=130)
