"""Censuses of a running simulation, and the statistics computed from them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..runtime.compiling import Array
from ..state.flags import ALIVE
from ..state.state import State
from .catalog import Statistic
from .ratios import Flow


def census_steps(start: int, end: int, censuses: int) -> tuple[int, ...]:
    """Return a window: its start, then up to `censuses` evenly spaced steps up to its end."""
    spaced = (start + round((end - start) * index / censuses) for index in range(censuses + 1))
    return tuple(dict.fromkeys(spaced))


class Recorder:
    """Takes a census of just what some statistics need, whenever it is asked to."""

    def __init__(self, statistics: Iterable[Statistic], steps_per_year: int) -> None:
        self._steps_per_year = steps_per_year
        self._sources = {
            source.key: source
            for statistic in statistics
            for ratio in statistic.measure.ratios
            for source in (*ratio.numerators, *ratio.denominators)
        }
        self._rows = {key: row for row, key in enumerate(self._sources)}
        sources = self._sources.values()
        self._is_flow = np.array([isinstance(each, Flow) for each in sources], bool)[:, None]
        self._at_end = np.array([getattr(each, "at_end", False) for each in sources], bool)[:, None]
        self.censuses: dict[int, Array] = {}  # By step: a row per source, a column per stratum.

    def observe(self, sim: State) -> None:
        """Take a census now."""
        strata = sim.world.tally.shape[1]
        living = np.flatnonzero(sim.world.status & ALIVE > 0)
        stratum = sim.world.men["stratum"][living]
        # With the living in order of stratum, a sum by stratum is a sum over runs of them.
        living = living[np.argsort(stratum, kind="stable")]
        sizes = np.bincount(stratum, minlength=strata)
        starts = (np.cumsum(sizes) - sizes)[sizes > 0]
        census = np.zeros((len(self._sources), strata))
        for row, source in enumerate(self._sources.values()):
            values = source.of(sim)
            if isinstance(source, Flow):
                census[row] = values
            elif len(living):
                total = np.int32 if values.dtype == bool else float
                census[row, sizes > 0] = np.add.reduceat(values.take(living), starts, dtype=total)
        self.censuses[sim.now] = census

    def run(self, sim: State, steps: Iterable[int]) -> None:
        """Advance a simulation through these steps, with a census at each."""
        for step in sorted(set(steps)):
            sim.run_to(step)
            self.observe(sim)

    def values(self, statistics: Sequence[Statistic], window: Sequence[int]) -> list[float]:
        """Return each statistic over a window of observed steps, or NaN where nobody is counted.

        Flows count from the first step to the last. Stocks are averaged over all but the first.
        """
        start, end = self.censuses[window[0]], self.censuses[window[-1]]
        flows = (end - start) * self._steps_per_year / max(window[-1] - window[0], 1)
        stocks = np.mean([self.censuses[step] for step in window[1:] or window], axis=0)
        amounts = np.where(self._is_flow, flows, np.where(self._at_end, end, stocks))
        totals = amounts.sum(axis=1).tolist()
        return [self._value(each, (amounts @ each.strata).tolist(), totals) for each in statistics]

    def _value(self, statistic: Statistic, amounts: list[float], everyone: list[float]) -> float:
        total = 0.0
        for ratio in statistic.measure.ratios:
            above = sum(amounts[self._rows[source.key]] for source in ratio.numerators)
            among = everyone if ratio.of_everyone else amounts
            below = sum(among[self._rows[source.key]] for source in ratio.denominators)
            total += above if not ratio.denominators else above / below if below else math.nan
        return total * statistic.measure.scale
