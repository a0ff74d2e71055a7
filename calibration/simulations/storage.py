"""Batches on the disk: read from a journal, or kept in a file of plain arrays."""

import io
import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..priors import Space, parse_constraint, stored_priors
from ..samplers.proposal import Proposal
from ..weights import Array
from .evaluation import Evaluation
from .journal import read_journal
from .table import Batch, Design, kept_statistics

PROPOSAL_ARRAYS = ("shares", "means", "covariances", "slope")


def journalled_batches(path: Path, replicates: int, wanted: Collection[str]) -> list[Batch]:
    """Return a batch for each label of a journal, with no simulator's name and no design.

    A set is left out if one of its replicates is missing, or was ended at a time limit.
    """
    found: dict[str, dict[int, Evaluation]] = defaultdict(dict)
    for label, each in read_journal(path):
        row = each.statistics or {}
        kept = {name: row[name] for name in kept_statistics(row, wanted)}
        found[label][each.index] = replace(each, statistics=kept)
    batches = []
    for label, by_index in found.items():
        runs: list[Evaluation] = []
        for first in range(0, max(by_index) + 1, replicates):
            group = [by_index[i] for i in range(first, first + replicates) if i in by_index]
            is_whole = len(group) == replicates and not any(each.timed_out for each in group)
            if is_whole and all(each.parameters == group[0].parameters for each in group):
                runs += group
        if runs:
            parameters = pd.DataFrame([each.parameters for each in runs])
            statistics = pd.DataFrame([x.statistics for x in runs], range(len(runs)), dtype=float)
            statistics = statistics[kept_statistics(statistics.columns, wanted)]
            seeds = np.array([each.seed for each in runs])
            batches.append(Batch(label, "", parameters, seeds, statistics, None, replicates))
    return batches


def as_bytes(tables: Mapping[str, Sequence[Batch]]) -> bytes:
    """Return each stage's batches as a NumPy archive, which holds numbers and JSON alone."""
    arrays: dict[str, Any] = {}
    headers = []
    for i, (stage, batch) in enumerate((s, x) for s, batches in tables.items() for x in batches):
        header = {"stage": stage, "label": batch.label, "simulator": batch.simulator}
        header |= {"replicates": batch.replicates}  # type: ignore[dict-item]
        parts: dict[str, Array] = {"seeds": batch.seeds}
        names: dict[str, Any] = {}
        for key, frame in (("parameters", batch.parameters), ("statistics", batch.statistics)):
            names[key], parts[key] = list(frame), frame.to_numpy(float)
        if design := batch.design:
            priors = zip(design.space.names, design.space.priors, strict=True)
            names["priors"] = {name: prior.to_dict() for name, prior in priors}
            names["constraints"] = [each.text for each in design.space.constraints]
            names["prior_share"] = design.proposal.prior_share
            parts |= {key: getattr(design.proposal, key) for key in PROPOSAL_ARRAYS}
            parts["z"] = design.z
        headers.append(header | names)
        arrays |= {f"{i}.{key}": array for key, array in parts.items()}
    file = io.BytesIO()
    np.savez(file, headers=np.frombuffer(json.dumps(headers).encode(), np.uint8), **arrays)
    return file.getvalue()


def read_batches(path: Path) -> dict[str, list[Batch]]:
    """Undo `as_bytes`. A damaged file raises a ValueError, a KeyError or an error of `zipfile`."""
    tables: dict[str, list[Batch]] = defaultdict(list)
    with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
        for i, header in enumerate(json.loads(arrays["headers"].tobytes())):
            parameters, statistics = (
                pd.DataFrame(arrays[f"{i}.{key}"], columns=header[key])
                for key in ("parameters", "statistics")
            )
            design = None
            if "priors" in header:
                priors = stored_priors(header["priors"])
                rules = [
                    parse_constraint(text, priors, str(path)) for text in header["constraints"]
                ]
                shape = {key: arrays[f"{i}.{key}"] for key in PROPOSAL_ARRAYS}
                proposal = Proposal(**shape, prior_share=header["prior_share"])
                design = Design(Space(priors, rules), proposal, arrays[f"{i}.z"])
            rows = parameters, arrays[f"{i}.seeds"], statistics
            batch = Batch(header["label"], header["simulator"], *rows, design, header["replicates"])
            tables[header["stage"]].append(batch)
    return dict(tables)
