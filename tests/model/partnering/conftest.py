"""Small models cut from the bundled study that uses regressions for its partnerships."""

import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import cascadefit
from cascadefit.model import ModelConfig, Simulation
from cascadefit.model.partnerships.cohort.records import PARTNERSHIP

FILE = Path(cascadefit.__file__).parent / "workflows" / "studies" / "chicago" / "model.toml"
WHOLE = tomllib.loads(FILE.read_text())
COMMON = ("time", "population", "attributes")


class Bench:
    """Builds simulations, and drives single processes of them on a population that stands still."""

    whole = WHOLE

    @staticmethod
    def config(processes=None, changes=()):
        """Return the study's model, or some of its processes. A change of None removes a key."""
        names = [name for name in WHOLE["processes"] if name in (processes or WHOLE["processes"])]
        raw = copy.deepcopy({key: WHOLE.get(key, {}) for key in (*COMMON, *names)}) | {
            "processes": names
        }
        for path, value in dict(changes).items():
            *parents, key = path.split(".")
            table = raw
            for parent in parents:
                table = table.setdefault(parent, {})
            table[key] = value
            if value is None:
                del table[key]
        return ModelConfig.from_mapping(raw)

    def simulation(self, size, processes=None, changes=(), seed=1):
        return Simulation(self.config(processes, {"population.size": size, **dict(changes)}), seed)

    @staticmethod
    def tick(sim, *names):
        """Run these processes for one step in which nobody ages."""
        sim.world.clock["step"] += 1
        sim.world.men["born_at"] += 1
        for name in names:
            sim.processes[name].step()

    @staticmethod
    def rows(sim):
        cohort = sim.processes["partnerships"].cohort
        return cohort.rows[: cohort.used[0]]

    @staticmethod
    def place(sim, first, second, **fields):
        """Replace all partnerships by these."""
        rows = np.zeros(len(first), PARTNERSHIP)
        rows["key"] = np.random.default_rng(0).integers(2**62, size=len(rows))
        for name, value in {"first": first, "second": second, **fields}.items():
            rows[name] = value
        sim.processes["partnerships"].cohort.rows[: len(rows)] = rows
        sim.processes["partnerships"].cohort.used[0] = len(rows)

    @staticmethod
    def has(sim, attribute, level):
        known = sim.config.attributes[attribute]
        return sim.world.men["level"][:, known.index] == known.levels.index(level)

    @staticmethod
    def agrees(observed, chances):
        """Assert that independent events happened as often as their chances say."""
        chances = np.broadcast_to(chances, np.shape(observed))
        sd = np.sqrt((chances * (1 - chances)).sum())
        assert np.size(observed) and abs(np.sum(observed) - chances.sum()) <= 4 * sd


@pytest.fixture(scope="session")
def bench():
    return Bench()
