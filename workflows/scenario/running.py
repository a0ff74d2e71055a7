"""Runs branches over posterior draws on the farm, and keeps each finished one for later calls."""

from __future__ import annotations

import hashlib
import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...calibration.farm import Farm, Outcome, derive_seed
from ...calibration.farm.journal import Journal
from ...errors import CascadefitError
from ...model.simulation import Simulation
from ...targets.files import read_toml
from ...targets.problems import listed
from ..arguments import Where, whole_number
from ..console import Console, duration
from ..runs import folder
from ..runs.changes import code_digest
from ..runs.later_work import working_on
from ..runs.reading import Run
from .branching import BranchingSimulator
from .changes import Change, timeline
from .outcomes import Readings
from .plan import Plan, read_plan
from .schema import MOST_DRAWS

BRANCHES = "branches"  # The journal that scenarios and sensitivity share.

Branches = Mapping[str, Sequence[Change]]


def plan_of(run: Run, file: str | Path | None, notes: list[str]) -> Plan:
    """Return the plan of a run's study, or of a user's file laid over the study's settings."""
    study = run.study
    if file is None:
        return read_plan(study.scenarios, study.model, study.years, "the study's scenarios")
    own = read_toml(Path(file).expanduser(), notes)
    dropped = {"scenarios", "sensitivity"}
    if own.keys() & {"start", "horizon"}:
        dropped.add("read_at")
    if own.keys() & {"outcomes", "real_population"}:
        dropped.add("headline")
    inherited = {key: value for key, value in study.scenarios.items() if key not in dropped}
    return read_plan(inherited | own, study.model, study.years, str(file))


@dataclass(frozen=True)
class Simulated:
    """Each branch's readings in the draws that succeeded, whose parameters are `draws`."""

    readings: dict[str, Readings]
    draws: pd.DataFrame
    seed: int
    failed: int
    notes: list[str]


@contextmanager
def simulating(
    run: Run,
    work: str,
    plan: Plan,
    branches: Branches,
    draws: int,
    console: Console,
    seed: int | None,
    where: Where,
) -> Iterator[Simulated]:
    """Simulate whatever the run folder lacks, and yield the results while its lock is held."""
    draws = whole_number(draws, "The number of draws", most=MOST_DRAWS)
    seed = whole_number(run.info["seed"] if seed is None else seed, "The seed", least=0)
    parameters = run.draws(draws, seed)
    path = run.path.absolute()
    with working_on(run, work, console=console, **where) as farm:
        try:
            with closing(Journal(folder.journal_path(path, BRANCHES))) as journal:
                batch = _Batch(run, plan, branches, parameters, seed, journal)
                simulated = batch.finish(farm, console)
        finally:
            with suppress(OSError):  # Its results are now held by branch; failures are retried.
                folder.journal_path(path, work).unlink()
        yield replace(simulated, notes=[*_doubts(run), *simulated.notes])


def _doubts(run: Run) -> Iterator[str]:
    """Yield reasons why the posterior may not suit the model that is simulated from it."""
    if run.info["posterior"] != "final":
        yield "The calibration is not final: these draws are from its best so far."
    if run.info.get("code_digest") != code_digest(run.info["study"]):
        yield (
            "The model's code has changed since this run was calibrated, so its posterior may no "
            "longer fit the targets. Calibrate again into a new folder to be sure."
        )
        yield from run.study.model.warnings if run.study.model else ()


