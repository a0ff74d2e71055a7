"""Routine HIV testing."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..attributes import value_for
from ..chance import derive, draw_lots
from ..compiling import Array, kernel
from ..hardware import prefetch
from ..measures import Measure, events, incidence, men_with, share
from ..parameters import Duration, RateTable, Section
from ..process import CompiledProcess
from ..world import ALIVE, DIAGNOSED, HIV, ON_PREP, World, take_hiv_test

if TYPE_CHECKING:
    from ..config import ModelConfig


class HivTesting(CompiledProcess):
    """Undiagnosed men test at random. By default, men on PrEP test at their visits instead."""

    class Parameters(Section):
        rate: RateTable
        window: Duration
        """A test misses an infection younger than this."""
        includes_prep_users: bool = False

    precedes = ("prep_quota",)

    @classmethod
    def measures(cls, name: str, config: "ModelConfig") -> Iterable[Measure]:
        diagnosed = men_with(DIAGNOSED)
        yield share("diagnosed_prevalence", "Diagnosed HIV prevalence", diagnosed, men_with())
        yield share("diagnosed_fraction", "Diagnosed, of men with HIV", diagnosed, men_with(HIV))
        yield incidence(
            "hiv_diagnosis_rate", "HIV diagnoses", (events("hiv_diagnoses"), men_with())
        )

    def bind_step(self) -> Callable[[], Any]:
        return self.bind(_test)


@kernel
def _test(world: World, packed: Array) -> None:
    given = packed[0]
    key = derive(given.stream, world.clock[0].step)
    excluded = DIAGNOSED if given.includes_prep_users else DIAGNOSED | ON_PREP
    lots = draw_lots(world.lots, key, given.rate.largest)
    for lot in lots:
        prefetch(world.men, lot.man)
        prefetch(world.chart, lot.man)
    for lot in lots:
        eligible = world.status[lot.man] & (ALIVE | excluded) == ALIVE
        if eligible and lot.chance < value_for(given.rate, world.men[lot.man]):
            take_hiv_test(world, lot.man, given.window)
