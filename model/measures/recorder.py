"""Censuses of a running simulation, and the statistics computed from them."""

import math
from collections.abc import Container, Iterable, Sequence

import numpy as np

from ...errors import InputError
from ..runtime.compiling import Array, bind, kernel
from ..state.flags import ALIVE
from ..state.state import State
from ..state.world import World
from .catalog import Statistic
from .ratios import Flagged, Flow, Stock, Summed, identity


class Recorder:
    """Takes a census of just what some statistics need, whenever it is asked to."""

    def __init__(self, statistics: Iterable[Statistic], steps_per_year: int) -> None:
        self._steps_per_year = steps_per_year
        self._sources = {
            identity(source): source
            for statistic in statistics
            for ratio in statistic.measure.ratios
            for source in (*ratio.numerators, *ratio.denominators)
        }
        self._rows = {key: row for row, key in enumerate(self._sources)}
        sources = self._sources.values()
        self._is_flow = np.array([isinstance(each, Flow) for each in sources], bool)[:, None]
        self._at_end = np.array([getattr(each, "at_end", False) for each in sources], bool)[:, None]
        rows = list(enumerate(sources))
        flagged = [(n, x.examined, x.wanted, x.any_of) for n, x in rows if isinstance(x, Flagged)]
        self._flagged = np.array(flagged, np.uint32).reshape(-1, 4)
        self._others = [(row, each) for row, each in rows if not isinstance(each, Flagged)]
        self.censuses: dict[int, Array] = {}  # By step: a row per source, a column per stratum.

    def observe(self, sim: State, is_end: bool = True) -> None:
        """Take a census now. Unless a window ends here, stocks that only ends need are left out."""
        strata, slots = sim.world.tally.shape[1], len(sim.world.status)
        # With the living in order of stratum, a sum by stratum is a sum over runs of them.
        living, statuses = np.empty(slots, np.intp), np.empty(slots, np.uint32)
        bounds = np.zeros(strata + 1, np.uint32)
        sim.bind(_sort_living, living, statuses, bounds)()
        census = np.zeros((len(self._sources), strata))
        bind(_count_flagged, statuses, bounds, self._flagged, census)()
        living, filled = living[: bounds[-1]], np.flatnonzero(bounds[1:] > bounds[:-1])
        starts, tables = bounds[filled], {}
        for row, source in self._others:
            if isinstance(source, Flow):
                census[row] = source.of(sim)
            elif isinstance(source, Summed):
                if source.of not in tables:
                    tables[source.of] = source.of(sim)
                census[row] = tables[source.of].take(source.rows, axis=0).sum(axis=0)
            elif len(living) and (is_end or not source.at_end):
                values = _of_each_slot(source, sim)
                total = np.int32 if values.dtype == bool else float
                census[row, filled] = np.add.reduceat(values.take(living), starts, dtype=total)
        self.censuses[sim.now] = census

    def run(self, sim: State, steps: Iterable[int], ends: Container[int] | None = None) -> None:
        """Run through these steps, with a census at each. Windows end at any, or at `ends`."""
        for step in sorted(set(steps)):
            sim.run_to(step)
            self.observe(sim, ends is None or step in ends)

    def values(self, statistics: Sequence[Statistic], window: Sequence[int]) -> list[float]:
        """Return each statistic over a window of observed steps, or NaN where nobody is counted.

        Flows count from the first step to the last. Stocks are averaged over all but the first.
        """
        start, end = self.censuses[window[0]], self.censuses[window[-1]]
        flows = (end - start) * self._steps_per_year / max(window[-1] - window[0], 1)
        stocks = np.mean([self.censuses[step] for step in window[1:] or window], axis=0)
        amounts = np.where(self._is_flow, flows, np.where(self._at_end, end, stocks))
        totals = amounts.sum(axis=1).tolist()
        groups = {each.strata.tobytes(): each.strata for each in statistics}
        within = {key: (amounts @ strata).tolist() for key, strata in groups.items()}
        return [self._value(each, within[each.strata.tobytes()], totals) for each in statistics]

    def _value(self, statistic: Statistic, amounts: list[float], everyone: list[float]) -> float:
        total = 0.0
        for ratio in statistic.measure.ratios:
            above = sum(amounts[self._rows[identity(source)]] for source in ratio.numerators)
            among = everyone if ratio.of_everyone else amounts
            below = sum(among[self._rows[identity(source)]] for source in ratio.denominators)
            total += above if not ratio.denominators else above / below if below else math.nan
        return total * statistic.measure.scale


def _of_each_slot(stock: Stock, sim: State) -> Array:
    form = 'lambda sim: sim.processes[name].columns["..."]'
    try:
        values = np.asarray(stock.of(sim))
    except Exception as error:
        error.add_note(f"That is in the stock '{stock.key}', which is written like: {form}")
        raise
    if values.size != len(sim.world.status):
        raise InputError(
            f"The stock '{stock.key}' gives {values.size:,} values, and needs one for each of the "
            f"{len(sim.world.status):,} slots. It is written like: {form}"
        )
    return values


@kernel
def _sort_living(world: World, living: Array, statuses: Array, bounds: Array) -> None:
    """List the living and their flags by stratum. `bounds` gets where each stratum begins."""
    for man in range(len(world.status)):
        bounds[world.men[man].stratum] += world.status[man] & ALIVE
    for stratum in range(1, len(bounds)):
        bounds[stratum] += bounds[stratum - 1]
    for man in range(len(world.status) - 1, -1, -1):
        if world.status[man] & ALIVE:
            stratum = world.men[man].stratum
            bounds[stratum] -= 1
            living[bounds[stratum]], statuses[bounds[stratum]] = man, world.status[man]


@kernel
def _count_flagged(statuses: Array, bounds: Array, flagged: Array, census: Array) -> None:
    for index in range(len(flagged)):
        row, examined, wanted, any_of = flagged[index]
        for stratum in range(len(bounds) - 1):
            men, count = statuses[bounds[stratum] : bounds[stratum + 1]], 0
            for nth in range(len(men)):
                count += (men[nth] & examined == wanted) & (men[nth] & any_of != 0)
            census[row, stratum] = count
