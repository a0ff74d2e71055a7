"""Linkage and suppression as CDC's surveillance defines them, by laboratory tests.

The tests are not simulated. Each man counts with the probability that his tests would show him as
linked or suppressed, so neither measure depends on the length of a step.
"""

from collections.abc import Iterator

import numpy as np

from ..measures.ratios import Measure, Stock, share
from ..measures.selection import is_suppressed
from ..runtime.compiling import Array
from ..schema.model import Model
from ..state.flags import DIAGNOSED, ON_ART
from ..state.state import State

_LINKAGE_DAYS = 30
#: The weight of all other men, who stand in where a stratum has had no diagnosis in the year.
_FAINT = 1e-9


def surveillance_measures(name: str, config: Model) -> Iterator[Measure]:
    """Yield `linked_1m` and `suppressed` for the process `name`, which gives ART."""
    month, year = _LINKAGE_DAYS * config.time.step.steps_in("day"), config.steps_per_year

    def diagnosed_this_year(sim: State) -> Array:
        return np.where(sim.world.chart["diagnosed_at"] > max(sim.now - year, 0), 1.0, _FAINT)

    def linked(sim: State) -> Array:
        wait = sim.processes[name].parameters.linkage_wait.for_men(sim.world.men)
        return -np.expm1(-month / np.maximum(wait, _FAINT)) * diagnosed_this_year(sim)

    def diagnosed_earlier(sim: State) -> Array:
        is_early = sim.world.chart["diagnosed_at"] <= max(sim.now - year, 0)
        return is_early & (sim.world.status & DIAGNOSED > 0)

    def suppressed_at_latest_test(sim: State) -> Array:
        """A man who has stopped ART counts if he was tested this year before he stopped."""
        chart, interval = sim.world.chart, sim.processes[name].parameters.viral_load_interval
        # An event is dated at the end of its step, and came half a step earlier on average.
        this_year = chart["art_changed_at"] - 0.5 - (sim.now - year)
        on_art_for = np.minimum(this_year, chart["earlier_steps_on_art"])
        tested = np.clip(on_art_for / interval, 0, 1)
        is_on_art = sim.world.status & ON_ART > 0
        return np.where(is_on_art, is_suppressed(sim), tested) * diagnosed_earlier(sim)

    yield share(
        "linked_1m",
        "Linked to care within a month",
        Stock("tested within a month of diagnosis", linked),
        Stock("diagnosed this year", diagnosed_this_year),
    )
    yield share(
        "suppressed",
        "Suppressed, of diagnosed men",
        Stock("suppressed at the latest test", suppressed_at_latest_test, at_end=True),
        Stock("diagnosed before this year", diagnosed_earlier, at_end=True),
    )
