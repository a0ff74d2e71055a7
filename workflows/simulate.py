"""Running a study's simulator without calibrating it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..calibration.execution import Evaluation, Executor, InlineExecutor, derive_seed, open_executor
from ..diagnostic import tell
from ..errors import CascadefitError, InputError
from .arguments import Where, as_integer, where_to_run
from .console import console, with_console
from .parameter_sets import SEED, read_parameter_sets
from .runs import folder
from .study import Study, load_study
from .study.simulators import Simulate

if TYPE_CHECKING:
    from distributed import Client

MOST_RUNS = 100_000
_LABEL = "simulate"


@with_console
def simulate(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    replicates: int = 1,
    years: float | None = None,
    parameters: pd.DataFrame | str | Path | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a study's simulator, and return a row for each run with a column for each statistic.

    Parameters
    ----------
    out
        A folder for ``summary.csv``, which is that table, and ``series.csv``, which has the
        built-in model's statistics for every year.
    replicates
        Runs of each parameter set.
    years
        The length of a run, if not the model's burn-in. Statistics are read over the last year.
    parameters
        Parameter sets, as from `export`: a table or a CSV, Parquet or JSON file, with columns named
        for priors or by paths in model.toml. A `seed` column fixes each set's first run.
    set, seed, workers, scheduler, client, progress
        As for `calibrate`.
    """
    study = load_study(study, set=set, seed=seed)
    notes = list(study.diagnostics)
    sets = read_parameter_sets(parameters, study, notes)
    if len(sets) > MOST_RUNS:
        raise InputError(f"There are {len(sets):,} parameter sets. Give at most {MOST_RUNS:,}.")
    replicates = as_integer(replicates, "--replicates", most=MOST_RUNS // len(sets))
    where = where_to_run(study.cluster, workers, scheduler, client)
    tell(*notes)
    simulator = _simulator(study, years)
    runs = sets.loc[sets.index.repeat(replicates)].rename_axis("set").reset_index()
    runs["set"] += 1
    runs.insert(1, "replicate", runs.groupby("set").cumcount() + 1)
    seeds = pd.Series([derive_seed(study.seed, _LABEL, index) for index in runs.index])
    if SEED in runs:
        seeds = runs.pop(SEED).where(runs["replicate"] == 1, seeds)
    runs.insert(2, SEED, seeds.astype(int))
    if out is not None:
        folder.make_folder(Path(out).expanduser())

    draws: list[Any] = [
        runs.loc[row, sets.columns.drop(SEED, errors="ignore")].to_dict() for row in runs.index
    ]
    if study.model is not None:
        draws = [study.model_values(draw) for draw in draws]
    # The built-in model's shares are rightly undefined where nobody is counted.
    required = [target.name for target in study.targets] if study.model is None else []
    results = []
    with _executor(study, len(runs), where) as executor:
        for outcome in executor.simulate(
            _LABEL, simulator, draws, required=required, seeds=runs[SEED]
        ):
            results.append(_statistics(outcome))
            console.update(f"{len(results):,} of {len(runs):,} simulations")

    statistics = pd.DataFrame(results)
    yearly = [name for name in statistics.columns if "@" in name and study.model is not None]
    targets = {target.name for target in study.targets}
    summary = statistics.drop(columns=[name for name in yearly if name not in targets])
    summary = runs.join(summary.rename(columns={name: f"{name}_simulated" for name in runs}))
    if out is not None:
        series = Path(out).expanduser() / "series.csv"
        folder.write_table(series.with_name("summary.csv"), summary)
        if yearly:
            folder.write_table(series, _series(runs, statistics[yearly]))
        else:
            series.unlink(missing_ok=True)  # It would belong to an earlier summary.
    return summary


def _simulator(study: Study, years: float | None) -> Simulate:
    if study.model is None:
        if years is not None:
            raise InputError(f"{study.name} runs a function of its own, which takes no --years.")
        return study.own_simulator()
    from ..model import Simulator
    from ..model.schema.units import MOST_YEARS

    model = study.model
    years = model.years if years is None else years
    if not 1 / model.steps_per_year <= years <= MOST_YEARS:
        raise InputError(f"--years must be from one step to {MOST_YEARS}, not {years:g}.")
    last_year = model.final_year - model.years + years
    targets = [each.name for each in study.targets if each.year is None or each.year <= last_year]
    names = list(dict.fromkeys([*model.statistics(), *targets]))
    return Simulator(model, names, years, trajectories=True).prepare()


def _executor(study: Study, runs: int, where: Where) -> AbstractContextManager[Executor]:
    """One run of the built-in model takes less time than starting a cluster."""
    if runs == 1 and study.model is not None and not any(where.values()):
        return nullcontext(InlineExecutor(study.seed))
    return open_executor(study.seed, settings=study.cluster, **where)


def _statistics(outcome: Evaluation) -> dict[str, float]:
    if outcome.statistics is None:
        raise CascadefitError(
            f"Simulation {outcome.index + 1} failed, with seed {outcome.seed} and parameters "
            f"{outcome.parameters}:\n{outcome.error}"
        )
    return outcome.statistics


def _series(runs: pd.DataFrame, yearly: pd.DataFrame) -> pd.DataFrame:
    """Turn columns named ``statistic@year`` into a row for each run and year."""
    dated = [(name, int(year)) for name, year in (column.split("@") for column in yearly.columns)]
    yearly = yearly.set_axis(pd.MultiIndex.from_tuples(dated, names=[None, "year"]), axis=1)
    yearly.index = pd.MultiIndex.from_frame(runs[["set", "replicate"]])
    return yearly.stack("year", future_stack=True).reset_index()
