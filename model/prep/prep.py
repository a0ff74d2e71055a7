"""Being on PrEP: visits, reviews and stopping."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..measures.ratios import Measure, Stock, events, headcount, men_with, share, yearly
from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import Table, happens, value_for
from ..schema.model import Model
from ..schema.needs import Need, after, wants
from ..schema.parameters import Duration, RateTable, Section
from ..state.actions import take_hiv_test, take_sti_test
from ..state.events import happens_to
from ..state.flags import ANY_STI, HIV, ON_PREP, PREP_INDICATED
from ..state.state import State
from ..state.world import World, flagged


class Prep(CompiledProcess):
    """Users are tested and screened at fixed intervals from their start, until they stop.

    They stop at `stop_rate`, on diagnosis, or at a review that finds no indication. An interval
    that is left out means no such visits. Protection is `on_prep`, of the process that passes HIV.
    After Jenness et al. (2017 and 2021), as their code has it.
    """

    class Parameters(Section):
        stop_rate: RateTable
        """At which a user stops of his own accord."""
        hiv_test_interval: Duration | None = None
        """The time between a user's HIV tests."""
        sti_screening_interval: Duration | None = None
        """The time between a user's STI screenings. The first is when he starts."""
        review_interval: Duration | None = None
        """The time between reviews, at which a user with no indication stops."""

    state = {"last_used_at": np.int32}
    needs: ClassVar[tuple[str | Need, ...]] = (
        "hiv_testing",
        wants("prep_start"),
        wants("hiv_transmission"),
        wants("prep_indications", lambda params, _: params.review_interval is not None),
        wants("sti", lambda params, _: params.sti_screening_interval is not None),
        after("prep_start", when=lambda params, _: params.sti_screening_interval is not None),
    )
    provides: ClassVar[tuple[str, ...]] = ("prep",)
    read_by_man = ("*",)

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        for other in config.providers("hiv_transmission"):
            protection = getattr(config.sections[other], "on_prep", None)
            if isinstance(protection, Table) and (protection.values == 1).all():
                yield f"kind: PrEP protects nobody while {other}.on_prep is 1. Lower that."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        users = men_with(ON_PREP, without=HIV)
        yield share("prep_use", "On PrEP, of men without HIV", users, men_with(without=HIV))
        yield headcount("prep_users", "Men on PrEP", men_with(ON_PREP))
        yield yearly("prep_starts", "PrEP starts", events("prep_starts"))

        def used_this_year(sim: State) -> Array:
            used_at = sim.world.chart["prep_began_at"]
            for product in (each for each in sim.processes.values() if isinstance(each, Prep)):
                used_at = np.maximum(used_at, product.columns["last_used_at"])
            return used_at > max(sim.now - config.steps_per_year, 0)

        prescribed = Stock("on PrEP this year", used_this_year, at_end=True)
        yield headcount("prep_prescribed", "Men on PrEP at any time in the year", prescribed)

    @classmethod
    def product_number(cls, name: str, config: Model) -> int:
        """Return the number that its users have in `World.prophylaxis`."""
        return 0

    def take_on(self, men: Array) -> None:
        """Give their first visit to men whom another process starts after this one has acted."""
        if self.parameters.sti_screening_interval is not None:
            self.screen(men[self.sim.world.prophylaxis["product"][men] == self.number])

    def bind_step(self) -> Step:
        params, window = self.parameters, self.sim.config.test_window(self.name)
        self.number = self.product_number(self.name, self.sim.config)
        return self.bind(
            _follow_up,
            self.columns["last_used_at"],
            self.balance(),
            window=window,
            product=self.number,
            dose_every=_whole_steps(getattr(params, "dose_interval", None)),
            test_every=_whole_steps(params.hiv_test_interval),
            screen_every=_whole_steps(params.sti_screening_interval),
            review_every=_whole_steps(params.review_interval),
        )


def _whole_steps(interval: float | None) -> int:
    return 0 if interval is None else max(round(interval), 1)


@helper
def _is_due(elapsed: int, every: int) -> bool:
    return every > 0 and np.uint32(elapsed) % np.uint32(every) == 0


@helper
def _gives_up(
    world: World, params: Record, balance: Array, man: int, elapsed: int, draw: float
) -> bool:
    """Return whether a user stops now. A dose protects him until the next is due."""
    if params.dose_every > 1:
        if not _is_due(elapsed, params.dose_every):
            return False
        draw = 1.0 - (1.0 - draw) ** (1.0 / params.dose_every)  # The least of a draw for each step.
    elif len(balance):
        rate = value_for(params.stop_rate, world.men[man])
        return happens_to(world, balance, man, rate, draw)
    return happens(params.stop_rate, world.men[man], draw)


@kernel
def _follow_up(world: World, params: Record, last_used_at: Array, stops: Array) -> None:
    if world.clock[0].prep_offered == 0:
        return
    step = world.clock[0].step
    key = derive(params.stream, step)
    for man in flagged(world, ON_PREP):
        if world.prophylaxis[man].product != params.product:
            continue
        elapsed = step - world.chart[man].prep_began_at
        if elapsed > 0:
            is_indicated = world.status[man] & PREP_INDICATED
            fails_review = _is_due(elapsed, params.review_every) and not is_indicated
            if fails_review or _gives_up(world, params, stops, man, elapsed, uniform(key, man)):
                world.status[man] &= ~ON_PREP
                continue
            if _is_due(elapsed, params.test_every):
                take_hiv_test(world, man, params.window)
        last_used_at[man] = step
        if _is_due(elapsed, params.screen_every):
            take_sti_test(world, man, ANY_STI)
