"""Decides which simulations of other runs are data for a study, and says why the rest are not."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...calibration.execution import Executor
from ...calibration.observation.likelihood import Likelihood
from ...calibration.simulations.evaluation import Evaluation
from ...calibration.simulations.table import Batch
from ...calibration.stages import Stage, space_of
from ...diagnostic import Diagnostic
from ...errors import InputError
from ...messages import listed
from ..study import Study
from ..study.identity import Identity
from .info import ReusedRun
from .reading import Run
from .stored import Stored

Runs = Run | str | os.PathLike[str] | Sequence[Run | str | os.PathLike[str]]
ONE = (Run, str, os.PathLike)
#: So many of a run's simulations are repeated, to see that the simulator has not changed unseen.
REPEATS = 3
#: And so many more that came nearest to the new targets, where a change would matter most.
NEAREST_REPEATS = 2


def as_paths(runs: Runs | None) -> list[Path]:
    """Return the folders that a caller has named, each once."""
    given = [] if runs is None else [runs] if isinstance(runs, ONE) else runs
    if not isinstance(given, Sequence) or not all(isinstance(x, ONE) for x in given):
        raise InputError("`reuse` takes a run, its folder, or a list of those.")
    paths = (x.path if isinstance(x, Run) else Path(x).expanduser() for x in given)
    return list({path.resolve(): path for path in paths}.values())


def open_sources(paths: Sequence[Path], study: Study, out: Path) -> list[Stored]:
    """Open the folders to reuse, and refuse one that has nothing to do with the study."""
    sources = []
    for path in paths:
        try:
            source = Stored.open(path)
        except InputError as error:
            raise InputError(f"--reuse: {error}") from None
        if source.path.resolve() == out.resolve():
            raise InputError(
                f"--reuse {path} is also the --out folder, and a reused run is never changed. "
                "Choose a new --out."
            )
        if not source.study.priors.keys() & study.priors.keys():
            raise InputError(
                f"--reuse {path} is of the study '{source.study.name}', which has no parameter in "
                f"common with this one: it fitted {listed(list(source.study.priors), 3)}. Name "
                "another run, or leave out --reuse."
            )
        sources.append(source)
    return sources


def take_simulations(
    sources: Sequence[Stored], study: Study, stages: Sequence[Stage], executor: Executor
) -> tuple[dict[str, list[Batch]], list[ReusedRun]]:
    """Return each stage's batches that are data for the study, and a record of each source."""
    tables: dict[str, list[Batch]] = {}
    records, seen = [], set[tuple[str, int]]()
    for source in sources:
        held = source.batches([target.name for target in study.targets])
        if not (total := sum(len(each.seeds) for batches in held.values() for each in batches)):
            raise InputError(
                f"--reuse {source.path} holds no simulations, or its journal is damaged. Name "
                "another run, or leave out --reuse."
            )
        taken, reasons = 0, []
        for position, stage in enumerate(stages):
            batches, reason = _usable(source, held, study, position, stage)
            space = space_of(stages[: position + 1])
            reason = reason or _differs_on_repeating(batches, stage, executor)
            for batch in () if reason else batches:
                values = batch.values(space.names)
                # Two runs with one seed share their noise, even where their parameters differ.
                keys = [(stage.name, seed) for seed in batch.seeds[:: batch.replicates].tolist()]
                is_new = np.array([key not in seen for key in keys])
                seen.update(keys)
                if is_new.any():
                    tables.setdefault(stage.name, []).append(batch.chosen(is_new))
                inside = is_new & space.supports(values) & space.allows(batch.z(space))
                taken += int(inside.sum()) * batch.replicates
            reasons += [f"in stage '{stage.name}', " * (len(stages) > 1) + reason] if reason else []
        info = source.info
        expected = info.simulations if info.status == "complete" else 0
        records.append(
            ReusedRun(
                run=str(source.path),
                created=info.created,
                finished=info.status == "complete",
                simulations=max(total, expected),
                as_data=taken,
                unreadable=max(expected - total, 0),
                reason="; ".join(reasons),
                settled_within=info.settled_within,
            )
        )
    return tables, records


def _usable(
    source: Stored, held: dict[str, list[Batch]], study: Study, position: int, stage: Stage
) -> tuple[list[Batch], str]:
    """Return a source's batches that a stage can use, or why there are none."""
    if study.settings.method == "abc":
        return [], 'method = "abc" uses only the simulations of its own generations'
    plans, ours = source.study._plans, study._identity(position)
    same = [i for i in range(len(plans)) if source.identity(i).digest == ours.digest]
    if not same:
        return [], "; ".join(
            simulator_changes(source.identity(min(position, len(plans) - 1)), ours)
        )
    before, now = source.study.settings.replicates, study.settings.replicates
    if before != now:
        return [], f"it ran each set {before} times, and this study runs each {now} times"
    batches, needed = held.get(plans[same[0]].name, []), [each.name for each in stage.fitted]
    recorded = {name for each in batches for name in each.statistics}
    if lacking := [name for name in needed if name not in recorded]:
        return [], f"it did not record {listed(lacking, 3)}" if batches else "it has no simulations"
    # A batch with no statistic at all has failed throughout, which is data too.
    usable = [x for x in batches if x.statistics.empty or set(needed) <= set(x.statistics)]
    if not usable:
        return [], "none of its simulations recorded all the targets"
    return [replace(each, simulator=stage.identity) for each in usable], ""


