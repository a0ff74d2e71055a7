"""Measures of HIV that do not depend on which process follows its course."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, incidence, men_with, share, yearly
from ..state.flags import AIDS, HIV


def infection_measures() -> Iterable[Measure]:
    """Return prevalence, incidence and their like."""
    infections = events("hiv_infections")
    yield share("hiv_prevalence", "HIV prevalence", men_with(HIV), men_with())
    yield incidence("hiv_incidence", "HIV incidence", (infections, men_with(without=HIV)))
    yield yearly("hiv_infections", "HIV infections", infections)
    yield share("aids_fraction", "With AIDS, of men with HIV", men_with(AIDS), men_with(HIV))
