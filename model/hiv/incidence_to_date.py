"""HIV incidence over all the time since a follow-up began."""

from collections.abc import Iterable
from dataclasses import replace

from ..measures.ratios import PER_100_PERSON_YEARS, Measure, Ratio, events
from ..process import CompiledProcess
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.model import Model
from ..schema.needs import after, wants
from ..schema.parameters import Duration, Section
from ..state.flags import ALIVE, HIV
from ..state.world import HIV_INFECTIONS, World

_BEFORE, _AT_RISK, _SUMMED_INFECTIONS, _SUMMED_AT_RISK = range(4)


class IncidenceToDate(CompiledProcess):
    """Offers `hiv_incidence_to_date`: infections so far over person-years so far.

    Like any stock, the two totals are averaged over the year in which the measure is read. Read in
    the fourth year, it covers 3.5 years: the first three in full and the fourth at half weight. It
    is for comparison with a cohort's follow-up, as in Beck et al. (2015).
    """

    class Parameters(Section):
        begins: Duration
        """The time from the start of the run at which the follow-up begins."""

    # A total that is added up at every step is a flow, whose yearly amount follows its mean.
    counts = ("infections_before", "steps_at_risk", "summed_infections", "summed_steps_at_risk")
    needs = (wants("hiv_introduction"), after("hiv_transmission"))
    fixed = ("begins",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        infections = replace(events("summed_infections", name), by_subgroup=False)
        ratio = Ratio((infections,), (events("summed_steps_at_risk", name),))
        scale = 100.0 * config.steps_per_year
        label = "HIV incidence to date"
        yield Measure("hiv_incidence_to_date", label, "rate", (ratio,), scale, PER_100_PERSON_YEARS)

    def bind_step(self) -> Step:
        return self.bind(_follow, self.tally, last_before=round(self.parameters.begins))


@kernel
def _follow(world: World, params: Record, tally: Array) -> None:
    if world.clock[0].step <= params.last_before:
        for stratum in range(tally.shape[1]):
            tally[_BEFORE, stratum] = world.tally[HIV_INFECTIONS, stratum]
        return
    for man in range(len(world.status)):
        tally[_AT_RISK, world.men[man].stratum] += world.status[man] & (ALIVE | HIV) == ALIVE
    for stratum in range(tally.shape[1]):
        infections = world.tally[HIV_INFECTIONS, stratum] - tally[_BEFORE, stratum]
        tally[_SUMMED_INFECTIONS, stratum] += infections
        tally[_SUMMED_AT_RISK, stratum] += tally[_AT_RISK, stratum]