def simulator_changes(before: Identity, now: Identity) -> Iterator[str]:
    """Say how a simulator has changed."""
    if freed := [name for name in now.ties if name not in before.ties]:
        yield f"{listed(freed, 3)} had no prior then, and has one now"
    if fixed := [name for name in before.ties if name not in now.ties]:
        yield f"{listed(fixed, 3)} had a prior then, and has none now"
    if tied := [name for name, ties in now.ties.items() if before.ties.get(name, ties) != ties]:
        yield f"the prior {listed(tied, 3)} now sets other values"
    drawn = {tie.path for each in (before, now) for ties in each.ties.values() for tie in ties}
    paths = [x for x in before.fixed | now.fixed if before.fixed.get(x) != now.fixed.get(x)]
    if paths := [path for path in paths if path not in drawn]:
        yield f"the fixed value of {listed(paths, 3)} has changed"
    if before.reduced_noise != now.reduced_noise:
        kinds = ("ordinary", "reduced-noise")
        yield (
            f"calibration.match and calibration.reduce_noise gave {kinds[before.reduced_noise]} "
            f"runs then, and give {kinds[now.reduced_noise]} runs now"
        )
    if (before.code, before.installed) != (now.code, now.installed):
        then, present = (_files(each) for each in (before, now))
        files = [name for name in then | present if then.get(name) != present.get(name)]
        yield "the simulator's code or files have changed" + f" ({listed(files, 3)})" * bool(files)
    elif not (freed or fixed or tied or paths or before.reduced_noise != now.reduced_noise):
        yield "the run's length, a unit or the order of the model's values has changed"


def _files(identity: Identity) -> dict[str, str]:
    """Return the saved files of a user's own simulator."""
    return identity.code.get("code", {}) | identity.code.get("data", {})


def _differs_on_repeating(batches: Sequence[Batch], stage: Stage, executor: Executor) -> str:
    """Run a few stored simulations again, since a simulator may read what no study saves."""
    for batch, row in _to_repeat(batches, stage):
        known = batch.statistics.iloc[row].dropna().to_dict()
        names = [target.name for target in stage.targets if target.name in known]
        call = batch.parameters.iloc[row].to_dict(), int(batch.seeds[row])
        recorded = Evaluation(row, *call, known, None, 0)
        if difference := recorded.differs_from(executor.once(stage.simulator, *call), names):
            return (
                "one of them was run again with its seed, and gave another result "
                f"({difference.rstrip('.')}). The simulator reads something that has changed, "
                "or takes chance from more than its seed"
            )
    return ""


def _to_repeat(batches: Sequence[Batch], stage: Stage) -> list[tuple[Batch, int]]:
    """Choose successful simulations from all through a run, and those nearest to the targets."""
    places = [(batch, row) for batch in batches for row in range(len(batch.seeds))]
    likelihood, names = Likelihood(stage.fitted), [target.name for target in stage.fitted]
    statistics = np.vstack([x.statistics.reindex(columns=names).to_numpy(float) for x in batches])
    if not len(good := np.flatnonzero(np.isfinite(statistics).all(axis=1))):
        return []
    with np.errstate(all="ignore"):  # A run that blew up is merely far away.
        distances = likelihood.mean_square(likelihood.compared(statistics[good]))
    nearest = np.argsort(distances, kind="stable")[:NEAREST_REPEATS]
    spread = np.linspace(0, len(good) - 1, REPEATS, dtype=int)
    return [places[i] for i in dict.fromkeys(good[np.r_[nearest, spread]].tolist())]


def account_of(record: ReusedRun) -> Diagnostic:
    """Return what the user is told of one reused run."""
    run, total = record.run + ("" if record.finished else " (unfinished)"), record.simulations
    if record.as_data:
        message = f"{record.as_data:,} of the {total:,} simulations of {run} are reused."
    else:
        message = f"None of the {total:,} simulations of {run} are reused."
    if record.reason:
        message = (
            f"{message[:-1]}{', and the rest are not' * bool(record.as_data)}: {record.reason}."
        )
    elif record.as_data < total - record.unreadable:
        message += " The rest lie outside the priors, or share their seed with one that is reused."
    if record.unreadable:
        message += f" {record.unreadable:,} ran out of time or could not be read from its journal."
    return Diagnostic("reused", "note" if record.as_data else "warning", record.run, message)
