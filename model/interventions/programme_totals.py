"""What a scenario's programmes and subgroups have in common: their scale, and their reach."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..measures.ratios import Flow, Measure, Ratio, events, yearly
from ..measures.selection import Search, Term
from ..process import Process
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.parameters import Section
from ..state.flags import HIV
from ..state.state import State
from ..state.world import NEVER
from .scenario_programme import ScenarioProgramme
from .subgroup_values import SubgroupValues

MEN_REACHED = "men_reached"
#: Statistics that say where a scenario could not do what it was to do.
MEN_LACKING, EMPTY_SELECTIONS = "men lacking", "empty selections"


class ProgrammeTotals(Process):
    """Measures the men reached, and knows for how many real men a simulated one stands."""

    class Parameters(Section):
        # For a model without a real size: the real men who have no HIV after the step `counted_at`.
        at_risk: float | None = None
        counted_at: int = 0

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        def is_reached(sim: State) -> Array:
            return np.any([sim.processes[key].columns["is_reached"] for key in programmes], axis=0)

        programmes = _named(ScenarioProgramme, config)
        return {"reached": Term(is_reached)} if programmes else {}

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def lacking(sim: State) -> float:
            return sum(sim.processes[key].progress["lacking"] for key in programmes)

        programmes = _named(ScenarioProgramme, config)
        reached = (events("reached", key) for key in [*programmes, *_named(SubgroupValues, config)])
        yield yearly(MEN_REACHED, "Men reached", *reached)
        yield yearly(MEN_LACKING, "Men whom a programme lacked", _total(MEN_LACKING, lacking))
        empty = Ratio((_total(EMPTY_SELECTIONS, Search.count_empty),))
        yield Measure(EMPTY_SELECTIONS, "Selections that found nobody", "real", (empty,))

    def connect(self) -> None:
        super().connect()
        self._at_risk = self.sim.store.array(f"{self.name}.at_risk", int, (1,))

    def first_step(self) -> int:
        return -NEVER if self.parameters.at_risk is None else int(self.parameters.counted_at)

    def start(self) -> None:
        self._at_risk[0] = len(self.men(without=HIV))

    def step(self) -> None:
        if self.sim.now == self.parameters.counted_at:
            self.start()

    def men_for_each(self) -> float:
        """Return the real men for whom one simulated man stands."""
        if self.parameters.at_risk is None:
            return self.sim.config.scale
        return float(self.parameters.at_risk / max(self._at_risk[0], 1))


def _named(kind: type[Process], config: Model) -> list[str]:
    return [name for name, each in config.classes.items() if each is kind]


def _total(key: str, of: Callable[[State], float]) -> Flow:
    """Return a running total that belongs to no stratum, as a flow in the first."""

    def by_stratum(sim: State) -> Array:
        totals = np.zeros(sim.world.tally.shape[1])
        totals[0] = of(sim)
        return totals

    return Flow(key, by_stratum, by_subgroup=False)
