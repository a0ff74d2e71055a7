"""HIV infections that are present when the run starts."""

import numpy as np

from ..process import SteplessProcess
from ..runtime.balance import evenly
from ..runtime.compiling import Array, kernel
from ..schema.needs import wants
from ..schema.parameters import Duration, Probability, ProbabilityTable, Section
from ..state.actions import establish_hiv
from ..state.world import RACE, ROLE, World


class InitialHiv(SteplessProcess):
    """Each of the first men has HIV with the chance `prevalence`, and none of them is treated.

    After Khanna et al. (the BARS model), appendix A.2.
    """

    class Parameters(Section):
        prevalence: ProbabilityTable
        """The share of the first men who have HIV."""
        diagnosed: Probability
        """The share of those who are already diagnosed."""
        shortest: Duration
        """The least time since their infection."""
        longest: Duration
        """Times since infection are spread evenly from `shortest` to this."""

    needs = (wants("hiv_course"),)
    provides = ("hiv_introduction", "initial_hiv")
    fixed = ("*",)

    def start(self) -> None:
        params, men = self.parameters, self.men()
        men = self.choose(men, self.value(params.prevalence, men), "infected")
        when = self.draw(men, "when")
        if self.sim.reduced_noise:
            levels = self.sim.world.men["level"][men]
            when[np.lexsort((levels[:, ROLE], levels[:, RACE]))] = evenly(when, -2)
        elapsed = params.shortest + when * (params.longest - params.shortest)
        is_diagnosed = np.isin(men, self.choose(men, params.diagnosed, "diagnosed"))
        self.sim.bind(_establish, men, elapsed, is_diagnosed)()


@kernel
def _establish(world: World, men: Array, elapsed: Array, is_diagnosed: Array) -> None:
    for index in range(len(men)):
        establish_hiv(world, men[index], elapsed[index], is_diagnosed[index])
