"""Measuring a running network against the statistics to which it was fitted."""

from typing import Any

import numpy as np

from ...runtime.compiling import Array
from ...simulation import Simulation
from ...state.flags import ALIVE
from .ties import profiles_by_slot


class LayerCensus:
    """Sums over censuses of one layer of `Networks`, from which each term's statistic follows.

    Attributes
    ----------
    totals, bases
        Their ratio is each term's statistic.
    response
        How ``totals - target * bases`` would move with each coefficient if ties were independent.
    exposure
        Ties counted, by kind.
    """

    def __init__(self, networks: Any, name: str) -> None:
        self._networks, self._name = networks, name
        layout = networks.layout
        self.index = list(layout.layers).index(name)
        self.terms = networks.terms[name]
        self._stride = layout.profile_strides.get(name, 0)

        def table(field: str, *shape: int) -> Array:
            values = [getattr(term, field) for term in self.terms]
            columns = [np.broadcast_to(0.0 if each is None else each, shape) for each in values]
            return np.stack(columns, -1, dtype=float)

        self._by_cell = table("by_cell", layout.cells)
        self._by_profile = table("by_profile", layout.profiles)
        self._by_groups = table("by_groups", layout.groups, layout.groups)
        self._base_cells = table("base_cells", layout.cells)
        self._base_profiles = table("base_profiles", layout.profiles)
        self._base_groups = table("base_groups", layout.groups, layout.groups)
        self._counts_men = table("counts_men", layout.profiles)
        self._is_age_gap = np.array([term.is_age_gap for term in self.terms])
        self._total_is_men = np.array([term.counts_men is not None for term in self.terms])
        self._base_is_men = np.array([term.base_groups is None for term in self.terms])
        self.targets = np.array([term.target for term in self.terms])

        self.totals = np.zeros(len(self.terms))
        self.bases = np.zeros(len(self.terms))
        self.response = np.zeros((len(self.terms),) * 2)
        self.exposure = np.zeros(networks.weights.break_up.shape[1])

    def observe(self) -> None:
        """Add the network as it stands."""
        networks, layout = self._networks, self._networks.layout
        sim, cell = networks.sim, networks.cells.places["cell"]
        profile = profiles_by_slot(networks.cells)
        is_lasting = self._name in layout.caps  # Then this step's contacts need not be made.
        pairs = networks.listed[: networks.ties.lengths["lasting"][0]]
        pairs = pairs if is_lasting else networks.records()
        pairs = pairs.take(np.flatnonzero(pairs["layer"] == self.index))
        ends = pairs["first"], pairs["second"]
        groups = tuple(cell[end] // layout.cells_per_group for end in ends)
        added = self._by_groups[groups]
        for end in ends:
            added += self._by_cell[cell[end]] + self._by_profile[profile[end] - self._stride]
        if self._is_age_gap.any():
            born = sim.world.men["born_at"]
            roots = [np.sqrt((sim.now - born[end]) / sim.config.steps_per_year) for end in ends]
            added[:, self._is_age_gap] = np.abs(roots[0] - roots[1])[:, None]
        added_to_base = self._base_groups[groups]

        living = np.flatnonzero(sim.world.status & ALIVE)
        kinds_of_men = cell[living].astype(int) * layout.profiles + profile[living]
        men = np.bincount(kinds_of_men, minlength=layout.cells * layout.profiles)
        men = men.reshape(layout.cells, layout.profiles)
        men_in_base = ((men @ self._base_profiles) * self._base_cells).sum(axis=0)

        self.totals += np.where(self._total_is_men, men.sum(0) @ self._counts_men, added.sum(0))
        self.bases += np.where(self._base_is_men, men_in_base, added_to_base.sum(0))
        self.response += np.einsum("ti,tj->ij", added - self.targets * added_to_base, added)
        self.exposure += np.bincount(pairs["kind"], minlength=len(self.exposure))


def survey(sim: Simulation, start: int, end: int, censuses: int) -> tuple[list[LayerCensus], Array]:
    """Run from step `start` to `end`; return each layer's census, and the endings per tie-step.

    The endings are by layer, kind of tie and cause.
    """
    networks = sim.processes["networks"]
    sim.run_to(start)
    before = networks.ties.endings.copy()
    layers = [LayerCensus(networks, name) for name in networks.layout.layers]
    for index in range(censuses):
        sim.run_to(start + round((end - start) * (index + 0.5) / censuses))
        for layer in layers:
            layer.observe()
    sim.run_to(end)
    tie_steps = np.array([layer.exposure for layer in layers]) * (end - start) / censuses
    return layers, (networks.ties.endings - before) / np.maximum(tie_steps, 1)[:, :, None]
