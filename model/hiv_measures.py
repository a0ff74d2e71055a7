"""Measures of HIV and its care that do not depend on which processes produce them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .compiling import Array
from .measures import Measure, Stock, events, headcount, incidence, men_with, share, yearly
from .world import AIDS, DIAGNOSED, HIV, NEVER, ON_ART, ON_PREP, SUPPRESSED_VIRAL_LOAD

if TYPE_CHECKING:
    from .config import ModelConfig
    from .simulation import Simulation

_LINKAGE_WEEKS = 4


def infection_measures() -> Iterable[Measure]:
    """Return prevalence, incidence and their like."""
    infections = events("hiv_infections")
    yield share("hiv_prevalence", "HIV prevalence", men_with(HIV), men_with())
    yield incidence("hiv_incidence", "HIV incidence", (infections, men_with(without=HIV)))
    yield yearly("hiv_infections", "HIV infections", infections)
    yield share("aids_fraction", "With AIDS, of men with HIV", men_with(AIDS), men_with(HIV))


def care_measures(config: "ModelConfig") -> Iterable[Measure]:
    """Return the steps of the care cascade that follow diagnosis."""
    month = _LINKAGE_WEEKS * config.time.step.steps_in("week")

    def diagnosed_in_run(sim: "Simulation") -> Array:
        return sim.world.chart["diagnosed_at"] > 0

    def linked_in_a_month(sim: "Simulation") -> Array:
        began, diagnosed = sim.world.chart["art_began_at"], sim.world.chart["diagnosed_at"]
        return (diagnosed > 0) & (began != NEVER) & (began - diagnosed <= month)

    def is_suppressed(sim: "Simulation") -> Array:
        known = sim.world.status & DIAGNOSED > 0
        return known & (sim.world.viral_load <= SUPPRESSED_VIRAL_LOAD + 1e-6)

    suppressed = Stock("suppressed", is_suppressed)
    diagnosed, infected = men_with(DIAGNOSED), men_with(HIV)
    yield share(
        "linked_1m",
        "Linked to care within a month",
        Stock("linked in a month", linked_in_a_month),
        Stock("diagnosed in run", diagnosed_in_run),
    )
    yield share("on_art", "On ART, of men with HIV", men_with(ON_ART), infected)
    yield share("suppressed", "Suppressed, of diagnosed men", suppressed, diagnosed)
    yield share("suppressed_of_infected", "Suppressed, of men with HIV", suppressed, infected)


def prep_measures() -> Iterable[Measure]:
    """Return the use of PrEP."""
    users = men_with(ON_PREP, without=HIV)
    yield share("prep_use", "On PrEP, of men without HIV", users, men_with(without=HIV))
    yield headcount("prep_users", "Men on PrEP", men_with(ON_PREP))
    yield yearly("prep_starts", "PrEP starts", events("prep_starts"))
