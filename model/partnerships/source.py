"""What every way of forming partnerships offers: its layers, its pairs and their degrees."""

from collections.abc import Collection, Iterable, Mapping
from typing import ClassVar

import numpy as np

from ..measures.ratios import Measure, Ratio, Summed, men_with
from ..measures.selection import Term
from ..process import CompiledProcess
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.needs import Need, wants
from ..state.pairs import Pairs, add_degrees
from ..state.state import State


class PairSource(CompiledProcess):
    """A process that keeps the list of pairs. It also takes in `World.changed` at each step.

    Attributes
    ----------
    listed, length
        An array of records (see `state.pairs`), of which the first ``length[0]`` are current.
    """

    needs: ClassVar[tuple[str | Need, ...]] = (wants("ageing"),)
    provides: ClassVar[tuple[str, ...]] = ("pairs", "layers")
    measures_contacts = True  # Whether every one-time contact is listed.
    listed: Array
    length: Array

    @classmethod
    def layers(cls, name: str, config: Model) -> dict[str, bool]:
        """Return the layers in the order of their numbers, each with whether its ties last."""
        raise NotImplementedError

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def degrees(sim: State) -> Array:
            return sim.processes[name].degrees()

        def degree(key: str, label: str, chosen: list[str], scale: float, unit: str) -> Measure:
            rows = tuple(row for row, layer in enumerate(layers) if layer in chosen)
            ratio = Ratio((Summed(f"degree {key}", degrees, rows=rows),), (men_with(),))
            return Measure(f"mean_degree.{key}", label, "rate", (ratio,), scale, unit)

        layers, week = cls.layers(name, config), config.time.step.steps_in("week")
        for key, lasts in layers.items():
            if lasts or cls.measures_contacts:
                scale = (1.0, "partners") if lasts else (week, "contacts a week")
                yield degree(key, f"Mean degree, {key.replace('_', '-')}", [key], *scale)
        lasting = [key for key in layers if layers[key]]
        yield degree("total", "Ongoing partners per man", lasting, 1.0, "partners")

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        lasting = [key for key, lasts in cls.layers(name, config).items() if lasts]
        return {"partners": Term(lambda sim: sim.processes[name].pairs_in(lasting).degree, True)}

    def records(self) -> Array:
        """Return the current records."""
        return self.listed[: self.length[0]]

    def pairs_in(self, layers: Collection[str]) -> Pairs:
        """Return the current pairs of the named layers."""
        chosen = [key in layers for key in self.layers(self.name, self.sim.config)]
        return Pairs(self.sim.world, self.records(), np.array(chosen, bool))

    def degrees(self) -> Array:
        """Return the sum of the men's degrees, by layer and stratum."""
        shape = len(self.layers(self.name, self.sim.config)), self.sim.world.tally.shape[1]
        totals = np.zeros(shape, np.int64)
        self.sim.bind(add_degrees, self.records(), totals)()
        return totals
