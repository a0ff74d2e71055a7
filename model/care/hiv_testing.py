"""Routine HIV testing."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, incidence, men_with, share
from ..process import CompiledProcess
from ..runtime.chance import derive
from ..runtime.compiling import Record, Step, kernel
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.parameters import Duration, RateTable, Section
from ..state.actions import take_hiv_test
from ..state.flags import ALIVE, DIAGNOSED, HIV, ON_PREP
from ..state.world import World, men_at_rate


class HivTesting(CompiledProcess):
    """Each undiagnosed man tests at his `rate`. By default, men on PrEP test at their visits.

    After Jenness et al. (2021), appendix 7.1.
    """

    class Parameters(Section):
        rate: RateTable
        """Tests per undiagnosed man."""
        window: Duration
        """A test misses an infection younger than this."""
        includes_prep_users: bool = False
        """Whether men on PrEP test at this rate too, besides at their visits."""

    needs = (wants("hiv_introduction"),)
    provides = ("hiv_testing", "hiv_tests")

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
    for man in men_at_rate(world, key, params.rate, ALIVE, excluded):
        take_hiv_test(world, man, params.window)
