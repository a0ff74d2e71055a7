"""CD4 counts, and the deaths that low counts add among treated men."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..attributes import value_for
from ..chance import derive, draw_lots
from ..compiling import Array, Record, bind, helper, kernel
from ..measures import Measure, Stock, mean, men_with
from ..parameters import Duration, Frequency, Multiplier, Real, Section, pack
from ..process import CompiledProcess
from ..world import HIV, ON_ART, World, die, steps_on_art

if TYPE_CHECKING:
    from ..config import ModelConfig
    from ..simulation import Simulation


class Excess(Section):
    """Mortality is higher by the share `excess` when the count is `below` this."""

    below: Multiplier
    excess: Multiplier


class Cd4(CompiledProcess):
    """The square root of the count falls with untreated time; the count recovers on ART.

    It follows from a man's chart, so it is worked out only when something asks for it.
    """

    class Parameters(Section):
        uninfected: Multiplier
        root_at_infection: Multiplier
        root_decline: Frequency
        older_from: Real
        older_extra_decline: Frequency
        """Added to `root_decline` for a man infected at the age `older_from` or later."""
        recovery: Frequency
        """Cells gained on ART, up to the uninfected count."""
        recovery_lasts: Duration
        mortality: dict[str, Excess]

    follows = ("mortality",)

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        def counts(sim: "Simulation") -> Array:
            process = sim.processes[name]
            assert isinstance(process, Cd4)
            return process.counts_now() * men_with(HIV).of(sim)

        stock = Stock(f"{name} counts", counts)
        yield mean("mean_cd4", "Mean CD4 count of men with HIV", stock, men_with(HIV), "cells/µL")

    def counts_now(self) -> Array:
        """Return the count in every slot."""
        counts = np.empty(self.sim.store.slots)
        bind(_count_all, self.sim.world, pack(self.parameters), counts)()
        return counts

    def bind_step(self) -> Callable[[], Any]:
        bands = sorted((band.below, band.excess) for band in self.parameters.mortality.values())
        below, excess = np.array([*bands, (math.inf, 0.0)]).T.copy()
        background = self.sim.config.sections["mortality"].rate
        return self.bind(_die, below, excess, background=background, most=float(excess.max()))


@helper
def _count(world: World, given: Record, man: int) -> float:
    status, chart, clock = world.status[man], world.chart[man], world.clock[0]
    if not status & HIV:
        return given.uninfected
    treated = steps_on_art(chart, status, clock.step)
    age_at_infection = (chart.infected_at - world.men[man].born_at) / clock.steps_per_year
    decline = given.root_decline + given.older_extra_decline * (
        age_at_infection >= given.older_from
    )
    root = max(given.root_at_infection - decline * (clock.step - chart.infected_at - treated), 0.0)
    return min(root**2 + given.recovery * min(treated, given.recovery_lasts), given.uninfected)


@kernel
def _count_all(world: World, packed: Array, counts: Array) -> None:
    for man in range(len(counts)):
        counts[man] = _count(world, packed[0], man)


@kernel
def _die(world: World, packed: Array, below: Array, excess: Array) -> None:
    given = packed[0]
    key = derive(given.stream, world.clock[0].step)
    for lot in draw_lots(world.lots, key, given.background.largest * given.most):
        if world.status[lot.man] & ON_ART:
            count, band = _count(world, given, lot.man), 0
            while count >= below[band]:
                band += 1
            if lot.chance < value_for(given.background, world.men[lot.man]) * excess[band]:
                die(world, lot.man)
