"""CD4 counts, and the deaths that low counts add among treated men."""

import math
from collections.abc import Iterable

import numpy as np

from ..measures.ratios import Measure, Stock, mean, men_with
from ..process import CompiledProcess, provider_of
from ..runtime.chance import derive, draws_below
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.packing import pack
from ..schema.parameters import Duration, Frequency, Multiplier, Real, Section
from ..state.actions import die, steps_on_art
from ..state.flags import HIV, ON_ART
from ..state.state import State
from ..state.world import World, flagged


class Excess(Section):
    """Mortality is higher by the share `excess` when the count is `below` this."""

    below: Multiplier
    """The band's upper limit, in cells per µL. A man is in the lowest band that fits."""
    excess: Multiplier
    """The added deaths, as a multiple of the background rate."""


class Cd4(CompiledProcess):
    """CD4 counts, and the deaths that low counts add to the background rate among men on ART.

    The count is ``(root_at_infection - decline * time untreated)^2 + recovery * time on ART``. It
    is worked out only when something asks for it, and a change of parameters leaves it where it is.
    After Khanna et al. (the BARS model), appendix A.4.2 and A.4.4.
    """

    class Parameters(Section):
        uninfected: Multiplier
        """The count of a man without HIV, and the highest of any man, in cells per µL."""
        root_at_infection: Multiplier
        """The square root of the count at infection, in cells per µL."""
        root_decline: Frequency
        """How fast that square root falls while he is untreated."""
        older_from: Real
        """The age at infection, in years, from which `older_extra_decline` applies."""
        older_extra_decline: Frequency
        """Added to `root_decline` for a man infected at the age `older_from` or later."""
        recovery: Frequency
        """Cells per µL gained on ART, up to the uninfected count."""
        recovery_lasts: Duration
        """The total time on ART after which the count gains no more."""
        mortality: dict[str, Excess]
        """Bands of the count among men on ART, under names of your choice."""

    # What earlier parameters had added to a man's root and to his gain, beyond the present ones.
    state = {"shifts": np.dtype([("root", "f4"), ("gain", "f4")], align=True)}
    needs = ("mortality", wants("hiv_introduction"))

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def counts(sim: State) -> Array:
            return sim.processes[name].counts_now() * men_with(HIV).of(sim)

        stock = Stock(f"{name} counts", counts)
        yield mean("mean_cd4", "Mean CD4 count of men with HIV", stock, men_with(HIV), "cells/µL")

    def counts_now(self) -> Array:
        """Return the count in every slot."""
        counts = np.empty(self.sim.store.slots)
        self.sim.bind(_count_all, pack(self.parameters), self.columns["shifts"], counts)()
        return counts

    def bind_step(self) -> Step:
        bands = sorted((band.below, band.excess) for band in self.parameters.mortality.values())
        below, excess = np.array([*bands, (math.inf, 0.0)]).T.copy()
        background = provider_of(self, "mortality").parameters.rate
        arrays = self.columns["shifts"], below, excess
        return self.bind(_die, *arrays, background=background, most=float(excess.max()))

    def revise(self) -> None:
        old, new = pack(self.sim.previous.sections[self.name]), pack(self.parameters)
        self.sim.bind(_keep_counts, old, new, self.columns["shifts"])()


@helper
def _root_and_gain(world: World, params: Record, man: int) -> tuple[float, float]:
    chart, clock = world.chart[man], world.clock[0]
    treated = steps_on_art(chart, world.status[man], clock.step)
    age_at_infection = (chart.infected_at - world.men[man].born_at) / clock.steps_per_year
    is_older = age_at_infection >= params.older_from
    decline = params.root_decline + params.older_extra_decline * is_older
    root = params.root_at_infection - decline * (clock.step - chart.infected_at - treated)
    return root, params.recovery * min(treated, params.recovery_lasts)


@helper
def _count(world: World, params: Record, shifts: Array, man: int) -> float:
    if not world.status[man] & HIV:
        return params.uninfected
    root, gain = _root_and_gain(world, params, man)
    return min(max(root + shifts[man].root, 0.0) ** 2 + gain + shifts[man].gain, params.uninfected)


@kernel
def _keep_counts(world: World, old: Record, new: Record, shifts: Array) -> None:
    for man in flagged(world, HIV):
        was, now = _root_and_gain(world, old, man), _root_and_gain(world, new, man)
        shifts[man].root += was[0] - now[0]
        shifts[man].gain += was[1] - now[1]


@kernel
def _count_all(world: World, params: Record, shifts: Array, counts: Array) -> None:
    for man in range(len(counts)):
        counts[man] = _count(world, params, shifts, man)


@kernel
def _die(world: World, params: Record, shifts: Array, below: Array, excess: Array) -> None:
    key = derive(params.stream, world.clock[0].step)
    for drawn in draws_below(world.low_draws, key, params.background.largest * params.most):
        if world.status[drawn.man] & ON_ART:
            count, band = _count(world, params, shifts, drawn.man), 0
            while count >= below[band]:
                band += 1
            if drawn.chance < value_for(params.background, world.men[drawn.man]) * excess[band]:
                die(world, drawn.man)
