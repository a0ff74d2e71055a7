"""Runs branches over posterior draws, and keeps each finished one for later calls."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...calibration.execution import Evaluation, Executor, derive_seed
from ...calibration.simulations.journal import Journal
from ...diagnostic import log
from ...errors import CascadefitError
from ...messages import listed
from ...model.simulation import Simulation
from ..arguments import Where, as_integer
from ..console import console, duration
from ..runs import folder
from ..runs.later_work import working_on
from ..runs.reading import Run
from ..study.identity import digest
from ..study.simulators import Simulate
from .branching import BranchingSimulator
from .changes import timeline
from .descriptions import NOT_FINAL
from .drawn import AMOUNT, drawn_in, settled
from .extending import shared_settings
from .operations import Change
from .outcomes import Readings
from .own_model import OwnModel, RerunningSimulator
from .plan import Plan
from .schema import MOST_DRAWS

BRANCHES = "branches"  # The journal that scenarios and sensitivity share.

#: Two draws in five can be run again with other chance. More draws then repeat the same ones.
_CYCLE, _REPEATED = 5, (1, 3)

Branches = Mapping[str, Sequence[Change]]


class _Run(NamedTuple):
    """A draw's first run, or its second."""

    draw: int
    is_second: bool = False


@dataclass(frozen=True)
class Simulated:
    """Each branch's readings in the draws that succeeded, whose parameters are `draws`.

    `readings` are of each draw's first run. `runs` are of every run, and `draw_of_run` gives the
    position of each one's draw.
    """

    readings: dict[str, Readings]
    runs: dict[str, Readings]
    draw_of_run: NDArray[np.intp]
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
    seed: int | None,
    where: Where,
    *,
    repeats: bool = False,
) -> Iterator[Simulated]:
    """Simulate whatever the run folder lacks, and yield the results while its lock is held."""
    draws = as_integer(draws, "The number of draws", most=MOST_DRAWS)
    seed = as_integer(run.stored.seed if seed is None else seed, "The seed", least=0)
    parameters = run.draws(draws, seed)
    path = run.path.absolute()
    with working_on(run, work, **where) as executor:
        try:
            with closing(Journal(folder.journal_path(path, BRANCHES))) as journal:
                batch = _Batch(run, plan, branches, parameters, seed, journal, repeats)
                simulated = batch.finish(executor)
        finally:
            with suppress(OSError):  # Its results are now held by branch; failures are retried.
                folder.journal_path(path, work).unlink()
        yield replace(simulated, notes=[*_doubts(run), *simulated.notes])


