"""What a user's own process is written with. See docs/architecture.md."""

from .model.measures import Measure, Stock, events, incidence, men_with, share
from .model.parameters import (
    Duration,
    Multiplier,
    MultiplierTable,
    Probability,
    ProbabilityTable,
    Rate,
    RateTable,
    Real,
    Section,
)
from .model.process import Process
from .model.world import ACUTE, AIDS, DIAGNOSED, HIV, ON_ART, ON_PREP, PREP_INDICATED

__all__ = [
    "ACUTE",
    "AIDS",
    "DIAGNOSED",
    "HIV",
    "ON_ART",
    "ON_PREP",
    "PREP_INDICATED",
    "Duration",
    "Measure",
    "Multiplier",
    "MultiplierTable",
    "Probability",
    "ProbabilityTable",
    "Process",
    "Rate",
    "RateTable",
    "Real",
    "Section",
    "Stock",
    "events",
    "incidence",
    "men_with",
    "share",
]
