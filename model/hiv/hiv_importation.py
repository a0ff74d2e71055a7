"""HIV from outside the modelled population."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, incidence, men_with
from ..process import CompiledProcess
from ..runtime.chance import derive, uniform
from ..runtime.compiling import Array, Record, Step, kernel
from ..schema.attributes import value_for
from ..schema.model import Model
from ..schema.needs import wants
from ..schema.parameters import ProbabilityTable, RateTable, Section, default
from ..state.actions import begin_hiv, infect_with_hiv
from ..state.flags import ALIVE, HIV
from ..state.world import World, men_at_rate

_AT_ENTRY = -2  # Not a step, so that its draws are apart from those of any step.


class HivImportation(CompiledProcess):
    """A man arrives with HIV with the chance `at_entry`, or is infected from outside at `rate`.

    After Khanna et al. (the BARS model), appendix A.4.9.
    """

    class Parameters(Section):
        at_entry: ProbabilityTable = default(0)
        """The chance of arriving with a new infection. It is not counted in incidence."""
        rate: RateTable = default("0 / year")
        """At which an uninfected man is infected from outside."""
        in_incidence: bool = True
        """Whether those infections count in `hiv_incidence`, `hiv_infections` and what scenarios
        make of them. `hiv_incidence_from_outside` has them either way."""

    state = {"has_arrived": bool}
    counts = ("infections",)
    needs = ("arrivals", wants("hiv_course"))
    provides = ("hiv_introduction",)
    read_by_man = ("rate",)

    @classmethod
    def doubts(cls, name: str, config: Model) -> Iterable[str]:
        order = list(config.classes)
        between = order[order.index(config.provider("arrivals", name)) : order.index(name)]
        for source in sorted({*between} & {*config.providers("pairs")}):
            yield f"at_entry: it sees no arrival unless you list it before '{source}'."

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        parts = [
            (events("infections", each), men_with(without=HIV))
            for each, kind in config.classes.items()
            if issubclass(kind, HivImportation)
        ]
        yield incidence("hiv_incidence_from_outside", "HIV incidence from outside", *parts)

    def start(self) -> None:
        self.columns["has_arrived"][self.men()] = True

    def bind_step(self) -> Step:
        return self.bind(_import, self.columns["has_arrived"], self.tally)


@kernel
def _import(world: World, params: Record, has_arrived: Array, tally: Array) -> None:
    for man in world.changed[1 : world.changed[0] + 1]:
        if world.status[man] & (ALIVE | HIV) == ALIVE and not has_arrived[man]:
            has_arrived[man] = True
            draw = uniform(derive(params.stream, _AT_ENTRY), world.men[man].identity)
            if draw < value_for(params.at_entry, world.men[man]):
                begin_hiv(world, man)
    key = derive(params.stream, world.clock[0].step)
    for man in men_at_rate(world, key, params.rate, ALIVE, HIV):
        tally[0, world.men[man].stratum] += 1
        if params.in_incidence:
            infect_with_hiv(world, man)
        else:
            begin_hiv(world, man)
