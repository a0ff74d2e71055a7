"""HIV infections that are present when the run starts."""

import numpy as np

from ..process import Process
from ..runtime.compiling import Array, bind, kernel
from ..runtime.event_queue import schedule
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section
from ..state.flags import ALIVE, DIAGNOSED, HIV
from ..state.world import NEVER, World


class InitialHiv(Process):
    """Infects men at the start, none of them treated. It does nothing afterwards."""

    class Parameters(Section):
        prevalence: ProbabilityTable
        diagnosed: Probability
        shortest: Duration
        longest: Duration
        """Times since infection are spread evenly from `shortest` to this."""

    fixed = ("*",)

    def start(self) -> None:
        params, world = self.parameters, self.sim.world
        men = np.flatnonzero(world.status & ALIVE)
        men = men[self.draw(men, "infected") < params.prevalence.for_men(world.men.take(men))]
        elapsed = params.shortest + self.draw(men, "when") * (params.longest - params.shortest)
        world.status[men] |= HIV
        world.chart["infected_at"][men] = -np.ceil(elapsed)
        diagnosed = men[self.draw(men, "diagnosed") < params.diagnosed]
        world.status[diagnosed] |= DIAGNOSED
        world.chart["diagnosed_at"][diagnosed] = 0
        bind(_book_reviews, world, men)()

    def first_step(self) -> int:
        return -NEVER


@kernel
def _book_reviews(world: World, men: Array) -> None:
    for man in men:
        schedule(world.hiv_reviews, man, 1)
        if world.status[man] & DIAGNOSED:
            schedule(world.care_reviews, man, 1)
