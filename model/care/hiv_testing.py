"""Routine HIV testing."""

from collections.abc import Iterable

from ..measures.ratios import Measure, Stock, events, headcount, incidence, men_with, share, yearly
from ..process import CompiledProcess
from ..runtime.chance import derive
from ..runtime.compiling import Array, Record, Step, helper, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.parameters import Duration, Rate, RateTable, Section, default
from ..state.actions import is_detectable, take_hiv_test
from ..state.events import adjust_count, rare_event
from ..state.flags import AIDS, ALIVE, DIAGNOSED, HIV, ON_PREP
from ..state.world import HIV_DIAGNOSES, World

_SYMPTOMS = -1


class HivTesting(CompiledProcess):
    """Each undiagnosed man tests at his `rate`. By default, men on PrEP test at their visits.

    After Jenness et al. (2021), appendix 7.1.
    """

    class Parameters(Section):
        rate: RateTable
        """Tests per undiagnosed man."""
        window: Duration
        """A test misses an infection younger than this."""
        in_aids: Rate = default("0 / year")
        """The further rate at which a man with AIDS is tested, for his symptoms."""
        includes_prep_users: bool = False
        """Whether men on PrEP test at this rate too, besides at their visits."""

    needs = (wants("hiv_introduction"),)
    provides = ("hiv_testing", "hiv_tests")
    read_by_man = ("rate",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        diagnosed = men_with(DIAGNOSED)
        yield share("diagnosed_prevalence", "Diagnosed HIV prevalence", diagnosed, men_with())
        yield share("diagnosed_fraction", "Diagnosed, of men with HIV", diagnosed, men_with(HIV))
        yield incidence(
            "hiv_diagnosis_rate", "HIV diagnoses", (events("hiv_diagnoses"), men_with())
        )
        yield yearly("hiv_diagnoses", "New HIV diagnoses", events("hiv_diagnoses"))
        at_end = Stock("diagnosed at the end", diagnosed.of, at_end=True)
        yield headcount("living_diagnosed", "Living with an HIV diagnosis", at_end)
        deaths = events("deaths_diagnosed")
        yield yearly("deaths_diagnosed", "Deaths of men with an HIV diagnosis", deaths)
        yield yearly("hiv_tests", "HIV tests, of every kind", events("hiv_tests"))

    def bind_step(self) -> Step:
        return self.bind(_test, self.balance("routine tests"), self.balance("tests in AIDS"))


@helper
def _routine_rate(world: World, params: Record, man: int) -> float:
    excluded = DIAGNOSED if params.includes_prep_users else DIAGNOSED | ON_PREP
    is_eligible = world.status[man] & (ALIVE | excluded) == ALIVE
    return value_for(params.rate, world.men[man]) * is_eligible


@helper
def _rate_in_aids(world: World, params: Record, man: int) -> float:
    return params.in_aids * (world.status[man] & (AIDS | DIAGNOSED) == AIDS)


@helper
def _adjust_diagnoses(world: World, params: Record, man: int, amount: float) -> None:
    if is_detectable(world, man, params.window):
        adjust_count(world, HIV_DIAGNOSES, man, amount)


_tested_routinely = rare_event(_routine_rate, HIV, _adjust_diagnoses)
_tested_in_aids = rare_event(_rate_in_aids, AIDS, _adjust_diagnoses)


@kernel
def _test(world: World, params: Record, routine: Array, in_aids: Array) -> None:
    key = derive(params.stream, world.clock[0].step)
    for man in _tested_routinely(world, params, routine, key, params.rate.largest):
        take_hiv_test(world, man, params.window)
    for man in _tested_in_aids(world, params, in_aids, derive(key, _SYMPTOMS), params.in_aids):
        take_hiv_test(world, man, params.window)
