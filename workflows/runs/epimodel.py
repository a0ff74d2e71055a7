"""Posterior draws as the table from which EpiModel's `create_scenario_list` makes scenarios."""

import re
from collections.abc import Mapping

import pandas as pd

from ...errors import InputError, suggestion
from ...messages import listed, quoted
from ..arguments import as_integer
from ..study import Study
from ..study.simulators import paths_set_by

SCENARIO_ID, AT = ".scenario.id", ".at"
#: EpiModel keeps the underscore for a place in a vector: `act.rate_2` is `act.rate[2]`.
USUAL_NAME = re.compile(r"[A-Za-z][A-Za-z0-9.]*(_[1-9][0-9]*)?")


def scenario_table(
    draws: pd.DataFrame, study: Study, names: Mapping[str, str], at: int
) -> pd.DataFrame:
    """Return a row for each draw, with its id, its time step, and the parameters under `names`."""
    at = as_integer(at, "--at", least=0)
    table = draws[[name for name in draws if paths_set_by([str(name)], study._ties)]]
    if study._simulator:  # A user's model knows the values that a prior sets, and not the prior.
        records = draws.to_dict("records")
        table = pd.DataFrame([study.model_values(record) for record in records])  # type: ignore[arg-type]
    for name, new in names.items():
        if name not in table:
            raise InputError(
                f"--name {name}: the run has no such parameter. {suggestion(str(name), table)}"
            )
        if not isinstance(new, str) or not new.strip():
            raise InputError(f"--name {name}: give the new name as text, not {quoted(new)}.")
    columns = [SCENARIO_ID, AT, *(names.get(name, name).strip() for name in table)]
    for name in {name for name in columns if columns.count(name) > 1}:
        raise InputError(f"--name: two columns would be called '{name}'. Give each its own name.")
    ids = [f"draw_{number:0{len(str(len(table)))}d}" for number in range(1, len(table) + 1)]
    keys = pd.DataFrame({SCENARIO_ID: ids, AT: at})
    return pd.concat([keys, table], axis="columns").set_axis(columns, axis="columns")


def doubts_about(table: pd.DataFrame) -> list[str]:
    """Return a note on the columns that EpiModel may not take for its parameters."""
    odd = [name for name in table.columns[2:] if not USUAL_NAME.fullmatch(name)]
    if not odd:
        return []
    example = re.sub(r"[^A-Za-z0-9]+", ".", odd[0])
    return [
        "EpiModel's names have letters, digits and dots, and _2 means a vector's second place. "
        f"Map {listed(odd)} to your model's names, as in --name {odd[0]}={example}"
    ]
