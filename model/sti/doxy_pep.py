"""Doxycycline after sex, which prevents a share of bacterial STIs."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..measures.ratios import Measure, Stock, headcount, share
from ..measures.selection import Search, Term, selection_problems
from ..process import Process
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.needs import Need, unknown_names
from ..schema.parameters import Probability, ProbabilityTable, Section
from ..state.state import State


class DoxyPep(Process):
    """A share of the eligible men use doxy-PEP, for as long as they are eligible.

    Whether a man would use it is a lasting trait. In each step, a user's chance of catching an STI
    is `relative_risk` times what it would be, at every site and from outside the population too.
    It cures nothing, and antimicrobial resistance is not modelled. The effects are in the form that
    Luetkemeyer et al. (2023) and Traeger et al. (2025) report.
    """

    class Parameters(Section):
        eligible: str = "recent_sti"
        """A selection of men. By default, those diagnosed with an STI in the past 12 months."""
        uptake: ProbabilityTable
        """The share of eligible men who use it."""
        relative_risk: dict[str, Probability]
        """For each STI of the model by its name, a user's risk over a non-user's."""

    state = {"uses": bool}
    needs = (Need("sti", place=None),)
    provides = ("sti_prophylaxis",)
    read_by_man = ("uptake",)

    @classmethod
    def check(cls, name: str, config: Model) -> Iterable[str]:
        params, stis = config.sections[name], config.providers("sti")
        yield from selection_problems("eligible", params.eligible, config)
        yield from unknown_names("relative_risk", params.relative_risk, stis)
        if missing := [each for each in stis if each not in params.relative_risk]:
            yield f"relative_risk: give one for {' and '.join(missing)} too. 1 means no effect."

    @classmethod
    def selection_terms(cls, name: str, config: Model) -> Mapping[str, Term]:
        return {f"on_{name}": Term(lambda sim: sim.processes[name].columns["uses"])}

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        def is_eligible(sim: State) -> Array:
            return sim.processes[name].eligible.selection.of(sim)

        users = Stock(f"on {name}", lambda sim: sim.processes[name].columns["uses"])
        eligible = Stock(f"eligible for {name}", is_eligible)
        yield headcount(f"{name}_users", "Men on doxy-PEP", users)
        yield share(f"{name}_coverage", "On doxy-PEP, of eligible men", users, eligible)

    def connect(self) -> None:
        super().connect()
        self.eligible = Search(self.sim, self.name, self.parameters.eligible)

    def step(self) -> None:
        params, men = self.parameters, self.eligible.men()
        users = men[self.lifetime_draw(men) < self.value(params.uptake, men)]
        self.wind_down()
        self.columns["uses"][users] = True
        for number, sti in enumerate(self.sim.config.providers("sti")):
            self.sim.world.prophylaxis["averts"][users, number] = 1 - params.relative_risk[sti]

    def wind_down(self) -> None:
        users = np.flatnonzero(self.columns["uses"])
        self.columns["uses"][users] = False
        self.sim.world.prophylaxis["averts"][users] = 0
