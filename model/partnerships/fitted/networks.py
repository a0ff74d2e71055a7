"""Partnerships and one-time contacts, in layers fitted to network statistics."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from ....errors import CascadefitError
from ...runtime.compiling import Array, Prepared, Step, bind
from ...schema.attributes import Attribute
from ...schema.model import Model
from ...schema.packing import Same
from ...state.pairs import PAIR
from ...state.world import AGE, ROLE
from ..source import PairSource
from .deaths import OwnDeaths
from .fit import fitted
from .formation import CELL_IS_FULL, Network, make_contacts, renew_partnerships, reset_hazards
from .layout import Layout
from .parameters import Layers
from .proposals import make_workspace
from .terms import Term, terms_of
from .ties import LENGTHS, NO_CELL, PLACE, Cells, Ties, profiles_by_slot
from .weights import Weights, build_weights

_FIRST_NETWORK_LEAPS = 30  # The first network is grown in this many leaps,
_FIRST_NETWORK_LEAP = 0.2  # each this share of the shortest mean duration.
_FEWEST_CONTACTS = 1000
_FAR_FROM_MEAN = 0.3  # Of the mean. A table whose given levels are that uneven is allowed more.


class Networks(PairSource):
    """Layers of partnerships and one-time contacts, each fitted to the statistics that it is given.

    Men i and j form a tie at the rate ``exp(coefficients . terms(i, j)) / men alive``, and it ends
    at one over its mean duration, less the rate at which deaths end it. This has the meaning of the
    temporal ERGMs of Jenness et al. (2021), appendix 3.
    """

    Parameters = Layers
    fixed = ("*.max_degree",)
    _leap = 1.0  # Steps taken at once.

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        if config.providers("pairs") != ["networks"]:
            yield "kind: name this table [networks], and let no other process keep pairs."
        try:
            _design(config.sections[name], config)
        except ValueError as error:
            yield str(error) if str(error).endswith((".", "?")) else f"{error}."

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        for key, layer in config.sections[name].layers.items():
            mean = layer.mean_degree or layer.contact_rate
            for by, given in (layer.degree_by or layer.rate_by).items():
                rest, left = _remainder(config, by, given, mean)
                spread = max((abs(value / mean - 1) for value in given.values()), default=0)
                if left < 0 or abs(left - 1) > max(_FAR_FROM_MEAN, 3 * spread):
                    yield (
                        f"{key}: by {by}, {' and '.join(rest)} men get what the mean leaves, which "
                        f"is {left:.2g} times the mean. Change the mean or the other levels."
                    )

    @classmethod
    def structure(cls, name: str, config: Model) -> object:
        layout, _ = _design(config.sections[name], config)
        kinds = [layout.duration_kinds(layer)[0] for layer in layout.layers]
        return list(layout.layers), layout.caps, layout.cell_attributes, layout.groups, kinds

    @classmethod
    def layers(cls, name: str, config: Model) -> dict[str, bool]:
        return {key: layer.is_lasting for key, layer in config.sections[name].layers.items()}

    def records(self) -> Array:
        if not self._has_audience:
            self._make_contacts()
        return super().records()

    def bind_step(self) -> Step:
        self.layout, self.terms = _design(self.parameters, self.sim.config)
        layout = self.layout
        others = (each.index for each in layout.cell_attributes if not each.first_ages)
        self.sim.world.clock["activity"] = next((index for index in others if index > ROLE), AGE)
        fit = fitted(self.sim.config, layout)
        weights = _cached_weights(Same(layout), Same(self.terms), Same(fit))
        self.weights = weights._replace(break_up=weights.break_up.copy())  # Own deaths change it.
        self.cells = self._open_cells()
        self.ties = self._open_ties()
        self.listed, self.length = self.ties.pairs, self.ties.lengths["all"]
        ends = 8 * (self.sim.store.slots + _FEWEST_CONTACTS)
        self._scratch = make_workspace(layout, ends, len(self.ties.hazard))
        self._weigh_cells()
        self._deaths = None
        if self.parameters.own_deaths:
            self._deaths = OwnDeaths(self.sim.store, self.name, layout, fit, self.weights)
        self._clock, self._year = self.sim.world.clock["step"], self.sim.config.steps_per_year
        # Contacts are made at every step only for a process that comes later.
        self._has_audience = list(self.sim.processes)[-1] != self.name
        renew = self._bind_kernels()
        self._reset_hazards()
        return renew

    def start(self) -> None:
        durations = [each.duration for each in self.layout.layers.values() if each.duration]
        leap = math.ceil(min(durations, default=1) * _FIRST_NETWORK_LEAP)
        self._leap = float(leap)
        self.run_kernel = self._bind_kernels()
        for remaining in range(_FIRST_NETWORK_LEAPS, 0, -1):
            self.sim.world.clock["step"] = -leap * remaining
            self._renew()
        self.sim.world.clock["step"] = 0
        self._leap = 1.0
        self.run_kernel = self._bind_kernels()
        self.step()

    def step(self) -> None:
        self._renew()
        now = self._clock.item()
        if self._deaths and now % self._year == 0 and now <= self.sim.config.burn_in_steps:
            self._deaths.end_year(self.ties, self._year if now else 0)
            self._reset_hazards()
        if self._has_audience:
            self._make_contacts()

    def _make_contacts(self) -> None:
        """List this step's one-time contacts. Asking again lists the same ones."""
        if self._contacts_kernel():
            raise self._overflow()

    def _renew(self) -> None:
        while outcome := self.run_kernel():
            if outcome != CELL_IS_FULL:
                raise self._overflow()
            self.cells = self._open_cells(capacity=2 * self.cells.members.shape[1])
            self.run_kernel = self._bind_kernels()

    def _overflow(self) -> CascadefitError:
        return CascadefitError(
            f"{self.name}: several ties a man are proposed in one step. "
            "Lower the layer's formation or contact rate, or shorten time.step."
        )

    def _bind_kernels(self) -> Step:
        network = Prepared(Network(self.weights, self.cells, self.ties, self._scratch))
        self._reset_hazards = bind(reset_hazards, network)
        self._contacts_kernel = self.bind(make_contacts, network, leap=1.0)
        return self.bind(renew_partnerships, network, leap=self._leap)

    def _open_cells(self, capacity: int = 0) -> Cells:
        store, layout, name = self.sim.store, self.layout, self.name
        capacity = capacity or 3 * store.slots // layout.cells + 16
        return Cells(
            members=store.array(f"{name}.members", np.uint32, (layout.cells, capacity)),
            profiles=store.array(f"{name}.profiles", np.uint16, (layout.cells, capacity)),
            sizes=store.array(f"{name}.sizes", np.int64, (layout.cells,)),
            weight=store.array(f"{name}.weight", np.float64, (len(layout.layers), layout.cells)),
            places=store.column(f"{name}.places", PLACE, (0, NO_CELL, 0)),
        )

    def _open_ties(self) -> Ties:
        store, name = self.sim.store, self.name
        most_partners = max(sum(self.layout.caps.values()), 1)
        lasting = store.slots * most_partners // 2 + 1
        return Ties(
            pairs=store.array(f"{name}.pairs", PAIR, (lasting + store.slots + _FEWEST_CONTACTS,)),
            lengths=store.array(f"{name}.lengths", LENGTHS, (1,)),
            hazard=store.array(f"{name}.hazard", np.float32, (lasting,)),
            hazard_left=store.array(f"{name}.hazard_left", np.float32, (lasting,)),
            of_man=store.column(f"{name}.of_man", np.uint32, width=most_partners),
            endings=store.array(f"{name}.endings", np.int64, (*self.weights.break_up.shape, 3)),
        )

    def _weigh_cells(self) -> None:
        listed = np.flatnonzero(self.cells.places["cell"] != NO_CELL)
        cell, profile = self.cells.places["cell"][listed], profiles_by_slot(self.cells)[listed]
        for layer in np.flatnonzero(~self.weights.layers["is_lasting"]):
            weights = self.weights.by_profile[layer, profile]
            self.cells.weight[layer] = np.bincount(cell, weights, self.layout.cells)