def _doubts(run: Run) -> Iterator[str]:
    """Yield reasons why the posterior may not suit the model that is simulated from it."""
    if run.stored.posterior != "final":
        yield NOT_FINAL
    if run.stored.code_digest != run.study._identity().installed:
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
        repeats: bool,
    ) -> None:
        self._plan, self._branches, self._journal = plan, branches, journal
        self._study, self._parameters, self._seed = run.study, parameters, seed
        self._readings = sorted(plan.outcomes.readings)
        self._values = [
            run.study.model_values({str(name): value for name, value in row.items()})
            for row in parameters.to_dict("records")
        ]
        draws = range(len(parameters))
        for path, drawn in plan.inputs.items():
            for values, value in zip(self._values, drawn.values(seed, draws).tolist(), strict=True):
                values[path] = value
        self._amounts = {
            each.name: each.values(seed, draws).tolist()
            for each in drawn_in(change for changes in branches.values() for change in changes)
        }
        runs = [_Run(draw) for draw in draws]
        runs += [_Run(draw, True) for draw in draws if repeats and draw % _CYCLE in _REPEATED]
        self._columns = {each: column for column, each in enumerate(runs)}
        inputs = {path: astuple(each) for path, each in plan.inputs.items()}
        shared = [run.study._identity().digest, self._readings, inputs, seed]
        shared += [] if isinstance(plan.model, OwnModel) else shared_settings(plan.model)
        self._labels = {
            name: digest([shared, repr(list(changes))]) for name, changes in branches.items()
        }
        self._results = np.empty((len(branches), len(self._readings), len(runs)))
        self._rows = {name: row for row, name in enumerate(branches)}

    def finish(self, executor: Executor) -> Simulated:
        """Recall or run every branch. A run that fails in one is left out of all."""
        lacking: dict[tuple[str, ...], list[_Run]] = defaultdict(list)
        for run in self._columns:
            if names := tuple(name for name in self._branches if not self._recall(name, run)):
                lacking[names].append(run)
        wanted = len(self._branches) * len(self._columns)
        fresh = sum(len(names) * len(runs) for names, runs in lacking.items())
        twice = len(self._columns) - len(self._values)
        log.info(
            f"{len(self._branches)} variants of the model, on {len(self._values)} draws"
            + f", {twice} of them run twice" * bool(twice)
            + f": {fresh:,} to simulate, {wanted - fresh:,} already in the run folder."
        )
        if lacking and not isinstance(self._plan.model, OwnModel):
            Simulation(self._plan.model, seed=0)  # Compile and fit here, not in every worker.
        errors: dict[_Run, str] = {}
        began, done = time.monotonic(), 0
        for names, runs in lacking.items():
            for run, outcome in zip(runs, self._simulate(executor, names, runs), strict=True):
                if outcome.statistics is None:
                    errors[run] = str(outcome.error)
                else:
                    self._keep(names, run, outcome)
                done += len(names)
                left = (time.monotonic() - began) * (fresh - done) / done
                console.update(f"{done:,} of {fresh:,} branches, about {duration(left)} left")
        return self._gathered(errors)

    def _seed_of(self, run: _Run) -> int:
        return derive_seed(self._seed, BRANCHES + " again" * run.is_second, run.draw)

    def _label_of(self, name: str, run: _Run) -> str:
        return self._labels[name] + " again" * run.is_second

    def _amounts_in(self, draw: int) -> dict[str, float]:
        return {name: values[draw] for name, values in self._amounts.items()}

    def _simulate(
        self, executor: Executor, names: Sequence[str], runs: list[_Run]
    ) -> Iterator[Evaluation]:
        plan, branches = self._plan, {name: self._branches[name] for name in names}
        simulator: Simulate
        if isinstance(plan.model, OwnModel):
            simulator = RerunningSimulator(self._study.own_simulator(), branches, self._readings)
        else:
            simulator = BranchingSimulator(
                plan.model, plan.window, branches, self._readings, self._study._reduced_noise
            )
        return executor.simulate(
            digest({name: self._labels[name] for name in names}),
            simulator,
            [
                self._values[draw] | {AMOUNT + k: v for k, v in self._amounts_in(draw).items()}
                for draw, _ in runs
            ],
            seeds=[self._seed_of(run) for run in runs],
        )

    def _recall(self, name: str, run: _Run) -> bool:
        label, values = self._label_of(name, run), self._values[run.draw]
        found = self._journal.find(label, run.draw, values, self._seed_of(run))
        if found is None or found.statistics is None:
            return False
        self._results[self._rows[name], :, self._columns[run]] = list(found.statistics.values())
        return True

    def _keep(self, names: Sequence[str], run: _Run, outcome: Evaluation) -> None:
        assert outcome.statistics is not None
        positions = [str(position) for position in range(len(self._readings))]
        # Without the amounts: a branch's label decides its own, and others' must not matter.
        kept = replace(outcome, index=run.draw, parameters=self._values[run.draw])
        for name in names:
            values = {each: outcome.statistics[f"{name}/{each}"] for each in positions}
            self._results[self._rows[name], :, self._columns[run]] = list(values.values())
            self._journal.add(self._label_of(name, run), [replace(kept, statistics=values)])

    def _gathered(self, errors: Mapping[_Run, str]) -> Simulated:
        kept = [draw for draw in range(len(self._values)) if _Run(draw) not in errors]
        runs = [run for run in self._columns if not errors.keys() & {run, _Run(run.draw)}]
        notes, failed = self._notes_on_caps(kept), len(self._values) - len(kept)
        if errors:
            first = f"The first error: {next(iter(errors.values()))}"
            if not kept:
                raise CascadefitError(f"Every draw failed. {first}")
            lost = {f"{failed} of {len(self._values)} draws": failed}
            lost[f"{len(errors) - failed} of the second runs"] = len(errors) - failed
            notes.append(
                f"{' and '.join(filter(lost.get, lost))} failed and are left out of every "
                f"result, which may bias it. {first}"
            )
        return Simulated(
            readings=self._readings_in(runs[: len(kept)]),
            runs=self._readings_in(runs),
            draw_of_run=np.searchsorted(kept, [run.draw for run in runs]),
            draws=self._parameters.iloc[kept],
            seed=self._seed,
            failed=failed,
            notes=notes,
        )

    def _readings_in(self, runs: list[_Run]) -> dict[str, Readings]:
        columns, found = [self._columns[run] for run in runs], {}
        for name, row in self._rows.items():
            found[name] = dict(zip(self._readings, self._results[row][:, columns], strict=True))
            if economics := self._plan.economics:
                scenario = name.partition(" ")[0]  # A sensitivity analysis adds words to the name.
                found[name] |= economics.given(scenario, self._seed, [run.draw for run in runs])
        return dict(found)

    def _notes_on_caps(self, draws: Sequence[int]) -> list[str]:
        if isinstance(self._plan.model, OwnModel):
            return []
        counts: Counter[str] = Counter()
        places: dict[str, list[str]] = defaultdict(list)
        for draw in draws:
            model = self._plan.model.with_values(self._values[draw])
            paths = set()
            for name, changes in self._branches.items():
                capped: set[Change] = set()
                timeline(settled(changes, self._amounts_in(draw)), model, self._plan.window, capped)
                for change in capped:
                    paths.add(change.path)
                    places[change.path].append(name)
            counts.update(paths)
        return [
            f"{path} stopped at the end of its range in {count} of {len(draws)} draws, "
            f"in {listed(places[path])}."
            for path, count in sorted(counts.items())
        ]
