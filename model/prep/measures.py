"""Measures of PrEP."""

from collections.abc import Iterable

from ..measures.ratios import Measure, events, headcount, men_with, share, yearly
from ..state.flags import HIV, ON_PREP


def prep_measures() -> Iterable[Measure]:
    """Return the use of PrEP."""
    users = men_with(ON_PREP, without=HIV)
    yield share("prep_use", "On PrEP, of men without HIV", users, men_with(without=HIV))
    yield headcount("prep_users", "Men on PrEP", men_with(ON_PREP))
    yield yearly("prep_starts", "PrEP starts", events("prep_starts"))
