"""One run of a model."""

import json
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from .config import ModelConfig
from .registry import is_own
from .schema.needs import Need
from .state.population import found_population
from .state.state import State
from .state.store import Store
from .timeline import Timeline, trend_timeline

_SPARE_SLOTS = 0.42
_FIXED_AT_START = ("time.*", "population.*")


class Simulation(State):
    """A population and the processes that act on it, step by step.

    The same config and seed always give the same run, and a copy or a saved state continues
    exactly as the original would. `config` is the model as it stands now, with the values that
    the trends of `written` have reached.

    A run with `reduced_noise` has the same expected values as an ordinary one and varies less about
    them, so it does not show how much a population of its size varies by chance.
    """

    config: ModelConfig

    def __init__(
        self,
        config: ModelConfig,
        seed: int,
        store: Store | None = None,
        *,
        reduced_noise: bool = False,
    ) -> None:
        slots = int(config.population.size * (1 + _SPARE_SLOTS))
        self.written = config
        self._timeline: Timeline = []
        self._timeline_ends = 0
        config = self._as_of(int(store.arrays["clock"]["step"].flat[0]) if store else 0)
        super().__init__(config, seed, store or Store(slots), reduced_noise)
        if store is None:
            self.world.clock["steps_per_year"] = config.steps_per_year
            self.world.clock["years_per_step"] = 1 / config.steps_per_year
            self.world.clock["weeks_per_step"] = 1 / config.time.step.steps_in("week")
            found_population(self)
            for process in self.running():
                process.start()

    def run_to(self, last_step: int) -> None:
        for step, values in self._trends_until(last_step + 1):
            if self.now < step <= last_step:
                super().run_to(step)
                self._follow_trends(values)
        super().run_to(last_step)

    def change(self, config: ModelConfig) -> None:
        """Continue under other parameters, such as those of a scenario."""
        check_changeable(self.config, config.without_trends)
        self.written, self._timeline, self._timeline_ends = config, [], 0
        self._take_up(self._as_of(self.now), self.connect)

    def branch(self, config: ModelConfig) -> "Simulation":
        """Return a `copy` that has made a `change`, at less cost than those two."""
        check_changeable(self.config, config.without_trends)
        other = Simulation(config, self.seed, self.store.copy())
        other.previous = self.config
        other._revise()
        return other

    def _trends_until(self, end: int) -> Timeline:
        written = self.written
        if written.trends and end > self._timeline_ends:
            self._timeline_ends = max(2 * end, written.burn_in_steps + 1)
            self._timeline = trend_timeline(written, written.parameters(), self._timeline_ends)
        return self._timeline

    def _as_of(self, now: int) -> ModelConfig:
        """Return the model that holds after a step."""
        past = [values for step, values in self._trends_until(now + 1) if step <= now]
        self._trended = past[-1] if past else {}
        plain = self.written.without_trends
        return plain.with_values(self._trended) if past else plain

    def _follow_trends(self, values: dict[str, float]) -> None:
        """Take up the trends' next values. It happens yearly, so only what they move is redone."""
        numbers = self.written.parameters()
        wanted = {path: numbers[path].value for path in self._trended} | values
        moved = {
            path: self.written.as_written(path, value)
            for path, value in wanted.items()
            if value != self._trended.get(path)
        }
        self._trended = values
        self._take_up(self.config.with_values(moved, only_numbers=True), self._connect_changed)

    def _connect_changed(self) -> None:
        """Connect the processes whose table has changed, their like, and those that need them."""
        config, before = self.config, self.previous.sections
        stale = {name for name, table in config.sections.items() if table is not before[name]}
        kinds = {config.classes[name] for name in stale}
        for name, process in self.processes.items():
            needed = (config.providers(Need.of(each).capability) for each in process.needs)
            if (
                type(process) in kinds
                or is_own(type(process))
                or any(map(stale.intersection, needed))
            ):
                stale.add(name)
                process.connect()

    def _take_up(self, config: ModelConfig, connect: Callable[[], None]) -> None:
        self.previous, self.config = self.config, config
        connect()
        self._revise()

    def _revise(self) -> None:
        now, before = self.config.raw, self.previous.raw
        for name in self.previous.running:
            if name not in self.config.running:
                self.processes[name].wind_down()
        for process in self.running():
            if process.name not in self.previous.running:
                process.draw_ahead(np.arange(self.world.clock["slots_used"][0]))
                process.enter(process.men())
                process.start()
            elif any(now.get(key) != before.get(key) for key in (process.name, "attributes")):
                process.revise()

    def copy(self) -> "Simulation":
        """Return an independent simulation in the same state, with the same random streams."""
        return Simulation(self.written, self.seed, self.store.copy())

    def save(self, file: Path | IO[bytes]) -> None:
        """Write the whole state as a NumPy archive that holds nothing but data."""
        config = self.written
        header = {"seed": self.seed, "slots": self.store.slots, "model": config.raw}
        header |= {"code": config.code, "fits": config.fits, "basis": config.basis}
        np.savez_compressed(file, header=json.dumps(header), **self.store.arrays)  # type: ignore[arg-type]

    @classmethod
    def load(cls, file: Path | IO[bytes]) -> "Simulation":
        """Continue from `save`. This runs the code of any user's process that the model names."""
        with np.load(file) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        raw = header["model"]
        basis = None if header["basis"] == raw else header["basis"]
        config = ModelConfig(raw, "saved model", header["code"], header["fits"], basis)
        return cls(config, header["seed"], Store(header["slots"], arrays))


def rehearse_trends(config: ModelConfig) -> list[str]:
    """Raise an InputError unless a run can follow its trends, and return any doubts about them."""
    capped: set[str] = set()
    plain, moved = config.without_trends, set[str]()
    for step, values in trend_timeline(config, config.parameters(), config.burn_in_steps, capped):
        moved |= values.keys()
        try:
            check_changeable(plain, plain.with_values(values))
        except InputError as error:
            year = config.first_year + step // config.steps_per_year
            cause = str(error).removeprefix(f"{config.source}: ")
            raise InputError(f"{config.source}: trends: in {year}: {cause}") from None
    costly = [
        path
        for path in sorted(moved)
        if path.startswith("networks.") and not path.endswith(("formation", "dissolution"))
    ]
    return [
        *(f"trends: {path} stops at the end of its range." for path in sorted(capped)),
        *(
            f"trends: each new value of {path} fits the networks again, which is slow. "
            "A trend in `formation` or `dissolution` does not."
            for path in costly[:1]
        ),
    ]


def check_changeable(before: ModelConfig, after: ModelConfig) -> None:
    """Raise an InputError unless a run under one config can continue under the other."""
    if before.classes != after.classes or before.attributes != after.attributes:
        raise InputError("The processes, attributes and age groups cannot change during a run.")
    if before.time.step != after.time.step:
        raise InputError("time.step cannot change during a run.")
    fixed = _FIXED_AT_START + tuple(
        f"{name}.{key}" for name, process in after.classes.items() for key in process.fixed
    )
    old, new = before.parameters(), after.parameters()
    for path in old.keys() | new.keys():
        was, now = old.get(path), new.get(path)
        if was is not now and was != now and any(fnmatchcase(path, each) for each in fixed):
            raise InputError(f"{path} is fixed when a run starts, so it cannot change during one.")
    for name, process in after.classes.items():
        if before.sections[name] is after.sections[name]:
            continue
        if process.structure(name, before) != process.structure(name, after):
            raise InputError(
                f"{name}: a run cannot gain or lose a layer, or an attribute by which men are "
                "sorted. Give it in model.toml, and change only its numbers."
            )
