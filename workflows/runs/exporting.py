"""Writes a run's parameter sets in the format that a file's ending names."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...errors import InputError, suggestion
from ..console import with_console
from . import folder
from .epimodel import SCENARIO_ID, scenario_table
from .reading import Run, open_run

ENDINGS = (".csv", ".parquet", ".json", ".nc")
NETCDF_DRAWS = 1000
EPIMODEL_DRAWS = 100


@with_console
def export(
    run: Run | str | Path,
    out: str | Path,
    *,
    draws: int | None = None,
    best: int | None = None,
    seed: int | None = None,
    epimodel: bool = False,
    names: Mapping[str, str] | None = None,
    at: int | None = None,
) -> pd.DataFrame:
    """Write parameter sets to a file, and return them: a column per parameter, and `weight`.

    Parameters
    ----------
    run
        A finished or stopped run.
    out
        Ends in ``.csv``, ``.parquet``, ``.json`` (a list of records) or ``.nc`` (NetCDF for
        ArviZ, with the prior, the posterior predictive draws and the pointwise log-likelihood).
        ArviZ has no weights, and so gets 1,000 draws unless told otherwise.
    draws
        Write this many equally weighted draws, in place of the weighted particles.
    best
        Write this many of the sets nearest to the targets, equally weighted, the best first.
        They understate the uncertainty.
    seed
        Fixes the draws. The default is the run's seed.
    epimodel
        Write EpiModel's table of scenarios: `.scenario.id`, `.at` and the parameters, for 100
        draws unless told otherwise.
    names, at
        For that table: EpiModel's name for a parameter, and the time step, which is 1 by default.
    """
    run, out = open_run(run), Path(out).expanduser()
    ending = out.suffix.lower()
    if ending not in ENDINGS:
        raise InputError(f"{out}: the ending must name a format. {suggestion(ending, ENDINGS)}")
    if draws is not None and best is not None:
        raise InputError("Give --draws or --best, not both.")
    if not epimodel and (names or at is not None):
        raise InputError("--name and --at shape EpiModel's table. Add --epimodel.")
    if epimodel and ending == ".nc":
        raise InputError(f"{out}: EpiModel's table is not NetCDF. End the name in .csv.")
    if not isinstance(names, Mapping | None):
        raise InputError('`names` must be a dict, such as {"transmission": "inf.prob"}.')
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give --out the name of a file.")
    if out.parent.resolve() == run.path.resolve() and any(
        out.match(pattern) for pattern in (*folder.OWN, *folder.DERIVED)
    ):
        raise InputError(f"{out} is the name of one of the run's own files. Choose another.")
    if ending == ".csv" and _holds_other_data(out):
        raise InputError(f"{out} exists and is not an earlier export. Choose another name.")

    if best is not None:
        table = run.best(best).assign(weight=1 / best)
    elif draws is not None or epimodel or ending == ".nc":
        usual = EPIMODEL_DRAWS if epimodel else NETCDF_DRAWS
        table = run.draws(usual if draws is None else draws, seed)
        table = table.assign(weight=1 / len(table))
    else:
        table = run.posterior
    if epimodel:
        sets = table.drop(columns="weight")
        table = scenario_table(sets, run.study, names or {}, 1 if at is None else at)

    folder.make_folder(out.parent)
    if ending == ".json":
        folder.write_json(out, table.to_dict("records"))
    elif ending == ".nc":
        from .inference_data import write_inference_data

        seed = run.stored.seed if seed is None else seed
        write_inference_data(run, table.drop(columns="weight"), out, seed, are_draws=best is None)
    else:
        folder.write_table(out, table)
    return table


def _holds_other_data(file: Path) -> bool:
    """Return whether a CSV file has a first line that no export would have."""
    if not file.is_file():
        return False
    with file.open("rb") as lines:
        header, first = (lines.readline().strip() for _ in range(2))
    is_draws = header.startswith(SCENARIO_ID.encode()) and first.startswith(b"draw_")
    return bool(header) and not is_draws and b"weight" not in header.split(b",")
