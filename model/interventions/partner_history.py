"""Each man's number of partners in the past year."""

from collections.abc import Mapping

import numpy as np

from ..measures.selection import Term
from ..process import Process, provider_of
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.parameters import Section
from ..state.pairs import Pairs
from ..state.state import State

PAST_PARTNERS = "partners_in_past_year"


class PartnerHistory(Process):
    """Counts a man's partnerships and one-time contacts: this step's, and those ended in a year."""

    class Parameters(Section):
        begins: int = 0  # The first step that is counted.

    state = {"current": np.int16, "former": np.int16}
    needs = ("pairs",)

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        def partners(sim: State) -> Array:
            return np.add(*sim.processes[name].columns.values())

        return {PAST_PARTNERS: Term(partners, is_quantity=True)}

    def connect(self) -> None:
        super().connect()
        steps = self.sim.config.steps_per_year - 1
        self._ended = self.sim.store.column(f"{self.name}.ended", np.int16, width=steps)

    def first_step(self) -> int:
        return int(self.parameters.begins)

    def step(self) -> None:
        now, current, former = self.sim.now, self.columns["current"], self.columns["former"]
        records = provider_of(self, "pairs").records()
        degree = self._degree(records)
        continuing = degree - self._degree(records.compress(records["began_at"] == now))
        ended, oldest = current - continuing, self._ended[:, now % self._ended.shape[1]]
        ended = ended.clip(0).astype(np.int16)
        former += ended - oldest
        oldest[:], current[:] = ended, degree

    def _degree(self, records: Array) -> Array:
        layers = self.sim.config.layers(self.name)
        return Pairs(self.sim.world, records, np.ones(len(layers), bool)).degree
