"""One run of a model."""

import json
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import InputError
from .config import ModelConfig
from .state.population import found_population
from .state.state import State
from .state.store import Store

_SPARE_SLOTS = 0.42
_FIXED_AT_START = ("time.*", "population.*")


class Simulation(State):
    """A population and the processes that act on it, step by step.

    The same config and seed always give the same run, and a copy or a saved state continues
    exactly as the original would.
    """

    config: ModelConfig

    def __init__(self, config: ModelConfig, seed: int, store: Store | None = None) -> None:
        slots = int(config.population.size * (1 + _SPARE_SLOTS))
        super().__init__(config, seed, store or Store(slots))
        if store is None:
            self.world.clock["steps_per_year"] = config.steps_per_year
            self.world.clock["years_per_step"] = 1 / config.steps_per_year
            self.world.clock["weeks_per_step"] = 1 / config.time.step.steps_in("week")
            found_population(self)
            for process in self.processes.values():
                process.start()

    def change(self, config: ModelConfig) -> None:
        """Continue under other parameters, such as those of a scenario."""
        check_changeable(self.config, config)
        previous = self.previous = self.config
        self.config = config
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
        np.savez_compressed(file, header=json.dumps(header), **self.store.arrays)  # type: ignore[arg-type]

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
