"""What the processes that give antiretroviral therapy have in common."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..measures.ratios import Measure, Stock, headcount, men_with, share
from ..measures.selection import is_suppressed
from ..process import CompiledProcess
from ..runtime.compiling import Array
from ..schema.model import Model
from ..schema.needs import Need, wants
from ..state.actions import review_everyone
from ..state.flags import DIAGNOSED, HIV, ON_ART
from ..state.state import State
from ..state.world import NEVER

_LINKAGE_WEEKS = 4
_FAINT = 1e-9


def month_of(config: Model) -> float:
    """Return the steps after diagnosis within which a man counts as linked."""
    return _LINKAGE_WEEKS * config.time.step.steps_in("week")


def linkage_luck(sim: State) -> Array:
    """Return a control variate for each man's linkage. Its mean is zero."""
    return sim.store.column("linkage luck", float)


class Treatment(CompiledProcess):
    """Starts and stops ART for the diagnosed men who are due in `World.care_reviews`.

    A man is also due when another process has just started or stopped it for him.
    """

    needs: ClassVar[tuple[str | Need, ...]] = (
        wants("hiv_course"),
        wants("hiv_tests", lambda _, model: model.providers("hiv_transmission")),
    )
    provides = ("art",)

    @classmethod
    def measures(cls, name: str, config: Model) -> Iterable[Measure]:
        month = month_of(config)

        def diagnosed_in_run(sim: State) -> Array:
            return sim.world.chart["diagnosed_at"] > 0

        def linked_in_a_month(sim: State) -> Array:
            began, diagnosed = sim.world.chart["art_began_at"], sim.world.chart["diagnosed_at"]
            is_linked = (diagnosed > 0) & (began != NEVER) & (began - diagnosed <= month)
            return (
                is_linked - linkage_luck(sim) * (diagnosed > 0) if sim.reduced_noise else is_linked
            )

        def is_recent(sim: State) -> Array:
            """Weigh men whose first month ended in the past year, and others only if none did."""
            since = sim.now - month - sim.world.chart["diagnosed_at"]
            return np.where(since < config.steps_per_year, since >= 0, _FAINT)

        suppressed = Stock("suppressed", is_suppressed)
        diagnosed, infected = men_with(DIAGNOSED), men_with(HIV)
        of_year = (
            Stock("year's linked", lambda sim: linked_in_a_month(sim) * is_recent(sim), True),
            Stock("year's diagnosed", lambda sim: diagnosed_in_run(sim) * is_recent(sim), True),
        )
        of_run = (
            Stock("linked in a month", linked_in_a_month),
            Stock("diagnosed in run", diagnosed_in_run),
        )
        is_yearly = getattr(config.sections[name], "linkage_of", "run") == "year"
        yield share("linked_1m", "Linked to care within a month", *of_year if is_yearly else of_run)
        yield share("linked_1m_new", "Linked within a month, of the year's diagnoses", *of_year)
        yield share("on_art", "On ART, of men with HIV", men_with(ON_ART), infected)
        yield headcount("art_users", "Men on ART", men_with(ON_ART))
        yield share("suppressed", "Suppressed, of diagnosed men", suppressed, diagnosed)
        yield share("suppressed_of_infected", "Suppressed, of men with HIV", suppressed, infected)

    def revise(self) -> None:
        self.sim.bind(review_everyone, self.sim.world.care_reviews, DIAGNOSED)()
