"""CD4 counts, and the deaths that low counts add among treated men."""

import math
from collections.abc import Iterable

import numpy as np

from ..measures.ratios import Measure, Stock, mean, men_with
from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.packing import pack
from ..schema.parameters import Duration, Frequency, Multiplier, Real, Section
from ..state.actions import die, steps_on_art
from ..state.flags import HIV, ON_ART
from ..state.state import State
from ..state.world import World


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
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def counts(sim: State) -> Array:
            process = sim.processes[name]
            assert isinstance(process, Cd4)
            return process.counts_now() * men_with(HIV).of(sim)

        stock = Stock(f"{name} counts", counts)
        yield mean("mean_cd4", "Mean CD4 count of men with HIV", stock, men_with(HIV), "cells/µL")

    def counts_now(self) -> Array:
        """Return the count in every slot."""
        counts = np.empty(self.sim.store.slots)
        self.sim.bind(_count_all, pack(self.parameters), counts)()
        return counts

    def bind_step(self) -> Step:
        bands = sorted((band.below, band.excess) for band in self.parameters.mortality.values())
        below, excess = np.array([*bands, (math.inf, 0.0)]).T.copy()
        background = self.sim.config.sections["mortality"].rate
        return self.bind(_die, below, excess, background=background, most=float(excess.max()))


@helper
def _count(world: World, params: Record, man: int) -> float:
    status, chart, clock = world.status[man], world.chart[man], world.clock[0]
    if not status & HIV:
        return params.uninfected
    treated = steps_on_art(chart, status, clock.step)
    age_at_infection = (chart.infected_at - world.men[man].born_at) / clock.steps_per_year
    decline = params.root_decline + params.older_extra_decline * (
        age_at_infection >= params.older_from
    )
    root = max(params.root_at_infection - decline * (clock.step - chart.infected_at - treated), 0.0)
    return min(root**2 + params.recovery * min(treated, params.recovery_lasts), params.uninfected)


@kernel
def _count_all(world: World, params: Record, counts: Array) -> None:
    for man in range(len(counts)):
        counts[man] = _count(world, params, man)


@kernel
def _die(world: World, params: Record, below: Array, excess: Array) -> None:
    key = derive(params.stream, world.clock[0].step)
    for drawn in draws_below(world.low_draws, key, params.background.largest * params.most):
        if world.status[drawn.man] & ON_ART:
            count, band = _count(world, params, drawn.man), 0
            while count >= below[band]:
                band += 1
            if drawn.chance < value_for(params.background, world.men[drawn.man]) * excess[band]:
                die(world, drawn.man)
