"""One run of a model."""

import json
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from .config import ModelConfig
from .population import found_population
from .process import Process
from .store import Store
from .world import NEVER, open_world

_SPARE_SLOTS = 0.42
_FIXED_AT_START = ("time.*", "population.*")


class Simulation:
    """A population and the processes that act on it, step by step.

    The same config and seed always give the same run, and a copy or a saved state continues
    exactly as the original would.
    """

    def __init__(self, config: ModelConfig, seed: int, store: Store | None = None) -> None:
        self.config = config
        self.seed = seed
        self.store = store or Store(int(config.population.size * (1 + _SPARE_SLOTS)))
        self.processes = {name: process(name, self) for name, process in config.classes.items()}
        self._active: list[Process] = []
        self._acts: list[Callable[[], object]] = []
        self.connect()
        if store is None:
            self.world.clock["steps_per_year"] = config.steps_per_year
            self.world.clock["years_per_step"] = 1 / config.steps_per_year
            self.world.clock["weeks_per_step"] = 1 / config.time.step.steps_in("week")
            self.world.clock["screened_at"] = NEVER
            found_population(self)
            for process in self.processes.values():
                process.start()

    @property
    def now(self) -> int:
        """The current step: 0 at the start."""
        return int(self._step[0])

    def connect(self) -> None:
        """Have every process take up its arrays, as it must after the store has grown."""
        attributes = self.config.attributes
        strata = len(attributes["race"].levels) * len(attributes["age"].levels)
        self.world = open_world(self.store, strata)
        self._step = self.world.clock["step"]
        for process in self.processes.values():
            process.connect()
        self._list_acts()

    def run_to(self, last_step: int) -> None:
        """Run every process, in order, for each step up to `last_step`."""
        clock, acts = self._step, self._acts
        while self.now < last_step:
            begins = {process: process.first_step() for process in self.processes.values()}
            first = self.now + 1
            until = min([last_step + 1, *(step for step in begins.values() if step > first)])
            self._active = [process for process, step in begins.items() if step <= first]
            self._list_acts()
            for step in range(first, until):
                clock[0] = step
                for act in acts:
                    act()

    def _list_acts(self) -> None:
        # In place, because a process that enlarges the store does so in the middle of a step.
        self._acts[:] = [process.action() for process in self._active]

    def change(self, config: ModelConfig) -> None:
        """Continue under other parameters, such as those of a scenario."""
        check_changeable(self.config, config)
        previous, self.config = self.config, config
        self.connect()
        for name, process in self.processes.items():
            if any(config.raw.get(key) != previous.raw.get(key) for key in (name, "attributes")):
                process.revise()

    def copy(self) -> "Simulation":
        """Return an independent simulation in the same state, with the same random streams."""
        return Simulation(self.config, self.seed, self.store.copy())

    def save(self, file: Path | IO[bytes]) -> None:
        """Write the whole state as a NumPy archive that holds nothing but data."""
        config = self.config
        header = {"seed": self.seed, "slots": self.store.slots, "model": config.raw}
        header |= {"code": config.code, "fits": config.fits}
        np.savez_compressed(
            file, allow_pickle=False, header=json.dumps(header), **self.store.arrays
        )

    @classmethod
    def load(cls, file: Path | IO[bytes]) -> "Simulation":
        """Continue from `save`. This runs the code of any user's process that the model names."""
        with np.load(file) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        config = ModelConfig(header["model"], "saved model", header["code"], header["fits"])
        return cls(config, header["seed"], Store(header["slots"], arrays))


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
        if old.get(path) != new.get(path) and any(fnmatchcase(path, each) for each in fixed):
            raise InputError(f"{path} is fixed when a run starts, so it cannot change during one.")
    for name, process in after.classes.items():
        if before.sections[name] is after.sections[name]:
            continue
        if process.structure(name, before) != process.structure(name, after):
            raise InputError(
                f"{name}: a run cannot gain or lose a layer, or an attribute by which men are "
                "sorted. Give it in model.toml, and change only its numbers."
            )