def _design(layers: Layers, config: Model) -> tuple[Layout, dict[str, list[Term]]]:
    """Return the layout and the terms, which successive simulations mostly share."""
    return _cached_design(Same(layers), tuple(config.attributes.values()))


@lru_cache(maxsize=64)
def _cached_design(
    layers: Same, attributes: tuple[Attribute, ...]
) -> tuple[Layout, dict[str, list[Term]]]:
    layout = Layout(layers.value.layers, {attribute.name: attribute for attribute in attributes})
    return layout, {name: terms_of(layout, name) for name in layout.layers}


@lru_cache(maxsize=64)
def _cached_weights(layout: Same, terms: Same, fit: Same) -> Weights:
    return build_weights(layout.value, terms.value, fit.value)


def _remainder(
    config: Model, by: str, given: Mapping[str, float], mean: float
) -> tuple[list[str], float]:
    """Return the levels that are not `given`, and their value over the mean; 1 if it is unknown."""
    if by not in config.shares or config.shares[by].attributes:
        return [], 1
    shares = dict(zip(config.attributes[by].levels, config.shares[by].values, strict=True))
    rest = [level for level in shares if level not in given and shares[level] > 0]
    taken = sum(share * given.get(level, 0) for level, share in shares.items())
    return rest, (1 - taken / mean) / sum(shares[level] for level in rest) if rest else 1
