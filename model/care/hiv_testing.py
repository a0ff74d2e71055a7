"""Routine HIV testing."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, incidence, men_with, share
from ..process import CompiledProcess
from ..runtime.chance import derive, draws_below
from ..runtime.compiling import Record, Step, kernel
from ..runtime.numba_internals import prefetch
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.parameters import Duration, RateTable, Section
from ..state.actions import take_hiv_test
from ..state.flags import ALIVE, DIAGNOSED, HIV, ON_PREP
from ..state.world import World


class HivTesting(CompiledProcess):
    """Undiagnosed men test at random. By default, men on PrEP test at their visits instead."""

    class Parameters(Section):
        rate: RateTable
        window: Duration
        """A test misses an infection younger than this."""
        includes_prep_users: bool = False

    precedes = ("prep_quota",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        diagnosed = men_with(DIAGNOSED)
        yield share("diagnosed_prevalence", "Diagnosed HIV prevalence", diagnosed, men_with())
        yield share("diagnosed_fraction", "Diagnosed, of men with HIV", diagnosed, men_with(HIV))
        yield incidence(
            "hiv_diagnosis_rate", "HIV diagnoses", (events("hiv_diagnoses"), men_with())
        )

    def bind_step(self) -> Step:
        return self.bind(_test)


@kernel
def _test(world: World, params: Record) -> None:
    key = derive(params.stream, world.clock[0].step)
    excluded = DIAGNOSED if params.includes_prep_users else DIAGNOSED | ON_PREP
    low_draws = draws_below(world.low_draws, key, params.rate.largest)
    for drawn in low_draws:
        prefetch(world.men, drawn.man)
        prefetch(world.chart, drawn.man)
    for drawn in low_draws:
        eligible = world.status[drawn.man] & (ALIVE | excluded) == ALIVE
        if eligible and drawn.chance < value_for(params.rate, world.men[drawn.man]):
            take_hiv_test(world, drawn.man, params.window)
