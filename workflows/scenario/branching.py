"""Simulates one draw under many sets of changes, running each stretch that they share once."""

import copy
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...errors import CascadefitError
from ...model.config import ModelConfig
from ...model.measures.catalog import Statistic
from ...model.measures.recorder import Recorder
from ...model.simulation import Simulation
from ...model.simulator import warm_up
from ...model.timeline import Timeline
from .changes import timeline
from .drawn import settled, split_amounts
from .operations import Change
from .outcomes import Reading
from .window import Window


@dataclass(frozen=True)
class BranchingSimulator:
    """A simulator that returns every reading of every branch, as ``BRANCH/POSITION``."""

    model: ModelConfig
    window: Window
    branches: Mapping[str, Sequence[Change]]
    readings: Sequence[Reading]
    reduced_noise: bool = False

    def load(self) -> None:
        """Compile in a fresh worker, before its time limit runs."""
        warm_up(self.model, {name for name, _ in self.readings}, reduced_noise=self.reduced_noise)

    def __call__(self, parameters: Mapping[str, float], seed: int) -> dict[str, float]:
        """Run one draw, given as values by their paths and as drawn amounts by their names."""
        values, amounts = split_amounts(parameters)
        config = self.model.with_values(values)
        timelines = {
            name: timeline(settled(changes, amounts), config, self.window)
            for name, changes in self.branches.items()
        }
        tree = _Tree(config.without_trends, self.readings, self.window)
        return {
            f"{name}/{position}": value
            for name, values in tree.grow(timelines, seed, self.reduced_noise)
            for position, value in enumerate(values)
        }


class _Tree:
    """One draw's branches. They run as one simulation until their timelines differ."""

    def __init__(self, config: ModelConfig, readings: Sequence[Reading], window: Window) -> None:
        self._config = config
        self._readings = readings
        self._start, self._end = window.start, window.end
        self._statistics = {name: config.statistic(name) for name, _ in readings}
        self._by_steps: dict[tuple[int, ...], list[Statistic]] = defaultdict(list)
        for name, steps in readings:
            self._by_steps[steps].append(self._statistics[name])
        self._censuses = sorted({step for steps in self._by_steps for step in steps})
        self._variants = {"{}": config}

    def grow(
        self, timelines: Mapping[str, Timeline], seed: int, reduced_noise: bool
    ) -> Iterator[tuple[str, list]]:
        """Yield each branch's readings. Changes at step 0 also shape the initial conditions."""
        roots: dict[str, dict[str, Timeline]] = defaultdict(dict)
        for name, events in timelines.items():
            at_once = bool(events) and events[0][0] == 0
            roots[json.dumps(events[0][1] if at_once else {})][name] = events[at_once:]
        for values, group in roots.items():
            recorder = Recorder(self._statistics.values(), self._config.steps_per_year)
            sim = Simulation(self._variant(values, group), seed, reduced_noise=reduced_noise)
            yield from self._follow(sim, recorder, group)

    def _follow(
        self, sim: Simulation, recorder: Recorder, timelines: Mapping[str, Timeline]
    ) -> Iterator[tuple[str, list]]:
        forks = _forks(timelines)
        while len(forks) == 1 and all(timelines.values()):  # All change alike: no copy is needed.
            (step, values), timelines = forks.popitem()
            self._advance(sim, recorder, step)
            sim.change(self._variant(values, timelines))
            forks = _forks(timelines)
        for (step, values), group in sorted(forks.items()):
            self._advance(sim, recorder, step)
            branch, record = sim.branch(self._variant(values, group)), copy.copy(recorder)
            record.censuses = dict(recorder.censuses)
            yield from self._follow(branch, record, group)
        if staying := [name for name, events in timelines.items() if not events]:
            self._advance(sim, recorder, self._end)
            found = {
                (statistic.name, steps): value
                for steps, read in self._by_steps.items()
                for statistic, value in zip(read, recorder.values(read, steps), strict=True)
            }
            yield from ((name, [found[each] for each in self._readings]) for name in staying)

    def _advance(self, sim: Simulation, recorder: Recorder, last: int) -> None:
        if sim.now <= self._start <= last:
            self._run_to(sim, recorder, self._start)
            sim.end_balance()
        self._run_to(sim, recorder, last)

    def _run_to(self, sim: Simulation, recorder: Recorder, last: int) -> None:
        due = [step for step in self._censuses if step <= last and step not in recorder.censuses]
        recorder.run(sim, due)
        sim.run_to(last)

    def _variant(self, values: str, names: Mapping[str, Timeline]) -> ModelConfig:
        if values not in self._variants:
            try:
                self._variants[values] = self._config.with_values(json.loads(values))
            except CascadefitError as error:
                raise CascadefitError(f"In {', '.join(names)}: {error}") from None
        return self._variants[values]


def _forks(timelines: Mapping[str, Timeline]) -> dict[tuple[int, str], dict[str, Timeline]]:
    """Group branches by the step and values of their next change, each with what follows it."""
    forks: dict[tuple[int, str], dict[str, Timeline]] = defaultdict(dict)
    for name, events in timelines.items():
        if events:
            forks[events[0][0], json.dumps(events[0][1])][name] = events[1:]
    return forks