class _Batch:
    """Some branches over some draws. A branch is known by a digest of all that decides it."""

    def __init__(
        self,
        run: Run,
        plan: Plan,
        branches: Branches,
        parameters: pd.DataFrame,
        seed: int,
        journal: Journal,
    ) -> None:
        self._plan, self._branches, self._journal = plan, branches, journal
        self._parameters, self._seed = parameters, seed
        self._readings = sorted(plan.outcomes.readings)
        self._values = [
            run.study.model_values({str(name): value for name, value in row.items()})
            for row in parameters.to_dict("records")
        ]
        self._seeds = [derive_seed(seed, BRANCHES, draw) for draw in parameters.index]
        model = plan.model
        shared = _digest([model.raw, model.code, code_digest(run.info["study"]), self._readings])
        if seed != run.info["seed"]:  # Keep its branches beside those of the run's own seed.
            shared = _digest([shared, seed])
        self._labels = {
            name: _digest([shared, [astuple(change) for change in changes]])
            for name, changes in branches.items()
        }
        self._results = np.empty((len(branches), len(self._readings), len(parameters)))
        self._rows = {name: row for row, name in enumerate(branches)}

    def finish(self, farm: Farm, console: Console) -> Simulated:
        """Recall or run every branch. A draw that fails in one is left out of all."""
        lacking: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for draw in range(len(self._seeds)):
            if names := tuple(name for name in self._branches if not self._recall(name, draw)):
                lacking[names].append(draw)
        wanted = len(self._branches) * len(self._seeds)
        fresh = sum(len(names) * len(draws) for names, draws in lacking.items())
        console.say(
            f"{len(self._branches)} branches of {len(self._seeds)} draws: "
            f"{fresh:,} to simulate, {wanted - fresh:,} already in the run folder."
        )
        if lacking:
            Simulation(self._plan.model, seed=0)  # Compile and fit here, not in every worker.
        errors: dict[int, str] = {}
        began, done = time.monotonic(), 0
        for names, draws in lacking.items():
            for draw, outcome in zip(draws, self._simulate(farm, names, draws), strict=True):
                if outcome.statistics is None:
                    errors[draw] = str(outcome.error)
                else:
                    self._keep(names, draw, outcome)
                done += len(names)
                left = (time.monotonic() - began) * (fresh - done) / done
                console.update(f"{done:,} of {fresh:,} branches, about {duration(left)} left")
        return self._gathered(errors)

    def _simulate(self, farm: Farm, names: Sequence[str], draws: list[int]) -> Iterator[Outcome]:
        plan, branches = self._plan, {name: self._branches[name] for name in names}
        return farm.simulate(
            _digest({name: self._labels[name] for name in names}),
            BranchingSimulator(plan.model, plan.window, branches, self._readings),
            [self._values[draw] for draw in draws],
            seeds=[self._seeds[draw] for draw in draws],
        )

    def _recall(self, name: str, draw: int) -> bool:
        found = self._journal.find(self._labels[name], draw, self._values[draw], self._seeds[draw])
        if found is None or found.statistics is None:
            return False
        self._results[self._rows[name], :, draw] = list(found.statistics.values())
        return True

    def _keep(self, names: Sequence[str], draw: int, outcome: Outcome) -> None:
        assert outcome.statistics is not None
        positions = [str(position) for position in range(len(self._readings))]
        for name in names:
            values = {each: outcome.statistics[f"{name}/{each}"] for each in positions}
            self._results[self._rows[name], :, draw] = list(values.values())
            self._journal.add(self._labels[name], [replace(outcome, index=draw, statistics=values)])

    def _gathered(self, errors: Mapping[int, str]) -> Simulated:
        kept = [draw for draw in range(len(self._seeds)) if draw not in errors]
        notes = self._notes_on_caps(kept)
        if errors:
            first = f"The first error: {next(iter(errors.values()))}"
            if not kept:
                raise CascadefitError(f"Every draw failed. {first}")
            notes.append(
                f"{len(errors)} of {len(self._seeds)} draws failed and are left out of every "
                f"result, which may bias it. {first}"
            )
        readings: dict[str, Readings] = {
            name: dict(zip(self._readings, self._results[row][:, kept], strict=True))
            for name, row in self._rows.items()
        }
        return Simulated(readings, self._parameters.iloc[kept], self._seed, len(errors), notes)

    def _notes_on_caps(self, draws: Sequence[int]) -> list[str]:
        counts: Counter[str] = Counter()
        places: dict[str, list[str]] = defaultdict(list)
        for draw in draws:
            model = self._plan.model.with_values(self._values[draw])
            paths = set()
            for name, changes in self._branches.items():
                capped: set[Change] = set()
                timeline(changes, model, self._plan.window, capped)
                for change in capped:
                    paths.add(change.path)
                    places[change.path].append(name)
            counts.update(paths)
        return [
            f"{path} stopped at the end of its range in {count} of {len(draws)} draws, "
            f"in {listed(places[path])}."
            for path, count in sorted(counts.items())
        ]


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:24]
