"""Ends each of pyABC's databases with the posterior, which its plots then show by default.

The rows are inserted directly, since pyABC's own writer takes seconds for so many particles.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pandas as pd

from ...calibration.result import METHODS, Result
from ...calibration.stages import Stage
from . import folder


def end_with_posterior(history: Path, stages: Sequence[Stage], result: Result) -> None:
    """Add a last population to each stage's database, under a model name that says what it is."""
    label = "cascadefit posterior" + ("" if result.complete else " so far")
    label += f": {METHODS[result.method]}"
    names: list[str] = []
    for stage in stages:
        names += stage.priors
        if (file := history / f"{stage.name}.db").is_file():
            rounds = result.generations[result.generations["stage"] == stage.name]
            later = int(rounds["simulations"][rounds["phase"] != "abc"].sum())
            with closing(sqlite3.connect(":memory:")) as database:
                database.deserialize(file.read_bytes())
                _append(
                    database, label, later, result.posterior[[*names, "weight"]], result.distance
                )
                with folder.replacing(file) as partial:
                    partial.write_bytes(database.serialize())


def _append(
    database: sqlite3.Connection,
    label: str,
    simulations: int,
    sets: pd.DataFrame,
    distance: pd.Series,
) -> None:
    """Add a population with no epsilon, and with no statistics, as its sets were not simulated."""
    population = database.execute(
        "INSERT INTO populations (abc_smc_id, t, population_end_time, nr_samples) "
        "SELECT abc_smc_id, MAX(t) + 1, ?, ? FROM populations",
        (datetime.now().isoformat(" ", "microseconds"), simulations),
    ).lastrowid
    model = database.execute(
        "INSERT INTO models (population_id, m, name, p_model) VALUES (?, 0, ?, 1)",
        (population, label),
    ).lastrowid
    for values, miss in zip(sets.to_dict("records"), distance.tolist(), strict=True):
        particle = database.execute(
            "INSERT INTO particles (model_id, w, proposal_id) VALUES (?, ?, 0)",
            (model, values.pop("weight")),
        ).lastrowid
        database.execute(
            "INSERT INTO samples (particle_id, distance) VALUES (?, ?)", (particle, miss)
        )
        database.executemany(
            "INSERT INTO parameters (particle_id, name, value) VALUES (?, ?, ?)",
            [(particle, name, value) for name, value in values.items()],
        )
    database.commit()
