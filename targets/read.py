"""Read targets from a file, or from a study's `targets` entry."""

import csv
from pathlib import Path

from .files import decode, read_bytes
from .limits import MAX_TABLE_BYTES
from .measures import Measures
from .table import TargetTable
from .target import Target


def read_targets(
    file: str | Path, *, where: object = None, measures: Measures | None = None
) -> TargetTable:
    """Read a tidy CSV file of targets."""
    notes: list[str] = []
    text = decode(read_bytes(Path(file), MAX_TABLE_BYTES), str(file), notes)
    targets = []
    for row in csv.DictReader(line for line in text.split("\n") if not line.startswith("#")):
        strata = {key: row.get(key) or "" for key in ("race", "age", "site")}
        year = int(row["year"]) if row.get("year") else None
        fields = {"measure": row["measure"], "value": float(row["value"]), "sd": float(row["sd"])}
        target = Target(**fields, **strata, year=year)
        if measures and measures.kind_of:
            target = Target(**fields, **strata, year=year, kind=measures.kind_of(target.name))
        targets.append(target)
    return TargetTable(targets, notes)


def read_entry(entry: object, origin: Path, measures: Measures) -> TargetTable:
    """Read the `targets` entry of the TOML file `origin`."""
    return read_targets(origin.parent / str(entry), measures=measures)
