"""What the processes that follow the course of HIV have in common, and those that pass it on."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from ..measures.ratios import Measure, events, incidence, men_with, share, yearly
from ..process import CompiledProcess
from ..runtime.compiling import Record, helper
from ..schema.attributes import Table, value_for
from ..schema.model import Model
from ..schema.needs import Need, wants
from ..schema.parameters import number, table_of
from ..state.actions import review_everyone
from ..state.flags import AIDS, ALIVE, HIV
from ..state.pairs import is_outside
from ..state.world import World

HIGHEST_VIRAL_LOAD = 10
Level = Annotated[float, PlainValidator(number(0, HIGHEST_VIRAL_LOAD))]  # log10 copies per mL
LevelTable = Annotated[Table, PlainValidator(table_of(number(0, HIGHEST_VIRAL_LOAD)))]
LoadFactor = Annotated[float, PlainValidator(number(1, 100))]


class HivCourse(CompiledProcess):
    """Sets viral load and stage, and deaths from HIV, for the men due in `World.hiv_reviews`."""

    needs: ClassVar[tuple[str | Need, ...]] = (wants("hiv_introduction"),)
    provides = ("hiv_course",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        infections = events("hiv_infections")
        yield share("hiv_prevalence", "HIV prevalence", men_with(HIV), men_with())
        yield incidence("hiv_incidence", "HIV incidence", (infections, men_with(without=HIV)))
        yield yearly("hiv_infections", "HIV infections", infections)
        yield share("aids_fraction", "With AIDS, of men with HIV", men_with(AIDS), men_with(HIV))

    def revise(self) -> None:
        self.sim.bind(review_everyone, self.sim.world.hiv_reviews, HIV)()


class HivTransmitter(CompiledProcess):
    """Passes HIV in the acts of any pairs. Its parameters include `on_prep`."""

    needs = ("acts", wants("hiv_course"))
    provides = ("hiv_transmission",)
    read_by_man = ("*",)


@helper
def risk_on_prep(world: World, on_prep: Record, man: int) -> float:
    """Return a PrEP user's relative risk: his product's, or for pills his value of `on_prep`."""
    own, pills = world.prophylaxis[man], value_for(on_prep, world.men[man])
    if own.product == 0:
        return pills
    return own.hiv_risk * pills if own.against_pills else np.float64(own.hiv_risk)


@helper
def exposed_man(world: World, pair: Record) -> tuple[int, bool]:
    """Return the uninfected man of one of `Sex.hiv_pairs`, and whether he is still at risk.

    He is not if he has just been infected by another, or if his partner is outside the population.
    """
    man = pair.second if world.status[pair.first] & HIV else pair.first
    return man, world.status[man] & (ALIVE | HIV) == ALIVE and not is_outside(pair)
