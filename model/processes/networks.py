"""Partnerships and one-time contacts, in layers fitted to network statistics."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import CascadefitError
from ..compiling import Array, bind
from ..measures import Measure, Stock, mean, men_with
from ..network.fit import fitted
from ..network.formation import CELL_IS_FULL, Ladders, advance, reset_hazards
from ..network.layout import Layout
from ..network.parameters import Layers
from ..network.terms import terms_of
from ..network.ties import LENGTHS, NO_CELL, PLACE, Cells, Ties
from ..network.weights import build_weights
from ..process import CompiledProcess
from ..world import PAIR

if TYPE_CHECKING:
    from ..config import ModelConfig
    from ..simulation import Simulation

_FIRST_NETWORK_DURATIONS = 3  # The first network is grown over this many mean durations,
_FIRST_NETWORK_LEAPS = 40  # in this many leaps.
_FEWEST_CONTACTS = 1000


class Networks(CompiledProcess):
    """Ends and forms the ties of every layer. `model.network` explains how."""

    Parameters = Layers
    fixed = ("*.max_degree",)

    @classmethod
    def check(cls, name: str, config: "ModelConfig") -> Iterable[str]:
        if name != "networks":
            yield "kind: a model has one table of networks, named [networks]."
        try:
            layout = Layout(config.sections[name].layers, config.attributes)
            for layer in layout.layers:
                terms_of(layout, layer)
        except ValueError as error:
            yield str(error) if str(error).endswith((".", "?")) else f"{error}."

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        week = config.time.step.steps_in("week")
        for index, (key, layer) in enumerate(config.sections[name].layers.items()):
            scale, unit = (1.0, "partners") if layer.is_lasting else (week, "contacts a week")
            degrees = Stock(f"degree {key}", partial(_degrees, layer=index, scale=scale))
            yield mean(f"mean_degree.{key}", f"Mean degree, {key}", degrees, men_with(), unit)

    def pairs(self) -> Array:
        """Return the lasting ties and this step's contacts, as records of `world.PAIR`."""
        return self.ties.pairs[: self.ties.lengths["all"][0]]

    def bind_step(self) -> Callable[[], Any]:
        layout = self.layout = Layout(self.parameters.layers, self.sim.config.attributes)
        self.terms = {name: terms_of(layout, name) for name in layout.layers}
        self.weights = build_weights(layout, self.terms, fitted(self.sim.config, layout))
        self.cells = self._open_cells()
        self.ties = self._open_ties()
        self._ladders = Ladders(
            groups=np.zeros(layout.groups),
            partner_groups=np.zeros((layout.groups, layout.groups)),
            cells=np.zeros((layout.groups, layout.cells_per_group)),
        )
        self._weigh_cells()
        bind(reset_hazards, self.weights, self.cells, self.ties)()
        return self._bind_advance(leap=1.0)

    def start(self) -> None:
        longest = max(layer.duration or 1 for layer in self.layout.layers.values())
        leap = math.ceil(_FIRST_NETWORK_DURATIONS * longest / _FIRST_NETWORK_LEAPS)
        clock = self.sim.world.clock["step"]
        clock[0] = -leap * (_FIRST_NETWORK_LEAPS + 1)
        self.step()  # Puts the men in their cells, which may replace the arrays.
        take_leap = self._bind_advance(float(leap))
        for remaining in range(_FIRST_NETWORK_LEAPS, 0, -1):
            clock[0] = -leap * remaining
            take_leap()
        clock[0] = 0
        self.step()

    def step(self) -> None:
        while outcome := self.run_kernel():
            if outcome != CELL_IS_FULL:
                raise CascadefitError(f"{self.name}: over two one-time contacts a man in one step.")
            self.cells = self._open_cells(room=2 * self.cells.members.shape[1])
            self.run_kernel = self._bind_advance(leap=1.0)

    def _bind_advance(self, leap: float) -> Callable[[], Any]:
        return self.bind(advance, self.weights, self.cells, self.ties, self._ladders, leap=leap)

    def _open_cells(self, room: int = 64) -> Cells:
        store, layout, name = self.sim.store, self.layout, self.name
        return Cells(
            members=store.array(f"{name}.members", np.int32, (layout.cells, room)),
            sizes=store.array(f"{name}.sizes", np.int64, (layout.cells,)),
            weight=store.array(f"{name}.weight", np.float64, (len(layout.layers), layout.cells)),
            places=store.column(f"{name}.places", PLACE, (0, NO_CELL, 0)),
            profiles=store.column(f"{name}.profiles", np.uint16),
        )

    def _open_ties(self) -> Ties:
        store, name = self.sim.store, self.name
        most_partners = max(sum(self.layout.caps.values()), 1)
        lasting = store.slots * most_partners // 2 + 1
        return Ties(
            pairs=store.array(f"{name}.pairs", PAIR, (lasting + store.slots + _FEWEST_CONTACTS,)),
            lengths=store.array(f"{name}.lengths", LENGTHS, (1,)),
            hazard=store.array(f"{name}.hazard", np.float32, (lasting,)),
            endurance=store.array(f"{name}.endurance", np.float32, (lasting,)),
            of_man=store.column(f"{name}.of_man", np.int32, width=most_partners),
            endings=store.array(f"{name}.endings", np.int64, (*self.weights.break_up.shape, 3)),
        )

    def _weigh_cells(self) -> None:
        listed = np.flatnonzero(self.cells.places["cell"] != NO_CELL)
        cell, profile = self.cells.places["cell"][listed], self.cells.profiles[listed]
        for layer in np.flatnonzero(~self.weights.layers["is_lasting"]):
            weights = self.weights.by_profile[layer, profile]
            self.cells.weight[layer] = np.bincount(cell, weights, self.layout.cells)


def _degrees(sim: "Simulation", layer: int, scale: float) -> Array:
    networks = sim.processes["networks"]
    assert isinstance(networks, Networks)
    pairs = networks.pairs()
    in_layer = pairs["layer"] == layer
    ends = np.concatenate([pairs["first"][in_layer], pairs["second"][in_layer]])
    return np.bincount(ends, minlength=sim.store.slots) * scale
